"""Which routers of a scenario are linked, and the islands that they form."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from meshtune_agent.errors import InputError
from meshtune_controller.generators import RELIABLE_RANGE_M, Point
from meshtune_controller.propagation import MAX_POWER_DBM, path_loss_db, positions_m
from meshtune_controller.scenario import Link, Scenario

MAX_LINKS = 500_000


def radio_links(mesh: Scenario) -> list[Link]:
    """The measured links, one per pair; without any, the pairs within reliable range."""
    has_radio = {router.id for router in mesh.routers if router.radio_count}
    best: dict[frozenset[str], Link] = {}
    for link in mesh.links or _links_in_range(mesh):
        pair = frozenset((link.a, link.b))
        if pair <= has_radio and (pair not in best or link.signal_dbm > best[pair].signal_dbm):
            best[pair] = link
    return list(best.values())


def radio_pairs(mesh: Scenario) -> list[tuple[int, int]]:
    """The ends of `radio_links`, as indices. It is much quicker where they follow from distance."""
    if mesh.links:
        index = {router.id: i for i, router in enumerate(mesh.routers)}
        return [(index[link.a], index[link.b]) for link in radio_links(mesh)]
    has_radio = [router.radio_count for router in mesh.routers]
    return [(a, b) for a, b, _ in _in_range(mesh) if has_radio[a] and has_radio[b]]


def islands(ids: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """Connected parts, by falling size and then by falling number of links; each in `ids` order."""
    order = {each: i for i, each in enumerate(ids)}
    neighbours = defaultdict(set)
    for a, b in pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    seen: set[str] = set()
    parts = []
    for start in order:
        if start in seen:
            continue
        seen.add(start)
        part = [start]
        for member in part:
            part.extend(neighbours[member] - seen)
            seen |= neighbours[member]
        parts.append(sorted(part, key=order.__getitem__))
    return sorted(parts, key=lambda part: (-len(part), -sum(len(neighbours[m]) for m in part)))


def wifi_islands(mesh: Scenario) -> list[list[str]]:
    ids = [router.id for router in mesh.routers]
    return islands(ids, ((ids[a], ids[b]) for a, b in radio_pairs(mesh)))


def joined_pairs(mesh: Scenario) -> list[tuple[str, str]]:
    """Every pair with a radio link or a cable."""
    ids = [router.id for router in mesh.routers]
    return [(ids[a], ids[b]) for a, b in radio_pairs(mesh)] + [(c.a, c.b) for c in mesh.cables]


def behind_a_gateway(mesh: Scenario) -> list[str]:
    """The routers, other than gateways, that have a way to one."""
    gateways = {router.id for router in mesh.routers if router.gateway}
    parts = islands((router.id for router in mesh.routers), joined_pairs(mesh))
    return [m for part in parts if gateways.intersection(part) for m in part if m not in gateways]


def places_of(mesh: Scenario) -> dict[str, Point | None]:
    return {r.id: None if r.x is None or r.y is None else (r.x, r.y) for r in mesh.routers}


def _links_in_range(mesh: Scenario) -> list[Link]:
    ids = [router.id for router in mesh.routers]
    return [Link(a=ids[a], b=ids[b], signal_dbm=signal) for a, b, signal in _in_range(mesh)]


def _in_range(mesh: Scenario) -> list[tuple[int, int, float]]:
    xy = positions_m(mesh)
    pairs: list[tuple[int, int, float]] = []
    for a in range(len(xy)):
        distance = np.hypot(*(xy[a + 1 :] - xy[a]).T)
        near = np.flatnonzero(distance <= RELIABLE_RANGE_M)
        signals = (MAX_POWER_DBM - path_loss_db(distance[near])).round(1)
        pairs += zip([a] * len(near), (near + a + 1).tolist(), signals.tolist(), strict=True)
        if len(pairs) > MAX_LINKS:
            raise InputError(
                f"more than {MAX_LINKS:,} pairs of routers are in range: are the positions metres?"
            )
    return pairs
