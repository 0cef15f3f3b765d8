"""Routers that are short of processor time keep their links, and make less work for each other."""

from meshtune_agent.core.events import Publish, SendDatagram
from meshtune_agent.core.wire import codec
from meshtune_emulation.simulator.invariants import Invariants
from meshtune_emulation.simulator.simulation import Mischief
from tests.agent.core.meshes import Mesh, line
from tests.agent.core.routing.test_feasibility import DIAMOND

LIGHT = [("c", "gateway", 1), ("gateway", "c", 1)]


def starve(mesh, names, stall_s, seconds):
    """Each agent runs for a moment after every stall, and the others' moments fall in between."""
    for turn, name in enumerate(names):
        at = mesh.now + turn * stall_s / len(names)
        while at < mesh.now + seconds:
            mesh.at(at, mesh.freeze_agent, mesh.by_name[name], True)
            mesh.at(at + stall_s, mesh.freeze_agent, mesh.by_name[name], False)
            at += stall_s + 0.05
    return mesh.run(seconds + stall_s)


def sent(mesh, name, kind):
    frames = mesh.did(SendDatagram | Publish, name)
    return sum(frame.data[1] == kind for frame in frames)


def test_agents_that_keep_stalling_lose_no_link_and_say_once_that_they_are_late():
    mesh = starve(Mesh(line(3), LIGHT).run(10), "abc", 0.7, 30)
    assert not mesh.logs("link lost", "route lost")
    assert sorted(log["router"] for log in mesh.logs("running late")) == ["a", "b", "c"]


def test_a_late_router_probes_less():
    def probes(stall_s):
        mesh = Mesh(line(3), LIGHT).run(10)
        mesh.actions.clear()
        return sent(starve(mesh, "b", stall_s, 30), "c", codec.PROBE)

    assert probes(0.5) < 0.75 * probes(0.01)


def test_slow_echoes_do_not_cost_a_link():
    mesh = Mesh(line(3), LIGHT).run(10)
    mesh.mischief = Mischief(delay=1.0, longest_delay_s=0.3)
    mesh.run(3).mischief = Mischief(delay=1.0, longest_delay_s=0.7)
    assert not mesh.run(60).logs("link lost", "route lost", "running late")


def test_a_lossy_link_is_still_probed_often_enough_when_some_echoes_are_slow():
    mesh = Mesh(line(2)).run(10)
    mesh.mischief = Mischief(loss=0.2, delay=0.1, longest_delay_s=0.5)
    assert not mesh.run(900).logs("link lost")


def test_failover_is_quick_again_once_the_strain_has_passed():
    mesh = starve(Mesh(DIAMOND, [("d", "gateway", 1)]).run(10), "abcd", 0.7, 5).run(8)
    mesh.set_powered(mesh.by_name["b"], False)
    assert mesh.run_to(lambda: not mesh.stranded(), 5, step=0.02) < 1.5


def test_a_relay_that_was_frozen_has_its_route_back_in_a_round_trip():
    mesh = Mesh(line(3), LIGHT).run(10)
    invariants = Invariants(mesh)
    mesh.after_step = lambda _: invariants.check_uploads()
    starve(mesh, "b", 2.5, 0.1)
    assert mesh.run_to(lambda: mesh.next_hops("c") == {"b"}, 5, step=0.02) < 0.6


def test_a_flapping_route_is_not_announced_at_every_flap():
    mesh = Mesh(line(2)).run(10)
    gateway = mesh.agent("a")
    mesh.actions.clear()
    for _ in range(300):
        gateway.feasibility.is_exit = not gateway.feasibility.is_exit
        gateway.hops.changed = True
        mesh.handle(mesh.by_name["a"], None)
        mesh.run(0.1)
    assert 30 < sent(mesh, "a", codec.HELLO) < 70
