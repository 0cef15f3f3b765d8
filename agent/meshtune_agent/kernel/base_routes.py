"""What the router's own routes say: which client networks end here, and where IPv6 leaves."""

from collections.abc import Sequence
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from socket import AF_INET, AF_INET6

from meshtune_agent.config.schema import Config
from meshtune_agent.core.protocol.messages import MAX_PREFIXES
from meshtune_agent.kernel import links
from meshtune_agent.kernel.routes import BaseRoute, ipv6_defaults, specific_routes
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
        listed = list(map(_network, self._config.prefixes))
        routes = [
            route
            for family in {AF_INET if each.version == 4 else AF_INET6 for each in listed}
            for route in specific_routes(self._netlink, family, self._config.routing.protocol)
        ]
        here = {_network(route.prefix) for route in routes if self._ends_here(route)}
        away = {_network(route.prefix) for route in routes if not self._ends_here(route)}
        parts = dict.fromkeys(part for each in listed for part in _held(each, here, away))
        return tuple(map(str, parts))[:MAX_PREFIXES]

    def _ends_here(self, route: BaseRoute) -> bool:
        """A bridge over the mesh delivers its own subnet without another router."""
        return not route.withdrawn and not any(
            via.ifindex in (self._over_mesh if via.address else self._mesh) for via in route.paths
        )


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
