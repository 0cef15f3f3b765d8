"""Our routes, rules and shaper device, through netlink. pyroute2's messages stay in this file."""

import contextlib
import errno
from collections.abc import Iterator
from socket import AF_INET, AF_INET6
from typing import Any, NamedTuple

from pyroute2.iproute.linux import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from meshtune_agent.config import RoutingConfig

_FAMILIES = (AF_INET, AF_INET6)
_MAIN_TABLE = 254
_GONE = (errno.ENOENT, errno.ESRCH, errno.ENODEV)


class Route(NamedTuple):
    table: int
    prefix: str


# (interface index, link-local address, weight), sorted. Empty: unreachable.
Paths = tuple[tuple[int, str, int], ...]


@contextlib.contextmanager
def _as_os_error(*ignored: int) -> Iterator[None]:
    try:
        yield
    except NetlinkError as error:
        if error.code not in ignored:
            raise OSError(error.code, str(error.args[-1])) from None


class Rtnetlink:
    def __init__(self, config: RoutingConfig) -> None:
        self._config = config
        # Strict checking makes the kernel filter a dump, instead of sending every route.
        self._socket = AsyncIPRoute(strict_check=True, groups=0)

    async def put(self, route: Route, paths: Paths) -> None:
        v6 = ":" in route.prefix
        hops = [
            {"oif": index, "hops": weight - 1}
            | ({"gateway": address} if v6 else {"via": {"family": AF_INET6, "addr": address}})
            for index, address, weight in paths
        ]
        way = {"multipath": hops} if hops else {"type": "unreachable"}
        with _as_os_error():
            await self._socket.route("replace", **self._key(route), **way)

    async def delete(self, route: Route) -> None:
        with _as_os_error(*_GONE):
            await self._socket.route("del", **self._key(route))

    async def routes(self) -> dict[Route, Paths]:
        found = {}
        for family in _FAMILIES:
            for table in (self._config.table, self._config.table + 1):
                with _as_os_error(*_GONE):
                    async for message in await self._socket.route(
                        "dump", family=family, table=table
                    ):
                        if message["proto"] == self._config.protocol:
                            network = message.get("dst") or (
                                "::" if family == AF_INET6 else "0.0.0.0"
                            )
                            found[Route(table, f"{network}/{message['dst_len']}")] = _paths(message)
        return found

    async def add_rules(self) -> int:
        """Add those that are missing, and return how many were."""
        config, added = self._config, 0
        mark = {"fwmark": 1 << config.mark_bit, "fwmask": 1 << config.mark_bit}
        rules: list[dict[str, object]] = [
            {"table": config.table},
            {"table": _MAIN_TABLE, "suppress_prefixlen": 0},
            {"table": config.table + 1},
            # Never reached with effect. A rule that names a port makes the kernel hash the ports
            # of our own packets too, when it routes them again after the lease has marked them.
            {"table": config.table + 1, "dport_range": "1:1"},
        ]
        for family in _FAMILIES:
            present = await self._rule_priorities(family)
            for priority, rule in enumerate(rules, config.priority):
                if priority not in present:
                    identity = {"family": family, "priority": priority, "protocol": config.protocol}
                    with _as_os_error():
                        await self._socket.rule("add", **identity, **mark, **rule)
                    added += 1
        return added

    async def delete_rules(self) -> None:
        for family in _FAMILIES:
            for priority in await self._rule_priorities(family):
                identity = {
                    "family": family,
                    "priority": priority,
                    "protocol": self._config.protocol,
                }
                with _as_os_error(*_GONE):
                    await self._socket.rule("del", **identity)

    async def add_ifb(self, name: str) -> None:
        with _as_os_error():
            await self._socket.link("add", ifname=name, kind="ifb", state="up", txqlen=1000)

    async def delete_link(self, index: int) -> None:
        with _as_os_error(*_GONE):
            await self._socket.link("del", index=index)

    def close(self) -> None:
        self._socket.close()

    async def _rule_priorities(self, family: int) -> list[int]:
        with _as_os_error():
            rules = [rule async for rule in await self._socket.rule("dump", family=family)]
        return [r.get("priority") for r in rules if r.get("FRA_PROTOCOL") == self._config.protocol]

    def _key(self, route: Route) -> dict[str, object]:
        family = AF_INET6 if ":" in route.prefix else AF_INET
        return {
            "family": family,
            "dst": route.prefix,
            "table": route.table,
            "proto": self._config.protocol,
        }


def _paths(message: Any) -> Paths:
    def address(holder: Any) -> str:
        return str(
            holder.get_attr("RTA_GATEWAY") or (holder.get_attr("RTA_VIA") or {}).get("addr", "")
        )

    if hops := message.get_attr("RTA_MULTIPATH"):
        return tuple(sorted((hop["oif"], address(hop), hop["hops"] + 1) for hop in hops))
    return ((message.get_attr("RTA_OIF"), address(message), 1),) if address(message) else ()
