"""The paper's method: subgradient steps on the Lagrangean, and a plan from its hints (Fig. 3).

Gateways are ranked by falling frequency, multipliers are kept from going negative, and that of
Eq. 5 starts at the going price of capacity.
"""

import random

import numpy as np

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.heuristics import deploy, first_gateways
from meshtune_controller.planners.gateways.problem import Answer, Plan, Problem
from meshtune_controller.planners.gateways.subproblems import Array, Lagrangean

# The paper gives no iteration settings.
_ITERATIONS = 300
_ITERATIONS_PER_PLAN = 10
_PATIENCE = 15
_MAX_SITES_TIMES_ARCS = 2_000_000


def relax_and_repair(problem: Problem, start: Plan, rng: random.Random, budget: Budget) -> Answer:
    if len(problem.sites) * max(len(problem.arcs), len(problem.sites)) > _MAX_SITES_TIMES_ARCS:
        raise InputError(
            f"--method paper has multipliers for every router and link: {len(problem.sites)} × "
            f"{len(problem.arcs)} is over its limit of {_MAX_SITES_TIMES_ARCS:,}"
        )
    lagrangean = Lagrangean(problem)
    scales = lagrangean.scales()
    mu = {key: np.zeros(scale.shape) for key, scale in scales.items()}
    mu[1][0] = _capacity_price(problem)
    candidates = [index for index, site in enumerate(problem.sites) if site.uplinks]
    frequency = np.zeros(len(problem.sites))
    tried = set()
    best, bound, step, stale = start, 0.0, 2.0, 0
    for iteration in range(_ITERATIONS):
        relaxed = lagrangean.minimise(mu)
        frequency += relaxed.is_gateway
        bound, stale = (relaxed.value, 0) if relaxed.value > bound else (bound, stale + 1)
        if stale == _PATIENCE:
            step, stale = step / 2, 0
        ranking = sorted(candidates, key=lambda s: (-frequency[s], relaxed.gateway_cost[s]))
        first = frozenset(first_gateways(problem, ranking))
        if first not in tried or not iteration % _ITERATIONS_PER_PLAN:
            tried.add(first)
            join_cost = dict(zip(lagrangean.pairs, relaxed.join_cost.tolist(), strict=True))
            plan = deploy(problem, ranking, "tightest", rng, budget, join_cost=join_cost)
            best = plan if plan and plan.cost < best.cost else best
        budget.report(f"iteration {iteration + 1}: cost {best.cost:g}, lower bound {bound:.1f}")
        if budget.is_spent() or best.cost <= bound:
            break
        _step(mu, relaxed.subgradient, scales, step * (best.cost - relaxed.value))
    return Answer(best, bound)


def _step(
    mu: dict[int, Array], subgradient: dict[int, Array], scales: dict[int, Array], reach: float
) -> None:
    """μ ← max(0, μ + t·g) with t = reach / ‖g‖², on constraints scaled to a size of one."""
    scaled = {k: np.where((mu[k] > 0) | (g > 0), g / scales[k], 0) for k, g in subgradient.items()}
    length = reach / max(sum(float(np.vdot(g, g)) for g in scaled.values()), 1e-12)
    for key, g in scaled.items():
        mu[key] = np.maximum(mu[key] + length * g / scales[key], 0)


def _capacity_price(problem: Problem) -> float:
    """A start for μ1: the price per packet at which enough capacity is on offer."""
    offers = (
        min((uplink.cost / uplink.capacity_pps, uplink.capacity_pps) for uplink in site.uplinks)
        for site in problem.sites
        if site.uplinks
    )
    price = bought = 0.0
    for price, capacity in sorted(offers):
        bought += capacity
        if bought >= problem.demand_pps:
            return price
    return price
