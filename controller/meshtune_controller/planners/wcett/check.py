"""Verifies a plan from the problem's plain data. It shares no code with the solvers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from meshtune_controller.planners.verdict import require
from meshtune_controller.planners.wcett.problem import (
    ETX,
    NODE_POWER_MW,
    PACKET_BITS,
    Plan,
    Problem,
)


@dataclass(frozen=True)
class Service:
    """What a plan gives, by link in use and by demand."""

    load_mbps: dict[int, float]
    capacity_mbps: dict[int, float]
    ett_ms: dict[int, float]
    wcett_ms: list[float]
    overloaded: list[int]


def check_plan(problem: Problem, plan: Plan, *, may_overload: bool = False) -> Service:
    require(len(plan.paths) == len(problem.demands), "not every demand has a path")
    load: dict[int, float] = defaultdict(float)
    for path, demand in zip(plan.paths, problem.demands, strict=True):
        nodes = [problem.sender[path[0]], *(problem.receiver[link] for link in path)]
        require([problem.sender[link] for link in path] == nodes[:-1], "a path is broken")
        require(nodes[0] in demand.sources and nodes[-1] in demand.targets, "a path has wrong ends")
        require(len(set(nodes)) == len(nodes), "a path has a loop")
        for link in path:
            load[link] += demand.mbps
    spent: dict[int, float] = defaultdict(float)
    for link, power in plan.power_mw.items():
        require(power >= 0, "a power is negative")
        spent[problem.sender[link]] += power
    require(max(spent.values()) <= NODE_POWER_MW * (1 + 1e-9), "a router is over its power limit")
    capacity = _capacities_mbps(problem, plan, load)
    require(all(capacity.values()), "a path uses a silent link")
    ett = {link: ETX * PACKET_BITS / (mbps * 1e6) * 1000 for link, mbps in capacity.items()}
    wcett = []
    for path in plan.paths:
        sums: dict[int, float] = defaultdict(float)
        for link in path:
            sums[problem.channel[link]] += ett[link]
        wcett.append((1 - problem.beta) * sum(sums.values()) + problem.beta * max(sums.values()))
    require(math.isclose(sum(wcett), plan.total_wcett_ms, rel_tol=1e-5), "the total is misstated")
    overloaded = [link for link in load if load[link] > capacity[link] * (1 + 1e-9)]
    require(may_overload or not overloaded, "a link is over its capacity")
    return Service(dict(load), capacity, ett, wcett, overloaded)


def _capacities_mbps(problem: Problem, plan: Plan, links: Iterable[int]) -> dict[int, float]:
    live, powers = np.array(list(plan.power_mw)), np.array(list(plan.power_mw.values()))
    senders, channels = problem.sender[live], problem.channel[live]
    capacities = {}
    for link in links:
        towards = problem.gain[:, problem.receiver[link]]
        others = (live != link) & (channels == problem.channel[link])
        interference = towards[senders[others]] @ powers[others]
        signal = towards[problem.sender[link]] * plan.power_mw.get(link, 0.0)
        carrier = problem.carriers[problem.channel[link]]
        sinr = signal / (carrier.noise_mw + interference)
        capacities[link] = carrier.bandwidth_mhz * math.log1p(sinr) / math.log(2)
    return capacities
