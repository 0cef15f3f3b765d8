"""Capacity and ETT of links (Eqs. 11 and 12), and shortest paths over them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_agent.errors import InputError
from meshtune_controller.planners.wcett.problem import (
    BANDWIDTH_MHZ,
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


def shannon_mbps(sinr: Array) -> Array:
    capacity: Array = BANDWIDTH_MHZ / np.log(2) * np.log1p(sinr) + _DEAD_MBPS
    return capacity


def own_gain(problem: Problem) -> Array:
    return problem.gain[problem.sender, problem.receiver]


def quiet_ett_ms(problem: Problem) -> Array:
    """Of each link at full power, with every other silent."""
    return ETT_MS_MBPS / shannon_mbps(own_gain(problem) * NODE_POWER_MW / problem.noise_mw)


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

    def ends_of(self, demand: Demand) -> str:
        sources, targets = (
            some_of(repr(self._problem.names[n]) for n in end) for end in demand[:2]
        )
        return f"from {sources} to {targets}"
