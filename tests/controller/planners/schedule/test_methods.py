import random
from dataclasses import replace
from itertools import count

import networkx as nx
import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.schedule.instances import all_pairs
from meshtune_controller.planners.schedule.methods import METHODS, plan_schedule
from meshtune_controller.planners.schedule.problem import Problem, Request
from tests.controller.planners.schedule.paper_instances import TRIANGULAR, posed

LINE = Problem(tuple("abcd"), ((0, 1), (1, 2), (2, 3)), (Request(0, 3, 10),), (2,) * 4, 3)


def _plan(problem, method="default", polls=10**9):
    """The clock ticks once each time that it is read, so every machine searches equally far."""
    return plan_schedule(problem, method, 1, Budget.of(polls, clock=count().__next__))


def test_each_method_improves_on_the_last_for_the_22_requests():
    problem = posed(TRIANGULAR, 4, 8)
    aodv, paper, default = (_plan(problem, method, 700) for method in ("aodv", "paper", "default"))
    assert aodv.slots > paper.slots > 65 >= default.slots >= default.lower_bound == 55


def test_a_request_takes_both_ways_round_a_ring_unless_told_not_to():
    ring = replace(LINE, links=(*LINE.links, (0, 3)), channels=4)
    both, one = _plan(ring), _plan(replace(ring, one_path=True))
    assert (both.slots, both.lower_bound, one.slots, one.lower_bound) == (5, 5, 10, 10)


@pytest.mark.parametrize("seed", range(12))
def test_uneven_random_meshes_get_checked_schedules(seed):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed)
    requests = [Request(*rng.sample(range(12), 2), rng.choice((0, 1, 7, 10**6))) for _ in range(6)]
    radios = (1, *(rng.randint(2, 5) for _ in range(11)))
    problem = Problem(
        tuple(graph), tuple(graph.edges), tuple(requests), radios, rng.randint(3, 6), seed % 2 == 0
    )
    default, aodv = _plan(problem, polls=600), _plan(problem, "aodv")
    assert aodv.lower_bound <= default.slots <= aodv.slots


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_all_pairs_still_get_a_checked_schedule(method):
    answer = _plan(posed(TRIANGULAR, 4, 8, all_pairs(TRIANGULAR, 250)), method, polls=0)
    assert answer.slots > answer.lower_bound > 0


def test_nothing_to_send_takes_no_slot():
    assert _plan(replace(LINE, requests=(Request(0, 3, 0),))).slots == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channels": 2}, "its 3 hops need 3 channels"),
        ({"radios": (2, 2, 1, 2)}, "router 'c' has to relay it"),
        ({"radios": (0, 2, 2, 2)}, "router 'a' has no radio"),
        ({"links": ((0, 1), (2, 3))}, "no chain of links"),
    ],
)
def test_an_impossible_request_names_the_limit(change, cause):
    with pytest.raises(InputError, match=f"request 0, from 'a' to 'd': {cause}"):
        _plan(replace(LINE, **change))
