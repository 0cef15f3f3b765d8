"""The default method: search paths, and give each candidate its best powers."""

import math
import random

import numpy as np

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.wcett.powers import Tuned, best_powers
from meshtune_controller.planners.wcett.problem import NODE_POWER_MW, Array, Path, Plan, Problem
from meshtune_controller.planners.wcett.radio import (
    ETT_MS_MBPS,
    Graph,
    own_gain,
    quiet_ett_ms,
    shannon_mbps,
)

_QUICK_ROUNDS = 2
_FULL_ROUNDS = 25
_PROPOSALS_WITHOUT_GAIN = 600
_TEMPERATURE = 0.004
_TRIAL_POWERS_MW = (NODE_POWER_MW, NODE_POWER_MW / 10)
_OVERLOAD_WEIGHT = 10.0
_LAST_POLISH_S = 0.5
# On a large mesh one proposal takes seconds, so it looks at the clock after this many nodes.
_NODES_AT_ONCE = 128


def search(
    problem: Problem, rng: random.Random, budget: Budget, *, may_overload: bool = False
) -> Plan:
    graph = Graph(problem)
    paths = _first_paths(problem, graph)
    searching = budget.less(max(_LAST_POLISH_S, 0.15 * budget.left_s()))
    best = current = best_powers(problem, paths, {}, _QUICK_ROUNDS, searching)
    # A plan that fits comes first, in case time runs out.
    first = best
    if best.overload:
        first = best_powers(problem, paths, best.plan.power_mw, _FULL_ROUNDS, searching.share(0.4))
    safe = None if first.overload else first
    rerouter = _Rerouter(problem, graph, rng, searching)
    seen = {best.plan.paths}
    stale = 0
    while stale < _PROPOSALS_WITHOUT_GAIN and not searching.is_spent():
        budget.report(f"total WCETT {best.plan.total_wcett_ms:.4g} ms")
        stale += 1
        paths = rerouter.propose(current.plan)
        if searching.is_spent():
            break
        if paths in seen:
            continue
        seen.add(paths)
        tuned = best_powers(problem, paths, current.plan.power_mw, _QUICK_ROUNDS, searching)
        if tuned.promise < current.promise - _TEMPERATURE * math.log(1 - rng.random()):
            current = tuned
        if not tuned.overload and (safe is None or tuned.promise < safe.promise):
            safe = tuned
        if tuned.promise < best.promise - 1e-5:
            best, stale = tuned, 0
    # After Ctrl-C, or with no time at all, the powers still have to be set once.
    is_untuned = budget.stop.is_set() or (best.overload and budget.is_spent())
    finish = Budget.of(_LAST_POLISH_S, budget.clock) if is_untuned else budget
    polished = best_powers(problem, best.plan.paths, best.plan.power_mw, _FULL_ROUNDS, finish)
    if polished.overload and safe:
        polished = best_powers(problem, safe.plan.paths, safe.plan.power_mw, _FULL_ROUNDS, finish)
    return polished.plan if may_overload else _within_capacity(problem, polished)


def _first_paths(problem: Problem, graph: Graph) -> tuple[Path, ...]:
    ett_ms = quiet_ett_ms(problem)
    paths = {}
    for demand in dict.fromkeys(problem.demands):
        paths[demand] = problem.quiet_paths.get(demand) or graph.required_path(ett_ms, demand)
        narrowest = max(paths[demand], key=lambda link: ett_ms[link])
        if ETT_MS_MBPS / ett_ms[narrowest] >= demand.mbps:
            continue
        wide_enough = np.where(ETT_MS_MBPS / ett_ms >= demand.mbps, ett_ms, np.inf)
        if graph.path(wide_enough, demand.sources, demand.targets) is None:
            raise InputError(
                f"link capacity: no path {graph.ends_of(demand)} carries {demand.mbps:g} Mb/s. "
                f"With the air to itself, {problem.link_name(narrowest)} carries "
                f"{ETT_MS_MBPS / ett_ms[narrowest]:.3g}"
            )
    return tuple(paths[demand] for demand in problem.demands)


