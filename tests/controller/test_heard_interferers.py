import pytest

from meshtune_agent.errors import InputError
from meshtune_controller import propagation
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.scenario_notes import UNHEARD, oddities
from meshtune_controller.topology.edits import only_island


def mesh(*interferers, **more):
    links = [{"a": a, "b": b, "signal_dbm": -60} for a, b in ("ab", "cd")]
    senders = [{"channel": 36} | each for each in interferers]
    document = {"routers": [{"id": name} for name in "abcd"], "links": links} | more
    return parse_scenario(document | {"interferers": senders}, "mesh.json")


def test_an_interferer_with_no_position_reaches_only_the_routers_that_heard_it():
    scenario = mesh({"heard_dbm": {"a": -60, "c": -80}}, {"heard_dbm": {"a": -70}})
    loss_db = propagation.with_interferers_db(
        scenario, propagation.loss_matrix_db(scenario), scenario.interferers
    )
    assert list(loss_db[4, :4]) == [80, 250, 100, 250] and loss_db[4, 5] == loss_db[5, 4] == 90
    assert [each.heard_dbm for each in only_island(scenario, "c", []).interferers] == [
        {"c": -80},
        {},
    ]


@pytest.mark.parametrize(
    ("interferer", "cause"),
    [
        ({}, "either x and y"),
        ({"x": 1}, "either x and y"),
        ({"x": 1, "y": 1, "heard_dbm": {}}, "either x and y"),
        ({"heard_dbm": {"e": -60}}, "no router 'e'"),
    ],
)
def test_an_interferer_needs_one_place(interferer, cause):
    with pytest.raises(InputError, match=cause):
        mesh(interferer)


def test_a_survey_that_did_not_listen_says_so_wherever_it_is_read():
    assert (oddities(mesh(listened=False)), oddities(mesh(listened=True))) == ([UNHEARD], [])
