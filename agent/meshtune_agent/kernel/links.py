"""Every network interface, and how they are stacked: bridges, batman-adv and VLANs."""

import contextlib
import socket
import struct
from collections.abc import Iterable
from typing import NamedTuple

from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import ROUTE, Netlink

# From linux/rtnetlink.h and linux/if_link.h.
_RTM_GETLINK = 18
# Index and flags.
_IFINFOMSG, _IFF_UP = struct.Struct("=4xiI4x"), 0x1
_IFLA_IFNAME, _IFLA_LINK, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_LINK_NETNSID = 3, 5, 10, 18, 37
_IFLA_MTU, _IFLA_INFO_KIND, _IFLA_STATS64 = 4, 1, 23
# Received, and sent.
_BYTES = struct.Struct("=16xQQ")


class Device(NamedTuple):
    name: str
    # Such as `bridge`, `batadv` or `vlan`. Empty for hardware.
    kind: str
    ifindex: int
    up: bool
    # The bridge or batman-adv interface that it is a port of.
    master: int | None
    # What a VLAN is on.
    parent: int | None
    mtu: int = 0


def devices() -> list[Device]:
    with contextlib.closing(Netlink(ROUTE)) as netlink:
        return list(map(_device, netlink.dump(_RTM_GETLINK, bytes(_IFINFOMSG.size))))


def byte_counts(netlink: Netlink, ifindex: int) -> tuple[int, int]:
    """Sent, and received."""
    message = netlink.get(_RTM_GETLINK, _IFINFOMSG.pack(ifindex, 0))
    received, sent = _BYTES.unpack_from(Attributes(message[_IFINFOMSG.size :])[_IFLA_STATS64])
    return sent, received


def indices(names: Iterable[str]) -> dict[str, int]:
    """Of those that exist."""
    named = set(names)
    return {name: index for index, name in socket.if_nameindex() if name in named}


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
    ifindex, flags = _IFINFOMSG.unpack_from(message)
    attributes = Attributes(message[_IFINFOMSG.size :])
    kind = attributes.nested(_IFLA_LINKINFO).text(_IFLA_INFO_KIND)
    return Device(
        name=attributes.text(_IFLA_IFNAME),
        kind=kind,
        ifindex=ifindex,
        up=bool(flags & _IFF_UP),
        master=attributes.number(_IFLA_MASTER),
        # An index in another namespace means nothing in ours.
        parent=None if _IFLA_LINK_NETNSID in attributes else attributes.number(_IFLA_LINK),
        mtu=attributes.number(_IFLA_MTU) or 0,
    )
