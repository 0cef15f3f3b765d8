"""Runs one of the methods, and has its schedule checked."""

import math
import random
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.schedule.check import check_schedule
from meshtune_controller.planners.schedule.columns import improve
from meshtune_controller.planners.schedule.filling import (
    Priority,
    fill_slots,
    largest_first,
    shortest_routes,
)
from meshtune_controller.planners.schedule.loads import Loads
from meshtune_controller.planners.schedule.packing import Packer
from meshtune_controller.planners.schedule.problem import Answer, Problem, slots_of
from meshtune_controller.planners.schedule.slot import Air, Route, Slot

METHODS = ("default", "paper", "aodv")
TIME_LIMIT_S = 16.0

_MAX_REQUESTS_FOR_COLUMNS = 200
_DETOURS_PER_SLOT = 40
_BOTTLENECK_POWER = 6


def plan_schedule(problem: Problem, method: str, seed: int, budget: Budget) -> Answer:
    if not any(request.packets for request in problem.requests):
        return Answer([], 0)
    rng = random.Random(seed)
    air = Air(problem)
    shortest = shortest_routes(air, rng)
    loads = Loads(air)
    budget.report("spreading the load")
    proven, spread = loads.balance(rng, budget.share(0.2))
    proven = max(proven, loads.flow_bound(budget.share(0.15)), _endpoint_bound(problem))
    bound = math.ceil(proven * (1 - 1e-6))
    if method == "default":
        routes = [air.route(index, nodes) for index, nodes in enumerate(spread)]
        routes = [r if Slot(air).try_place(r) else shortest[r.request] for r in routes]
        priority = _bottlenecks_first(loads, routes)
        patterns = fill_slots(air, routes, priority, budget, detours=_DETOURS_PER_SLOT)
        if len(routes) <= _MAX_REQUESTS_FOR_COLUMNS and slots_of(patterns) > bound:
            packer = Packer(air, loads, shortest, rng, budget.share(0.2))
            patterns = improve(air, packer, patterns, bound, rng, budget)
    else:
        detours = len(shortest) if method == "paper" else 0
        patterns = fill_slots(air, shortest, largest_first, budget, detours=detours)
    answer = Answer(patterns, bound)
    check_schedule(problem, patterns, bound)
    return answer


def _endpoint_bound(problem: Problem) -> float:
    own = [0] * len(problem.names)
    for source, target, packets in problem.requests:
        own[source] += packets
        own[target] += packets
    busiest = max(
        p / min(r, problem.channels) for p, r in zip(own, problem.radios, strict=True) if p
    )
    return max(busiest, *(request.packets * problem.one_path for request in problem.requests))


def _bottlenecks_first(loads: Loads, routes: Sequence[Route]) -> Priority:
    """Serve first the requests that cross whichever radios and cliques have most left to carry."""
    arcs = [loads.arcs_of(route.nodes) for route in routes]
    starts = np.cumsum([0, *map(len, arcs)])
    crossing = csr_array(
        (np.ones(starts[-1]), np.concatenate(arcs), starts), shape=(len(routes), len(loads.arcs))
    )

    def priority(left: Sequence[int]) -> list[int]:
        packets = np.array(left, dtype=float)
        load = loads.use @ (crossing.T @ packets)
        longest = max(load.max(), packets.max(), 1)
        urgency = crossing @ (loads.use.T @ (load / longest) ** _BOTTLENECK_POWER)
        urgency += (packets / longest) ** _BOTTLENECK_POWER
        order = np.argsort(-urgency, kind="stable")
        return [int(index) for index in order[packets[order] > 0]]

    return priority
