import itertools
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from meshtune_agent.errors import InputError
from meshtune_controller.generators import random_mesh
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.verdict import WrongPlanError
from meshtune_controller.planners.wcett.check import check_plan
from meshtune_controller.planners.wcett.instances import grid_problem
from meshtune_controller.planners.wcett.methods import plan_wcett
from meshtune_controller.planners.wcett.own_mesh import mesh_problem
from meshtune_controller.planners.wcett.powers import best_powers
from meshtune_controller.planners.wcett.problem import Plan
from meshtune_controller.planners.wcett.two_stage import anneal_powers
from meshtune_controller.scenario import Scenario


def _plan(problem, method="default", seconds=120):
    return plan_wcett(problem, method, 1, Budget.of(seconds))


def _every_path(problem):
    graph = nx.MultiDiGraph()
    for link, ends in enumerate(zip(problem.sender, problem.receiver, strict=True)):
        graph.add_edge(*ends, key=link)
    for path in nx.all_simple_edge_paths(graph, 0, len(problem.names) - 1):
        yield tuple(link for _, _, link in path)


@pytest.mark.parametrize("channels", [1, 3])
def test_no_common_path_beats_the_default_on_the_smallest_grid(channels):
    problem = grid_problem(3, 6, channels)
    tuned = [best_powers(problem, [p] * 6, {}, 25, Budget.of(60)) for p in _every_path(problem)]
    best = min(each.plan.total_wcett_ms for each in tuned if not each.overload)
    assert _plan(problem)[0].total_wcett_ms <= best * (1 + 1e-5)


def test_the_powers_match_those_of_a_general_solver():
    problem = grid_problem(3, 1, 2, mbps=0.1)
    path = max(_every_path(problem), key=len)
    sender, receiver, channel = (
        a[list(path)] for a in (problem.sender, problem.receiver, problem.channel)
    )
    gain = problem.gain[np.ix_(sender, receiver)] * (channel[:, None] == channel)

    def by_channel(x):
        signal = gain.diagonal() * np.exp(x[1:])
        sinr = signal / (problem.noise_mw[list(path)] + np.exp(x[1:]) @ gain - signal)
        return np.bincount(channel, 1.05 * 12 / (20 * np.log2(1 + sinr)))

    general = minimize(
        lambda x: 0.3 * by_channel(x).sum() + 0.7 * x[0],
        np.ones(len(path) + 1),
        bounds=[(0, None)] + [(None, np.log(100))] * len(path),
        constraints={"type": "ineq", "fun": lambda x: x[0] - by_channel(x)},
        tol=1e-10,
    )
    ours = best_powers(problem, [path], {}, 25, Budget.of(60)).plan.total_wcett_ms
    assert ours == pytest.approx(general.fun, rel=1e-4)


def test_demands_split_when_one_path_cannot_carry_them():
    mesh = {
        "routers": [{"id": "r"}, {"id": "g", "gateway": True}, {"id": "h", "gateway": True}],
        "links": [{"a": "r", "b": b, "signal_dbm": dbm} for b, dbm in (("g", -80), ("h", -84))],
        "flows": [{"source": "r", "mbps": 50}] * 2,
    }
    plan, service = _plan(mesh_problem(Scenario.model_validate(mesh)))
    assert len(set(plan.paths)) == 2
    assert not service.overloaded


def test_annealing_starts_from_equal_shares_and_gains_on_them():
    problem = grid_problem(3, 6, 1)
    start, end = (anneal_powers(problem, random.Random(1), Budget.of(s))[1].sum() for s in (0, 60))
    assert start == pytest.approx(74.18, abs=0.01)
    assert end > start


def test_the_papers_method_admits_that_its_demands_do_not_fit():
    plan, service = _plan(grid_problem(3, 6, 1), "paper")
    assert plan.total_wcett_ms == pytest.approx(80, rel=0.05)
    assert service.overloaded


def test_the_powers_stop_within_a_round_when_the_time_is_up():
    problem = grid_problem(6, 2, 1, mbps=0.1)
    paths = _plan(problem, seconds=0)[0].paths

    def total_ms(looks_at_the_clock):
        budget = Budget.of(looks_at_the_clock, clock=itertools.count().__next__)
        return best_powers(problem, paths, {}, 1, budget).plan.total_wcett_ms

    assert total_ms(2) > total_ms(1000)


@pytest.mark.parametrize("method", ["default", "paper"])
def test_with_no_time_there_is_still_a_checked_plan(method):
    assert len(_plan(grid_problem(8, 2, 3), method, seconds=0)[0].paths) == 2


def test_a_router_is_given_no_more_channels_than_it_has_radios():
    problem = mesh_problem(random_mesh(20, seed=1, radios=2))
    assert len(set(problem.channel)) > 2
    for node in range(20):
        assert len({0, *problem.channel[problem.sender == node]}) <= 2


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (grid_problem(2, 1, 1, mbps=500), "no path from 'r0' to 'r3' carries 500 Mb/s"),
        (grid_problem(2, 3, 1, mbps=100), r"At best, 'r\d' to 'r\d' carries \d+% of its load"),
    ],
)
def test_an_impossible_request_names_the_link(problem, cause):
    with pytest.raises(InputError, match=cause):
        _plan(problem, seconds=0.5)


def test_the_checker_catches_each_kind_of_wrong_plan():
    problem = grid_problem(2, 1, 1)
    plan = _plan(problem)[0]
    (path,) = plan.paths
    heavy = replace(problem, demands=(problem.demands[0]._replace(mbps=200),))
    for wrong_problem, wrong, fault in [
        (problem, replace(plan, total_wcett_ms=plan.total_wcett_ms * 0.99), "misstated"),
        (problem, replace(plan, paths=(path[::-1],)), "broken"),
        (problem, replace(plan, paths=(path[:1],)), "wrong ends"),
        (problem, Plan(plan.paths, dict.fromkeys(path, 101), 1), "power limit"),
        (problem, Plan(plan.paths, {path[0]: 1}, 1), "silent link"),
        (heavy, plan, "over its capacity"),
    ]:
        with pytest.raises(WrongPlanError, match=fault):
            check_plan(wrong_problem, wrong)
