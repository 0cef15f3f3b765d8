import json
import subprocess

import pytest

from meshtune_controller.channel_plan import parse_tuning
from meshtune_controller.monitor.client import Controller
from meshtune_controller.scenario_file import read_scenario, scenario_json
from meshtune_emulation.cli import main
from tests.controller.monitor.simulated import Watched
from tests.emulation.planning.meshes import CAFE, HIGH, chain


@pytest.fixture
def ask(tmp_path, capsys):
    def ask(mesh, planner, *words, status=0):
        (tmp_path / "mesh.json").write_text(scenario_json(mesh))
        assert main(["plan", planner, str(tmp_path / "mesh.json"), *map(str, words)]) == status
        out, errors = capsys.readouterr()
        return errors if status else json.loads(out) if "--json" in words else out

    return ask


def simulated_mbps(path, capsys):
    assert main(["simulate", str(path), "--policy", "none", "--json"]) == 0
    return json.loads(capsys.readouterr().out)["mbps"]


def test_the_saved_plan_delivers_its_forecast_and_keeps_the_rest_of_the_mesh(ask, tmp_path, capsys):
    mesh, saved = chain(interferers=[CAFE], name="ours"), tmp_path / "tuned.json"
    answer = ask(mesh, "channels", "--json", "--save", saved, "--draw", tmp_path / "plan.svg")
    assert [(c["router"], c["radio"], c["from"]) for c in answer["changes"]] == [
        (router, 0, "36/80") for router in "abc"
    ]
    assert "0% of the air there, and 60% now" in answer["changes"][0]["why"] and answer["dfs"]
    for key, path in (("before", tmp_path / "mesh.json"), ("after", saved)):
        assert simulated_mbps(path, capsys) == pytest.approx(answer[key]["mbps"], rel=0.01)
    tuned = read_scenario(saved)
    assert {r.start_channels for r in tuned.routers} == {(answer["changes"][0]["to"],)}
    assert tuned.model_copy(update={"routers": mesh.routers}) == mesh
    assert answer["changes"][0]["to"] in (tmp_path / "plan.svg").read_text()
    assert ask(mesh, "channels", "--json") == answer


def test_it_says_when_nothing_pays_and_when_nobody_listened(ask):
    lines = ask(chain(mbps=5, listened=False), "channels").splitlines()
    assert lines[0].startswith("Nothing pays: in the simulator every home gets what it wants")
    assert lines[1].startswith("This knows nothing of the neighbours")
    slow_line = chain({"uplink_mbps": 50}, {}, channels=HIGH)
    assert ask(slow_line, "channels").startswith("Nothing pays: the internet line is full")


def test_the_commands_change_the_radio_that_is_on_the_old_channel_furthest_router_first(ask):
    mesh = chain({}, {"name": "x\nreboot"}, {}, spacing_m=90, interferers=[CAFE])
    script = ask(mesh, "channels", "--uci", "--ban", "36/80,108/40")
    assert [line for line in script.splitlines() if line.startswith("# On")] == [
        "# On c:",
        "# On x\\nreboot:",
        "# On a:",
    ]

    def on_the_first_router(**channels):
        shown = "\n".join(
            f"wireless.{name}.band='{name[1:]}g'\nwireless.{name}.channel='{channel}'"
            for name, channel in channels.items()
        )
        stand_ins = f'uci() {{ [ "$1" = show ] && echo "{shown}" || echo "$@"; }}; wifi() {{ :; }}'
        ran = subprocess.run(["sh", "-c", f"{stand_ins}\n{script}"], capture_output=True, text=True)
        return ran.stdout.splitlines()[:3] or ran.stderr

    channel, *rest = on_the_first_router(r2=1, r5=36)
    assert channel in ("set wireless.r5.channel=100", "set wireless.r5.channel=104")
    assert rest == ["set wireless.r5.htmode=VHT40", "commit wireless"]
    assert on_the_first_router(r2="auto", r5="auto", r6=36) == [channel, *rest]
    assert "none is on channel 36" in on_the_first_router(r2="auto", r5=44)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--pin", "z"], "no router 'z'"),
        (["--pin", "a:1"], "it has 1 radio; the first is 0"),
        (["--ban", "36/80,100/80"], "no channel that is free of bans"),
    ],
)
def test_impossible_limits_are_refused(ask, words, cause):
    assert cause in ask(chain(), "channels", *words, status=2)


def test_the_pins_and_bans_of_a_running_mesh_hold(monkeypatch, capsys):
    statuses = Watched(chain({}, {}), "observe").run(8).statuses()
    routers = [each.model_dump(mode="json") | {"stale": False, "banned": [36]} for each in statuses]
    monkeypatch.setattr(Controller, "get", lambda *_: {"routers": routers, "positions": {}})
    assert main(["plan", "channels", "live", "--json"]) == 0
    changes = json.loads(capsys.readouterr().out)["changes"]
    assert [parse_tuning(change["to"]).primary in HIGH for change in changes] == [True, True]
    for router in routers:
        router["radios"][0]["pinned"] = router["radios"][0]["channel"]
    assert main(["plan", "channels", "live", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["changes"] == []


def test_upgrades_follow_the_costs_file_and_are_saved_with_their_channels(ask, tmp_path, capsys):
    (tmp_path / "costs.toml").write_text('kinds = ["cable"]\ncable_cost = 5\nno_cable = ["c"]')
    words = ["--budget", 60, "--costs", tmp_path / "costs.toml", "--jobs", 1]
    mesh, saved = chain(interferers=[CAFE]), tmp_path / "better.yaml"
    answer = ask(mesh, "upgrades", *words, "--json", "--save", saved)
    assert [(c["kind"], c["routers"], c["cost"]) for c in answer["chosen"]] == [
        ("cable", ["a", "b"], 55)
    ]
    assert answer["today"]["mbps"] < answer["before"]["mbps"] < answer["after"]["mbps"]
    assert simulated_mbps(saved, capsys) == pytest.approx(answer["after"]["mbps"], rel=0.01)
    text = ask(mesh, "upgrades", *words, "--draw", tmp_path / "better.svg")
    assert text.startswith("Spend 55 of 60.") and "a cable between a and b" in text


@pytest.mark.long
def test_a_cluster_gives_the_advice_that_one_process_does(ask, tmp_path):
    import distributed  # slow to load

    mesh = chain({}, {"x": 90}, interferers=[CAFE], fading_db=2)
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:
        words = ["--budget", 100, "--json"]
        answer = ask(mesh, "upgrades", *words, "--cluster", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 10
    assert answer["chosen"] and answer == ask(mesh, "upgrades", *words, "--jobs", 1)
