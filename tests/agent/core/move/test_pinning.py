"""A radio stays for a peer that could not follow it, whether that is on or off."""

import pytest

from meshtune_agent.core.commands import Pin
from meshtune_agent.core.events import Join
from tests.agent.core.meshes import AT_36, AT_149, Mesh, ac_mesh, line

HEAVY = [("b", "gateway", 25)]
ONLY_PATH = "it is the only path to a neighbour"


def with_old_router(mesh_id="mesh-40-0", others=()):
    """`old` has no agent and one radio, which only b's second reaches."""
    old = {"id": "old", "x": 380, "y": 0, "radio_count": 1, "agent": False}
    mesh = Mesh([*line(2), old, *others], HEAVY).configure("ab", 1, mesh_id=mesh_id)
    mesh.configure(["old"], 0, mesh_id=mesh_id, channel=mesh.antenna("b", 1).channel)
    return mesh.power(["old"], False).power(["old"], True)


def stays(mesh):
    return mesh.agent("b").radios[1].pinned == ONLY_PATH and not mesh.did(Join, "b")


def started(mesh):
    """The agents start a moment after the radios have peered."""
    for host in mesh.hosts.values():
        host.node.agent = False
    mesh.run(3)
    for name in "ab":
        mesh.by_name[name].node.agent = True
        mesh.start_agent(mesh.by_name[name])
    return mesh


@pytest.mark.parametrize("mesh_id", ["mesh-40-0", "mt-hood"])
def test_it_stays_while_the_peer_is_off_and_through_its_own_restart(mesh_id):
    mesh = started(with_old_router(mesh_id)).run(15)
    assert stays(mesh.power(["old"], False).run(40))
    assert stays(mesh.power("b", False).power("b", True).run(40))
    assert mesh.power(["old"], True).run(3).air.peers(mesh.antenna("old", 0))


def test_a_peer_on_the_anchor_with_the_next_address_is_another_router():
    other = {"id": "other", "x": 380, "y": 10, "radio_count": 1, "agent": False}
    mesh = with_old_router(others=[other])
    mesh.configure(["old"], 0, mac="02:aa:00:00:00:10")
    mesh.configure(["other"], 0, mac="02:aa:00:00:00:11")
    assert stays(started(mesh).run(30))


def test_the_operator_may_say_that_the_peer_is_gone_for_good():
    mesh = started(with_old_router()).run(15).power(["old"], False).run(5)
    mesh.agent("b").obey(Pin("mesh1", None), mesh.now)
    mesh.run_to(lambda: mesh.logs("link moved"), 60)


def test_the_operator_may_say_that_the_anchor_reaches_the_peer_too():
    mesh = Mesh(
        [*line(2), {"id": "old", "x": 380, "y": 0, "radio_count": 2, "agent": False}], HEAVY
    )
    mesh.settings["b"] = {"peers_on_anchor": {mesh.antenna("old", 1).radio.mac}}
    mesh.run_to(lambda: mesh.logs("link moved"), 30)


def test_a_neighbour_whose_agent_has_died_pins_nothing_while_the_anchor_reaches_it():
    mesh = Mesh(line(3)).run(5)
    mesh.kill_agent(mesh.by_name["c"])
    assert mesh.run(20).agent("b").radios[1].pinned is None


def test_a_whole_band_stays_for_a_peer_with_no_agent_that_is_off():
    mesh = ac_mesh("abc", AT_36 + AT_149, [("gateway", "b", 90)], routers={"c": {"agent": False}})
    mesh.run(3).power("c", False).jam(*AT_36).run(120)
    assert mesh.anchors() == {36}
    mesh.agent("b").obey(Pin("mesh0", None), mesh.now)
    mesh.run_to(lambda: mesh.logs("anchor moved"), 700, step=1)
