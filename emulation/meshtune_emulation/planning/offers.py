"""What could be bought for a mesh, and at what price."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from meshtune_agent.errors import InputError
from meshtune_controller.generators import Point
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.costs import Costs, Kind
from meshtune_controller.planners.gateways.methods import plan_gateways
from meshtune_controller.planners.gateways.own_mesh import PPS_PER_MBPS, mesh_problem
from meshtune_controller.scenario import MAX_RADIOS, Scenario
from meshtune_controller.topology.graph import joined_pairs, places_of
from meshtune_emulation.planning.trial import Speeds

# A cable is offered along each link in use, to each gateway, and to this many nearest routers.
_NEAREST = 3
# A relay is offered halfway along this many of the longest links.
_RELAYS = 6
# The gateway planner may look at its clock this often. A real clock would not repeat its answer.
_GATEWAY_STEPS = 2000


class Upgrade(NamedTuple):
    kind: Kind
    # A relay's are the two that it stands between, a WDS parent first.
    routers: tuple[str, ...]
    cost: float
    # Of a cable or an uplink.
    mbps: float | None = None
    # Where a relay or a moved router is to stand.
    place: Point | None = None

    def excludes(self, other: "Upgrade") -> bool:
        if self.kind == other.kind:
            return self.routers == other.routers
        # Prices and places hold only for routers that stay where they are.
        placed = {self.kind, other.kind} in ({"move", "cable"}, {"move", "relay"})
        return placed and not set(self.routers).isdisjoint(other.routers)


def offers(mesh: Scenario, today: Speeds, costs: Costs) -> list[Upgrade]:
    """`today` says which links carry the traffic."""
    ids = {router.id for router in mesh.routers}
    pairs = [(a, b) for a, b, channel in today.links if channel and {a, b} <= ids]
    in_use = list({frozenset(pair): pair for pair in reversed(pairs)}.values())
    found = [
        *_cables(mesh, in_use, costs),
        *_uplinks(mesh, costs),
        *(
            Upgrade("radio", (router.id,), costs.radio_cost)
            for router in mesh.routers
            if router.radio_count < MAX_RADIOS
            and any(map(router.meshes_on, range(router.radio_count)))
        ),
        *_relays(mesh, in_use, today, costs),
        *_moves(mesh, in_use, costs),
    ]
    return list(dict.fromkeys(each for each in found if each.kind in costs.kinds))


def planned_uplinks(mesh: Scenario, costs: Costs, seed: int) -> tuple[Upgrade, ...]:
    """The cheapest uplinks that would carry all that is wanted, by the gateway planner."""
    wanted_mbps = sum(flow.mbps for flow in mesh.flows)
    if "uplink" not in costs.kinds or wanted_mbps <= sum(
        r.uplink_mbps * r.gateway for r in mesh.routers
    ):
        return ()
    # It refuses demands that no uplinks could meet.
    with suppress(InputError):
        problem = mesh_problem(mesh, costs.for_upgrades(), keep_gateways=True).problem
        budget = Budget.of(_GATEWAY_STEPS, itertools.count().__next__)
        answer, _ = plan_gateways(problem, "default", seed, budget)
        return tuple(
            Upgrade("uplink", (mesh.routers[site].id,), line.cost, line.capacity_pps / PPS_PER_MBPS)
            for site, line in answer.plan.gateways.items()
            if line.cost
        )
    return ()


def _uplinks(mesh: Scenario, costs: Costs) -> Iterator[Upgrade]:
    costs = costs.for_upgrades()
    for router in mesh.routers:
        has_mbps = router.uplink_mbps if router.gateway else 0.0
        for mbps, cost in costs.uplinks_at(router.id, has_mbps):
            if mbps > has_mbps:
                yield Upgrade("uplink", (router.id,), cost, mbps)


def _cables(mesh: Scenario, in_use: list[tuple[str, str]], costs: Costs) -> Iterator[Upgrade]:
    places, linked = places_of(mesh), set(map(frozenset, joined_pairs(mesh)))

    def metres(a: str, b: str) -> float:
        if (here := places[a]) and (there := places[b]):
            return math.dist(here, there)
        return costs.unknown_cable_m if frozenset((a, b)) in linked else math.inf

    pairs = set(map(frozenset, in_use))
    for name in places:
        others = sorted((each for each in places if each != name), key=lambda b: metres(name, b))
        gateways = [r.id for r in mesh.routers if r.gateway and r.id != name]
        pairs |= {frozenset((name, other)) for other in others[:_NEAREST] + gateways}
    pairs -= {frozenset((cable.a, cable.b)) for cable in mesh.cables}
    for a, b in itertools.combinations(places, 2):
        is_near = frozenset((a, b)) in pairs and metres(a, b) <= costs.longest_cable_m
        if is_near and costs.may_cable(a, b):
            cost = costs.cable_cost + costs.cable_cost_per_m * math.ceil(metres(a, b))
            yield Upgrade("cable", (a, b), round(cost, 2), costs.cable_mbps)


def _relays(
    mesh: Scenario, in_use: list[tuple[str, str]], today: Speeds, costs: Costs
) -> Iterator[Upgrade]:
    known = places_of(mesh)
    places = {r.id: place for r in mesh.routers if r.radio_count and (place := known[r.id])}
    pairs = [pair for pair in in_use if set(pair) <= places.keys()]
    if served := [name for name in places if today.homes.get(name) != 0]:
        for home in (name for name in places if name not in served):
            pairs.append((min(served, key=lambda n: math.dist(places[n], places[home])), home))
    pairs.sort(key=lambda pair: -math.dist(places[pair[0]], places[pair[1]]))
    parents = {router.id: router.wds_parent for router in mesh.routers}
    for a, b in (pair[::-1] if parents[pair[0]] == pair[1] else pair for pair in pairs[:_RELAYS]):
        yield Upgrade(
            "relay", (a, b), costs.relay_cost, place=_toward(places[a], places[b], math.inf)
        )


def _moves(mesh: Scenario, in_use: list[tuple[str, str]], costs: Costs) -> Iterator[Upgrade]:
    """Toward the router at the far end of its longest link. One with a wire to it stays."""
    places = {name: place for name, place in places_of(mesh).items() if place}
    wired = {end for cable in mesh.cables for end in (cable.a, cable.b)}
    for router in (r for r in mesh.routers if r.id in places and not r.gateway):
        here = places[router.id]
        ends = (end for pair in in_use if router.id in pair for end in pair if end != router.id)
        peers = [places[end] for end in ends if end in places]
        if peers and costs.move_m and router.id not in (*wired, *costs.no_move):
            furthest = max(peers, key=lambda there: math.dist(here, there))
            yield Upgrade(
                "move", (router.id,), costs.move_cost, place=_toward(here, furthest, costs.move_m)
            )


def _toward(here: Point, there: Point, most_m: float) -> Point:
    """At most halfway."""
    share = min(0.5, most_m / max(math.dist(here, there), 1e-9))
    x, y = (round(a + share * (b - a), 1) for a, b in zip(here, there, strict=True))
    return x, y
