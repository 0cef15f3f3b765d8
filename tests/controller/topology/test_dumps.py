import pytest

from meshtune_agent.errors import InputError
from tests.controller.topology.meshes import gateways, load, saved

VIS = {
    "vis": [
        {
            "primary": "0a:00",
            "secondary": ["0a:01"],
            "neighbors": [
                {"router": "0a:00", "neighbor": "0b:00", "metric": "1.000"},
                {"router": "0a:01", "neighbor": "0c:00", "metric": "1.250"},
            ],
            "clients": ["0f:00"],
        },
        {
            "primary": "0c:00",
            "neighbors": [{"router": "0c:00", "neighbor": "0a:01", "metric": "2.000"}],
        },
    ]
}
VIS_DOT = """digraph {
	subgraph "cluster_0a:00" {
		"0a:00"
		"0a:01" [peripheries=2]
	}
	"0a:00" -> "0b:00" [label="1.000"]
	"0a:01" -> "0c:00" [label="1.250"]
	"0a:00" -> "0f:00" [label="TT"]
	"0c:00" -> "0a:01" [label="2.000"]
}
"""
TXTINFO = """HTTP/1.0 200 OK

Table: Topology
Dest. IP\tLast hop IP\tLQ\tNLQ\tCost
10.0.0.1\t10.0.0.2\t1.000\t1.000\t1.000
10.0.0.2\t10.0.0.3\t0.500\t0.500\t4.000
10.0.0.1\t10.0.0.3\t0.100\t0.100\tINFINITE

Table: HNA
Destination\tGateway
10.9.0.0/24\t10.0.0.1
0.0.0.0/0\t10.0.0.3
"""
DOT_DRAW = """digraph topology
{
"10.0.0.1" -> "10.0.0.2"[label="1.000", style=solid];
"10.0.0.2" -> "10.0.0.3"[label="4.000"];
"10.0.0.1" -> "10.0.0.3"[label="INFINITE"];
"10.0.0.3" -> "0.0.0.0/0"[label="HNA"];
"0.0.0.0/0"[shape=diamond];
}
"""


def _jsoninfo(scale):
    keys = ("lastHopIP", "destinationIP", "linkQuality", "neighborLinkQuality", "tcEdgeCost")
    rows = [(1, 2, 1, 1), (2, 3, 0.5, 4), (1, 3, 0.1, 4096)]
    return {
        "topology": [
            dict(zip(keys, (f"10.0.0.{a}", f"10.0.0.{b}", lq, lq, cost * scale), strict=True))
            for a, b, lq, cost in rows
        ],
        "hna": [{"gateway": "10.0.0.3", "destination": "0.0.0.0", "genmask": 0}],
    }


def _signals(mesh):
    return {(link.a, link.b): link.signal_dbm for link in mesh.links}


@pytest.mark.parametrize(("dump", "name"), [(VIS, "vis.json"), (VIS, "vis.txt"), (VIS_DOT, "vis")])
def test_batman_interfaces_join_their_router_and_the_worse_report_counts(tmp_path, dump, name):
    mesh, _ = load(saved(tmp_path, dump, name))
    assert {r.id: r.radio_count for r in mesh.routers} == {"0a:00": 2, "0b:00": 1, "0c:00": 1}
    assert _signals(mesh) == {("0a:00", "0b:00"): -68, ("0a:00", "0c:00"): -78}


@pytest.mark.parametrize(
    ("dump", "name"),
    [
        (_jsoninfo(1), "a.json"),
        (_jsoninfo(1024), "a.json"),
        (TXTINFO, "a.txt"),
        (DOT_DRAW, "a.dot"),
    ],
)
def test_every_dump_of_olsrd_gives_the_same_mesh(tmp_path, dump, name):
    mesh, _ = load(saved(tmp_path, dump, name))
    assert _signals(mesh) == {("10.0.0.1", "10.0.0.2"): -68, ("10.0.0.2", "10.0.0.3"): -83}
    assert gateways(mesh) == ["10.0.0.3"]


@pytest.mark.parametrize(
    ("dump", "cause"),
    [
        (TXTINFO.replace("4.000", "four"), "line 6: the cost 'four'"),
        (TXTINFO.replace("\t4.000", ""), "line 6: a link needs"),
        ("Table: Links\nLocal IP\tRemote IP\n", "Topology table is missing"),
        (DOT_DRAW[:-3], "cut short"),
        ("graph {\n a -- b\n}", "line 2: of Graphviz files, only"),
        ('{"vis": []}', "has no link"),
    ],
)
def test_a_broken_dump_is_refused_with_the_place(tmp_path, dump, cause):
    with pytest.raises(InputError, match=cause):
        load(saved(tmp_path, dump, "dump.txt"))
