import csv
import json

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Log
from meshtune_controller.scenario import Interferer
from meshtune_controller.snapshot import read_snapshot
from meshtune_emulation.cli import main
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.plans import Plans
from tests.agent.core.meshes import AT_36, AT_52, AT_149, Mesh, ac_mesh, line


def simulate(capsys, *words):
    assert main(["simulate", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("direction", [[], ["--downloads"]])
def test_auto_carries_far_more_than_static_and_with_less_delay(capsys, direction):
    mesh = ["grid:3x3", "--spacing=200", "--gateways=2", "--flows=7", "--mbps=15", *direction]
    static, auto = (simulate(capsys, *mesh, "--policy", policy) for policy in ("static", "auto"))
    assert auto["mbps"] > 1.3 * static["mbps"]
    assert auto["delay_ms"] < static["delay_ms"]
    assert static["moves"] == 0 and auto["settled_s"] < 60


def test_a_seed_gives_the_same_result_again(capsys):
    assert simulate(capsys, "street", "--seed=3") == simulate(capsys, "street", "--seed=3")


def test_a_snapshot_routes_every_flow_over_channels_that_both_ends_have(capsys, tmp_path):
    path = tmp_path / "snapshot.json"
    result = simulate(capsys, "village", "--seconds=25", "--snapshot", str(path))
    snapshot = read_snapshot(path)
    channels = {r.id: {radio.channel for radio in r.radios} for r in snapshot.routers}
    hops = [(r.id, hop) for r in snapshot.routers for route in r.routes.values() for hop in route]
    assert len(hops) >= 9
    assert all(hop.channel in channels[name] & channels[hop.via] for name, hop in hops)
    assert sum(flow.admitted_mbps for flow in snapshot.flows) == pytest.approx(
        result["mbps"], rel=0.15
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_settled_mesh_stays_put_and_then_gets_out_of_the_way_of_an_interferer(seed):
    mesh = Mesh(line(2), [("b", "gateway", 40)], seed=seed)
    before = settle(mesh).metrics.mbps
    assert settle(mesh, 300).moves == 0
    busiest = max(mesh.agent("a").radios[1:], key=lambda port: port.mbps).channel.primary
    mesh.air.set_interferer(Interferer(x=100, y=0, channel=busiest, duty=0.9))
    assert mesh.run(2).mbps < 0.9 * before < mesh.run(18).mbps


def test_timed_events_are_played_and_survived(capsys):
    assert simulate(capsys, "storm")["delivery"] > 0.95


def test_a_download_that_hidden_senders_choke_is_seen_to_want_more():
    """Its receiver counts only the little that arrives."""
    hidden = [{"x": 400, "y": 0, "channel": 36, "duty": 0.6}]
    left, tuned = (
        Mesh(line(2, spacing=250), [("gateway", "b", 8)], mode=mode, interferers=hidden).run(23)
        for mode in ("observe", "full")
    )
    assert left.mbps < 1 and tuned.mbps == 8


def test_observing_carries_what_the_mesh_does_with_no_agent(capsys):
    mesh = ["line:3", "--spacing=190", "--radios=2", "--flows=2", "--mbps=30", "--seconds=10"]
    observed = simulate(capsys, *mesh, "--mode=observe")
    alone = simulate(capsys, *mesh, "--policy=none")
    assert observed["mbps"] == alone["mbps"]
    assert alone["mbps"] > simulate(capsys, *mesh, "--policy=none", "--base-routing=anchor")["mbps"]
    assert observed["control_bytes_per_s"] > alone["control_bytes_per_s"] == 0


def test_mode_radios_moves_a_band_off_a_foreign_network_and_waits_to_see_it(capsys, tmp_path):
    scenario = {
        "standard": "ac",
        "width_mhz": 80,
        "channels": [36, 40, 44, 48, 149, 153, 157, 161],
        "routers": line(2, radios=1, spacing=80),
        "flows": [{"source": "gateway", "target": "b", "mbps": 400}],
        "interferers": [{"x": 40, "y": 120, "channel": n, "duty": 0.6} for n in (36, 44)],
    }
    path, saved = tmp_path / "mesh.json", tmp_path / "snapshot.json"
    path.write_text(json.dumps(scenario))
    before = simulate(capsys, str(path), "--mode=observe", "--seconds=10")
    after = simulate(capsys, str(path), "--mode=radios", "--snapshot", str(saved))
    assert after["mbps"] > 2 * before["mbps"] and after["moves"] >= 1
    (plan,) = after["plans"]
    assert plan["result"] == "made" and plan["at_s"] < after["settled_s"] and plan["gain_mbps"] > 0
    assert sorted((each["router"], each["from"]) for each in plan["changes"]) == [
        (name, "36/80") for name in "ab"
    ]
    observed = simulate(capsys, str(path), "--mode=observe", "--seconds=120")
    assert observed["retunes"] == 0 and observed["plans"][0]["result"] == "observed"
    assert after["simulated_s"] >= after["settled_s"] + 90
    assert all(router.radios[0].channel >= 149 for router in read_snapshot(saved).routers)


def test_a_plan_whose_gain_is_lost_in_the_bursts_has_no_measured_gain(capsys, tmp_path):
    bursts = {"mbps": 400, "tcp": True, "on_s": 20, "off_s": 40}
    scenario = {
        "standard": "ac",
        "width_mhz": 80,
        "channels": [36, 40, 44, 48, 149, 153, 157, 161],
        "routers": line(2, radios=1, spacing=80),
        "flows": [{"source": "gateway", "target": "b"} | each for each in (bursts, {"mbps": 1})],
        "interferers": [{"x": 40, "y": 120, "channel": n, "duty": 0.6} for n in (36, 44)],
    }
    (path := tmp_path / "mesh.json").write_text(json.dumps(scenario))
    plan = simulate(capsys, str(path), "--mode=radios", "--seconds=300")["plans"][0]
    assert (plan["result"], plan["gained_mbps"]) == ("made", None)


def test_the_trace_and_the_cuts_tell_of_the_same_outage(capsys, tmp_path):
    events = [(10, "router_down"), (20, "router_up"), (40, "router_down"), (41, "router_up")]
    scenario = {
        "routers": line(3, radios=1),
        "flows": [{"source": "gateway", "target": name, "mbps": 1} for name in "bc"],
        "events": [{"at_s": at_s, "action": action, "target": "c"} for at_s, action in events],
    }
    path, trace = tmp_path / "mesh.json", tmp_path / "trace.csv"
    path.write_text(json.dumps(scenario))
    words = [str(path), "--policy=none", "--seconds=60"]
    result = simulate(capsys, *words, "--trace", str(trace))
    rows = list(csv.reader(trace.read_text().splitlines()))
    assert rows[:2] == [["time_s", "flow", "wanted_mbps", "mbps"], ["0.5", "0", "1", "1"]]
    assert len(rows) == 1 + 2 * 120
    lost_s = sum(0.5 for row in rows[1:] if float(row[3]) < 0.5)
    near, far = result["flows"]
    assert near["cut_s"] == 0 and far["cut_s"] == result["cut_s"] == lost_s
    assert 12.5 <= far["longest_cut_s"] <= 13.5 < lost_s and result["retunes"] == 0
    assert main(["simulate", *words]) == 0
    assert f"gateway to c: longest cut {far['longest_cut_s']:g} s" in capsys.readouterr().out
    for bad in (path, tmp_path / "none" / "trace.csv"):
        assert main(["simulate", *words, "--trace", str(bad)]) == 2


def test_every_retune_counts_and_a_radar_check_is_waited_out():
    mesh = ac_mesh("ab", AT_36 + AT_52, mode="observe")
    for name in "ab":
        mesh.at(80, mesh.air.join, mesh.antenna(name, 0), "mesh", Channel(5, 52, 80), 80)
    outcome = settle(mesh)
    assert (outcome.moves, outcome.retunes) == (1, 2)
    assert outcome.settled_s == 139 and outcome.simulated_s == 139 + 90


def test_a_run_is_not_settled_while_a_radio_is_heading_somewhere():
    mesh = Mesh(line(2), mode="observe").run(2)
    mesh.agent("b").radios[1].head_for(Channel(5, 44))
    assert settle(mesh, 30).settled_s is None


def test_a_plan_gathers_what_its_members_logged_and_where_its_followers_went():
    mesh = ac_mesh("abc", AT_36 + AT_149, routers={"c": {"agent": "follower"}})
    plans = Plans(mesh)

    def log(name, event, plan, **more):
        fields = {"interface": "mesh0", "channel": 149, "was": 36, "why": "it is busy", **more}
        widths = {"width_mhz": 40, "was_width_mhz": 80}
        mesh.watchers[-1](mesh.by_name[name], Log("info", event, fields | widths | {"plan": plan}))

    log("a", "anchor decreed", "1", gain_mbps=9)
    log("b", "anchor move vetoed", "1")
    log("a", "anchor decreed", "2", gain_mbps=40)
    mesh.air.restart(mesh.antenna("c", 0), Channel(5, 149, 80), 0)
    log("b", "anchor moved", "2")
    (plan,) = plans.as_json()
    assert (plan["why"], plan["gain_mbps"], plan["result"]) == ("it is busy", 40, "made")
    assert plan["changes"] == [
        {"router": name, "radio": 0, "from": "36/80", "to": to}
        for name, to in zip("abc", ("149/40", "149/40", "149/80"), strict=True)
    ]


def test_agents_know_the_time_of_day_only_from_a_daily_rhythm():
    def hour(**keys):
        mesh = Mesh(line(1), **keys).run(2)
        seconds = mesh.readings_of(mesh.by_name["a"]).time_of_day_s
        return seconds and seconds / 3600

    assert hour() is None and hour(daily={"start_h": 23, "day_s": 24}) == 1
