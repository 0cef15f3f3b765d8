"""Runs one of the methods, and has its plan checked."""

import random

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.wcett.check import Service, check_plan
from meshtune_controller.planners.wcett.joint import search
from meshtune_controller.planners.wcett.problem import Plan, Problem
from meshtune_controller.planners.wcett.two_stage import anneal_then_route

METHODS = ("default", "paper")
TIME_LIMIT_S = 5.0


def plan_wcett(problem: Problem, method: str, seed: int, budget: Budget) -> tuple[Plan, Service]:
    solve = anneal_then_route if method == "paper" else search
    plan = solve(problem, random.Random(seed), budget)
    return plan, check_plan(problem, plan, may_overload=method == "paper")
