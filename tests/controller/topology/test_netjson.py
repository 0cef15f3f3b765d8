import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import gateways, ids, load, saved


def _graph(metric="ETX", costs=(1, 2), properties=None):
    return {
        "type": "NetworkGraph",
        "metric": metric,
        "nodes": [
            {"id": "a", "label": "tower", "properties": {"location": {"lat": 41.9, "lng": 12.5}}},
            {"id": "b", "local_addresses": ["10.0.0.2"]},
            {"id": "c"},
        ],
        "links": [
            {"source": "a", "target": "10.0.0.2", "cost": costs[0]},
            {"source": "b", "target": "c", "cost": costs[1], "properties": properties},
        ],
    }


@pytest.mark.parametrize(
    ("metric", "costs", "weaker_dbm"),
    [
        ("ETX", (1, 2), -78),
        ("TQ", (1, 2), -78),
        ("TQ", (255, 127.5), -83),
        ("TQ", (1, 0.5), -83),
        (None, (96, 512), -68),
    ],
)
def test_costs_become_signals_by_the_metric(tmp_path, metric, costs, weaker_dbm):
    mesh, _ = load(saved(tmp_path, _graph(metric, costs)))
    assert [link.signal_dbm for link in mesh.links] == [-68, weaker_dbm]


def test_with_no_gateway_the_best_linked_router_is_assumed(tmp_path):
    mesh, notes = load(saved(tmp_path, {"type": "NetworkCollection", "collection": [_graph()]}))
    assert gateways(mesh) == ["b"]
    assert any("no gateway is marked" in note for note in notes)
    assert (mesh.routers[0].name, mesh.routers[0].x) == ("tower", 0)


@pytest.mark.parametrize(
    "graph",
    [
        _graph(costs=(1, 4096)),
        _graph(properties={"status": "down"}),
        _graph(properties={"type": "ethernet"}),
    ],
)
def test_a_broken_or_wired_link_joins_no_island(tmp_path, graph):
    assert ids(load(saved(tmp_path, graph))[0]) == ["a", "b"]


def test_another_netjson_object_is_refused(tmp_path):
    with pytest.raises(InputError, match="a NetJSON DeviceConfiguration, which meshtune does not"):
        load(saved(tmp_path, {"type": "DeviceConfiguration"}))


def test_a_link_is_down_in_any_letter_case(tmp_path):
    mesh, _ = load(saved(tmp_path, _graph(properties={"status": "DOWN"})))
    assert [(link.a, link.b) for link in mesh.links] == [("a", "b")]


def test_a_location_may_be_free_text_and_a_wrong_one_is_named_as_in_the_file(tmp_path):
    graph = _graph()
    graph["nodes"][1]["location"] = "on the roof"
    assert load(saved(tmp_path, graph))[0].routers[1].x is None
    graph["nodes"][1]["location"] = {"lat": "n/a", "lng": 12}
    with pytest.raises(InputError, match=r"nodes\[1\]\.location\.lat: [^;]*$"):
        load(saved(tmp_path, graph))


@pytest.mark.parametrize(
    ("said", "signal_dbm"),
    [
        ({"signal": -45, "signal_avg": -47}, -45),
        ({"signal_avg": "-86 dBm"}, -86),
        ({"signal": 0}, -78),
        ({"signal": 70}, -78),
        ({"signal": "good"}, -78),
    ],
)
def test_a_signal_in_dbm_replaces_the_estimate(tmp_path, said, signal_dbm):
    assert load(saved(tmp_path, _graph(properties=said)))[0].links[1].signal_dbm == signal_dbm
