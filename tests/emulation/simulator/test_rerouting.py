"""How long the base routing takes over a lost, a returned and a drained link."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Drain
from meshtune_emulation.simulator.outcome import settle
from tests.agent.core.meshes import AT_36, AT_149, IN_2GHZ, ac_mesh


def unmanaged(paths, channels=AT_36 + AT_149, **keys):
    """With a call to d."""
    routers = {name: {"agent": False} for name in "abcd"}
    return ac_mesh(paths, channels, [("gateway", "d", 1)], routers=routers, **keys).run(1)


def cut_s(mesh):
    return settle(mesh, 60).worst_cuts.cut_s


def last_hop(mesh):
    return mesh.base.next_hop(mesh.by_name["d"].node, None)[1]


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({}, 5),
        ({"reroute_s": 25}, 25),
        ({"reroute_s": 0}, 0),
        ({"base_routing": "bridged"}, 5),
        ({"base_routing": "anchor"}, 15),
    ],
)
def test_traffic_is_lost_until_a_vanished_relay_is_given_up(keys, seconds):
    mesh = unmanaged("abd acd", **keys)
    assert mesh.readings_of(mesh.by_name["d"]).reroute_s == seconds
    assert cut_s(mesh.power(last_hop(mesh).node.name, False)) == seconds


def test_a_gateway_without_power_is_given_up_no_sooner():
    mesh = unmanaged("adb", gateways="ab")
    assert cut_s(mesh.power(last_hop(mesh).node.name, False)) == 5


@pytest.mark.parametrize(("routing", "seconds"), [("bridged", 0.5), ("every_radio", 5)])
def test_only_hwmp_acts_on_a_close(routing, seconds):
    mesh = unmanaged("abd acd", base_routing=routing)
    mesh.air.join(last_hop(mesh).antenna, "mesh", Channel(5, 149, 80), mesh.now)
    assert cut_s(mesh) == seconds


def test_routes_survive_a_quick_rejoin_but_not_a_restart_of_the_radio():
    mesh, channel = unmanaged("ad", reroute_s=10), Channel(5, 149, 80)
    for name in "ad":
        mesh.air.join(mesh.antenna(name, 0), "mesh", channel, mesh.now)
    assert 1 <= cut_s(mesh) <= 2
    mesh.air.restart(mesh.antenna("d", 0), channel, mesh.now)
    off_air_s = mesh.run_to(lambda: mesh.antenna("d", 0).on_air, 7, step=0.5)
    assert off_air_s >= 4 and mesh.run_to(lambda: mesh.mbps, 5, step=0.5) == 3


def drain(mesh, name, draining):
    mesh._act(mesh.by_name[name], Drain("mesh1", draining))
    return mesh


def test_a_drained_radio_is_left_without_loss_and_taken_back():
    mesh = unmanaged("ad", IN_2GHZ + AT_36)
    assert last_hop(drain(mesh, "a", True).run(4.5)).interface == "mesh1"
    assert last_hop(mesh.run(0.5)).interface == "mesh0" and mesh.mbps == 1
    assert cut_s(drain(mesh, "a", False)) == 0 and last_hop(mesh).interface == "mesh1"


def test_a_drained_radio_still_carries_what_has_no_other_way():
    mesh = unmanaged("ad")
    mesh._act(mesh.by_name["d"], Drain("mesh0", True))
    assert cut_s(mesh) == 0


def test_a_bridge_cannot_be_drained():
    mesh = unmanaged("ad", IN_2GHZ + AT_36, base_routing="bridged")
    assert last_hop(drain(mesh, "a", True).run(20)).interface == "mesh1"


def test_a_reboot_or_a_new_agent_ends_a_drain():
    mesh = ac_mesh("ad", IN_2GHZ + AT_36, mode="observe").run(2)
    assert last_hop(drain(mesh, "a", True).run(6)).interface == "mesh0"
    mesh.start_agent(mesh.by_name["a"])
    assert last_hop(mesh.run(2)).interface == "mesh1"
    mesh = drain(unmanaged("ad", IN_2GHZ + AT_36), "d", True).run(6)
    assert last_hop(mesh.power("d", False).power("d", True).run(5)).interface == "mesh1"
