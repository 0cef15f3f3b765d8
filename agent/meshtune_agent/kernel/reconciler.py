"""Makes the kernel hold what the core wants, puts back what others disturb, and cleans up after."""

import asyncio
import contextlib
import errno
import os
import time
from collections.abc import Sequence

import structlog

from meshtune_agent.config.schema import Config
from meshtune_agent.core.events import NOTHING, Forwarding, NextHop
from meshtune_agent.core.wire.messages import ANY_IPV6_SOURCE
from meshtune_agent.errors import HostError
from meshtune_agent.kernel import lease, obstacles
from meshtune_agent.kernel.base_routes import BaseRoutes, parts_of
from meshtune_agent.kernel.interfaces import Interfaces
from meshtune_agent.kernel.iproute import IpRoute
from meshtune_agent.kernel.lease import Lease
from meshtune_agent.kernel.nftables import Nftables
from meshtune_agent.kernel.routes import Paths, Route, RouteTables, Via
from meshtune_agent.kernel.rules import CHANGE_GROUPS, FAMILIES, MarkTest, RuleList
from meshtune_agent.kernel.shaper import Shaper
from meshtune_agent.kernel.sysctls import Sysctls
from meshtune_agent.netlink.client import ROUTE, Netlink, Notices

AUDIT_S = 5.0
_SHAPE_GAP_S = 0.3
_SHAPER_RETRY_S = 300.0
# The link has just gone, and the probes will say so in a moment.
_LINK_GONE = (errno.ENETDOWN, errno.ENODEV, errno.EHOSTUNREACH, errno.ENETUNREACH)
_log = structlog.get_logger()


