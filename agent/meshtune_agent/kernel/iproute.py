"""Adds and deletes our rules, and the shaper's device. pyroute2 stays in this file."""

import contextlib
import errno
from collections.abc import Iterable, Iterator

from pyroute2.iproute.linux import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from meshtune_agent.kernel.rules import Rule

_GONE = (errno.ENOENT, errno.ESRCH, errno.ENODEV)


@contextlib.contextmanager
def _as_os_error(*ignored: int) -> Iterator[None]:
    try:
        yield
    except NetlinkError as error:
        if error.code not in ignored:
            raise OSError(error.code, str(error.args[-1])) from None


class IpRoute:
    def __init__(self) -> None:
        self._socket = AsyncIPRoute(groups=0)

    async def add_rules(self, family: int, rules: Iterable[Rule]) -> None:
        for rule in rules:
            fields: dict[str, object] = {"fwmark": rule.mark.value, "fwmask": rule.mark.mask}
            if rule.skips_default:
                fields["suppress_prefixlen"] = 0
            if rule.selective:
                fields["dport_range"] = "1:1"
            with _as_os_error():
                await self._socket.rule("add", **_identity(family, rule), **fields)

    async def delete_rules(self, family: int, rules: Iterable[Rule]) -> None:
        for rule in rules:
            with _as_os_error(*_GONE):
                await self._socket.rule("del", **_identity(family, rule))

    async def add_ifb(self, name: str) -> None:
        with _as_os_error():
            await self._socket.link("add", ifname=name, kind="ifb", state="up", txqlen=1000)

    async def delete_link(self, index: int) -> None:
        with _as_os_error(*_GONE):
            await self._socket.link("del", index=index)

    def close(self) -> None:
        self._socket.close()


def _identity(family: int, rule: Rule) -> dict[str, int]:
    return {
        "family": family,
        "priority": rule.priority,
        "protocol": rule.protocol,
        "table": rule.table,
    }
