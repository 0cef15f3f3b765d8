"""Agents meet on the anchor. These are the cases where they cannot."""

import pytest

from meshtune_agent.core.events import Drain, Join, SendDatagram
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

TRAFFIC = [("gateway", "b", 200)]


def deafened(mesh):
    """On its anchor, `a` gets nothing from anyone, though they stay its stations."""
    collision, deaf = mesh.air.collision, mesh.antenna("a", 0)
    mesh.air.collision = lambda sender, to: 1.0 if to is deaf else collision(sender, to)
    return mesh


def spoken_on(mesh, name, seconds):
    mesh.actions.clear()
    return {
        sent.interface for sent in mesh.run(seconds).did(SendDatagram, name) if not sent.address
    }


def test_hellos_stay_on_an_anchor_that_works():
    assert spoken_on(ac_mesh("ab", IN_2GHZ + AT_36), "a", 30) == {"mesh0"}


@pytest.mark.parametrize("mode", ["radios", "full"])
@pytest.mark.parametrize("sound_s", [0, 20])
def test_a_gateway_with_a_jammed_anchor_is_reached_and_tuned_over_its_other_radio(mode, sound_s):
    mesh = deafened(ac_mesh("ab", IN_2GHZ + AT_36 + AT_149, TRAFFIC, mode=mode).run(sound_s))
    mesh.run(30).jam(*AT_36)
    assert list(mesh.agent("a").neighbours) == ["b"] and not mesh.agent("b").radios[1].pinned
    mesh.run_to(lambda: {c.subchannels for c in mesh.channels(1)} == {tuple(AT_149)}, 400, step=1)
    assert mesh.run(20).mbps == pytest.approx(200, rel=0.1)
    assert not mesh.did(Drain)


def test_a_jammed_anchor_is_no_cover_for_a_radar_check():
    def joins(jam):
        mesh = jam(ac_mesh("ab", IN_2GHZ + AT_36 + AT_52, TRAFFIC, mode="radios"))
        return mesh.jam(*AT_36).run(120).did(Join)

    assert any(join.channel.primary in AT_52 for join in joins(lambda mesh: mesh))
    assert not any(join.channel.primary in AT_52 for join in joins(deafened))


def test_they_return_to_the_anchor_when_it_works_again():
    mesh = deafened(ac_mesh("ab", IN_2GHZ + AT_36)).run(30)
    assert spoken_on(mesh, "b", 10) == {"mesh0", "mesh1"}
    del mesh.air.collision
    assert spoken_on(mesh.run(20), "b", 10) == {"mesh0"}
    assert [port.interface for port in mesh.agent("b").neighbours["a"].contacts] == ["mesh0"]


def with_b_reversed(**settings):
    mesh = ac_mesh("ab", IN_2GHZ + AT_36)
    mesh.settings["b"] = {"radios": mesh.settings_of(mesh.by_name["b"]).radios[::-1]} | settings
    mesh.watchers.pop()
    return mesh


def test_a_router_whose_anchor_agrees_or_that_has_another_key_is_not_said_to_differ():
    assert not ac_mesh("ab", IN_2GHZ + AT_36).run(20).logs("anchors differ")
    stranger = with_b_reversed(keys=(b"n" * 32,)).run(20)
    assert stranger.logs("messages refused") and not stranger.logs("anchors differ")


def test_routers_whose_anchors_are_in_different_bands_say_so_once_and_do_not_meet():
    mesh = with_b_reversed()
    logs = mesh.run(40).logs("anchors differ")
    assert sorted((log["router"], log["ours"], log["theirs"]) for log in logs) == [
        ("a", 2, 5),
        ("b", 5, 2),
    ]
    assert not (mesh.agent("a").neighbours or mesh.agent("b").neighbours)


def test_a_peer_with_no_agent_does_not_make_a_lossy_anchor_look_jammed():
    mesh = ac_mesh("ab ac", IN_2GHZ + AT_36, routers={"c": {"agent": False}})
    mesh.air.collision = lambda sender, to: 0.5 * (to.channel.band == 2)
    assert not any(mesh.run(1).agent("b").radios[1].is_detour for _ in range(300))


def test_a_jam_that_takes_some_beacons_too_is_found():
    mesh = deafened(ac_mesh("ab", IN_2GHZ + AT_36).run(10))
    read, deaf = mesh.air.read, mesh.antenna("a", 0)

    def without_some_beacons(antenna):
        missed = antenna is deaf and mesh.now % 6 < 1
        return read(antenna)._replace(stations=()) if missed else read(antenna)

    mesh.air.read = without_some_beacons
    mesh.run(30)
    assert all(mesh.run(1).agent("a").radios[1].is_detour for _ in range(30))


def test_a_neighbour_that_leaves_the_anchors_range_is_not_believed_by_an_old_hello():
    mesh = ac_mesh("ab", IN_2GHZ + AT_36, TRAFFIC, mode="radios").run(20)
    mesh.air.set_present(mesh.antenna("b", 0), False, mesh.now)
    for name in "ab":
        heard = mesh.run(90).agent(name).neighbours.values()
        assert [each.name for each in heard if mesh.now - each.hello_at > 15] == []
