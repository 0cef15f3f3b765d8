"""The routes in our two tables, and a look at the others. Their layout is that of rtnetlink(7)."""

import contextlib
import struct
from collections.abc import Iterator
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton
from typing import NamedTuple

from meshtune_agent.config.schema import RoutingConfig
from meshtune_agent.core.wire.messages import ANY_IPV6_SOURCE
from meshtune_agent.netlink.attributes import Attributes, pack
from meshtune_agent.netlink.client import CREATE_OR_REPLACE, Netlink

MAIN_TABLE, LOCAL_TABLE = 254, 255
_NEW_ROUTE, _DELETE_ROUTE, _GET_ROUTE = 24, 25, 26
_DESTINATION, _SOURCE, _INTERFACE, _GATEWAY, _MULTIPATH, _TABLE, _VIA = 1, 2, 4, 5, 9, 15, 18
_ANY_TYPE, _UNICAST, _LOCAL, _BLACKHOLE, _UNREACHABLE, _PROHIBIT, _THROW = 0, 1, 2, 6, 7, 8, 9
_REFUSALS = (_BLACKHOLE, _UNREACHABLE, _PROHIBIT)
# The protocols up to this one are the kernel's and the operator's, and the rest are daemons'.
_STATIC = 4
_UNIVERSE, _ANY_SCOPE = 0, 255
# Family, prefix length, table, protocol, scope and type.
_RTMSG = struct.Struct("=BBxxBBBB4x")
_SOURCE_LENGTH_AT = 2
# Length, weight less one, and interface.
_RTNEXTHOP = struct.Struct("=HxBi")
_VIA_IPV6 = struct.pack("=H", AF_INET6)
_EVERYWHERE: dict[int, bytes] = {AF_INET: bytes(4), AF_INET6: bytes(16)}


class Route(NamedTuple):
    table: int
    prefix: str
    # IPv6 only: it is for packets from this prefix.
    source: str = ANY_IPV6_SOURCE


class Via(NamedTuple):
    ifindex: int
    # Link-local.
    address: str
    weight: int


# Sorted. Empty: unreachable. None: the lookup goes on, to the base routing.
Paths = tuple[Via, ...] | None


class BaseRoute(NamedTuple):
    """One that is not ours."""

    table: int
    prefix: str
    source: str
    # Empty if packets end here: at an address of this router's, or at the operator's refusal.
    paths: tuple[Via, ...]
    # A routing daemon has no way there just now.
    withdrawn: bool


class RouteTables:
    def __init__(self, config: RoutingConfig, netlink: Netlink) -> None:
        self._tables = (config.table, config.table + 1)
        self._protocol = config.protocol
        self._netlink = netlink

    def put(self, route: Route, paths: Paths) -> None:
        kind = _THROW if paths is None else _UNICAST if paths else _UNREACHABLE
        request = self._key(route, _UNIVERSE, kind)
        if paths:
            request += pack(_MULTIPATH, b"".join(_next_hop(route, *path) for path in paths))
        self._netlink.do(_NEW_ROUTE, request, CREATE_OR_REPLACE)

    def delete(self, route: Route) -> None:
        # These are the kernel's words for a route that has gone already.
        with contextlib.suppress(ProcessLookupError, FileNotFoundError):
            self._netlink.do(_DELETE_ROUTE, self._key(route, _ANY_SCOPE, _ANY_TYPE))

    def read(self) -> dict[Route, Paths]:
        found: dict[Route, Paths] = {}
        for family in _EVERYWHERE:
            for table in self._tables:
                # A table exists only once it has had a route.
                with contextlib.suppress(FileNotFoundError):
                    found.update(self._dump(family, table))
        return found

    def _dump(self, family: int, table: int) -> Iterator[tuple[Route, Paths]]:
        request = _RTMSG.pack(family, 0, table, self._protocol, 0, 0)
        for message in self._netlink.dump(_GET_ROUTE, request):
            its_family, _, its_table, protocol, _, kind = _RTMSG.unpack_from(message)
            if (its_family, its_table, protocol) == (family, table, self._protocol):
                attributes = Attributes(message[_RTMSG.size :])
                route = Route(table, *_prefixes(message, attributes))
                yield route, None if kind == _THROW else _paths(attributes)

    def _key(self, route: Route, scope: int, kind: int) -> bytes:
        network, _, length = route.prefix.partition("/")
        family = AF_INET6 if ":" in network else AF_INET
        key = bytearray(_RTMSG.pack(family, int(length), route.table, self._protocol, scope, kind))
        if route.source != ANY_IPV6_SOURCE:
            source, _, source_length = route.source.partition("/")
            key[_SOURCE_LENGTH_AT] = int(source_length)
            key += pack(_SOURCE, inet_pton(AF_INET6, source))
        return bytes(key) + pack(_DESTINATION, inet_pton(family, network))


