from dataclasses import replace
from itertools import product

import networkx as nx
import pytest

from meshtune_controller.planners.schedule.check import check_schedule
from meshtune_controller.planners.schedule.problem import Path, Pattern, Problem, Request
from meshtune_controller.planners.schedule.slot import Air, Slot
from meshtune_controller.planners.verdict import WrongPlanError

LINE = Problem(tuple("abcd"), ((0, 1), (1, 2), (2, 3)), (Request(0, 3, 10),), (2,) * 4, 6)
PATH = Path(0, (0, 1, 2, 3), (0, 1, 2))
TWIN = PATH._replace(channels=(3, 4, 5))


@pytest.mark.parametrize(
    ("change", "pattern", "fault"),
    [
        ({}, Pattern(9, (PATH,)), "more or fewer packets"),
        ({}, Pattern(10, (PATH._replace(channels=(0, 1, 0)),)), "interfere"),
        ({}, Pattern(10, (PATH._replace(channels=(0, 1, 6)),)), "no such channel"),
        ({}, Pattern(10, (Path(0, (0, 3), (0,)),)), "does not exist"),
        ({}, Pattern(10, (Path(0, (0, 1), (0,)),)), "wrong ends"),
        ({}, Pattern(5, (PATH, TWIN)), "too few radios"),
        ({"radios": (4,) * 4, "one_path": True}, Pattern(5, (PATH, TWIN)), "two paths"),
    ],
)
def test_each_broken_rule_is_caught(change, pattern, fault):
    with pytest.raises(WrongPlanError, match=fault):
        check_schedule(replace(LINE, **change), [pattern])


def test_solver_and_checker_both_follow_the_rule_of_distances():
    graph = nx.connected_watts_strogatz_graph(9, 2, 0.5, seed=1)
    graph.add_edge(0, 4)
    d = dict(nx.all_pairs_shortest_path_length(graph))
    for (a, b), (c, e) in product(graph.to_directed().edges, repeat=2):
        problem = Problem(
            tuple(graph), tuple(graph.edges), (Request(a, b, 1), Request(c, e, 1)), (2,) * 9, 1
        )
        may_share = min(d[a][c], d[a][e], d[c][b]) >= 2 and b != e
        air = Air(problem)
        slot = Slot(air)
        assert slot.try_place(air.route(0, (a, b)))
        assert slot.try_place(air.route(1, (c, e))) == may_share
        both = [Pattern(1, (Path(0, (a, b), (0,)), Path(1, (c, e), (0,))))]
        if may_share:
            check_schedule(problem, both)
        else:
            with pytest.raises(WrongPlanError, match="interfere"):
                check_schedule(problem, both)
