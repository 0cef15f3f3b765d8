import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import gateways, ids, load, saved

RADIOS = {"mesh": {"bat0": {"interfaces": {"wireless": ["a0", "a1"]}}}}
NODES = [
    {"nodeinfo": {"node_id": "a", "hostname": "church", "network": RADIOS}},
    {"nodeinfo": {"node_id": "hub"}, "flags": {"gateway": True}},
    {"nodeinfo": {"node_id": "gone"}, "flags": {"online": False}},
]
GRAPH = {
    "batadv": {
        "nodes": [{"node_id": "hub"}, {"node_id": "a"}, {"id": "0b:00"}],
        "links": [{"source": 1, "target": 0, "vpn": True}, {"source": 1, "target": 2, "tq": 2}],
    }
}


@pytest.mark.parametrize("nodes", [NODES, {each["nodeinfo"]["node_id"]: each for each in NODES}])
@pytest.mark.parametrize("named", ["nodes-2.json", "graph-1.json"])
def test_either_file_finds_the_other(tmp_path, nodes, named):
    saved(tmp_path, {"nodes": nodes}, "nodes-2.json")
    saved(tmp_path, GRAPH, "graph-1.json")
    mesh, _ = load(tmp_path / named)
    assert (ids(mesh), gateways(mesh), mesh.links[0].signal_dbm) == (["a", "0b:00"], ["a"], -78)
    assert (mesh.routers[0].name, mesh.routers[0].radio_count) == ("church", 2)


def test_nodes_need_one_graph_of_their_own(tmp_path):
    nodes = saved(tmp_path, {"nodes": NODES}, "nodes.json")
    with pytest.raises(InputError, match=r"put the map's graph\.json beside it"):
        load(nodes)
    saved(tmp_path, {"batadv": {"nodes": [{"id": "x"}], "links": []}}, "graph-east.json")
    with pytest.raises(InputError, match="of another map"):
        load(nodes)
    saved(tmp_path, GRAPH, "graph-west.json")
    with pytest.raises(InputError, match=r"any of graph-east\.json, graph-west\.json"):
        load(nodes)
