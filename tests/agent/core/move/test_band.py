from dataclasses import replace

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import MoveAnchor, OrderRefusedError, Pause
from meshtune_agent.core.events import Join, SaveChannel
from meshtune_agent.core.wire.messages import ANCHOR_BAND, Announcement, Grounds, Stage
from meshtune_agent.daemon.tuner import radios_to_restore
from meshtune_controller.scenario import Interferer
from tests.agent.core.meshes import Mesh, line

MOVED = Announcement(1, 1, 149, 36, Grounds.FINAL)


def started(count=4, moves="on_command", **changes):
    mesh = Mesh(line(count, radios=1, **changes))
    mesh.anchor_moves = moves
    return mesh.run(6)


def order(mesh, channel=149, name="b"):
    mesh.agent(name).obey(MoveAnchor(channel), mesh.now)


def test_the_whole_mesh_switches_together_and_each_router_writes_it_once():
    mesh = started()
    order(mesh)
    mesh.run_to(lambda: 149 in mesh.anchors(), 10, step=0.02)
    assert mesh.run(0.1).anchors() == {149}
    assert mesh.run_to(lambda: not mesh.stranded(), 10) < 3
    mesh.run(200)
    assert [len(mesh.did(SaveChannel, name)) for name in "abcd"] == [1] * 4
    assert len(mesh.did(Join)) == 4


def test_after_a_verified_move_a_reboot_comes_up_on_the_new_channel():
    mesh = started()
    order(mesh)
    mesh.run(45).set_powered(mesh.by_name["c"], False)
    mesh.set_powered(mesh.by_name["c"], True)
    assert mesh.run(10).anchors() == {149} and not mesh.stranded()


def test_a_router_that_cannot_use_the_channel_vetoes_the_move():
    mesh = started(d={"radio_channels": [[36, 40]]})
    order(mesh)
    assert not mesh.run(40).did(Join)
    vetoes = {log["router"]: log for log in mesh.logs("anchor move vetoed")}
    assert vetoes["b"]["cause"] == f"d: {vetoes['d']['why']}"
    with pytest.raises(OrderRefusedError, match="not open"):
        order(mesh, name="d")


def test_the_mesh_returns_if_a_neighbour_is_not_heard_on_the_new_channel():
    mesh = started()
    order(mesh)
    mesh.run(2.9).cut("c", "d")
    assert mesh.run(1).anchors() == {149}
    mesh.run(12).wiring.cuts.clear()
    assert mesh.run(20).anchors() == {36} and not mesh.did(SaveChannel)


def test_if_its_author_dies_during_the_trial_the_others_go_back_by_themselves():
    mesh = started()
    order(mesh, name="d")
    mesh.run(3.1).power("d", False)
    assert mesh.run(2).channels(0, "abc") == {Channel.of(149)}
    assert mesh.run(11).channels(0, "abc") == {Channel.of(36)} and not mesh.did(SaveChannel)


@pytest.mark.parametrize("seed", range(3))
def test_a_router_that_slept_through_the_move_and_cannot_scan_is_back_in_two_minutes(seed):
    mesh = Mesh(line(3, radios=1), seed=seed).run(6)
    mesh.set_powered(mesh.by_name["c"], False)
    order(mesh.run(15))
    mesh.run(45).set_powered(mesh.by_name["c"], True)
    assert mesh.run_to(lambda: mesh.next_hops("c"), 200, step=0.5) < 120
    assert mesh.run(40).anchors() == {149}


@pytest.mark.parametrize("far_half", [{}, {"gateway": True, "exit_group": "east"}])
def test_two_halves_on_different_channels_merge(far_half):
    mesh = started(d=far_half)
    mesh.cut("b", "c")
    order(mesh.run(15))
    assert mesh.run(40).antenna("a", 0).channel.primary == 149
    mesh.wiring.cuts.clear()
    mesh.run_to(lambda: mesh.anchors() == {149} and "b" in mesh.agent("c").neighbours, 400, step=1)
    assert mesh.run(60).anchors() == {149} and not mesh.stranded()


def test_radar_sends_everyone_to_the_fallback_at_once():
    mesh = Mesh(line(3, radios=1), channels=[52, 40, 44])
    for name in "abc":
        mesh.antenna(name, 0).radio = replace(
            mesh.antenna(name, 0).radio, dfs_channels={Channel.of(52)}
        )
    read = mesh.run(6).air.read
    mesh.air.read = lambda a: (
        (r := read(a)) and r._replace(radar=a.node.name == "c" and a.channel.primary == 52)
    )
    assert mesh.run_to(lambda: mesh.anchors() == {40}, 10) < 2.5


@pytest.mark.parametrize("gateway", [False, True])
def test_a_new_router_with_the_wrong_channel_joins_the_mesh_and_does_not_move_it(gateway):
    mesh = Mesh(line(3, radios=1, c={"gateway": gateway, "exit_group": "east"}))
    mesh.air.keep(mesh.antenna("c", 0), Channel.of(149))
    mesh.air.join(mesh.antenna("c", 0), mesh.antenna("c", 0).mesh_id, Channel.of(149), 0)
    assert mesh.run(120).anchors() == {36} and not mesh.stranded()
    assert not mesh.did(Join, "a") and not mesh.did(Join, "b")
    assert len(mesh.did(SaveChannel, "c")) == 1


