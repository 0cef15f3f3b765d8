"""Finds the prefixes that two routers list, as a copied config makes them do.

Nothing says which of the two is right, so such a prefix gets no route of ours, and the base routing
delivers it as it did before. Where one prefix lies inside the other, that goes for the wider.
"""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from meshtune_agent.core.wire.messages import Clients, Conflict

_network = lru_cache(maxsize=1024)(ip_network)


class _Listing(NamedTuple):
    # In this order, a prefix sorts just before those inside it.
    version: int
    network: IPv4Network | IPv6Network
    prefix: str
    held: bool
    router: str
    device: str


def conflicts_among(routers: Iterable[Clients]) -> list[Conflict]:
    """With at most one for each listing, so that a mesh of copies costs no more than its size."""
    listings = sorted(
        _Listing(_network(prefix).version, _network(prefix), prefix, held, each.router, each.device)
        for each in routers
        for held, prefixes in ((True, each.prefixes), (False, each.not_held))
        for prefix in prefixes
    )
    found: list[Conflict] = []
    around: list[_Listing] = []
    for inner in listings:
        around = [outer for outer in around if is_inside(inner.prefix, outer.prefix)]
        for outer in around:
            if (outer.router, outer.device) != (inner.router, inner.device):
                names = (_label(outer, inner), _label(inner, outer))
                found.append(Conflict(outer.prefix, names, outer.held and inner.held))
        # The latest of each prefix stands for the others, which have been reported against it.
        around = [o for o in around if (o.prefix, o.held) != (inner.prefix, inner.held)] + [inner]
    return found


def namesakes_among(routers: Iterable[Clients]) -> list[tuple[str, tuple[str, ...]]]:
    """Each name that several routers have, with their devices."""
    devices: dict[str, set[str]] = {}
    for each in routers:
        if each.device:
            devices.setdefault(each.router, set()).add(each.device)
    return [(name, tuple(sorted(each))) for name, each in devices.items() if len(each) > 1]


def is_inside(prefix: str, wider: str) -> bool:
    inner, outer = _network(prefix), _network(wider)
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def _label(listing: _Listing, other: _Listing) -> str:
    if listing.router != other.router:
        return listing.router
    return f"{listing.router[:100]}@{listing.device}"
