"""The planners on a user's own sites, and their plans in the simulator."""

import argparse
import json

import pytest

from meshtune_controller.commands.plan_trial import Delivered, tried
from meshtune_controller.generators import lattice_mesh, with_flow_at_each
from meshtune_controller.planners.hardware import separate_channels
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from tests.controller.topology.meshes import load, saved

# The last two stand apart from the rest.
SITES = {
    "church": (0, 0, 4),
    "mill": (120, 40, 2),
    "farm": (260, 90, 3),
    "school": (-60, 130, 6),
    "shop": (-140, -30, 1),
    "hall": (40, -150, 2.5),
    "barn": (3000, 0, 1.5),
    "pub": (3100, 0, 0.5),
}
DEMANDS = {name: mbps for name, (_, _, mbps) in SITES.items()}


def _list(folder, columns=4):
    rows = [("site", "x", "y", "demand"), *((name, *row) for name, row in SITES.items())]
    return saved(folder, "\n".join(",".join(map(str, row[:columns])) for row in rows), "s.csv")


@pytest.fixture
def answer(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def _served_mbps(planner, plan):
    if planner == "gateways":
        return {device["router"]: device["mbps"] for device in plan["devices"]}
    if planner == "wcett":
        return {demand["path"][0]: demand["mbps"] for demand in plan["demands"]}
    return {request["source"]: request["packets"] / 125 for request in plan["requests"]}


@pytest.mark.parametrize("planner", ["gateways", "wcett", "schedule"])
def test_every_site_is_served_at_its_demand_and_the_simulator_agrees(tmp_path, answer, planner):
    out = tmp_path / "planned.json"
    plan = answer("plan", planner, _list(tmp_path), "--save", out, "--time-limit", 2)
    exits = {router.id for router in read_scenario(out).routers if router.gateway}
    at_exits = {name: DEMANDS[name] for name in exits}
    assert len(exits) == 2
    assert at_exits | _served_mbps(planner, plan) == pytest.approx(DEMANDS, abs=0.008)
    simulated = plan["simulated"]
    assert simulated["mbps"] == answer("simulate", out)["mbps"]
    assert simulated["today_mbps"] is not None
    assert simulated["mbps"] == pytest.approx(simulated["offered_mbps"], rel=0.02)


@pytest.mark.parametrize("planner", ["gateways", "wcett", "schedule"])
def test_without_demands_every_planner_serves_every_site_alike(tmp_path, answer, planner):
    plan = answer("plan", planner, _list(tmp_path, 3), "--no-simulate", "--time-limit", 0)
    served = _served_mbps(planner, plan)
    assert (set(served.values()), len(served)) == ({1}, 8 if planner == "gateways" else 6)
    assert plan["simulated"] is None


def test_a_plan_that_the_air_cannot_carry_is_a_warning(tmp_path, capsys):
    words = ["line:4", "--spacing", "200", "--radios", "1", "--mbps", "3", "--keep-gateways"]
    assert main(["plan", "gateways", *words]) == 0
    out, err = capsys.readouterr()
    assert "of 9.0 Mb/s arrive" in out
    assert "warning: the simulator delivers only" in err


def test_assumed_rates_are_lowered_alike_and_given_ones_are_not(answer):
    words = ["plan", "wcett", "line:30", "--radios", "1", "--time-limit", "0"]
    plan = answer(*words)
    (mbps,) = {demand["mbps"] for demand in plan["demands"]}
    assert (mbps < 1, plan["overloaded_links"]) == (True, 0)
    assert main([*words, "--mbps", "1"]) == 2


def test_the_standard_and_width_decide_what_links_carry(answer):
    def figures(*hardware):
        words = ["line:3", "--spacing", 60, *hardware, "--no-simulate"]
        return (
            answer("plan", "gateways", *words, "--keep-gateways")["devices"][2]["delay_ms"],
            answer("plan", "wcett", *words)["total_wcett_ms"],
            answer("plan", "schedule", *words, "--channels", 2)["seconds"],
        )

    every = figures(), figures("--standard", "ac", "--width", 20), figures("--standard", "ac")
    for old, narrow, wide in zip(*every, strict=True):
        assert old > narrow > wide


def test_only_channels_that_fit_side_by_side_count():
    mesh, _ = load("line:2", "--dual-band")
    found = [(channel.primary, channel.width_mhz) for channel in separate_channels(mesh)]
    assert sorted(found) == [(n, 20) for n in (1, 6, 11)] + [
        (n, 80) for n in (36, 52, 100, 116, 132, 149)
    ]


@pytest.mark.parametrize("hardware", [[], ["--dual-band"]])
def test_a_saved_wcett_plan_starts_each_link_on_its_channel(tmp_path, answer, hardware):
    out = tmp_path / "planned.json"
    words = ["grid:3x2", "--spacing", 150, *hardware, "--no-simulate", "--time-limit", 0]
    plan = answer("plan", "wcett", *words, "--save", out)
    radios = plan_radios(read_scenario(out))
    for link in plan["links"]:
        for end in (link["source"], link["target"]):
            assert link["channel"] in [radio.channel.subchannel for radio in radios[end]]


def test_transfers_are_saved_as_flows_at_the_schedules_rates(tmp_path, answer):
    transfers = {"links": [[1, 2]], "requests": [{"source": 1, "target": 2, "packets": 50}]}
    path, out = saved(tmp_path, transfers | {"radios": 1, "channels": 1}), tmp_path / "out.json"
    plan = answer("plan", "schedule", path, "--save", out)
    assert [flow.mbps for flow in read_scenario(out).flows] == [24.5]
    assert plan["simulated"]["without_agents_mbps"] == pytest.approx(24.5, rel=0.05)


def test_a_plan_that_carries_less_than_the_mesh_does_today_says_so():
    mesh = lattice_mesh("two", [(0, 0), (1, 0)])
    mesh = with_flow_at_each(mesh, ["r1"], 10, downloads=True)
    args = argparse.Namespace(simulate=None, save=None, seed=1)
    for today_mbps, ending in ((12, "of that traffic: more than under this plan"), (10, "traffic")):
        args.simulator = lambda *_, today_mbps=today_mbps: Delivered(10, 10, 1, 10, today_mbps)
        assert tried(args, mesh, mesh).lines[1].endswith(ending)
