"""Capacity and ETT of links (Eqs. 11 and 12), and shortest paths over them."""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_agent.errors import InputError
from meshtune_controller.planners.wcett.problem import (
    ETX,
    NODE_POWER_MW,
    PACKET_BITS,
    Array,
    Demand,
    Path,
    Problem,
)
from meshtune_controller.topology.wording import some_of

# ETT in ms is this over the capacity in Mb/s.
ETT_MS_MBPS = ETX * PACKET_BITS / 1000
_DEAD_MBPS = 1e-30


def shannon_mbps(bandwidth_mhz: Array, sinr: Array) -> Array:
    capacity: Array = bandwidth_mhz / np.log(2) * np.log1p(sinr) + _DEAD_MBPS
    return capacity


def own_gain(problem: Problem) -> Array:
    return problem.gain[problem.sender, problem.receiver]


def quiet_ett_ms(problem: Problem) -> Array:
    """Of each link at full power, with every other silent."""
    snr = own_gain(problem) * NODE_POWER_MW / problem.noise_mw
    return ETT_MS_MBPS / shannon_mbps(problem.bandwidth_mhz, snr)


def wcett_ms(problem: Problem, path: Path, ett_ms: Array) -> float:
    """Eq. 2."""
    by_channel = np.bincount(problem.channel[list(path)], ett_ms[list(path)])
    return float((1 - problem.beta) * by_channel.sum() + problem.beta * by_channel.max())


class Graph:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        ends = zip(problem.sender.tolist(), problem.receiver.tolist(), strict=True)
        self._link_between = {pair: link for link, pair in enumerate(ends)}
        # Each entry holds its link's number, from 1, so that new lengths need no sorting.
        count, numbers = len(problem.names), np.arange(1.0, len(problem.sender) + 1)
        self._matrix = csr_array((numbers, (problem.sender, problem.receiver)), (count, count))
        self._order = self._matrix.data.astype(np.intp) - 1

    def path(
        self, lengths: Array, sources: tuple[int, ...], targets: tuple[int, ...]
    ) -> Path | None:
        self._matrix.data = lengths[self._order]
        distance, before, _ = dijkstra(
            self._matrix, indices=list(sources), min_only=True, return_predecessors=True
        )
        node = min(targets, key=lambda target: distance[target])
        if not np.isfinite(distance[node]):
            return None
        links = []
        while (previous := int(before[node])) >= 0:
            links.append(self._link_between[previous, node])
            node = previous
        return tuple(reversed(links))

    def required_path(self, lengths: Array, demand: Demand) -> Path:
        path = self.path(lengths, demand.sources, demand.targets)
        if path is None:
            raise InputError(f"no Wi-Fi path leads {self.ends_of(demand)}")
        return path

    def required_paths(self, lengths: Array, demands: Iterable[Demand]) -> dict[Demand, Path]:
        """One search serves all the demands that have the same gateways at one end."""
        self._matrix.data = lengths[self._order]
        graphs = {True: self._matrix, False: self._matrix.T.tocsr()}

        @cache
        def tree(roots: tuple[int, ...], outward: bool) -> list[int]:
            found = dijkstra(
                graphs[outward], indices=list(roots), min_only=True, return_predecessors=True
            )
            return list(found[1].tolist())

        demands = list(demands)
        uses = Counter(end for demand in demands for end in demand[:2])
        paths = {}
        for demand in demands:
            sources, targets, _ = demand
            outward = (len(sources), uses[sources]) > (len(targets), uses[targets])
            before = tree(sources if outward else targets, outward)
            nodes = [(targets if outward else sources)[0]]
            while (nearer := before[nodes[-1]]) >= 0:
                nodes.append(nearer)
            if len(nodes) == 1:
                raise InputError(f"no Wi-Fi path leads {self.ends_of(demand)}")
            hops = pairwise(nodes[::-1] if outward else nodes)
            paths[demand] = tuple(self._link_between[hop] for hop in hops)
        return paths

    def ends_of(self, demand: Demand) -> str:
        sources, targets = (
            some_of(repr(self._problem.names[n]) for n in end) for end in demand[:2]
        )
        return f"from {sources} to {targets}"
