"""Whether the IPv4 default route leaves the mesh, whatever is stacked on the mesh's interfaces."""

import contextlib
import socket
import struct
from collections.abc import Sequence
from socket import AF_BRIDGE, AF_INET, inet_aton
from typing import NamedTuple

from meshtune_agent.kernel import links
from meshtune_agent.kernel.interfaces import DefaultRoute, default_route
from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import ROUTE, Netlink

# From linux/neighbour.h. The header has the family and the interface.
_RTM_GETNEIGH, _NDMSG = 30, struct.Struct("=B3xi4x")
_NDA_DST, _NDA_LLADDR, _NDA_MASTER = 1, 2, 9

_DISCARD_PORT = 9


class _Entry(NamedTuple):
    """Of the ARP table, or of a bridge's table of which port each MAC address is behind."""

    ifindex: int
    address: bytes | None
    mac: bytes | None
    bridge: int | None


class WayOut:
    def __init__(self, mesh_interfaces: Sequence[str], declared: str | None = None) -> None:
        """`declared` is an interface that the operator says is the uplink."""
        self._mesh_interfaces = mesh_interfaces
        self._declared = declared
        # A bridge forgets a quiet station, so this keeps the last route seen to leave by a port.
        self._by_other_port: DefaultRoute | None = None

    def device(self) -> str | None:
        """The default route's interface. None if there is none, or it leads over the mesh."""
        route = default_route()
        if route is None or self._declared:
            return self._declared if route and route.device == self._declared else None
        mesh = {d.ifindex: d for d in links.stacked_on(self._mesh_interfaces, links.devices())}
        top = next((device for device in mesh.values() if device.name == route.device), None)
        if top is None:
            return route.device
        if ports := _bridge_ports_toward(route, top, mesh):
            self._by_other_port = route if ports.isdisjoint(mesh) else None
        return route.device if route == self._by_other_port else None


def next_hop_answers(mesh_interfaces: Sequence[str], ask: bool = True) -> bool | None:
    """Whether ARP finds the default route's next hop. None unless that is over the mesh.

    The kernel asks only while there is something to send, so `ask` sends an empty datagram.
    """
    route = default_route()
    mesh = {d.name: d.ifindex for d in links.stacked_on(mesh_interfaces, links.devices())}
    if route is None or route.device not in mesh or route.next_hop == "0.0.0.0":
        return None
    if ask:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with contextlib.suppress(OSError), socket.socket(AF_INET, kind) as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, route.device.encode())
            sock.sendto(b"", socket.MSG_DONTROUTE, (route.next_hop, _DISCARD_PORT))
    next_hop = (mesh[route.device], inet_aton(route.next_hop))
    entries = (each for each in _entries(AF_INET) if (each.ifindex, each.address) == next_hop)
    return next((each.mac is not None for each in entries), None)


def _bridge_ports_toward(
    route: DefaultRoute, top: links.Device, mesh: dict[int, links.Device]
) -> set[int]:
    """A bridge may join the mesh to the cable that is the uplink."""
    bridge = mesh.get(top.parent or 0, top)
    if bridge.kind != "bridge":
        return set()
    next_hop = (top.ifindex, inet_aton(route.next_hop))
    macs = {e.mac for e in _entries(AF_INET) if (e.ifindex, e.address) == next_hop}
    return {e.ifindex for e in _entries(AF_BRIDGE) if e.bridge == bridge.ifindex and e.mac in macs}


def mac_at(family: int, ifindex: int, address: bytes) -> bytes | None:
    return next(
        (e.mac for e in _entries(family) if (e.ifindex, e.address) == (ifindex, address)), None
    )


def _entries(family: int) -> list[_Entry]:
    with contextlib.closing(Netlink(ROUTE)) as netlink:
        return list(map(_entry, netlink.dump(_RTM_GETNEIGH, _NDMSG.pack(family, 0))))


def _entry(message: bytes) -> _Entry:
    _, ifindex = _NDMSG.unpack_from(message)
    each = Attributes(message[_NDMSG.size :])
    return _Entry(ifindex, each.get(_NDA_DST), each.get(_NDA_LLADDR), each.number(_NDA_MASTER))
