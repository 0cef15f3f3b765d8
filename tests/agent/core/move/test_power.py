"""`auto` lowers power where that costs nothing."""

from meshtune_agent.core.commands import ChangeMode, Pause
from meshtune_agent.core.move import power
from tests.agent.core.meshes import AT_36, Mesh, ac_mesh, line

FLOWS = [(name, "gateway", 5) for name in "bc"]


def powers(mesh, names="abc"):
    return {mesh.antenna(name, 0).power_dbm for name in names}


def huddle(*others, **keys):
    return Mesh([*line(3, radios=1, spacing=2), *others], FLOWS, **keys)


def test_routers_side_by_side_whisper_and_lose_nothing_and_observe_undoes_that():
    mesh = huddle().run(30)
    assert powers(mesh) == {10} and mesh.mbps == 10
    for name in "abc":
        mesh.agent(name).obey(ChangeMode("observe"), mesh.now)
    assert powers(mesh.run(5)) == {20}


def test_an_access_point_keeps_its_reach():
    mesh = huddle().configure("b", 0, access_point_mhz=20).run(30)
    assert (powers(mesh, "b"), powers(mesh, "ac")) == ({20}, {10})


def test_a_router_without_an_agent_keeps_all_that_it_hears_at_full_power():
    assert powers(huddle({"id": "d", "x": 9, "y": 0, "agent": False}).run(30)) == {20}


def test_a_far_router_is_not_shut_out_when_it_is_new_nor_when_it_restarts():
    mesh = huddle({"id": "d", "x": 280, "y": 0, "radio_count": 1})
    mesh.air.set_present(mesh.antenna("d", 0), False, 0)
    mesh.power("d", False).air.set_present(mesh.antenna("d", 0), True, 0)
    mesh.air.power_off(mesh.by_name["d"].node)
    mesh.run(30)
    assert powers(mesh) == {10}
    mesh.power("d", True).run_to(lambda: mesh.next_hops("d"), 620, step=1)
    assert powers(mesh.run(30)) == {20}
    assert powers(mesh.power("d", False).run(60)) == {20}


def test_a_far_router_without_an_agent_is_remembered_while_it_is_off():
    mesh = huddle({"id": "d", "x": 280, "y": 0, "radio_count": 1, "agent": False}).run(15)
    assert powers(mesh.power("d", False).run(20)) == {20}


def test_a_far_router_is_remembered_from_when_it_was_last_there(monkeypatch):
    monkeypatch.setattr(power, "MEMORY_S", 40)
    monkeypatch.setattr(power, "_CALL_GAP_S", 5)
    monkeypatch.setattr(power, "_CALL_S", 0)
    mesh = huddle({"id": "d", "x": 280, "y": 0, "radio_count": 1}).run(36)
    assert powers(mesh.power("d", False).run(25)) == {20}
    assert powers(mesh.run(25)) == {10}


def test_a_pause_restores_the_power_and_the_log_says_so():
    mesh = huddle().run(20)
    mesh.agent("b").obey(Pause(True), mesh.now)
    said = mesh.run(3).logs("power set")[-1]
    assert (said["router"], said["power_dbm"], said["why"]) == ("b", 20, "it is paused")


def test_a_follower_is_remembered_while_it_is_off():
    mesh = ac_mesh("ab:-25 ac:-80", AT_36, routers={"c": {"agent": "follower"}}, mode="radios")
    full = powers(mesh.run(1), "a")
    assert powers(mesh.run(25).power("c", False).run(25), "a") == full
    assert max(powers(mesh, "b")) < max(full)
