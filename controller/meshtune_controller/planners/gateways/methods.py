"""Runs one of the methods, and has its plan checked."""

import random

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.check import Service, check_plan
from meshtune_controller.planners.gateways.feasibility import candidates_in_reach
from meshtune_controller.planners.gateways.heuristics import baseline
from meshtune_controller.planners.gateways.problem import Answer, Problem
from meshtune_controller.planners.gateways.relaxation import lower_bound
from meshtune_controller.planners.gateways.search import any_plan, search
from meshtune_controller.planners.gateways.subgradient import relax_and_repair

METHODS = ("default", "paper", "ra", "ga", "mrfa")
TIME_LIMIT_S = 22.0


def plan_gateways(
    problem: Problem, method: str, seed: int, budget: Budget
) -> tuple[Answer, Service]:
    rng = random.Random(seed)
    reaches = candidates_in_reach(problem)
    start = any_plan(problem, rng)
    if method == "default":
        answer = search(problem, reaches, start, rng, budget)
    elif method == "paper":
        answer = relax_and_repair(problem, start, rng, budget)
    else:
        bound, _ = lower_bound(problem, reaches, budget.share(0.1), with_flows=False)
        answer = Answer(baseline(problem, method, rng, budget) or start, bound)
    return answer, check_plan(problem, answer.plan, answer.lower_bound)