def ipv6_defaults(netlink: Netlink) -> dict[str, BaseRoute]:
    """The main table's best for each source prefix. The kernel lists the best first."""
    messages = (m for m in _all_in(netlink, AF_INET6, MAIN_TABLE) if _RTMSG.unpack_from(m)[1] == 0)
    return {route.source: route for route in reversed(list(map(_base_route, messages)))}


def specific_routes(netlink: Netlink, family: int, our_protocol: int) -> Iterator[BaseRoute]:
    """Of every table, since a client network may have one of its own."""
    for message in netlink.dump(_GET_ROUTE, _RTMSG.pack(family, 0, 0, 0, 0, 0)):
        _, length, _, protocol, _, kind = _RTMSG.unpack_from(message)
        if length and protocol != our_protocol and kind in (_UNICAST, _LOCAL, *_REFUSALS):
            yield _base_route(message)


def _base_route(message: bytes) -> BaseRoute:
    _, _, table, protocol, _, kind = _RTMSG.unpack_from(message)
    attributes = Attributes(message[_RTMSG.size :])
    on_link = (Via(attributes.number(_INTERFACE) or 0, "", weight=1),)
    paths = (_paths(attributes) or on_link) if kind == _UNICAST else ()
    withdrawn = kind in _REFUSALS and protocol > _STATIC
    return BaseRoute(table, *_prefixes(message, attributes), paths, withdrawn)


def _prefixes(message: bytes, attributes: Attributes) -> tuple[str, str]:
    """Its destination and its source."""
    family, length, *_ = _RTMSG.unpack_from(message)
    network = inet_ntop(family, attributes.get(_DESTINATION, _EVERYWHERE[family]))
    source = inet_ntop(AF_INET6, attributes.get(_SOURCE, _EVERYWHERE[AF_INET6]))
    return f"{network}/{length}", f"{source}/{message[_SOURCE_LENGTH_AT]}"


def has_default(netlink: Netlink, family: int, table: int) -> bool:
    """Whether every lookup ends in this table, if only as unreachable."""
    headers = map(_RTMSG.unpack_from, _all_in(netlink, family, table))
    return any(length == 0 and kind != _THROW for _, length, _, _, _, kind in headers)


def refuses_by_default(netlink: Netlink, family: int) -> bool:
    """Whether the main table's best default route is a refusal that the operator has put there.

    A routing daemon's own means only that it knows no way just now.
    """

    def defaults(kind: int) -> Iterator[tuple[int, int]]:
        headers = map(_RTMSG.unpack_from, _all_in(netlink, family, MAIN_TABLE, kind))
        return ((protocol, kind) for _, length, _, protocol, _, kind in headers if length == 0)

    # The whole table may be long, and nearly always holds no such route.
    refusals = {each for kind in _REFUSALS for each in defaults(kind) if each[0] <= _STATIC}
    return bool(refusals) and next(defaults(_ANY_TYPE), None) in refusals


def default_via(netlink: Netlink) -> Via | None:
    """The next hop of the main table's best IPv4 default route."""
    for message in _all_in(netlink, AF_INET, MAIN_TABLE, _UNICAST):
        if _RTMSG.unpack_from(message)[1] == 0:
            return next((v for v in _paths(Attributes(message[_RTMSG.size :])) if v.address), None)
    return None


def next_hop_devices(netlink: Netlink, family: int, table: int) -> Iterator[int]:
    """The interfaces by which this table's routes lead to other routers."""
    for message in _all_in(netlink, family, table):
        yield from (via.ifindex for via in _paths(Attributes(message[_RTMSG.size :])))


def _all_in(netlink: Netlink, family: int, table: int, kind: int = _ANY_TYPE) -> list[bytes]:
    request = _RTMSG.pack(family, 0, 0, 0, 0, kind) + pack(_TABLE, table)
    try:
        return netlink.dump(_GET_ROUTE, request)
    except FileNotFoundError:
        return []


def _next_hop(route: Route, index: int, address: str, weight: int) -> bytes:
    packed = inet_pton(AF_INET6, address)
    way = pack(_GATEWAY, packed) if ":" in route.prefix else pack(_VIA, _VIA_IPV6 + packed)
    return _RTNEXTHOP.pack(_RTNEXTHOP.size + len(way), weight - 1, index) + way


def _paths(route: Attributes) -> tuple[Via, ...]:
    if address := _address(route):
        return (Via(route.number(_INTERFACE) or 0, address, weight=1),)
    paths, hops = [], route.get(_MULTIPATH, b"")
    while hops:
        length, extra_weight, index = _RTNEXTHOP.unpack_from(hops)
        address = _address(Attributes(hops[_RTNEXTHOP.size : length]))
        paths.append(Via(index, address, extra_weight + 1))
        hops = hops[length:]
    return tuple(sorted(paths))


def _address(holder: Attributes) -> str:
    packed = holder.get(_GATEWAY) or holder.get(_VIA, b"")[len(_VIA_IPV6) :]
    return inet_ntop(AF_INET6 if len(packed) == 16 else AF_INET, packed) if packed else ""
