"""Sends what leaves by the mesh interfaces through the shaper's device first.

nftables does that without a qdisc on the interface, so SQM can come and go as it likes. A kernel
without its egress hook needs tc filters, and they need the one place that SQM needs too.
"""

import contextlib
import socket
from collections.abc import Mapping

from meshtune_agent.errors import HostError
from meshtune_agent.kernel import qdiscs
from meshtune_agent.kernel.lease import SHAPER_HANDLE
from meshtune_agent.kernel.nftables import Nftables
from meshtune_agent.netlink.client import Netlink
from meshtune_agent.programs import run_program

TABLE = "netdev meshtune"
# The first filter's preference records whose the qdisc is, for the run after a crash.
_ON_THEIR_QDISC, _ON_OUR_QDISC, _IPV6, _IPV4 = 49099, 49100, 49101, 49102
_PREFERENCES = {_ON_THEIR_QDISC, _ON_OUR_QDISC, _IPV6, _IPV4}

# Interfaces' indices, by name.
Indices = Mapping[str, int]


def _ruleset(names: list[str], target: str) -> str:
    chains = "\n".join(
        f"""chain out{number} {{
            type filter hook egress device "{name}" priority filter;
            meta priority & ffff:0 == {SHAPER_HANDLE}:0 fwd to "{target}"
        }}"""
        for number, name in enumerate(names)
    )
    return f"table {TABLE}\ndelete table {TABLE}\ntable {TABLE} {{\n{chains}\n}}\n"


async def has_egress_hook() -> bool:
    """Changes nothing."""
    try:
        await run_program("nft", "--check", "-f", "-", feed=_ruleset(["lo"], "lo"))
    except HostError:
        return False
    return True


async def tc(*commands: str) -> None:
    await run_program("tc", "-force", "-batch", "-", feed="\n".join(commands) + "\n")


class Redirect:
    def __init__(self, target: str, netlink: Netlink, nftables: Nftables) -> None:
        self._target = target
        self._netlink = netlink
        self._nftables = nftables

    async def attach(self, interfaces: Indices) -> None:
        try:
            await run_program("nft", "-f", "-", feed=_ruleset(list(interfaces), self._target))
        except HostError:
            await self._add_filters(interfaces)

    def is_attached(self, interfaces: Indices) -> bool:
        return self._nftables.rule_count(TABLE) == len(interfaces) or all(
            {_IPV4, _IPV6} <= self._our_filters(index) for index in interfaces.values()
        )

    async def detach(self) -> None:
        """From every interface: a killed agent may have had others."""
        # A kernel that has no such tables refuses even this.
        with contextlib.suppress(HostError):
            await run_program("nft", "-f", "-", feed=f"table {TABLE}\ndelete table {TABLE}\n")
        holders = qdiscs.filter_holders(self._netlink)
        for index, name in socket.if_nameindex():
            if index in holders and (ours := self._our_filters(index)):
                await tc(*(f"filter del dev {name} egress pref {each}" for each in ours))
                made_by_us = _ON_OUR_QDISC in ours and holders[index] == "clsact"
                if made_by_us and not qdiscs.has_filters(self._netlink, index):
                    await tc(f"qdisc del dev {name} clsact")

    async def _add_filters(self, interfaces: Indices) -> None:
        holders = qdiscs.filter_holders(self._netlink)
        for name, index in interfaces.items():
            if holders.get(index) == "ingress":
                raise HostError(
                    f"{name} has an ingress qdisc, as SQM makes, and nftables has no egress hook "
                    "here; that needs Linux 5.17, and on OpenWrt kmod-nft-netdev"
                )
        redirect = f"u32 match u32 0 0 action mirred egress redirect dev {self._target}"
        commands = []
        for name, index in interfaces.items():
            if index not in holders:
                commands.append(f"qdisc add dev {name} clsact")
            first = _ON_THEIR_QDISC if index in holders else _ON_OUR_QDISC
            add = f"filter add dev {name} egress"
            commands += [
                f"{add} pref {first} protocol ipv6 u32 match ip6 src fe80::/10 classid 1:1",
                f"{add} pref {_IPV6} protocol ipv6 {redirect}",
                f"{add} pref {_IPV4} protocol ip {redirect}",
            ]
        await tc(*commands)

    def _our_filters(self, index: int) -> set[int]:
        return qdiscs.egress_preferences(self._netlink, index) & _PREFERENCES
