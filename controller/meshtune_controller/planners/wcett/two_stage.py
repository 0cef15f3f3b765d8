"""The paper's method: anneal powers for total capacity, then route by a linear program.

Mended: a link's ETT counts for the demands on it, and Eq. 5 is the largest channel sum of the
demand's own path. The annealer starts from equal shares, and steps by up to 1 mW. Each demand takes
the best of the program's paths that has room. Annealing ignores demands, so they often do not fit.
"""

import math
import random
from collections import Counter, defaultdict

import numpy as np

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.program import Program
from meshtune_controller.planners.wcett.problem import (
    NODE_POWER_MW,
    Array,
    Demand,
    Path,
    Plan,
    Problem,
)
from meshtune_controller.planners.wcett.radio import (
    ETT_MS_MBPS,
    Graph,
    own_gain,
    shannon_mbps,
    wcett_ms,
)

# Section 5.1. They make for 153 moves.
_FIRST_TEMPERATURE = 10_000.0
_COOLING = 0.9
_LAST_TEMPERATURE = 0.001
# The paper gives its steps no unit. Much larger ones cut the mesh in two.
_STEP_MW = 1.0
_MAX_FLOW_VARIABLES = 200_000


def anneal_then_route(problem: Problem, rng: random.Random, budget: Budget) -> Plan:
    power, capacity = anneal_powers(problem, rng, budget)
    budget.report(f"total capacity {capacity.sum():.1f} Mb/s; routing")
    ett_ms = ETT_MS_MBPS / capacity
    graph = Graph(problem)
    options = {d: {path} for d, path in graph.required_paths(ett_ms, problem.demands).items()}
    # Annealing pays no heed to the demands, so they often do not fit. Eq. 10 then has to go.
    flows = _flows(problem, ett_ms, capacity, budget) or _flows(problem, ett_ms, None, budget)
    for demand, flow in flows.items():
        options[demand] |= _paths_of(graph, demand, flow, ett_ms)
    paths, room = [], capacity.copy()
    for demand in problem.demands:
        ranked = sorted(options[demand], key=lambda path: (wcett_ms(problem, path, ett_ms), path))
        fitting = (path for path in ranked if room[list(path)].min() >= demand.mbps)
        paths.append(next(fitting, ranked[0]))
        room[list(paths[-1])] -= demand.mbps
    total = sum(wcett_ms(problem, path, ett_ms) for path in paths)
    return Plan(tuple(paths), dict(enumerate(power.tolist())), total)


def anneal_powers(problem: Problem, rng: random.Random, budget: Budget) -> tuple[Array, Array]:
    """Algorithms 1 and 2, from equal shares of each node's power. Also returns the capacities."""
    sender, gain = problem.sender, own_gain(problem)
    power = NODE_POWER_MW / np.bincount(sender)[sender]
    sent = np.zeros((len(problem.names), len(problem.carriers)))
    np.add.at(sent, (sender, problem.channel), power)
    heard = (problem.gain.T @ sent)[problem.receiver, problem.channel]

    def capacities(power: Array, heard: Array) -> Array:
        sinr = gain * power / (problem.noise_mw + np.maximum(heard - gain * power, 0))
        return shannon_mbps(problem.bandwidth_mhz, sinr)

    best = power, capacities(power, heard)
    total = best[1].sum()
    temperature = _FIRST_TEMPERATURE
    while temperature > _LAST_TEMPERATURE and not budget.is_spent():
        link = rng.randrange(len(power))
        headroom = NODE_POWER_MW - power[sender == sender[link]].sum()
        step = max(min(rng.uniform(-_STEP_MW, _STEP_MW), headroom), -power[link] / 2)
        new_power = power.copy()
        new_power[link] += step
        reach = problem.gain[sender[link], problem.receiver]
        new_heard = heard + step * reach * (problem.channel == problem.channel[link])
        capacity = capacities(new_power, new_heard)
        if rng.random() < math.exp(min((capacity.sum() - total) / temperature, 0)):
            power, heard, total = new_power, new_heard, capacity.sum()
            best = (power, capacity) if total > best[1].sum() else best
        temperature *= _COOLING
    return best


def _flows(
    problem: Problem, ett_ms: Array, capacity: Array | None, budget: Budget
) -> dict[Demand, Array]:
    """Eqs. 4 to 10, mended: a link's ETT counts for the demands on it, and per channel.

    Per kind of demand, how many of them cross each link. Empty if there is no solution in time.
    """
    kinds = Counter(problem.demands)
    if len(kinds) * len(ett_ms) > _MAX_FLOW_VARIABLES:
        return {}
    program = Program()
    flows = {}
    for demand, count in kinds.items():
        flows[demand] = [program.variable((1 - problem.beta) * ett) for ett in ett_ms.tolist()]
        by_channel, balance = defaultdict(list), defaultdict(list)
        for link, variable in enumerate(flows[demand]):
            by_channel[problem.channel[link]].append((variable, ett_ms[link]))
            balance[problem.sender[link]].append((variable, 1.0))
            balance[problem.receiver[link]].append((variable, -1.0))
        largest = program.variable(problem.beta)
        for terms in by_channel.values():
            program.row([(largest, -1), *terms], upper=0)
        starts = [program.variable() for _ in demand.sources]
        program.row(((start, 1) for start in starts), count, count)
        for node, start in zip(demand.sources, starts, strict=True):
            balance[node].append((start, -1.0))
        for node in demand.targets:
            balance[node].append((program.variable(), 1.0))
        for terms in balance.values():
            program.row(terms, 0, 0)
    for link, mbps in enumerate(() if capacity is None else capacity.tolist()):
        program.row(((flow[link], demand.mbps) for demand, flow in flows.items()), upper=mbps)
    values = program.solve(budget.share(0.6)).values
    return {} if values is None else {demand: values[flow] for demand, flow in flows.items()}


def _paths_of(graph: Graph, demand: Demand, flow: Array, ett_ms: Array) -> set[Path]:
    paths = set()
    while path := graph.path(np.where(flow > 1e-7, ett_ms, np.inf), *demand[:2]):
        paths.add(path)
        flow[list(path)] -= flow[list(path)].min()
    return paths
