import pytest

from tests.agent.core.meshes import Mesh

DUAL = {"standard": "ac", "width_mhz": 80, "channels": [1, 36, 40, 44, 48]}


def row(*xs):
    return [
        {"id": name, "x": x, "y": 0, "gateway": not x, "radio_count": 2, "agent": False}
        for name, x in zip("abc", xs, strict=False)
    ]


def way_out(mesh, name):
    end, peer = mesh.base.next_hop(mesh.by_name[name].node, None)
    return peer.node.name, end.antenna.channel.primary


def test_on_the_anchor_it_takes_the_fewest_hops():
    assert way_out(Mesh(row(0, 110, 220), **DUAL, base_routing="anchor"), "c") == ("a", 1)


def test_on_every_radio_it_takes_the_fastest_path():
    mesh = Mesh(row(0, 100, 270), **DUAL)
    assert [way_out(mesh, "b"), way_out(mesh, "c")] == [("a", 36), ("b", 36)]


def test_a_relay_changes_radio_where_that_is_faster_than_halving_one():
    mesh = Mesh(row(0, 190, 380), base_routing="every_radio")
    assert way_out(mesh, "b")[1] != way_out(mesh, "c")[1]


def test_it_follows_the_signal_of_the_direction_that_it_sends_in():
    signals = {"ab": -50, "ba": -86, "bc": -60, "ac": -60}
    links = [{"a": a, "b": b, "signal_dbm": dbm} for (a, b), dbm in signals.items()]
    mesh = Mesh(row(0, 1, 2), **DUAL, links=links)
    a, b = (mesh.by_name[name].node for name in "ab")
    assert way_out(mesh, "b")[0] == "c" and mesh.base.next_hop(a, b)[1].node is b


@pytest.mark.parametrize(
    ("keys", "mode", "routing"),
    [
        ({}, "full", "anchor"),
        ({}, "radios", "every_radio"),
        ({"base_routing": "anchor"}, "radios", "anchor"),
        (DUAL, "observe", "every_radio"),
        (DUAL, "full", "every_radio"),
    ],
)
def test_what_a_scenario_routes_over_unless_it_says(keys, mode, routing):
    assert Mesh(row(0, 50), **keys).scenario.routing_under(mode) == routing
