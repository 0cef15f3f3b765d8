"""The problem with splittable traffic: a lower bound on cost, and a quick judge of gateways.

Every plan is a feasible point of `lower_bound`'s program, so HiGHS's dual bound is valid even
when it is stopped early.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.problem import Gateways, Problem, Uplink
from meshtune_controller.planners.program import Program

_Terms = list[tuple[int, float]]
_Choices = dict[tuple[int, Uplink], int]
# Shares of an arc's greatest flow between which its queue is taken to grow linearly.
_QUEUE_STEPS = (0.0, 0.35, 0.6, 0.8, 1.0)
_STEPS = len(_QUEUE_STEPS) - 1
# That a gateway must be among more sites than this says little, and slows the solver.
_MAX_REACH = 100


def lower_bound(
    problem: Problem, reaches: Sequence[frozenset[int]], budget: Budget, *, with_flows: bool
) -> tuple[float, Gateways | None]:
    """The bound, and the cheapest gateways found for the relaxation."""
    program = Program(mip_rel_gap=0.0)
    choices = _choose_uplinks(program, problem, reaches)
    if with_flows:
        flows = [[program.variable(upper=most)] for most in problem.most_flow_pps]
        exits = _carry_traffic(program, problem, flows, unserved_cost=None)
        for index, site in enumerate(problem.sites):
            own = [(choices[index, uplink], uplink) for uplink in site.uplinks]
            intake = problem.most_intake_pps[index]
            bought = [(choice, -min(uplink.capacity_pps, intake)) for choice, uplink in own]
            program.row([(exits[index], 1), *bought], upper=0)
            # A route ends at the first gateway that it meets.
            leaving = [(flows[arc][0], 1.0) for arc in problem.arcs_out[index]]
            program.row(leaving + [(choice, intake) for choice, _ in own], upper=intake)
    solution = program.solve(budget)
    bound = max(solution.bound, _capacity_bound(problem))
    if math.isfinite(bound) and all(float(uplink.cost).is_integer() for _, uplink in choices):
        bound = math.ceil(bound - 1e-4)
    if solution.values is None:
        return bound, None
    return bound, dict(key for key, choice in choices.items() if solution.values[choice] > 0.5)


class Congestion:
    """Rates a set of gateways by the mean and longest delay of split traffic: lower is better."""

    # Stranding 1% of the traffic counts as much as 20% more delay.
    _UNSERVED_WEIGHT = 20.0

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._program = Program(presolve="off")
        flows = [
            [
                self._program.variable(self._slope_ms(arc.capacity_pps, low, high), high - low)
                for low, high in pairwise(step * most for step in _QUEUE_STEPS)
            ]
            for arc, most in zip(problem.arcs, problem.most_flow_pps, strict=True)
        ]
        unserved_cost = self._UNSERVED_WEIGHT * problem.delay_ms
        self._exits = _carry_traffic(self._program, problem, flows, unserved_cost)
        self._leaving = [
            self._program.row((step, 1) for arc in arcs for step in flows[arc])
            for arcs in problem.arcs_out
        ]
        for variable in self._exits:
            self._program.set_range(variable, 0, 0)
        self._gateways: Gateways = {}
        self._capacity = np.array([arc.capacity_pps for arc in problem.arcs])
        self._arc_order = np.array([arc for arcs in problem.arcs_in for arc in arcs], dtype=np.intp)
        sources = np.array([problem.arcs[arc].source for arc in self._arc_order], dtype=np.int32)
        starts = np.cumsum([0, *map(len, problem.arcs_in)], dtype=np.int32)
        shape = (len(problem.sites), len(problem.sites))
        self._reversed = csr_array((self._capacity, sources, starts), shape=shape)
        self._in_range = np.concatenate([device.sites for device in problem.devices])
        self._device_starts = np.cumsum([0, *(len(d.sites) for d in problem.devices[:-1])])

    def of(self, gateways: Gateways, budget: Budget) -> float:
        for site in self._gateways.keys() | gateways.keys():
            uplink = gateways.get(site)
            self._program.set_range(self._exits[site], 0, uplink.capacity_pps if uplink else 0)
            self._program.set_row_range(self._leaving[site], 0, 0 if uplink else math.inf)
        self._gateways = gateways
        solution = self._program.solve(budget)
        if solution.values is None:
            return math.inf
        mean_ms = solution.objective / self._problem.demand_pps
        return (mean_ms + self._longest_ms(solution.values)) / self._problem.delay_ms

    def _longest_ms(self, values: NDArray[np.float64]) -> float:
        """The delay of the device that is farthest from any gateway, at these flows."""
        flow = values[: self._capacity.size * _STEPS].reshape(-1, _STEPS).sum(axis=1)
        self._reversed.data = (1000 / (self._capacity - flow))[self._arc_order]
        delay = dijkstra(self._reversed, indices=list(self._gateways), min_only=True)
        return float(np.minimum.reduceat(delay[self._in_range], self._device_starts).max())

    @staticmethod
    def _slope_ms(capacity: float, low: float, high: float) -> float:
        """Of flow × delay on an arc, between two flows."""
        return 1000 * capacity / (capacity - low) / (capacity - high)


def _capacity_bound(problem: Problem) -> float:
    """Holds when the solver has had no time: all traffic at the best price that anyone offers."""
    prices = (
        uplink.cost / min(uplink.capacity_pps, intake)
        for site, intake in zip(problem.sites, problem.most_intake_pps, strict=True)
        for uplink in site.uplinks
        if intake
    )
    return problem.demand_pps * min(prices, default=0.0)


def _choose_uplinks(
    program: Program, problem: Problem, reaches: Sequence[frozenset[int]]
) -> _Choices:
    choices = {
        (index, uplink): program.variable(uplink.cost, 1, integer=True)
        for index, site in enumerate(problem.sites)
        for uplink in site.uplinks
    }
    at_site = [[(choices[i, u], 1.0) for u in site.uplinks] for i, site in enumerate(problem.sites)]
    for site, terms in zip(problem.sites, at_site, strict=True):
        program.row(terms, int(site.is_existing), 1)
    for reach in dict.fromkeys(reaches):
        if len(reach) <= _MAX_REACH:
            program.row((term for site in reach for term in at_site[site]), lower=1)
    # Eq. 5, with each uplink counted only for what can reach it.
    intake = problem.most_intake_pps
    usable = ((choice, min(u.capacity_pps, intake[site])) for (site, u), choice in choices.items())
    program.row(usable, lower=problem.demand_pps)
    return choices


def _carry_traffic(
    program: Program, problem: Problem, flows: list[list[int]], unserved_cost: float | None
) -> list[int]:
    """Association, conservation and inflow limits. Returns each site's flow to its uplink."""
    demands: dict[tuple[int, ...], float] = defaultdict(float)
    for device in problem.devices:
        demands[device.sites] += device.demand_pps
    joining: list[_Terms] = [[] for _ in problem.sites]
    for sites, demand in demands.items():
        shares = [(program.variable(), 1.0) for _ in sites]
        for site, share in zip(sites, shares, strict=True):
            joining[site].append(share)
        if unserved_cost is not None:
            shares.append((program.variable(unserved_cost), 1.0))
        program.row(shares, demand, demand)
    exits = [program.variable() for _ in problem.sites]
    for index, limits in enumerate(problem.sites):
        entering = [(step, 1.0) for arc in problem.arcs_in[index] for step in flows[arc]]
        leaving = [(step, -1.0) for arc in problem.arcs_out[index] for step in flows[arc]]
        program.row([*joining[index], *entering, *leaving, (exits[index], -1)], 0, 0)
        program.row(joining[index], upper=limits.access_pps)
        program.row(entering, upper=limits.inflow_pps)
    return exits