def test_a_router_that_was_paused_during_a_move_follows_when_it_is_resumed():
    mesh = started(3)
    mesh.agent("c").obey(Pause(True), mesh.now)
    for name in "abc":
        mesh.run(1).agent(name).mover.in_band(ANCHOR_BAND).band.hear(MOVED)
    assert mesh.run(60).anchors() == {36, 149} and mesh.logs("anchor left behind")
    mesh.agent("c").obey(Pause(False), mesh.now)
    assert mesh.run(15).anchors() == {149} and not mesh.stranded()


@pytest.mark.parametrize("seed", range(3))
def test_a_channel_set_by_hand_during_a_pause_stands_and_a_sleeper_comes_to_it(seed):
    mesh = Mesh(line(4, radios=1), seed=seed).run(6)
    order(mesh)
    mesh.run(45).set_powered(mesh.by_name["d"], False)
    for name in "abc":
        mesh.agent(name).obey(Pause(True), mesh.now)
    for name in "abc":
        mesh.run(3).air.join(mesh.antenna(name, 0), "mesh", Channel.of(44), mesh.now)
    for name in "abc":
        mesh.run(5).agent(name).obey(Pause(False), mesh.now)
    mesh.run(10).set_powered(mesh.by_name["d"], True)
    assert mesh.run(90).anchors() == {44}
    assert {mesh.antenna(name, 0).radio.channel.primary for name in "abcd"} == {44}


def test_a_gateway_that_is_alone_for_a_while_does_not_give_way_to_a_newcomer():
    mesh = Mesh([*line(2, radios=1), {"id": "x", "x": -100, "y": 0, "radio_count": 1}])
    mesh.air.keep(mesh.antenna("x", 0), Channel.of(149))
    mesh.air.join(mesh.antenna("x", 0), "mesh", Channel.of(149), 0)
    mesh.run(2).agent("x").obey(Pause(True), mesh.now)
    mesh.run(10).set_powered(mesh.by_name["b"], False)
    assert not mesh.run(90).did(SaveChannel) and mesh.did(Join, "a")


def test_latecomers_do_not_undo_a_move_that_has_passed_its_trial():
    mesh = started()
    mesh.cut("b", "c")
    order(mesh.run(15))
    mesh.air.set_interferer(Interferer(x=800, y=0, channel=149, duty=0.5))
    mesh.run(40).wiring.cuts.clear()
    mesh.run_to(lambda: mesh.anchors() == {149}, 400, step=1)
    assert mesh.run(60).anchors() == {149} and len(mesh.logs("anchor decreed")) == 1


def test_an_agent_that_restarts_during_the_trial_still_writes_the_channel():
    mesh = started(3)
    order(mesh)
    mesh.run(3.5).kill_agent(mesh.by_name["c"])
    mesh.start_agent(mesh.by_name["c"])
    assert len(mesh.run(60).did(SaveChannel, "c")) == 1


def test_a_radio_that_cannot_be_read_does_not_go_searching():
    mesh = started(2)
    mesh.air.read = lambda antenna: None
    assert not mesh.run(90).did(Join)


@pytest.mark.parametrize("off_s", [12, 22, 35, 47, 60, 200])
def test_the_only_neighbour_of_a_gateway_that_loses_power_is_there_when_it_returns(off_s):
    mesh = Mesh(line(2), seed=off_s).run(10)
    mesh.set_powered(mesh.by_name["a"], False)
    mesh.run(off_s).set_powered(mesh.by_name["a"], True)
    assert mesh.run_to(lambda: mesh.next_hops("b"), 120) < 12
    assert mesh.run(120).anchors() == {36} and not mesh.did(Join, "a")


@pytest.mark.parametrize("apart_s", [10, 20, 30, 45, 70])
def test_routers_that_start_apart_after_a_power_cut_meet_at_once(apart_s):
    mesh = Mesh(line(2), seed=apart_s).run(2)
    for name in "ab":
        mesh.set_powered(mesh.by_name[name], False)
    mesh.set_powered(mesh.by_name["a"], True)
    mesh.run(apart_s).set_powered(mesh.by_name["b"], True)
    mesh.run_to(lambda: mesh.next_hops("b"), 12)
    assert mesh.run(20).anchors() == {36}


def test_a_router_that_was_cut_off_alone_during_a_move_finds_the_mesh():
    mesh = started(3)
    mesh.cut("b", "c")
    order(mesh.run(15))
    mesh.run(45).wiring.cuts.clear()
    mesh.run_to(lambda: mesh.next_hops("c"), 300, step=1)
    assert mesh.run(40).anchors() == {149}


def test_an_anchor_that_a_crash_left_between_two_meshes_rejoins():
    mesh = Mesh(line(2)).run(5)
    b = mesh.by_name["b"]
    mesh.kill_agent(b)
    mesh.air.power_off(b.node)
    mesh.start_agent(b)
    assert mesh.run(10).stranded()
    assert mesh.run_to(lambda: not mesh.stranded(), 110, step=1) > 75


def test_an_agent_that_is_stopped_once_it_has_arrived_leaves_its_radio_with_the_band():
    mesh = started()
    order(mesh, name="a")
    mesh.run(2.9).kill_agent(mesh.by_name["a"])
    member = mesh.agent("d").mover.in_band(ANCHOR_BAND)
    mesh.run_to(lambda: member.stage is Stage.ARRIVED, 8)
    assert radios_to_restore(mesh.agent("d")) == []
