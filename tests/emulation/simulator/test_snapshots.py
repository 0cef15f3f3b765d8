import pytest

from meshtune_agent.core.channel import Channel
from meshtune_emulation.simulator.faults import Schedule
from meshtune_emulation.simulator.snapshots import take_snapshot
from tests.agent.core.meshes import Mesh, line

AC = {"standard": "ac", "width_mhz": 80, "channels": [36, 40, 44, 48, 149, 153, 157, 161]}


def check(snapshot):
    tuned = {
        router.id: [Channel.of(radio.channel, radio.width_mhz) for radio in router.radios]
        for router in snapshot.routers
    }
    assert len({radios[0] for radios in tuned.values()}) == 1
    for router in snapshot.routers:
        covered = [n for channel in tuned[router.id] for n in channel.subchannels]
        assert len(covered) == len(set(covered))
        for hop in (hop for hops in router.routes.values() for hop in hops):
            (ours,) = (each for each in tuned[router.id] if each.primary == hop.channel)
            assert ours in tuned[hop.via]
    return {name: [channel[1:] for channel in radios] for name, radios in tuned.items()}


def retuned(name, radio, channel):
    routers = [each | {"agent": False} for each in line(3, spacing=100)]
    mesh = Mesh(routers, [(each, "gateway", 10) for each in "bc"], **AC)
    antenna = mesh.antenna(name, radio)
    mesh.air.join(antenna, antenna.mesh_id, channel, 0)
    return check(take_snapshot(mesh.run(10)))


def test_an_idle_radio_that_overlaps_another_is_left_out():
    assert retuned("b", 1, Channel(5, 44, 40))["b"] == [(36, 80)]


def test_anchors_in_mid_move_are_written_where_most_are():
    assert retuned("c", 0, Channel(5, 40, 20))["c"] == [(36, 80), (149, 80)]


def test_peers_of_different_widths_are_written_at_the_width_that_they_run_at():
    assert retuned("a", 0, Channel(5, 36, 40))["c"][0] == (36, 40)


@pytest.mark.parametrize("seed", range(3))
def test_a_snapshot_holds_together_at_any_moment_of_a_storm(seed):
    schedule, taken = Schedule(seed, "ac"), []
    simulation = schedule.simulation
    for second in range(1, 200):
        simulation.at(second, lambda: taken.append(check(take_snapshot(simulation))))
    schedule.run()
    assert len(taken) > 40
