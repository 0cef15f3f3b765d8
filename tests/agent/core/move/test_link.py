from dataclasses import replace

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import Ban, OrderRefusedError, Pause, Pin
from meshtune_agent.core.events import Join, SetPower
from meshtune_agent.core.move.part import NextHop
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope, Stage
from meshtune_controller.scenario import Interferer
from meshtune_emulation.simulator.simulation import Mischief
from tests.agent.core.meshes import Mesh, line

HEAVY = [("b", "gateway", 25)]


def cell_of(mesh, name, index=1):
    antenna = mesh.antenna(name, index)
    return Cell(antenna.mesh_id, antenna.channel.primary)


def stage_of(mesh, name):
    members = mesh.agent(name).mover.members.values()
    return next((member.stage for member in members if member.part), None)


def propose(mesh, guest, host, channel, index=1):
    agent, cell = mesh.agent(guest), Cell.opened_by(host, Channel.of(channel), 1)
    part = agent.mover.draft(agent.radios[index], cell, Scope.LINK, Grounds.AUTOMATIC, "a test")
    next_hop = NextHop(host, 0.5, 10)
    assert agent.mover.start(replace(part, next_hop=next_hop), mesh.now) is None


def jam(mesh, channel):
    mesh.air.set_interferer(Interferer(id=str(channel), x=100, y=10, channel=channel, duty=0.9))


def test_a_congested_sender_gets_a_cell_at_its_receiver():
    mesh = Mesh(line(2), HEAVY).run(20)
    assert cell_of(mesh, "a") == cell_of(mesh, "b") and cell_of(mesh, "a").owned_by("a")
    assert mesh.mbps > 24


def test_a_mesh_with_room_to_spare_is_left_alone():
    mesh = Mesh(line(3), [("c", "gateway", 2)]).run(60)
    assert not mesh.did(Join | SetPower)


def test_traffic_enters_a_link_only_once_it_is_verified():
    mesh = Mesh(line(2), HEAVY)
    mesh.run_to(lambda: mesh.agent("b") and stage_of(mesh, "b") is Stage.SWITCHING, 15, step=0.02)
    port = mesh.agent("b").radios[1]
    while not any(hop.verified for hop in mesh.agent("b").hops.table.values() if hop.port is port):
        assert [hop.interface for hop in mesh.by_name["b"].installed.default] == ["mesh0"]
        mesh.run(0.02)
    mesh.run_to(lambda: mesh.logs("link moved"), 3)
    assert "mesh1" in [hop.interface for hop in mesh.by_name["b"].installed.default]


@pytest.mark.parametrize("fault", [Mischief(ignored_retune=1), Mischief(refused_retune=1)])
def test_a_retune_that_fails_loudly_or_silently_is_rolled_back(fault):
    mesh = Mesh(line(2), HEAVY)
    mesh.mischief = fault
    mesh.run_to(lambda: {"a", "b"} <= {log["router"] for log in mesh.logs("move rolled back")}, 30)
    assert not mesh.logs("link moved")
    assert mesh.mbps > 12


def test_when_the_guest_dies_in_mid_move_the_host_returns_to_its_old_cell():
    mesh = Mesh(line(2), HEAVY)
    home = cell_of(mesh, "a")
    mesh.run_to(lambda: cell_of(mesh, "a") != home, 15, step=0.02)
    mesh.set_powered(mesh.by_name["b"], False)
    assert cell_of(mesh.run(12), "a") == home


def test_a_move_completes_though_messages_are_lost_and_repeated():
    mesh = Mesh(line(2), HEAVY)
    mesh.mischief = Mischief(loss=0.25, repeat=0.5, delay=0.2, longest_delay_s=0.3)
    mesh.run_to(lambda: mesh.logs("link moved"), 40)
    assert len(mesh.logs("cell opened")) <= 1


def test_a_plan_whose_notices_all_come_twice_opens_one_cell():
    mesh = Mesh(line(2, radios=3)).run(5)
    mesh.mischief = Mischief(repeat=1, delay=0.5, longest_delay_s=1)
    propose(mesh, "b", "a", 149)
    assert len(mesh.run(20).did(Join, "a")) == len(mesh.logs("cell opened")) == 1


def test_of_crossed_plans_the_one_from_nearer_the_exit_wins():
    mesh = Mesh(line(3), [("c", "gateway", 30)], "static").run(8)
    for name, channel in (("b", 149), ("a", 153)):
        agent = mesh.agent(name)
        port = agent.radios[1]
        target = port.home._replace(channel=Channel.of(channel))
        agent.mover.start(
            agent.mover.draft(port, target, Scope.BAND, Grounds.ORDERED, ""), mesh.now
        )
    assert mesh.run(20).channels(1) == {Channel.of(153)} and len(mesh.did(Join)) == 3


def test_a_jammed_cell_moves_as_a_whole():
    mesh = Mesh(line(2), HEAVY).run(70)
    before = cell_of(mesh, "a")
    jam(mesh, before.channel)
    mesh.run(15)
    assert cell_of(mesh, "a") == cell_of(mesh, "b") != before
    assert mesh.mbps > 24


def test_a_relay_with_one_free_radio_serves_its_child_in_its_parents_cell():
    mesh = Mesh(line(3), [("b", "gateway", 6), ("c", "gateway", 0)])
    jam(mesh, 36)
    mesh.run(20)
    mesh.traffic.flows = [flow.model_copy(update={"mbps": 6}) for flow in mesh.traffic.flows]
    mesh.air.ether.version += 1
    mesh.run(30)
    assert cell_of(mesh, "c") == cell_of(mesh, "b") and cell_of(mesh, "c").owned_by("a")


def test_radios_keep_to_the_channels_that_both_ends_may_use():
    bands = {
        "a": {"radio_channels": [[36], [40, 44, 149]]},
        "b": {"radio_channels": [[36], [40, 149, 153]]},
    }
    mesh = Mesh(line(2, **bands), HEAVY)
    jam(mesh, 40)
    assert cell_of(mesh.run(30), "b").channel == 149


def test_a_bridged_radio_keeps_its_mesh_id_and_moves_only_with_all_its_peers():
    mesh = Mesh(line(2), mode="radios")
    for name in "ab":
        mesh.antenna(name, 1).radio = replace(mesh.antenna(name, 1).radio, keeps_mesh=True)
    mesh.traffic.update = lambda now: (
        not mesh.air.carry({(mesh.antenna("b", 1), mesh.antenna("a", 1)): 12})
    )
    jam(mesh, 40)
    mesh.run(25)
    assert cell_of(mesh, "a") == cell_of(mesh, "b")
    assert cell_of(mesh, "a").mesh_id == "mesh-40-0" and cell_of(mesh, "a").channel != 40


def test_a_paused_router_neither_moves_nor_hosts():
    mesh = Mesh(line(2), HEAVY).run(1)
    mesh.agent("a").obey(Pause(True), mesh.now)
    assert not mesh.run(20).did(Join)


def test_a_banned_channel_is_left_and_a_pinned_one_is_kept():
    mesh = Mesh(line(2), HEAVY).run(20)
    banned = cell_of(mesh, "a").channel
    mesh.agent("a").obey(Ban(banned, True), mesh.now)
    assert cell_of(mesh.run(30), "a").channel != banned
    mesh.agent("b").obey(Pin("mesh1", 161), mesh.now)
    assert cell_of(mesh.run(30), "b").channel == 161
    with pytest.raises(OrderRefusedError, match="not one of its free radios"):
        mesh.agent("b").obey(Pin("mesh0", 161), mesh.now)
