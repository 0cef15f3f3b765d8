from dataclasses import replace

import pytest

from meshtune_controller.planners.gateways.check import check_plan
from meshtune_controller.planners.gateways.problem import Arc, Device, Plan, Problem, Site, Uplink
from meshtune_controller.planners.verdict import WrongPlanError

UPLINK = Uplink(500, 130)
SITE = Site("r", 400, 1600, (UPLINK,))
ARCS = (Arc(2, 1, 600), Arc(1, 0, 700))
PROBLEM = Problem(
    (SITE,) * 3, ARCS, (Device("a", 100, (2,), 1100), Device("b", 100, (1,), 1100)), 5, 9
)
PLAN = Plan({0: UPLINK}, (2, 1), {2: (2, 1, 0), 1: (1, 0)})


def test_delay_and_jitter_add_up_along_the_route():
    service = check_plan(PROBLEM, PLAN)
    assert (service.delay_ms, service.jitter_ms2, service.carried_pps) == ([5, 3], [9, 5], {0: 200})


@pytest.mark.parametrize(
    ("problem", "plan", "fault"),
    [
        ({"delay_ms": 4.9}, {}, "over delay"),
        ({"jitter_ms2": 8.9}, {}, "over jitter"),
        ({"arcs": (ARCS[0], Arc(1, 0, 200))}, {}, "link that is over capacity"),
        ({"sites": (replace(SITE, inflow_pps=199),) * 3}, {}, "over inflow"),
        ({"sites": (replace(SITE, access_pps=99),) * 3}, {}, "over access"),
        ({"sites": (replace(SITE, is_existing=True),) * 3}, {}, "existing gateway is gone"),
        (
            {"sites": (Site("r", 400, 1600, (Uplink(199, 1),)),) * 3},
            {"gateways": {0: Uplink(199, 1)}},
            "over uplink",
        ),
        ({}, {"gateways": {0: Uplink(500, 1)}}, "no such uplink"),
        ({}, {"gateways": {0: UPLINK, 1: UPLINK}}, "first gateway"),
        ({}, {"joins": (1, 1)}, "out of range"),
        ({}, {"routes": {2: (2, 0), 1: (1, 0)}}, "does not exist"),
    ],
)
def test_each_broken_limit_is_caught(problem, plan, fault):
    with pytest.raises(WrongPlanError, match=fault):
        check_plan(replace(PROBLEM, **problem), replace(PLAN, **plan))


def test_a_bound_over_the_cost_is_caught():
    with pytest.raises(WrongPlanError, match="lower bound"):
        check_plan(PROBLEM, PLAN, lower_bound=131)
