import subprocess
import sys

import pytest

from meshtune_agent.errors import InputError
from meshtune_controller.generators import random_mesh
from meshtune_controller.mesh_argument import builtin_names
from tests.controller.topology.meshes import TOWN, gateways, ids, load, saved

PAIR = {
    "routers": [{"id": "g", "x": 0, "y": 0, "gateway": True}, {"id": "r", "x": 90, "y": 0}],
    "flows": [{"source": "r", "mbps": 5}],
}


def test_a_random_spec_is_the_mesh_of_the_plain_function():
    assert load("random:30", "--seed", 7) == (random_mesh(30, seed=7), [])


def test_options_shape_a_generated_mesh():
    mesh, _ = load(
        *("grid:4x3", "--gateways", 2, "--spacing", 80, "--radios", 2, "--channels", "44,149"),
        *("--flows", 3, "--mbps", 2, "--downloads"),
    )
    assert (mesh.routers[-1].x, mesh.routers[-1].y) == (240, 160)
    assert gateways(mesh) == ["r0", "r11"]
    assert ({router.radio_count for router in mesh.routers}, mesh.channels) == ({2}, (44, 149))
    assert [(flow.source, flow.mbps) for flow in mesh.flows] == [("gateway", 2)] * 3


def test_a_scenario_keeps_its_own_traffic_unless_told(tmp_path):
    assert load(saved(tmp_path, PAIR | {"flows": []}))[0].flows == ()
    (flow,) = load(saved(tmp_path, PAIR), "--downloads")[0].flows
    assert (flow.source, flow.target, flow.mbps) == ("gateway", "r", 5)


def test_a_map_gives_its_largest_island_with_traffic_and_says_so(tmp_path):
    mesh, notes = load(saved(tmp_path, TOWN))
    assert (ids(mesh), gateways(mesh), len(mesh.flows)) == (["a", "b", "c"], ["c"], 1)
    for said in ("left out the other 2", "a cable leads", "made up 1 flow "):
        assert any(said in note for note in notes)


@pytest.mark.parametrize("words", [("--island", "2"), ("--island", "d"), ("--gateway", "e")])
def test_an_island_is_picked_by_rank_or_router_or_gateway(tmp_path, words):
    assert ids(load(saved(tmp_path, TOWN), *words)[0]) == ["d", "e"]


def test_gateways_are_chosen_by_name(tmp_path):
    assert gateways(load(saved(tmp_path, TOWN), "--gateway", "church")[0]) == ["a"]


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_scenario_loads_by_name(name):
    assert gateways(load(name)[0])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["line:0"], "1 to 10,000 routers"),
        (["grid:99999x99999"], "1 to 10,000 routers"),
        (["line:2x2"], "write a generator like"),
        (["ring:5"], "not a file, a generator"),
        (["line:3", "--flows", 3], "3 flows need as many routers"),
        (["line:3", "--gateways", 4], "1 to 3 gateways"),
        (["line:3", "--gateway", "r9"], "no router 'r9'"),
        (["line:3", "--island", 2], "islands are 1 to 1"),
        (["line:3", "--channels", "36,36"], "appears 2 times"),
    ],
)
def test_a_wrong_mesh_is_refused_with_the_cause(words, cause):
    with pytest.raises(InputError, match=cause):
        load(*words)


def test_taking_a_mesh_loads_no_slow_library():
    code = "import sys, meshtune_controller.mesh_argument; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "matplotlib", "networkx"}.intersection(loaded)


def test_options_choose_the_hardware():
    mesh, _ = load("line:3", "--dual-band")
    assert (mesh.standard, mesh.width_mhz, mesh.channels[:4]) == ("ac", 80, (1, 6, 11, 36))
    assert {router.radio_count for router in mesh.routers} == {2}
    mesh, _ = load("street", "--standard", "ax", "--width", 40, "--base-routing", "bridged")
    assert (mesh.standard, mesh.width_mhz, mesh.base_routing) == ("ax", 40, "bridged")
    with pytest.raises(InputError, match="standard a has at most 20 MHz"):
        load("street", "--width", 80)
