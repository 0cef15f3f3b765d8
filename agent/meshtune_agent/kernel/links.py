"""Every network interface, and how they are stacked: bridges, batman-adv and VLANs."""

import contextlib
import sys
from collections.abc import Iterable
from typing import NamedTuple

from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import ROUTE, Netlink

# From linux/rtnetlink.h and linux/if_link.h.
_RTM_GETLINK = 18
_IFINFOMSG_BYTES, _IFINDEX = 16, slice(4, 8)
_IFLA_IFNAME, _IFLA_LINK, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_LINK_NETNSID = 3, 5, 10, 18, 37
_IFLA_INFO_KIND = 1


class Device(NamedTuple):
    name: str
    # Such as `bridge`, `batadv` or `vlan`. Empty for hardware.
    kind: str
    ifindex: int
    # The bridge or batman-adv interface that it is a port of.
    master: int | None
    # What a VLAN is on.
    parent: int | None


def devices() -> list[Device]:
    with contextlib.closing(Netlink(ROUTE)) as netlink:
        return list(map(_device, netlink.dump(_RTM_GETLINK, bytes(_IFINFOMSG_BYTES))))


def stacked_on(names: Iterable[str], everything: list[Device]) -> set[Device]:
    """These interfaces, and all that send through them."""
    named = set(names)
    found: set[Device] = set()
    above = {device for device in everything if device.name in named}
    while above:
        found |= above
        indices, masters = {each.ifindex for each in above}, {each.master for each in above}
        above = {d for d in everything if d.ifindex in masters or d.parent in indices} - found
    return found


def _device(message: bytes) -> Device:
    attributes = Attributes(message[_IFINFOMSG_BYTES:])
    return Device(
        name=attributes.text(_IFLA_IFNAME),
        kind=attributes.nested(_IFLA_LINKINFO).text(_IFLA_INFO_KIND),
        ifindex=int.from_bytes(message[_IFINDEX], sys.byteorder),
        master=attributes.number(_IFLA_MASTER),
        # An index in another namespace means nothing in ours.
        parent=None if _IFLA_LINK_NETNSID in attributes else attributes.number(_IFLA_LINK),
    )
