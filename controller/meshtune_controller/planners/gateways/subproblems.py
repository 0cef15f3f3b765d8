"""The Lagrangean of the backhaul problem, and its seven subproblems (the paper's appendix).

Mended so that its value is a true lower bound:
- The constant terms are kept, and the μ14 term is added rather than multiplied.
- Eqs. 9, 11 and 12 are dropped, and μ5 and μ7 with them: a gateway needs no incoming link.
- A site that may have no devices may have no path, so Eqs. 24 and 25 never bind an idle one.
- SUB3 picks exactly one path; SUB4 and SUB5 are solved as the continuous knapsacks that they are.

Arrays are indexed [site], [arc], [source site, arc], [source site, gateway] or [pair], where a
pair is a device and a site in its range. `mu` is keyed by the paper's superscript.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_controller.planners.gateways.problem import Problem

Array = NDArray[np.float64]
Multipliers = Mapping[int, Array]

_NEWTON_STEPS = 8
_TINY = 1e-30


@dataclass(frozen=True)
class Relaxed:
    value: float
    # By how much the minimiser breaks each relaxed constraint.
    subgradient: dict[int, Array]
    is_gateway: NDArray[np.bool_]
    # The coefficient of each site's best η, per packet, and of each pair's κ.
    gateway_cost: Array
    join_cost: Array


class Lagrangean:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        sites, arcs, devices = problem.sites, problem.arcs, problem.devices
        self.pairs = [(n, s) for n, device in enumerate(devices) for s in device.sites]
        self._pair_device, self._pair_site = np.array(self.pairs).T
        self._pair_demand = np.array([devices[n].demand_pps for n, _ in self.pairs], dtype=float)
        self._pair_ms = np.array([devices[n].access_ms for n, _ in self.pairs])
        self._source = np.array([arc.source for arc in arcs], dtype=np.intp)
        self._target = np.array([arc.target for arc in arcs], dtype=np.intp)
        self._capacity = np.array([arc.capacity_pps for arc in arcs], dtype=float)
        self._access = np.array([site.access_pps for site in sites], dtype=float)
        self._inflow = np.array([site.inflow_pps for site in sites], dtype=float)
        self._may_idle = np.ones(len(sites), dtype=bool)
        self._may_idle[[device.sites[0] for device in devices if len(device.sites) == 1]] = False
        # The least that are valid.
        self._m1, self._m2, self._m3 = (
            len(sites),
            self._access[:, None],
            self._inflow + self._access,
        )

    def scales(self) -> dict[int, Array]:
        """The size of each relaxed constraint, in the shape of its multiplier."""
        problem, count = self._problem, len(self._access)
        per_route = np.ones((count, len(self._capacity)))
        return {
            1: np.array([problem.demand_pps], dtype=float),
            2: np.ones((count, count)),
            3: np.ones((count, count)),
            4: per_route,
            6: np.full(count, float(self._m1)),
            8: self._access,
            9: self._access,
            10: per_route * self._m2,
            11: per_route * self._m2,
            12: self._capacity,
            13: self._m3,
            14: np.full(len(self.pairs), float(problem.delay_ms)),
            15: np.full(len(self.pairs), float(problem.jitter_ms2)),
        }

    def minimise(self, mu: Multipliers) -> Relaxed:
        """The value is the cost plus μ · g, which carries every constant term."""
        problem = self._problem
        eta, wired, cost, gateway_cost = self._sub1_gateways(mu)
        z = self._sub2_assignment(mu)
        ends, x = self._sub3_paths(mu)
        a = self._sub4_rates(mu)
        gamma = self._sub5_bandwidth(mu)
        y, f = self._sub6_links(mu)
        kappa, join_cost = self._sub7_association(mu)
        joined = self._per_site(self._pair_site, self._pair_demand * kappa)
        entering = self._per_site(self._target, gamma.sum(axis=0))
        hop_ms = 1000 / (self._capacity - f)
        g = {
            1: np.array([problem.demand_pps - wired.sum()]),
            2: z - eta,
            3: z - ends,
            4: x - y,
            6: self._per_site(self._source, y.sum(axis=0)) - self._m1 * (1 - eta),
            8: joined - self._access,
            9: joined - a,
            10: a[:, None] - self._m2 * (1 - y) - gamma,
            11: gamma - a[:, None],
            12: gamma.sum(axis=0) - f,
            13: entering + a - self._m3 * (1 - eta) - wired,
            14: (y @ hop_ms)[self._pair_site] + kappa * self._pair_ms - problem.delay_ms,
            15: (y @ hop_ms**2)[self._pair_site] + kappa * self._pair_ms**2 - problem.jitter_ms2,
        }
        value = cost + sum(float(np.vdot(mu[key], g[key])) for key in g)
        return Relaxed(value, g, eta > 0, gateway_cost, join_cost)

    def _sub1_gateways(self, mu: Multipliers) -> tuple[Array, Array, float, Array]:
        eta, wired = np.zeros((2, len(self._access)))
        per_packet = np.full(len(eta), np.inf)
        fixed = self._m1 * mu[6] + self._m3 * mu[13] - mu[2].sum(axis=0)
        price = mu[1] + mu[13]
        cost = 0.0
        for b, site in enumerate(self._problem.sites):
            options = [(k.cost + fixed[b] - k.capacity_pps * price[b], k) for k in site.uplinks]
            if options:
                coefficient, uplink = min(options)
                per_packet[b] = min(value / k.capacity_pps for value, k in options)
                if coefficient < 0 or site.is_existing:
                    eta[b], wired[b] = 1, uplink.capacity_pps
                    cost += uplink.cost
        return eta, wired, cost, per_packet

    def _sub2_assignment(self, mu: Multipliers) -> Array:
        return self._pick_one(mu[2] + mu[3])

    def _sub3_paths(self, mu: Multipliers) -> tuple[Array, Array]:
        """One Dijkstra run serves all sources, on a copy of the mesh for each."""
        count = len(self._access)
        offsets = count * np.arange(count)[:, None]
        ends_of_arcs = (offsets + self._source).ravel(), (offsets + self._target).ravel()
        copies = csr_array((mu[4].ravel() + _TINY, ends_of_arcs), shape=(count**2, count**2))
        roots = (count + 1) * np.arange(count)
        distance, before, _ = dijkstra(
            copies, indices=roots, min_only=True, return_predecessors=True
        )
        ends = self._pick_one(distance.reshape(count, count) - mu[3])
        on_path = np.zeros(count**2, dtype=bool)
        nodes = np.flatnonzero(ends)
        while len(nodes):
            on_path[nodes] = True
            nodes = before[nodes][before[nodes] >= 0].astype(np.intp)
        x = on_path[ends_of_arcs[1]] & (before[ends_of_arcs[1]] == ends_of_arcs[0])
        return ends, x.reshape(mu[4].shape).astype(float)

    def _sub4_rates(self, mu: Multipliers) -> Array:
        coefficient = -mu[9] + (mu[10] - mu[11]).sum(axis=1) + mu[13]
        order = np.argsort(coefficient)
        filled_before = np.cumsum(self._access[order]) - self._access[order]
        needed = np.empty(len(order))
        needed[order] = np.clip(self._problem.demand_pps - filled_before, 0, self._access[order])
        return np.where(coefficient < 0, self._access, needed)

    def _sub5_bandwidth(self, mu: Multipliers) -> Array:
        coefficient = -mu[10] + mu[11] + mu[12] + mu[13][self._target]
        gamma = np.zeros(coefficient.shape)
        for site, arcs in enumerate(self._problem.arcs_in):
            if arcs and coefficient[:, arcs].min() < 0:
                source, column = divmod(int(coefficient[:, arcs].argmin()), len(arcs))
                gamma[source, arcs[column]] = self._inflow[site]
        return gamma

    def _sub6_links(self, mu: Multipliers) -> tuple[Array, Array]:
        """Per arc, in terms of its delay d: source s is on while A + P·d + Q·d² < 0.

        So the best set is a prefix of the sources, sorted by the break point where that ends.
        """
        fixed = -mu[4] + mu[6][self._source] + self._m2 * mu[10]
        linear, square = (self._per_site(self._pair_site, mu[k]) + _TINY for k in (14, 15))
        gain = np.maximum(-fixed, 0)
        root = np.sqrt(linear[:, None] ** 2 + 4 * square[:, None] * gain)
        order = np.argsort(-2 * gain / (linear[:, None] + root), axis=0)
        empty = np.full((1, len(self._capacity)), _TINY)
        a, p, q = (
            np.vstack([empty, terms]).cumsum(axis=0)
            for terms in (np.take_along_axis(fixed, order, axis=0), linear[order], square[order])
        )
        # With f = C − 1000/d, the slope is zero where 2Q·d³ + P·d² = 1000·μ12.
        pull = 1000 * mu[12] + _TINY
        d = np.minimum(np.sqrt(pull / p), np.cbrt(pull / (2 * q)))
        for _ in range(_NEWTON_STEPS):
            d -= (2 * q * d**3 + p * d**2 - pull) / (6 * q * d**2 + 2 * p * d)
        slowest = 1000 / (self._capacity - np.array(self._problem.most_flow_pps))
        d = np.clip(d, 1000 / self._capacity, slowest)
        flow = self._capacity - 1000 / d
        size = (a + p * d + q * d**2 - mu[12] * flow).argmin(axis=0)
        y = np.argsort(order, axis=0) < size
        return y.astype(float), flow[size, np.arange(len(size))]

    def _sub7_association(self, mu: Multipliers) -> tuple[Array, Array]:
        coefficient = self._pair_demand * (mu[8] + mu[9])[self._pair_site]
        coefficient += mu[14] * self._pair_ms + mu[15] * self._pair_ms**2
        order = np.lexsort((coefficient, self._pair_device))
        _, firsts = np.unique(self._pair_device[order], return_index=True)
        kappa = np.zeros(len(coefficient))
        kappa[order[firsts]] = 1
        return kappa, coefficient

    def _pick_one(self, coefficient: Array) -> Array:
        """A 1 at each row's least entry, unless that site may idle and gains nothing by it."""
        picked = np.zeros(coefficient.shape)
        is_active = ~self._may_idle | (coefficient.min(axis=1) < 0)
        picked[np.arange(len(picked)), coefficient.argmin(axis=1)] = is_active
        return picked

    def _per_site(self, sites: NDArray[np.intp], values: Array) -> Array:
        return np.bincount(sites, values, len(self._access)).astype(float)