def _within_capacity(problem: Problem, tuned: Tuned) -> Plan:
    if tuned.overload:
        raise InputError(
            "link capacity: found no paths and powers that carry every demand. At best, "
            f"{problem.link_name(tuned.worst_link)} carries "
            f"{math.floor(100 * tuned.worst_capacity_share)}% of its load. "
            "Try lower rates, more channels or more time"
        )
    return tuned.plan


class _Rerouter:
    """Moves some demands that share a path, by an estimate of what each link would cost."""

    def __init__(self, problem: Problem, graph: Graph, rng: random.Random, budget: Budget) -> None:
        self._budget = budget
        self._problem, self._graph, self._rng = problem, graph, rng
        self._noise = np.random.default_rng(rng.getrandbits(32))
        self._own_gain = own_gain(problem)

    def propose(self, plan: Plan) -> tuple[Path, ...]:
        problem, rng = self._problem, self._rng
        first = rng.randrange(len(plan.paths))
        demand, old = problem.demands[first], plan.paths[first]
        alike = [
            i
            for i, path in enumerate(plan.paths)
            if (path, problem.demands[i][:2]) == (old, demand[:2])
        ]
        moved = rng.sample(
            alike, rng.choice([len(alike), rng.randint(1, len(alike)), (len(alike) + 1) // 2])
        )
        lengths = self._lengths(plan, moved)
        lengths *= self._noise.lognormal(0, rng.choice((0, 0.03, 0.3, 0.8)), len(lengths))
        start, end = sorted(rng.sample(range(len(old) + 1), 2))
        style = rng.random()
        if style < 0.4:
            # Keep both ends of the path, and push its middle elsewhere.
            lengths[list(old[:start] + old[end:])] *= 1e-3
        if style < 0.6:
            lengths[list(old[start:end])] *= rng.choice((1.2, 3, 100))
        new = self._graph.required_path(lengths, demand)
        return tuple(new if index in moved else path for index, path in enumerate(plan.paths))

    def _lengths(self, plan: Plan, moved: list[int]) -> Array:
        """Per link, the ETT of the moved demands on it, and what it would add to the others'."""
        problem = self._problem
        copies, load = np.zeros((2, len(problem.sender)))
        for index, path in enumerate(plan.paths):
            if index not in moved:
                copies[list(path)] += 1
                load[list(path)] += problem.demands[index].mbps
        live = np.flatnonzero(copies)
        power = np.array([plan.power_mw[link] for link in live.tolist()])
        on_channel = np.eye(len(problem.carriers))[problem.channel[live]]
        sent = np.zeros((len(problem.names), len(problem.carriers)))
        np.add.at(sent, (problem.sender[live], problem.channel[live]), power)
        heard = problem.gain.T @ sent
        noise = problem.noise_mw + heard[problem.receiver, problem.channel]
        signal = self._own_gain[live] * power
        noise[live] = np.maximum(noise[live] - signal, problem.noise_mw[live])
        new_load = load + sum(problem.demands[index].mbps for index in moved)
        mhz = problem.bandwidth_mhz
        before = _strain(mhz[live], signal / noise[live], load[live])
        options = []
        for trial_mw in _TRIAL_POWERS_MW:
            harm = np.zeros_like(sent)
            for first in range(0, len(harm), _NODES_AT_ONCE):
                if self._budget.is_spent():
                    break
                nodes = slice(first, first + _NODES_AT_ONCE)
                to_live = problem.gain[nodes, problem.receiver[live]]
                after = _strain(mhz[live], signal / (noise[live] + trial_mw * to_live), load[live])
                harm[nodes] = ((after - before) * copies[live]) @ on_channel
            own = _strain(mhz, self._own_gain * trial_mw / noise, new_load)
            options.append(len(moved) * own + harm[problem.sender, problem.channel])
        lengths: Array = np.min(options, axis=0)
        lengths[live] = len(moved) * _strain(mhz[live], signal / noise[live], new_load[live])
        return lengths


def _strain(bandwidth_mhz: Array, sinr: Array, load_mbps: Array) -> Array:
    """ETT, and more where the load does not fit."""
    capacity = shannon_mbps(bandwidth_mhz, sinr)
    return ETT_MS_MBPS / capacity * (1 + _OVERLOAD_WEIGHT * np.maximum(1 - capacity / load_mbps, 0))
