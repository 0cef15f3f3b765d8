from dataclasses import replace

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import RadioReading, Station
from meshtune_agent.core.sensing.occupancy import UNKNOWN_FOREIGN, Occupancy
from tests.agent.core.meshes import Mesh, line


def delivered(mesh):
    return [delivery.mbps for delivery in mesh.traffic.deliveries]


@pytest.mark.parametrize("ends", [lambda name: (name, "gateway"), lambda name: ("gateway", name)])
def test_a_slow_uplink_is_shared_by_sources_not_by_neighbours(ends):
    routers = [
        {"id": name, "radio_count": 0, "gateway": name == "a", "uplink_mbps": 9} for name in "abcde"
    ]
    cables = [{"a": a, "b": b} for a, b in ("ab", "ac", "cd", "ce")]
    mesh = Mesh(routers, [(*ends(name), 10) for name in "bde"], cables=cables).run(25)
    assert delivered(mesh) == pytest.approx([3, 3, 3], rel=0.08)


def test_a_modest_source_gets_all_it_wants_beside_a_greedy_one():
    mesh = Mesh(line(3, radios=1, spacing=60), [("b", "gateway", 2), ("c", "gateway", 50)]).run(30)
    modest, greedy = delivered(mesh)
    assert modest == pytest.approx(2, rel=0.02) and greedy > 17
    assert mesh.traffic.deliveries[1].delay_s < 0.02


def test_no_limit_is_set_while_there_is_ample_room():
    assert (
        Mesh(line(2), [("b", "gateway", 3)]).run(15).by_name["b"].installed.upload_limit_mbps
        is None
    )


def test_no_limit_is_set_on_the_strength_of_an_unknown_busy_time():
    mesh = Mesh(line(2, radios=1), [("b", "gateway", 30)])
    read = mesh.air.read
    mesh.air.read = lambda antenna: read(antenna)._replace(busy=None, noise_dbm=None)
    assert mesh.run(15).by_name["b"].installed.upload_limit_mbps is None
    assert mesh.mbps > 14


def test_unknown_counters_are_not_taken_for_an_idle_channel():
    radio = replace(Mesh(line(1)).antenna("a", 0).radio, channel=Channel.of(44))
    port, occupancy = Port(0, "mesh0", radio), Occupancy("a")
    for second in range(6):
        port.measure(
            RadioReading(Channel.of(44), "m", None, None, None, (Station("m", None, None, None),)),
            0,
        )
        occupancy.update([port], [], second)
    assert occupancy.foreign_on(Channel.of(44)) == UNKNOWN_FOREIGN > 0
