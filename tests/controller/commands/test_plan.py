import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from tests.controller.topology.meshes import TOWN, gateways, saved

TRANSFERS = {
    "links": [[7, 8], [8, "mill"]],
    "requests": [{"source": "7", "target": "mill", "packets": 4}],
    "radios": 2,
    "channels": 2,
}


@pytest.fixture
def plan(capsys):
    def run(*words):
        assert main(["plan", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("planner", ["gateways", "wcett", "schedule"])
@pytest.mark.parametrize("method", ["default", "paper"])
def test_each_planner_takes_a_map_and_draws_its_answer(tmp_path, capsys, planner, method):
    town, picture = saved(tmp_path, TOWN), tmp_path / "plan.svg"
    words = [str(town), "--flows", "2", "--method", method, "--draw", str(picture)]
    assert main(["plan", planner, *words]) == 0
    headline = capsys.readouterr().out.split()
    assert " ".join(headline[:2]) in picture.read_text()


NAMED = {
    "routers": [
        {"id": "01", "name": "church", "x": 0, "y": 0, "gateway": True},
        {"id": "02", "name": "OpenWrt", "x": 150, "y": 0},
        {"id": "03", "name": "OpenWrt", "x": 300, "y": 0},
    ],
    "flows": [{"source": "03", "mbps": 1}],
}


@pytest.mark.parametrize("words", [["gateways", "--keep-gateways"], ["wcett"], ["schedule"]])
def test_people_get_names_that_are_unique_and_json_gets_ids(plan, tmp_path, capsys, words):
    words, picture = [*words, str(saved(tmp_path, NAMED))], tmp_path / "plan.svg"
    assert main(["plan", *words, "--draw", str(picture)]) == 0
    for shown in (capsys.readouterr().out, picture.read_text()):
        assert ("church" in shown, "OpenWrt" in shown) == (True, False)
    answer = json.dumps(plan(*words))
    assert ('"01"' in answer, "church" in answer) == (True, False)


def test_a_family_instance_has_a_cost_and_a_bound(plan):
    answer = plan("gateways", "--family", "grid", "--size", 9, "--seed", 0)
    assert answer["cost"] == answer["lower_bound"] == answer["gateways"][0]["cost"]
    assert len(answer["devices"]) == 36


def test_own_prices_candidates_and_gateways_make_a_scenario(plan, tmp_path):
    costs = """
        candidates = ["r3", "r4"]
        lines = [{mbps = 40, cost = 7}]
        existing = {r0 = 10}
        routers.r4.install_cost = 20
        devices = [{id = "camera", mbps = 2, routers = ["r2", "r3"]}]
    """
    words = "line:5", "--flows", 4, "--mbps", 5, "--downloads", "--save", tmp_path / "out.json"
    answer = plan("gateways", *words, "--costs", saved(tmp_path, costs, "costs.toml"))
    mesh = read_scenario(tmp_path / "out.json")
    assert (answer["cost"], gateways(mesh)) == (27, ["r0", "r4"])
    assert [mesh.routers[i].uplink_mbps for i in (0, 4)] == [10, 40]
    assert sorted(flow.mbps for flow in mesh.flows if flow.source == "gateway") == [5] * 3
    assert [flow.mbps for flow in mesh.flows if flow.target == "gateway"] == [2]


def test_kept_gateways_cost_nothing(plan):
    assert plan("gateways", "line:3", "--keep-gateways")["cost"] == 0


def test_a_grid_has_a_total_wcett(plan):
    answer = plan("wcett", "--grid", 3, "--demands", 6, "--channels", 1)
    assert answer["total_wcett_ms"] == pytest.approx(10.78, abs=0.005)


def test_a_snapshots_paths_are_measured(plan, tmp_path):
    routers = [
        {"id": "g", "gateway": True, "radio_count": 0},
        {"id": "r", "radio_count": 0, "routes": {"gateway": [{"via": "g"}]}},
    ]
    snapshot = saved(tmp_path, {"routers": routers, "cables": [{"a": "g", "b": "r", "mbps": 100}]})
    (path,) = plan("wcett", "--measure", snapshot)["paths"]
    assert (path["routers"], path["etx"], path["ett_ms"]) == (["r", "g"], 1, pytest.approx(0.12))


def test_measuring_a_live_mesh_asks_its_controller(capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["plan", "wcett", "--measure", url]) == 1
    assert f"no controller answers at {url}" in capsys.readouterr().err


def test_a_schedule_names_nodes_as_the_file_does(plan, tmp_path):
    answer = plan("schedule", saved(tmp_path, TRANSFERS))
    path = {"request": 0, "nodes": [7, 8, "mill"], "channels": [0, 1]}
    assert answer["patterns"] == [{"repeat": 4, "paths": [path]}]
    assert (
        plan("schedule", saved(tmp_path, TRANSFERS), "--radios", 4, "--channels", 4)["slots"] == 2
    )


def test_a_mesh_takes_requests_from_a_file(plan, tmp_path):
    requests = saved(tmp_path, {"requests": [{"source": "r0", "target": "r1", "packets": 8}]})
    assert plan("schedule", "line:2", "--requests", requests)["slots"] == 2


def test_requests_may_be_a_bare_list_with_names_and_the_gateway(plan, tmp_path):
    wishes = [
        {"source": "church", "target": "02", "packets": 1},
        {"source": "03", "target": "gateway", "packets": 2},
    ]
    answer = plan("schedule", saved(tmp_path, NAMED), "--requests", saved(tmp_path, wishes, "r"))
    assert [(r["source"], r["target"]) for r in answer["requests"]] == [("01", "02"), ("03", "01")]


def test_a_file_of_links_takes_the_rest_from_the_command_line(plan, tmp_path):
    links = saved(tmp_path, {"links": [[0.0, 1.0], [1, 2]]})
    answer = plan("schedule", links, "--all-pairs", 1, "--radios", 2, "--channels", 2)
    assert [request["source"] for request in answer["requests"]] == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("words", "document", "cause"),
    [
        (["gateways"], None, "name a mesh"),
        (["gateways", "--family", "grid", "--size", "10"], None, "square number"),
        (["gateways", "line:3", "--flows", "0"], None, "no traffic"),
        (["gateways", "line:3", "--costs"], {"candidates": ["r9"]}, "candidates: this mesh has no"),
        (["gateways", "line:3", "--costs"], {"candidates": []}, "no candidate gateway"),
        (["gateways", "line:3", "--costs"], {"price": 1}, "price: unknown key"),
        (["gateways", "--family", "hex", "--flows", "0"], None, "--flows is for a mesh"),
        (["wcett"], None, "give one of"),
        (["wcett", "--grid", "3", "--radios", "2"], None, "--radios is for a mesh"),
        (["wcett", "--grid", "3", "--mbps", "0"], None, "nothing to plan"),
        (["schedule", "--downloads"], TRANSFERS, "--downloads is for a mesh"),
        (["schedule"], TRANSFERS | {"links": [[7, 1.5]]}, "links[0][1]: a node is a whole"),
        (["schedule", "--radios", "1"], NAMED, "from '03' to 'church': router '02' has to relay"),
        (["wcett", "line:2", "--spacing", "900", "--flows", "1"], None, "no Wi-Fi path"),
        (["schedule", "line:2", "--spacing", "900"], None, "no Wi-Fi path"),
        (["schedule"], TRANSFERS | {"links": [[7, 8]]}, "requests[0]: the mesh has no node 'mill'"),
        (["schedule"], TRANSFERS | {"links": [[7, 7]]}, "links[0]: both ends"),
        (["schedule"], TRANSFERS | {"links": [[7, "Mill "], [8, "mill"]]}, "'Mill ' and 'mill'"),
        (["schedule"], TRANSFERS | {"links": [[7, "Mill"]]}, "no node 'mill' (there is 'Mill')"),
        (["schedule", "--simulate"], TRANSFERS | {"radios": 9}, "at most 8 radios"),
        (["wcett", "--grid", "3", "--simulate"], None, "no scenario has"),
        (["schedule"], TRANSFERS | {"radios": 0}, "radios: Input should be greater"),
    ],
)
def test_bad_input_exits_2_with_the_cause(tmp_path, capsys, words, document, cause):
    files = [] if document is None else [str(saved(tmp_path, document))]
    assert main(["plan", *words, *files]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("gateways --family random --size 100", "cost"),
        ("wcett --grid 30 --channels 3", "total_wcett_ms"),
        ("schedule grid:4x3 --spacing 200 --all-pairs 99 --radios 3 --channels 5", "slots"),
    ],
)
def test_ctrl_c_gives_the_best_plan_so_far(words, key):
    command = [Path(sys.executable).with_name("meshtune"), "plan", *words.split()]
    with subprocess.Popen(
        [*command, "--time-limit", "100", "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as planner:
        assert "of 100 s" in planner.stderr.readline()
        planner.send_signal(signal.SIGINT)
        out, err = planner.communicate()
    assert (planner.returncode, "interrupted" in err) == (0, True)
    assert json.loads(out)[key] > 0
