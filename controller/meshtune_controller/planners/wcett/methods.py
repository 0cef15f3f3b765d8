"""Runs one of the methods, and has its plan checked."""

import random

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.wcett.check import Service, check_plan
from meshtune_controller.planners.wcett.joint import search
from meshtune_controller.planners.wcett.problem import Plan, Problem
from meshtune_controller.planners.wcett.two_stage import anneal_then_route

METHODS = ("default", "paper")
TIME_LIMIT_S = 5.0
# Kept back for the step that is under way, the check, the output and Python's own start and exit.
_FINISH_S, _FINISH_S_PER_ROUTER = 0.4, 1.5e-4


def plan_wcett(
    problem: Problem, method: str, seed: int, budget: Budget, *, may_overload: bool = False
) -> tuple[Plan, Service]:
    rng = random.Random(seed)
    budget = budget.less(_FINISH_S + _FINISH_S_PER_ROUTER * len(problem.names))
    if method == "paper":
        plan, may_overload = anneal_then_route(problem, rng, budget), True
    else:
        plan = search(problem, rng, budget, may_overload=may_overload)
    return plan, check_plan(problem, plan, may_overload=may_overload)
