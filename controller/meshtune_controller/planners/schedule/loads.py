"""The load that routes put on radios and on the air: lower bounds, and routes that spread it.

In a slot, a node serves at most min(radios, channels) hops, and a clique of links that all clash
at most one hop per channel. Each such resource is a row: its use per packet on each arc, as a
share of what one slot holds.
"""

import math
import random
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.program import Program
from meshtune_controller.planners.schedule.slot import Air

Array = NDArray[np.float64]

_BALANCING_ROUNDS = 120
_ROUNDS_PER_CLIQUE_SEARCH = 15
_CLIQUE_SEEDS = 400
_SHARPNESS = 0.35
_MAX_FLOW_VARIABLES = 15_000


class Loads:
    def __init__(self, air: Air) -> None:
        self._air = air
        problem = air.problem
        self.arcs = [(a, b) for a, others in enumerate(air.neighbours) for b in others]
        self._tail, self._head = np.array(self.arcs).T
        count = len(problem.names)
        self._arc_between = np.zeros((count, count), dtype=np.int32)
        self._arc_between[self._tail, self._head] = np.arange(len(self.arcs))
        self._sources, self._targets, self._packets = np.array(problem.requests).T
        self._origins, self._origin_of = np.unique(self._sources, return_inverse=True)
        self._is_relay = np.array(problem.radios) > 1
        self._rows: dict[tuple[tuple[int, ...], int], None] = {}
        for node, radios in enumerate(problem.radios):
            touching = np.flatnonzero((self._tail == node) | (self._head == node))
            self._rows[tuple(touching.tolist()), max(min(radios, problem.channels), 1)] = None
        self.use = self._matrix()
        self._clashing = self._clash_masks()
        # What a packet on each arc costs the fullest resources; `balance` sets it.
        self.prices = np.ones(len(self.arcs))

    def balance(self, rng: random.Random, budget: Budget) -> tuple[float, list[list[int]]]:
        """A lower bound, and a path per request: reroute all, round by round, around full rows.

        For any weights on the rows that sum to 1, the weighted load is at least that of shortest
        paths, and some row is that full. Each request keeps its path of one random round.
        """
        rounds = np.array(
            [rng.randrange(_BALANCING_ROUNDS // 4, _BALANCING_ROUNDS) for _ in self._packets]
        )
        before = np.zeros((len(rounds), len(self._is_relay)), dtype=np.int16)
        carried = np.zeros(len(self.arcs))
        bound = 0.0
        for done in range(_BALANCING_ROUNDS):
            distance, tree = self.shortest_trees(self.prices)
            if done:
                bound = max(bound, float(distance[self._origin_of, self._targets] @ self._packets))
            keeping = rounds >= done if budget.is_spent() else rounds == done
            before[keeping] = tree[self._origin_of[keeping]]
            if not (rounds > done)[~keeping].any():
                break
            carried += self._carried(tree)
            if not done % _ROUNDS_PER_CLIQUE_SEARCH:
                self._add_cliques(carried)
            load = self.use @ carried
            weights = np.exp(_SHARPNESS * (done + 1) * (load / load.max() - 1))
            self.prices = self.use.T @ (weights / weights.sum())
        return bound, [self.trace(row, request) for request, row in enumerate(before)]

    def flow_bound(self, budget: Budget) -> float:
        """The best that `balance` could prove, by linear programming; 0 if that is too large."""
        if len(self._origins) * len(self.arcs) > _MAX_FLOW_VARIABLES:
            return 0.0
        program = Program()
        slots = program.variable(1.0)
        totals = [program.variable() for _ in self.arcs]
        flows = [self._add_commodity(program, origin) for origin in self._origins.tolist()]
        for arc, total in enumerate(totals):
            program.row([(total, -1), *((flow[arc], 1) for flow in flows)], 0, 0)
        bound, added = 0.0, 0
        while added < len(self._rows):
            for arcs, capacity in list(self._rows)[added:]:
                program.row([(slots, -capacity), *((totals[arc], 1) for arc in arcs)], upper=0)
            added = len(self._rows)
            solution = program.solve(budget)
            if solution.values is None or not math.isfinite(solution.bound):
                break
            bound = solution.bound
            self._add_cliques(solution.values[totals], over=bound * (1 + 1e-6))
        return bound

    def shortest_trees(self, lengths: Array) -> tuple[Array, NDArray[np.int32]]:
        """Distances and predecessors from each origin. Only relays pass packets on."""
        count = len(self._is_relay)
        # Every node has a twin that only sends, from which its own requests start.
        passing = self._is_relay[self._tail]
        tails = np.concatenate([self._tail[passing], self._tail + count])
        heads = np.concatenate([self._head[passing], self._head])
        weights = np.concatenate([lengths[passing], lengths]) + 1e-12
        graph = csr_array((weights, (tails, heads)), shape=(2 * count, 2 * count))
        distance, before = dijkstra(graph, indices=self._origins + count, return_predecessors=True)
        return distance[:, :count], (before[:, :count] % count).astype(np.int32)

    def paths(self, lengths: Array) -> list[list[int]]:
        _, tree = self.shortest_trees(lengths)
        return [self.trace(tree[origin], i) for i, origin in enumerate(self._origin_of.tolist())]

    def trace(self, before: NDArray[np.int16] | NDArray[np.int32], request: int) -> list[int]:
        source, target, _ = self._air.problem.requests[request]
        nodes = [target]
        while nodes[-1] != source:
            nodes.append(int(before[nodes[-1]]))
        return nodes[::-1]

    def arcs_of(self, nodes: Sequence[int]) -> NDArray[np.int32]:
        return self._arc_between[list(nodes[:-1]), list(nodes[1:])]

    def _carried(self, tree: NDArray[np.int32]) -> Array:
        carried = np.zeros(len(self.arcs))
        origin, node, packets = self._origin_of, self._targets, self._packets
        while len(node):
            previous = tree[origin, node]
            carried += np.bincount(self._arc_between[previous, node], packets, len(carried))
            going = previous != self._origins[origin]
            origin, node, packets = origin[going], previous[going], packets[going]
        return carried

    def _add_commodity(self, program: Program, origin: int) -> list[int]:
        may_send = self._is_relay[self._tail] | (self._tail == origin)
        flow = [program.variable(upper=math.inf if may else 0) for may in may_send]
        balance = defaultdict(list)
        for variable, (a, b) in zip(flow, self.arcs, strict=True):
            balance[a].append((variable, -1.0))
            balance[b].append((variable, 1.0))
        own = self._sources == origin
        arriving = np.bincount(self._targets[own], self._packets[own], len(self._is_relay))
        for node in sorted(balance.keys() - {origin}):
            program.row(balance[node], arriving[node], arriving[node])
        return flow

    def _add_cliques(self, carried: Array, over: float = 0.0) -> None:
        """Grow a clique from each busy arc, busiest first, and keep those above `over` slots."""
        order = np.argsort(-carried, kind="stable").tolist()
        channels = self._air.problem.channels
        for seed in order[:_CLIQUE_SEEDS]:
            if not carried[seed]:
                break
            clique, joinable = [seed], self._clashing[seed]
            for arc in order:
                if joinable >> arc & 1:
                    clique.append(arc)
                    joinable &= self._clashing[arc]
                    if not joinable:
                        break
            if carried[clique].sum() > over * channels:
                self._rows[tuple(sorted(clique)), channels] = None
        self.use = self._matrix()

    def _matrix(self) -> csr_array:
        columns = [arc for arcs, _ in self._rows for arc in arcs]
        shares = [1 / capacity for arcs, capacity in self._rows for _ in arcs]
        starts = np.cumsum([0, *(len(arcs) for arcs, _ in self._rows)])
        return csr_array((shares, columns, starts), shape=(len(self._rows), len(self.arcs)))

    def _clash_masks(self) -> list[int]:
        """Per arc, a bit for each other arc that cannot share its channel."""
        leaving, entering = [0] * len(self._is_relay), [0] * len(self._is_relay)
        for arc, (a, b) in enumerate(self.arcs):
            leaving[a] |= 1 << arc
            entering[b] |= 1 << arc
        sent_near = [sum(leaving[node] for node in near) for near in self._air.near]
        received_near = [sum(entering[node] for node in near) for near in self._air.near]
        return [
            (sent_near[a] | sent_near[b] | received_near[a]) & ~(1 << arc)
            for arc, (a, b) in enumerate(self.arcs)
        ]
