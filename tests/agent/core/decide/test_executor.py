from contextlib import suppress
from random import Random

import pytest

from meshtune_agent.core.commands import ChangeMode
from meshtune_agent.core.events import Forwarding, Join, SetPower
from meshtune_agent.core.mode import LOST_S, TRIAL_S
from meshtune_agent.core.routing.table import NOTHING
from meshtune_agent.core.view import CellMove, Choice, Plan
from meshtune_agent.policies.catalogue import load_policy
from tests.agent.core.meshes import Mesh, line

HEAVY = [("b", "gateway", 25)]


def policy(decide):
    return type("Policy", (), {"decide": lambda _, view, rng: decide(view)})


@pytest.mark.parametrize(
    "decide",
    [
        lambda view: 1 / 0,
        lambda view: None,
        lambda view: Plan([(pair, 1.0, None) for pair in view.pairs]),
        lambda view: Plan([Choice(pair._replace(channel=1), 1) for pair in view.pairs]),
        lambda view: Plan([Choice(pair, float("nan")) for pair in view.pairs]),
    ],
)
def test_a_policy_that_fails_or_cheats_is_reported_and_traffic_still_flows(decide):
    mesh = Mesh(line(2), HEAVY, policy(decide)).run(15)
    assert [log["router"] for log in mesh.logs("policy failed")].count("b") == 1
    assert mesh.next_hops("b") == {"a"} and not mesh.did(Join)


def test_power_stays_within_limits_and_the_anchor_keeps_its_own():
    whisper = policy(lambda view: Plan([Choice(p, 1, -40) for p in view.pairs if not p.needs_move]))
    mesh = Mesh(line(2, spacing=40), HEAVY, whisper).run(20)
    assert set(mesh.did(SetPower)) == {SetPower("mesh1", 10)}
    assert mesh.antenna("a", 1).power_dbm == 10


def test_a_policy_that_always_wants_to_move_is_damped():
    def restless(view):
        moves = [Choice(pair, 1) for pair in view.pairs if pair.needs_move]
        return Plan(moves[:1], gain_mbps=100)

    mesh = Mesh(line(2, radios=4), HEAVY, policy(restless)).run(70)
    moves = len(mesh.logs("link moved"))
    assert 1 <= moves <= 12
    assert len(mesh.run(120).logs("link moved")) == moves and mesh.mbps > 10


def test_observe_changes_nothing_and_says_what_it_would_do():
    mesh = Mesh(line(2), HEAVY, mode="observe").run(30)
    assert not mesh.did(Join | SetPower | Forwarding)
    advice = mesh.logs("would move")[0]
    assert advice["gain_mbps"] > 1 and "the demand is a guess" in advice["why"]


def test_mode_radios_retunes_but_installs_no_route():
    mesh = Mesh(line(2), HEAVY, mode="radios").run(30)
    assert mesh.logs("link moved") and not mesh.did(Forwarding)


def test_going_back_to_observe_undoes_routes_and_radios():
    mesh = Mesh(line(2), HEAVY).run(20)
    for name in "ab":
        mesh.agent(name).obey(ChangeMode("observe"), mesh.now)
    mesh.run(mesh.base.timers.reroute_s + 5)
    assert {host.installed == NOTHING for host in mesh.hosts.values()} == {True}
    assert {mesh.antenna(name, 1).mesh_id for name in "ab"} == {"mesh-40-0"}


def test_a_new_mode_reverts_if_the_gateway_is_lost_and_otherwise_is_kept():
    mesh = Mesh(line(3), mode="observe").run(5)
    for name in "abc":
        mesh.agent(name).obey(ChangeMode("full"), mesh.now)
    mesh.cut("b", "c")
    mesh.run(LOST_S + mesh.base.timers.reroute_s + 10)
    assert [mesh.agent(name).mode.mode for name in "bc"] == ["full", "observe"]
    assert mesh.run(TRIAL_S).agent("b").mode.proven == "full"


@pytest.mark.parametrize(("gone_s", "mode"), [(10, "observe"), (200, "full")])
def test_a_reverted_mode_is_tried_again_only_if_the_revert_did_not_help(gone_s, mode):
    mesh = Mesh(line(2), mode="observe").run(5)
    mesh.agent("b").obey(ChangeMode("full"), mesh.now)
    mesh.by_name["a"].uplink_works = False
    mesh.run_to(lambda: mesh.logs("mode reverted"), LOST_S + 10, step=1)
    mesh.run(gone_s).by_name["a"].uplink_works = True
    assert mesh.run(20).agent("b").mode.mode == mode


def test_a_next_hop_that_restarts_in_a_settled_mesh_is_taken_up_again():
    routers = [*line(2), {"id": "c", "x": 190, "y": 50}, {"id": "d", "x": 380, "y": 0}]
    everyone = policy(lambda view: Plan([Choice(p, 1) for p in view.pairs if p.anchor]))
    mesh = Mesh(routers, policy=everyone).run(80)
    assert mesh.next_hops("d") == {"b", "c"}
    mesh.kill_agent(mesh.by_name["b"])
    assert mesh.run(4).next_hops("d") == {"c"}
    mesh.start_agent(mesh.by_name["b"])
    assert mesh.run(12).next_hops("d") == {"b", "c"}


@pytest.mark.parametrize("at_s", [40, 60, 90])
def test_a_surge_in_demand_is_met_whenever_it_comes(at_s):
    mesh = Mesh(line(4, radios=3), [("d", "gateway", 1.5)]).run(at_s)
    mesh.traffic.flows = (mesh.traffic.flows[0].model_copy(update={"mbps": 30}),)
    mesh.traffic.update(mesh.now)
    assert mesh.run(30).traffic.deliveries[0].mbps > 12


def test_a_policy_cannot_take_a_cell_out_of_its_view():
    def grabbing(view):
        with suppress(AttributeError, IndexError):
            cell = view.cells.pop()
            return Plan([], cell_move=CellMove(cell, cell.options[0].channel), gain_mbps=100)
        return load_policy("auto").decide(view, Random(1))

    mesh = Mesh(line(2), HEAVY, policy(grabbing)).run(40)
    assert mesh.agent("a").executor.considered[0].cells and not mesh.logs("policy failed")


def test_a_link_that_is_held_keeps_its_address_while_the_policy_weighs_moving_its_radio():
    def fickle(view):
        private = any(pair.share and not pair.anchor for pair in view.pairs)
        moves = [Choice(p, 1) for p in view.pairs if p.needs_move and not private]
        return Plan([Choice(p, 1) for p in view.pairs if p.anchor] + moves[:1], gain_mbps=100)

    for seed in range(8):
        mesh = Mesh(line(2, a={"radio_count": 4}), HEAVY, policy(fickle), seed=seed).run(20)
        assert mesh.logs("link moved") and not mesh.logs("link lost")


def test_auto_takes_over_from_static_without_dropping_onto_the_anchor_alone():
    mesh = Mesh(line(2, radios=4, spacing=60), [("b", "gateway", 70)], "static").run(15)
    for agent in map(mesh.agent, "ab"):
        agent.reconfigure(agent.auth.keys, load_policy("auto"), "full", mesh.now)
    rates = [mesh.run(0.5).mbps for _ in range(60)]
    # One link carries 24.5 Mb/s.
    assert min(rates) > 40 and rates[-1] > 69
    assert len(mesh.logs("link moved")) >= 2
