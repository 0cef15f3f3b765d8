"""Finds valuable slot patterns: take a few paths out of a good one, and refill it greedily.

Paths come from a fixed catalogue, and sets of them are integers with a bit for each. When a node
runs out of radios or a link of channels, one AND rules out every path through it.
"""

import heapq
import random
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.schedule.loads import Loads
from meshtune_controller.planners.schedule.slot import Air, Placed, Route, Slot

_CATALOGUE_DRAWS = 20_000
_MAX_DRAWS_PER_REQUEST = 900
_CHANNEL_RETRIES = 6
_FAILURES_PER_REQUEST = 6


class Packer:
    def __init__(
        self, air: Air, loads: Loads, shortest: Sequence[Route], rng: random.Random, budget: Budget
    ) -> None:
        self._air, self._rng = air, rng
        self._routes: list[Route] = []
        self._costs: list[float] = []
        self._of_request: list[int] = []
        self._relaying = [0] * len(air.neighbours)
        self._ending = [0] * len(air.neighbours)
        self._using: dict[tuple[int, int], int] = defaultdict(int)
        for routes in _catalogue(air, loads, shortest, rng, budget):
            first = len(self._routes)
            for cost, route in routes:
                self._enter(route, cost)
            self._of_request.append((1 << len(self._routes)) - (1 << first))

    def improve(
        self, start: Sequence[Placed], values: Sequence[float], caps: Sequence[int], tries: int
    ) -> tuple[float, list[Placed]]:
        """A pattern worth at least `start`, with no more paths of a request than its cap."""
        best = self._refill(self._within(start, values, caps), values, caps)
        best_value = sum([values[each.route.request] for each in best])
        for _ in range(tries):
            changed = self._refill(self._ruined(best), values, caps)
            value = sum([values[each.route.request] for each in changed])
            if value >= best_value - 1e-9:
                best, best_value = changed, value
        return best_value, best

    def topped_up(self, pattern: Sequence[Placed], caps: Sequence[int]) -> list[Placed]:
        """`pattern` with whatever else fits, valuable or not."""
        return self._refill(pattern, [float(cap > 0) for cap in caps], caps)

    @staticmethod
    def _within(
        pattern: Sequence[Placed], values: Sequence[float], caps: Sequence[int]
    ) -> list[Placed]:
        room = list(caps)
        kept = []
        for each in pattern:
            if values[each.route.request] > 0 and room[each.route.request]:
                room[each.route.request] -= 1
                kept.append(each)
        return kept

    def _ruined(self, pattern: list[Placed]) -> list[Placed]:
        """Without a few paths: either at random, or those that pass closest to one spot."""
        rng = self._rng
        keep = max(len(pattern) - rng.randint(1, 4), 0)
        if not keep or rng.random() < 0.3:
            return rng.sample(pattern, keep)
        spot = self._air.near[rng.choice(rng.choice(pattern).route.nodes)]
        return sorted(pattern, key=lambda p: rng.random() - spot.isdisjoint(p.route.nodes))[:keep]

    def _refill(
        self, kept: Sequence[Placed], values: Sequence[float], caps: Sequence[int]
    ) -> list[Placed]:
        rng, slot = self._rng, Slot(self._air, kept)
        room = list(caps)
        for each in kept:
            room[each.route.request] -= 1
        # Half of the catalogue sits out at times, or the cheapest paths would always win.
        count = len(self._routes)
        alive = rng.getrandbits(count) if rng.random() < 0.5 else (1 << count) - 1
        alive = self._still_possible(alive, slot, range(len(self._relaying)))
        worth = [value * (0.5 + rng.random()) for value in values]
        queue = [(-np.inf, i, 0) for i, value in enumerate(values) if value > 0 and room[i] > 0]
        while queue:
            promised, request, failures = heapq.heappop(queue)
            if not (own := alive & self._of_request[request]):
                continue
            index = (own & -own).bit_length() - 1
            score = -worth[request] / self._costs[index]
            if score <= promised:
                route = self._routes[index]
                free = [slot.free_channels(a, b) for a, b in route.hops]
                if not all(free):
                    alive &= ~self._using[route.hops[free.index(0)]]
                elif slot.try_channels(route, free, _CHANNEL_RETRIES):
                    alive = self._still_possible(alive, slot, route.nodes)
                    room[request] -= 1
                else:
                    alive ^= 1 << index
                    failures += 1
            if room[request] > 0 and failures < _FAILURES_PER_REQUEST:
                heapq.heappush(queue, (score, request, failures))
        return slot.placed

    def _still_possible(self, alive: int, slot: Slot, nodes: Sequence[int]) -> int:
        dead = 0
        for node in nodes:
            if (left := slot.radios_left[node]) < 2:
                dead |= self._relaying[node] if left else self._relaying[node] | self._ending[node]
        return alive & ~dead

    def _enter(self, route: Route, cost: float) -> None:
        bit = 1 << len(self._routes)
        self._routes.append(route)
        self._costs.append(cost)
        for node in route.nodes[1:-1]:
            self._relaying[node] |= bit
        for node in (route.nodes[0], route.nodes[-1]):
            self._ending[node] |= bit
        for hop in route.hops:
            self._using[hop] |= bit


def _catalogue(
    air: Air, loads: Loads, shortest: Sequence[Route], rng: random.Random, budget: Budget
) -> list[list[tuple[float, Route]]]:
    """Per request, cheapest first: its shortest paths under many random prices on the nodes."""
    noise = np.random.default_rng(rng.getrandbits(32))
    lengths = 1 + 0.3 * loads.prices / loads.prices.mean()
    heads = [head for _, head in loads.arcs]
    found = [{route.nodes} for route in shortest]
    for _ in range(min(_CATALOGUE_DRAWS // len(shortest), _MAX_DRAWS_PER_REQUEST)):
        if budget.is_spent():
            break
        tolls = noise.lognormal(0, noise.uniform(0.3, 2), len(air.neighbours))
        for own, nodes in zip(found, loads.paths(lengths * tolls[heads]), strict=True):
            own.add(tuple(nodes))
    return [
        sorted((float(lengths[loads.arcs_of(nodes)].sum()), air.route(i, nodes)) for nodes in own)
        for i, own in enumerate(found)
    ]
