"""What the router's own routes say: which client networks end here, and where IPv6 leaves."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network

from meshtune_agent.config.schema import Config
from meshtune_agent.core.wire.messages import MAX_PREFIXES
from meshtune_agent.kernel import links
from meshtune_agent.kernel.routes import MAIN_TABLE, BaseRoute, ipv6_defaults, specific_routes
from meshtune_agent.kernel.rules import FAMILIES
from meshtune_agent.netlink.client import Netlink

_Network = IPv4Network | IPv6Network
_network = lru_cache(maxsize=1024)(ip_network)


class BaseRoutes:
    """One look at the interfaces, which may change at any time."""

    def __init__(self, config: Config, mesh_interfaces: Sequence[str], netlink: Netlink) -> None:
        self._config = config
        self._netlink = netlink
        self._devices = links.devices()
        self._mesh = {d.ifindex for d in self._devices if d.name in mesh_interfaces}
        self._over_mesh = {d.ifindex for d in links.stacked_on(mesh_interfaces, self._devices)}

    def ipv6_sources(self, uplink: str | None, failed: str | None) -> dict[str, bool]:
        """The source prefix of each IPv6 default route, and whether that leaves the mesh.

        `uplink` is known to, whatever it is stacked on. `failed` is an uplink that does not answer.
        """
        index = {device.name: device.ifindex for device in self._devices}
        closed = (self._over_mesh - {index.get(uplink or "")}) | {index.get(failed or "")}
        return {
            source: bool(route.paths) and closed.isdisjoint(via.ifindex for via in route.paths)
            for source, route in ipv6_defaults(self._netlink).items()
        }

    def held_prefixes(self) -> tuple[str, ...]:
        """The parts of the configured prefixes that this router does not send back into the mesh.

        Neighbours route these to us, so any more would make a loop, or take another's traffic.
        """
        here, away = self._sorted(self._routes)
        listed = map(_network, self._config.prefixes)
        parts = dict.fromkeys(part for each in listed for part in _held(each, here, away))
        return tuple(map(str, parts))[:MAX_PREFIXES]

    def kept_here(self) -> frozenset[str]:
        """The networks that the main table refuses, or delivers without the mesh."""
        here, away = self._sorted([route for route in self._routes if route.table == MAIN_TABLE])
        return frozenset(map(str, here - away))

    @cached_property
    def _routes(self) -> list[BaseRoute]:
        ours = self._config.routing.protocol
        return [r for family in FAMILIES for r in specific_routes(self._netlink, family, ours)]

    def _sorted(self, routes: list[BaseRoute]) -> tuple[set[_Network], set[_Network]]:
        """The networks that end here, and those that lead into the mesh."""
        here = {_network(route.prefix) for route in routes if self._ends_here(route)}
        return here, {_network(route.prefix) for route in routes if not self._ends_here(route)}

    def _ends_here(self, route: BaseRoute) -> bool:
        """A bridge over the mesh delivers its own subnet without another router."""
        return not route.withdrawn and not any(
            via.ifindex in (self._over_mesh if via.address else self._mesh) for via in route.paths
        )


@lru_cache(maxsize=1)
def parts_of(wholes: frozenset[str], prefixes: frozenset[str]) -> list[str]:
    """Those of `prefixes` that are, or lie in, one of `wholes`."""
    outer = set(map(_network, wholes))
    lengths = {each.prefixlen for each in outer}
    return [
        str(inner)
        for inner in map(_network, prefixes)
        if any(inner.supernet(new_prefix=n) in outer for n in lengths if n <= inner.prefixlen)
    ]


def _held(listed: _Network, here: set[_Network], away: set[_Network]) -> list[_Network]:
    covering = [each for each in here | away if _contains(each, listed)]
    best = max(covering, key=lambda each: each.prefixlen, default=None)
    parts = [listed] if best and best not in away else []
    parts += sorted((n for n in here if _contains(listed, n)), key=lambda n: (n.prefixlen, str(n)))
    taken: list[_Network] = []
    for part in parts:
        whole = not any(_contains(part, each) for each in away)
        if whole and not any(_contains(wider, part) for wider in taken):
            taken.append(part)
    return taken


def _contains(outer: _Network, inner: _Network) -> bool:
    return outer.prefixlen <= inner.prefixlen and inner.network_address in outer
