from dataclasses import replace

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.family import family_problem
from meshtune_controller.planners.gateways.methods import METHODS, plan_gateways
from meshtune_controller.planners.gateways.problem import Arc, Device, Problem, Site, Uplink
from tests.controller.planners.gateways.small_cases import optimum, small_problem


def _plan(problem, method="default", seconds=120):
    return plan_gateways(problem, method, 1, Budget.of(seconds))[0]


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_exceeds_the_optimum_and_the_default_reaches_it(seed):
    problem = small_problem(seed)
    best = optimum(problem)
    default, paper = _plan(problem), _plan(problem, "paper")
    assert 0 < default.lower_bound <= best == default.plan.cost
    assert paper.lower_bound <= best + 1e-6 <= paper.plan.cost + 1e-6


def test_the_default_is_near_its_bound_and_no_other_method_beats_it():
    problem, _ = family_problem("hex", 25, 0)
    answers = {method: _plan(problem, method) for method in METHODS}
    assert answers["default"].gap <= 0.05
    for answer in answers.values():
        assert answers["default"].plan.cost <= answer.plan.cost < 2 * answers["default"].plan.cost


def test_the_same_seed_gives_the_same_plan():
    assert _plan(small_problem(3)) == _plan(small_problem(3))


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_there_is_still_a_checked_plan(method):
    answer = _plan(family_problem("grid", 49, 0)[0], method, seconds=0)
    assert answer.plan.cost > answer.lower_bound


_FAR = Site("far", 400, 1600, ())
_LINE = Problem(
    sites=(Site("exit", 400, 1600, (Uplink(500, 1),)), _FAR),
    arcs=(Arc(0, 1, 600), Arc(1, 0, 600)),
    devices=(Device("tv", 100, (1,), 800),),
    delay_ms=10,
    jitter_ms2=30,
)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"delay_ms": 3}, "'tv' at router 'far'.* delay limit, 3 ms"),
        ({"jitter_ms2": 5}, "'tv' at router 'far'.* jitter limit"),
        ({"arcs": (Arc(1, 0, 90),)}, "'tv' at router 'far'.* capacity for its demand"),
        ({"devices": _LINE.devices * 5}, "router 'far'.* 125% of its access capacity"),
        ({"sites": (Site("exit", 400, 1600, (Uplink(50, 1),)), _FAR)}, "uplink capacity.* exit"),
        ({"sites": (Site("exit", 400, 50, (Uplink(500, 1),)), _FAR)}, "'exit'.* inflow capacity"),
    ],
)
def test_an_impossible_request_names_the_limit_and_the_router(change, cause):
    with pytest.raises(InputError, match=cause):
        _plan(replace(_LINE, **change))