class Reconciler:
    def __init__(self, config: Config, interfaces: Interfaces) -> None:
        routing = config.routing
        self.engaged = False
        # The parts of the configured prefixes that end here, as of the last audit.
        self.held_prefixes: tuple[str, ...] | None = None
        self._config = config
        self._table = routing.table
        self._interfaces = interfaces
        self._netlink = Netlink(ROUTE)
        self._routes = RouteTables(routing, self._netlink)
        self._iproute = IpRoute()
        self._nftables = Nftables()
        self._sysctls = Sysctls(routing.hash_fields, config.run_dir)
        self._lease = Lease(1 << routing.mark_bit, config.discovery_port, interfaces.names)
        self._shaper = Shaper(
            interfaces.names, self._netlink, self._nftables, self._iproute, self._lease
        )
        self._wanted = NOTHING
        # The source prefixes for which the base routing has an IPv6 default route.
        self._base_sources: set[str] = set()
        # The networks that the main table keeps off the mesh. No download route may take them.
        self._kept_here: frozenset[str] = frozenset()
        self._present: dict[Route, Paths] = {}
        # The lease is renewed only while the routes are the wanted ones.
        self._sound = True
        # Nothing may put back what a release is removing.
        self._turn = asyncio.Lock()
        self._attention = asyncio.Event()
        self._lease_missing = False
        self._fault: str | None = None
        self._shaper_failures = 0
        self._shaper_failed_at = -_SHAPER_RETRY_S
        self._counted_at = 0.0
        self._counted_bytes: dict[str, int | None] = {"upload": None, "download": None}

    async def engage(self) -> None:
        await self.release()
        try:
            self._sysctls.apply()
            await self._lease.install(_marks_to_spare(self._rule_lists()))
            await self._find_clients()
            await self._place_rules()
        except (OSError, HostError) as error:
            await self.release()
            hint = "; it needs root" if os.geteuid() else ""
            raise HostError(f"cannot set up routing: {error}{hint}") from None
        self.engaged = True

    async def release(self) -> bool:
        """Remove all that is ours, or was a killed agent's. False if some of it stays."""
        was_engaged, self.engaged = self.engaged, False
        self._wanted, self.held_prefixes, clean = NOTHING, None, True
        steps = {
            "lease": self._lease.remove,
            "rules": self._delete_rules,
            "routes": self._unroute,
            "shaper": self._shaper.remove,
            "sysctls": self._restore_sysctls,
        }
        async with self._turn:
            for part, step in steps.items():
                try:
                    await step()
                except (OSError, HostError) as error:
                    # An agent that has only observed may lack nft, or the right to use it.
                    if was_engaged:
                        _log.error("not removed", part=part, cause=str(error))
                        clean = False
        return clean

    def take_fault(self) -> str | None:
        """Why the last audit could not put the routes or the lease back, once."""
        fault, self._fault = self._fault, None
        return fault

    def apply(self, forwarding: Forwarding) -> None:
        """Returns once the routes are in place, or raises OSError. Limits follow in a moment."""
        before, self._wanted = self._wanted, forwarding
        if (
            before.upload_limit_mbps != forwarding.upload_limit_mbps
            or before.download_limits != forwarding.download_limits
        ):
            self._attention.set()
        self._route()

    def renew(self) -> None:
        if self.engaged and self._sound and not self._lease.renew():
            self._lease_missing = True
            self._attention.set()

    def client_mbps(self) -> tuple[float, float]:
        """What our own clients have sent and received since the last call."""
        if not self.engaged:
            return 0.0, 0.0
        then, self._counted_at = self._counted_at, time.monotonic()
        elapsed_s = self._counted_at - then
        return self._counter_mbps("upload", elapsed_s), self._counter_mbps("download", elapsed_s)

    def ipv6_exits(self, uplink: str | None, failed: str | None) -> tuple[str, ...]:
        """The source prefixes for which the base routing's IPv6 default route leaves the mesh."""
        if not self.engaged:
            return ()
        try:
            sources = self._base_routes().ipv6_sources(uplink, failed)
            if self._base_sources != sources.keys():
                self._base_sources = set(sources)
                self._route()
        except OSError as error:
            self._fault = f"its IPv6 routes could not follow the base routing's: {error}"
            return ()
        return tuple(sorted(source for source, leaves in sources.items() if leaves))

    async def obstacle(self, is_exit: bool) -> str | None:
        """Why forwarded packets would not follow our routes now, if they would not."""
        if not self.engaged:
            return None
        try:
            found = list(obstacles.offloading(self._nftables))
            lists = await self._yield_to_rules()
            for rules in () if is_exit else lists:
                found += obstacles.diversions(self._interfaces.names, rules, self._netlink)
        except (OSError, HostError) as error:
            return f"its rules could not be put behind the operator's: {error}"
        return found[0].why if found else None

    async def follow_rules(self) -> None:
        """A new rule of the operator's must take effect at once."""
        with contextlib.closing(Notices(ROUTE, CHANGE_GROUPS)) as changes:
            while True:
                await changes.wait()
                # The next call of `obstacle` tries again, and reports the failure.
                with contextlib.suppress(OSError, HostError):
                    if self.engaged:
                        await self._yield_to_rules()

    async def maintain(self) -> None:
        audit_at = time.monotonic() + AUDIT_S
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(audit_at - time.monotonic()):
                    await self._attention.wait()
            self._attention.clear()
            due = time.monotonic() >= audit_at
            audit_at = time.monotonic() + AUDIT_S if due else audit_at
            async with self._turn:
                try:
                    if self.engaged and (due or self._lease_missing):
                        await self._audit()
                except (OSError, HostError) as error:
                    self._fault = f"what something else removed could not be put back: {error}"
                if self.engaged:
                    await self._shape()
            await asyncio.sleep(_SHAPE_GAP_S)

    def close(self) -> None:
        self._netlink.close()
        self._iproute.close()
        self._nftables.close()
        self._lease.close()

    def _counter_mbps(self, counter: str, elapsed_s: float) -> float:
        before = self._counted_bytes[counter]
        count = self._nftables.counter_bytes(lease.TABLE, counter)
        self._counted_bytes[counter] = count
        if before is None or count is None:
            return 0.0
        return max(count - before, 0) * 8e-6 / elapsed_s

    async def _audit(self) -> None:
        self._sysctls.apply()
        left, self._present = self._present, self._routes.read()
        mended = {"routes": len({route for route, _ in left.items() ^ self._present.items()})}
        self._route()
        if self._lease_missing:
            await self._lease.install(_marks_to_spare(self._rule_lists()))
            self._lease_missing, mended["lease"] = False, 1
            self.renew()
        await self._find_clients()
        if self._shaper.is_disturbed():
            await self._shaper.remove()
            mended["shaper"] = 1
        if any(mended.values()):
            _put_back(**mended)

    def _base_routes(self) -> BaseRoutes:
        return BaseRoutes(self._config, self._interfaces.names, self._netlink)

    async def _find_clients(self) -> None:
        base = self._base_routes()
        self.held_prefixes = held = base.held_prefixes()
        if self._kept_here != (kept_here := base.kept_here()):
            self._kept_here = kept_here
            self._route()
        if held != self._lease.counted:
            await self._lease.count(held)

    def _rule_lists(self) -> list[RuleList]:
        return [RuleList(self._config.routing, self._netlink, family) for family in FAMILIES]

    async def _yield_to_rules(self) -> list[RuleList]:
        """Keep our rules behind the operator's, and our bit off the marks that theirs test."""
        lists = self._rule_lists()
        if _marks_to_spare(lists) == self._lease.spared and all(r.in_place() for r in lists):
            return lists
        async with self._turn:
            if self.engaged:
                lists = self._rule_lists()
                marks = _marks_to_spare(lists)
                # If this finds the table gone, the audit installs it with them.
                self.renew()
                if marks != self._lease.spared and not self._lease_missing:
                    await self._lease.spare(marks)
                if missing := await self._place_rules():
                    _put_back(rules=missing)
        return lists

    async def _place_rules(self) -> int:
        """Returns how many were missing."""
        missing = 0
        for rules in self._rule_lists():
            if not rules.in_place():
                wanted = rules.wanted()
                missing += max(len(wanted) - len(rules.ours), 0)
                await self._iproute.delete_rules(rules.family, rules.ours)
                await self._iproute.add_rules(rules.family, wanted)
        return missing

    async def _delete_rules(self) -> None:
        for rules in self._rule_lists():
            await self._iproute.delete_rules(rules.family, rules.ours)

    async def _unroute(self) -> None:
        self._present = self._routes.read()
        self._route()

    async def _restore_sysctls(self) -> None:
        self._sysctls.restore()

    def _route(self) -> None:
        downloads = self._wanted.downloads
        by_hops = {hops: self._paths(hops) for hops in set(downloads.values())}
        wanted = {Route(self._table, prefix): by_hops[hops] for prefix, hops in downloads.items()}
        for part in parts_of(frozenset(downloads), self._kept_here):
            wanted[Route(self._table, part)] = None
        if self._wanted.default is not None:
            wanted |= self._defaults(self._paths(self._wanted.default))
        changed = [
            route for route, paths in wanted.items() if (route, paths) not in self._present.items()
        ]
        stale = self._present.keys() - wanted.keys()
        try:
            for route in changed:
                self._present[route] = self._put(route, wanted[route])
            for route in stale:
                self._routes.delete(route)
                del self._present[route]
        except OSError:
            self._sound = False
            raise
        self._sound = True

    def _defaults(self, paths: Paths) -> dict[Route, Paths]:
        """A source that the base routing tells apart may be taken by one gateway only."""
        table, ours = self._table + 1, self._wanted.ipv6_sources
        theirs = self._base_sources - {ANY_IPV6_SOURCE} if ours else ()
        by_source: dict[str, Paths] = {**dict.fromkeys(theirs), **dict.fromkeys(ours, paths)}
        ipv6 = {Route(table, "::/0", source): each for source, each in by_source.items()}
        return ipv6 | {Route(table, "0.0.0.0/0"): paths}

    def _put(self, route: Route, paths: Paths) -> Paths:
        try:
            self._routes.put(route, paths)
        except OSError as error:
            if error.errno not in _LINK_GONE:
                raise
            self._routes.put(route, ())
            return ()
        return paths

    def _paths(self, hops: tuple[NextHop, ...]) -> Paths:
        links = self._interfaces.links
        paths = sorted(
            Via(links[h.interface].ifindex, h.address, h.weight)
            for h in hops
            if h.interface in links
        )
        # The kernel reports no weight for a lone next hop.
        return (paths[0]._replace(weight=1),) if len(paths) == 1 else tuple(paths)

    async def _shape(self) -> None:
        if time.monotonic() < self._shaper_failed_at + _SHAPER_RETRY_S:
            return
        wanted = self._wanted
        try:
            await self._shaper.limit(wanted.upload_limit_mbps, wanted.download_limits)
        except (OSError, HostError) as error:
            # A first failure may only mean that something else has just removed a part.
            self.renew()
            self._shaper_failures += 1
            if self._shaper_failures > 1:
                why = "the shaper could not be set"
                _log.warning("rates not limited", why=why, cause=str(error))
                self._shaper_failed_at = time.monotonic()
            self._attention.set()
            with contextlib.suppress(OSError, HostError):
                await self._shaper.remove()
        else:
            self._shaper_failures = 0


def _marks_to_spare(lists: Sequence[RuleList]) -> set[MarkTest]:
    return {mark for rules in lists for mark in rules.marks_to_spare()}


def _put_back(rules: int = 0, routes: int = 0, **others: int) -> None:
    why = "something else had changed it"
    _log.warning("kernel state put back", why=why, rules=rules, routes=routes, **others)
