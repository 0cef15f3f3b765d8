"""The rules that lead to our tables, and the shaper's device. pyroute2 stays in this file."""

import contextlib
import errno
import struct
from collections.abc import Iterator
from socket import AF_INET, AF_INET6

from pyroute2.iproute.linux import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from meshtune_agent.config.schema import RoutingConfig
from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import Netlink

_FAMILIES = (AF_INET, AF_INET6)
_MAIN_TABLE = 254
_GONE = (errno.ENOENT, errno.ESRCH, errno.ENODEV)
_GET_RULE, _FRA_PRIORITY, _FRA_PROTOCOL = 34, 6, 21
_RULE_HEADER = struct.Struct("B11x")


@contextlib.contextmanager
def _as_os_error(*ignored: int) -> Iterator[None]:
    try:
        yield
    except NetlinkError as error:
        if error.code not in ignored:
            raise OSError(error.code, str(error.args[-1])) from None


class IpRoute:
    def __init__(self, config: RoutingConfig, netlink: Netlink) -> None:
        self._config = config
        self._netlink = netlink
        self._socket = AsyncIPRoute(groups=0)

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
            present = self._rule_priorities(family)
            for priority, rule in enumerate(rules, config.priority):
                if priority not in present:
                    identity = {"family": family, "priority": priority, "protocol": config.protocol}
                    with _as_os_error():
                        await self._socket.rule("add", **identity, **mark, **rule)
                    added += 1
        return added

    async def delete_rules(self) -> None:
        for family in _FAMILIES:
            for priority in self._rule_priorities(family):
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

    def _rule_priorities(self, family: int) -> list[int]:
        """Every audit asks, so this goes around pyroute2."""
        messages = self._netlink.dump(_GET_RULE, _RULE_HEADER.pack(family))
        rules = (Attributes(message[_RULE_HEADER.size :]) for message in messages)
        return [
            rule.number(_FRA_PRIORITY) or 0
            for rule in rules
            if rule.number(_FRA_PROTOCOL) == self._config.protocol
        ]
