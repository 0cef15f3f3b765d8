"""Makes the kernel hold what the core wants, puts back what others disturb, and cleans up after."""

import asyncio
import contextlib
import errno
import socket
import time

import structlog

from meshtune_agent.config.schema import Config
from meshtune_agent.core.events import NOTHING, Forwarding, NextHop
from meshtune_agent.errors import HostError
from meshtune_agent.kernel import shaper
from meshtune_agent.kernel.interfaces import Interfaces
from meshtune_agent.kernel.iproute import IpRoute
from meshtune_agent.kernel.lease import UPLOAD_CLASS, Lease
from meshtune_agent.kernel.routes import Paths, Route, RouteTables, Via
from meshtune_agent.kernel.sysctls import Sysctls
from meshtune_agent.netlink.client import ROUTE, Netlink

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
        self._table = routing.table
        self._interfaces = interfaces
        self._netlink = Netlink(ROUTE)
        self._routes = RouteTables(routing, self._netlink)
        self._iproute = IpRoute(routing, self._netlink)
        self._sysctls = Sysctls(routing.hash_fields, config.run_dir)
        self._lease = Lease(
            1 << routing.mark_bit, config.discovery_port, interfaces.names, config.prefixes
        )
        self._shaper = shaper.Shaper(interfaces.names, self._netlink)
        self._wanted = NOTHING
        self._present: dict[Route, Paths] = {}
        # The lease is renewed only while the routes are the wanted ones.
        self._sound = True
        # An audit must not put back what a release is removing.
        self._turn = asyncio.Lock()
        self._attention = asyncio.Event()
        self._lease_missing = False
        self._fault: str | None = None
        self._classes: dict[tuple[str, ...], int] = {}
        self._shaped_links: dict[str, int] | None = None
        self._shaper_failed_at = -_SHAPER_RETRY_S
        self._counted_at = 0.0
        self._counted_bytes: dict[str, int | None] = {"upload": None, "download": None}

    async def engage(self) -> None:
        await self.release()
        try:
            self._sysctls.apply()
            await self._lease.install()
            await self._iproute.add_rules()
        except (OSError, HostError) as error:
            await self.release()
            raise HostError(f"cannot set up routing, which needs root: {error}") from None
        self.engaged = True

    async def release(self) -> bool:
        """Remove all that is ours, or was a killed agent's. False if some of it stays."""
        was_engaged, self.engaged = self.engaged, False
        self._wanted, self._classes, clean = NOTHING, {}, True
        steps = {
            "lease": self._lease.remove,
            "rules": self._iproute.delete_rules,
            "routes": self._unroute,
            "shaper": self._unshape,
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

    async def maintain(self) -> None:
        audit_at = time.monotonic() + AUDIT_S
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(audit_at - time.monotonic()):
                    await self._attention.wait()
            self._attention.clear()
            due = time.monotonic() >= audit_at
            audit_at = time.monotonic() + AUDIT_S if due else audit_at
            try:
                if self.engaged and (due or self._lease_missing):
                    await self._audit()
            except (OSError, HostError) as error:
                self._fault = f"what something else removed could not be put back: {error}"
            await self._shape_or_complain()
            await asyncio.sleep(_SHAPE_GAP_S)

    def close(self) -> None:
        self._netlink.close()
        self._iproute.close()
        self._lease.close()

    def _counter_mbps(self, counter: str, elapsed_s: float) -> float:
        before, count = self._counted_bytes[counter], self._lease.count_bytes(counter)
        self._counted_bytes[counter] = count
        if before is None or count is None:
            return 0.0
        return max(count - before, 0) * 8e-6 / elapsed_s

    async def _audit(self) -> None:
        async with self._turn:
            if not self.engaged:
                return
            self._sysctls.apply()
            mended = {"rules": await self._iproute.add_rules()}
            left, self._present = self._present, self._routes.read()
            mended["routes"] = len({route for route, _ in left.items() ^ self._present.items()})
            self._route()
        if self._lease_missing:
            await self._lease.install()
            self._lease_missing, self._classes, mended["lease"] = False, {}, 1
            self.renew()
        if any(mended.values()):
            _log.warning("kernel state put back", why="something else had changed it", **mended)

    async def _unroute(self) -> None:
        self._present = self._routes.read()
        self._route()

    async def _restore_sysctls(self) -> None:
        self._sysctls.restore()

    def _route(self) -> None:
        downloads = self._wanted.downloads
        by_hops = {hops: self._paths(hops) for hops in set(downloads.values())}
        wanted = {Route(self._table, prefix): by_hops[hops] for prefix, hops in downloads.items()}
        if self._wanted.default is not None:
            for prefix in ("0.0.0.0/0", "::/0"):
                wanted[Route(self._table + 1, prefix)] = self._paths(self._wanted.default)
        changed = [route for route, paths in wanted.items() if self._present.get(route) != paths]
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

    async def _shape_or_complain(self) -> None:
        if not self.engaged or time.monotonic() < self._shaper_failed_at + _SHAPER_RETRY_S:
            return
        try:
            await self._shape()
        except (OSError, HostError) as error:
            _log.warning("rates not limited", why="the shaper could not be set", cause=str(error))
            self._shaper_failed_at = time.monotonic()
            with contextlib.suppress(OSError):
                await self._unshape()

    async def _shape(self) -> None:
        upload_mbps, limits = self._wanted.upload_limit_mbps, self._wanted.download_limits
        if self._shaped_links is None and not (upload_mbps or limits):
            return
        if self._shaped_links != self._link_indices():
            await self._unshape()
            await self._iproute.add_ifb(shaper.DEVICE)
            await self._shaper.attach()
            self._shaped_links = self._link_indices()
        if any(limit.prefixes not in self._classes for limit in limits):
            kept = {each.prefixes: self._classes.get(each.prefixes, 0) for each in limits}
            unused = (n for n in range(UPLOAD_CLASS + 1, 0x6000) if n not in kept.values())
            self._classes = {prefixes: number or next(unused) for prefixes, number in kept.items()}
            await self._lease.classify_downloads(self._classes)
        rates = {self._classes[limit.prefixes]: limit.mbps for limit in limits}
        self._shaper.limit(rates | ({UPLOAD_CLASS: upload_mbps} if upload_mbps else {}))

    async def _unshape(self) -> None:
        index = self._link_indices().get(shaper.DEVICE)
        if index or self._shaped_links:
            await self._shaper.detach()
        if index:
            await self._iproute.delete_link(index)
        self._shaped_links = None

    def _link_indices(self) -> dict[str, int]:
        ours = {shaper.DEVICE, *self._interfaces.names}
        return {name: index for index, name in socket.if_nameindex() if name in ours}
