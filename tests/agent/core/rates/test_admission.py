from dataclasses import replace
from functools import reduce
from statistics import median

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import RadioReading, Station
from meshtune_agent.core.rates.demand import Memory, Usual
from meshtune_agent.core.sensing.occupancy import UNKNOWN_FOREIGN, Occupancy
from tests.agent.core.meshes import AT_36, Mesh, ac_mesh, line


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
    # Its queue fills only while it probes for more.
    assert median(mesh.run(1).traffic.deliveries[1].delay_s for _ in range(20)) < 0.02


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
    port = Port(0, "mesh0", radio)
    occupancy = Occupancy("a", [port])
    for second in range(6):
        port.measure(
            RadioReading(Channel.of(44), "m", None, None, None, (Station("m", None, None, None),))
        )
        occupancy.update([], second)
    assert occupancy.foreign_on(Channel.of(44)) == UNKNOWN_FOREIGN > 0


def two_homes(flows, **uplink):
    routers = line(3, radios=0, a=uplink)
    return Mesh(routers, flows, cables=[{"a": "a", "b": "b"}, {"a": "b", "b": "c"}]).run(25)


def test_an_uplink_binds_each_direction_by_itself():
    both_ways = [("c", "gateway", 8), ("gateway", "c", 8)]
    mesh = two_homes(both_ways, uplink_mbps=10)
    assert delivered(mesh) == pytest.approx([8, 8]) and not mesh.logs("clients limited")


def test_a_full_upstream_is_shared_and_holds_back_no_download():
    flows = [("b", "gateway", 20), ("c", "gateway", 6), ("gateway", "c", 70)]
    mesh = two_homes(flows, uplink_mbps=100, uplink_up_mbps=10)
    assert delivered(mesh) == pytest.approx([5, 5, 70], rel=0.03)
    said = {(log["router"], log["direction"], log["why"]) for log in mesh.logs("clients limited")}
    why = "the gateway's uplink is full, and this is their share"
    assert said == {("b", "upload", why), ("c", "upload", why)}


def test_no_radio_moves_when_the_uplink_is_the_limit():
    mesh = Mesh(line(2, radios=4, a={"uplink_mbps": 1}), [("b", "gateway", 10)]).run(40)
    assert not mesh.logs("link moved")


def test_a_channel_that_is_just_full_gets_no_limit():
    mesh = Mesh(line(3, radios=1, spacing=100), [(name, "gateway", 8.7) for name in "bc"]).run(30)
    assert mesh.mbps == 17.4 and not mesh.logs("clients limited")


def test_a_limit_ends_with_its_burst_so_that_the_next_starts_free():
    mesh = Mesh(line(2, radios=1), [("gateway", "b", 30, {"on_s": 20, "off_s": 20})])
    mesh.run_to(lambda: mesh.by_name["a"].installed.download_limits, 200)
    mesh.run_to(lambda: not mesh.traffic.deliveries[0].wanted_mbps, 200)
    mesh.run_to(lambda: not mesh.by_name["a"].installed.download_limits, 4)
    assert mesh.logs("limit lifted")


def test_tcp_that_a_lossy_link_holds_down_is_known_to_want_more():
    flows = [("gateway", "b", 10, {"tcp": True})]
    mesh = Mesh(line(2), flows).jam(36, duty=0.6, x=400).run(30)
    assert mesh.logs("link moved") and mesh.mbps > 9


def test_homes_that_come_and_go_are_remembered_at_their_peak_but_not_all_at_once():
    memory = Memory()
    for second in range(4000):
        memory.learn(8.0 * (second % 80 < 20))
    street = reduce(Usual.plus, [memory.usual] * 16)
    assert memory.usual.busy_mbps == pytest.approx(8, rel=0.02)
    assert street.busy_mbps == pytest.approx(16 * 2 + 4 * 6, rel=0.02)


def test_a_dual_band_router_that_is_short_adds_its_slow_radio():
    mesh = ac_mesh("ab", [1, *AT_36], [("gateway", "b", 900)], signal_dbm=-55).run(30)
    assert len(mesh.by_name["b"].installed.default) == 2


def test_an_idle_relay_on_a_full_channel_offers_the_turns_that_it_would_win():
    mesh = Mesh(line(3, radios=1, spacing=40), [("b", "gateway", 40)]).run(15)
    assert mesh.agent("c").radios[0].busy > 0.9
    assert 0.3 < mesh.agent("c").admission.onward_mbps / mesh.mbps < 0.6


def test_a_home_that_takes_little_of_a_full_cell_may_have_its_share_at_once():
    flows = [("gateway", "b", 900), ("gateway", "c", 1)]
    mesh = ac_mesh("bac bc", AT_36, flows, routers={"a": {"uplink_mbps": 10_000}}).run(40)
    assert mesh.agent("c").admission.onward_mbps > mesh.mbps / 3
