"""A Wi-Fi interface as a network device: whether it is up, and has a carrier."""

import os
import struct
from contextlib import closing, suppress
from pathlib import Path

from meshtune_agent.netlink.attributes import Attributes, pack
from meshtune_agent.netlink.client import CREATE_ONLY, ROUTE, Netlink
from meshtune_agent.radio.driver import RadioError

_DEVICES = Path("/sys/class/net")
# From linux/if.h and linux/rtnetlink.h.
_IFF_UP = 0x1
_SET_LINK, _LINK_HEADER, _LINK_ADDRESS = 19, struct.Struct("=4xiII"), 1
_NEW_ADDRESS, _GET_ADDRESS, _NEW_ROUTE, _GET_ROUTE = 20, 22, 24, 26
_ADDRESS_HEADER, _ROUTE_HEADER = struct.Struct("=4xI"), struct.Struct("=5sB2sI")
_OUT_INTERFACE, _GATEWAY = 4, 5
_STATIC_PROTOCOLS = (3, 4)
_ON_LINK = 0x4


def is_up(interface: str) -> bool:
    return bool(_number(interface, "flags") & _IFF_UP)


def is_beaconing(interface: str) -> bool:
    """A mesh point or access point has its channel during a radar check too, but no carrier."""
    return bool(_number(interface, "carrier"))


def bring_up_with_new_address(interface: str) -> None:
    """It is made with the radio's own, which no two interfaces that are up may share."""
    header = _LINK_HEADER.pack(_number(interface, "ifindex"), _IFF_UP, _IFF_UP)
    try:
        with closing(Netlink(ROUTE)) as netlink:
            netlink.do(_SET_LINK, header + pack(_LINK_ADDRESS, b"\x02" + os.urandom(5)))
    except OSError as error:
        raise RadioError(f"{interface}: {error.strerror}") from None


def end_radar_check(interface: str) -> None:
    """Linux gives up a check only if the interface goes down, which takes its routes with it."""
    path, flags = _DEVICES / interface / "flags", _number(interface, "flags")
    try:
        with closing(Netlink(ROUTE)) as netlink:
            requests = _addresses_and_static_routes(netlink, _number(interface, "ifindex"))
            path.write_text(str(flags & ~_IFF_UP))
            path.write_text(str(flags))
            for kind, request in requests:
                with suppress(OSError):  # Most often, it is still there.
                    netlink.do(kind, request, CREATE_ONLY)
    except OSError as error:
        raise RadioError(f"{interface}: cannot end its radar check: {error.strerror}") from None


def _addresses_and_static_routes(netlink: Netlink, ifindex: int) -> list[tuple[int, bytes]]:
    """The requests that would make them again. A routing daemon sees to its own routes."""
    addresses = [
        (_NEW_ADDRESS, address)
        for address in netlink.dump(_GET_ADDRESS, _ADDRESS_HEADER.pack(0))
        if _ADDRESS_HEADER.unpack_from(address) == (ifindex,)
    ]
    on_link: list[tuple[int, bytes]] = []
    by_gateway: list[tuple[int, bytes]] = []
    for route in netlink.dump(_GET_ROUTE, bytes(_ROUTE_HEADER.size)):
        start, protocol, middle, flags = _ROUTE_HEADER.unpack_from(route)
        body = route[_ROUTE_HEADER.size :]
        attributes = Attributes(body)
        if protocol in _STATIC_PROTOCOLS and attributes.number(_OUT_INTERFACE) == ifindex:
            # The kernel refuses the flags that it sets itself, such as "link down".
            request = _ROUTE_HEADER.pack(start, protocol, middle, flags & _ON_LINK) + body
            (by_gateway if _GATEWAY in attributes else on_link).append((_NEW_ROUTE, request))
    return [*addresses, *on_link, *by_gateway]


def _number(interface: str, attribute: str) -> int:
    try:
        return int((_DEVICES / interface / attribute).read_text(), base=0)
    except OSError:
        return 0  # It is gone, or down.
