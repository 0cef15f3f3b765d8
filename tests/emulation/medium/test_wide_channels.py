"""802.11n, ac and ax. The figures are those of the same layouts in ns-3."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.channel_plan import CHANNELS_5GHZ
from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import lay_out
from tests.emulation.medium.test_air import delivered, medium

AC = {"standard": "ac", "width_mhz": 80, "channels": CHANNELS_5GHZ}
# A link this long has a signal of -69 dBm.
METRES = 74


def tune(air, antennas, primary, width_mhz, mesh_id="cell"):
    for antenna in antennas:
        air.join(antenna, mesh_id, Channel.of(primary, width_mhz), 0)
    air.advance(100)


def two_cells(first, second, apart_m=150):
    air, (a, b, c, d) = medium(0, METRES, METRES + apart_m, apart_m, **AC)
    tune(air, (a, b), *first, "one")
    tune(air, (c, d), *second, "two")
    return sum(delivered(air, (a, b), (c, d), mbps=900))


@pytest.mark.parametrize(
    ("keys", "mbps"),
    [
        ({"width_mhz": 20}, 142),
        ({"width_mhz": 40}, 245),
        ({}, 421),
        ({"channels": [6]}, 237),
        ({"channels": [6], "width_mhz": 20}, 115),
        ({"standard": "n", "width_mhz": 40}, 237),
        ({"standard": "ax", "channels": ["6g1", "6g5", "6g9", "6g13"]}, 437),
        ({"extra_loss_db": {5: 7}}, 213),
    ],
)
def test_one_link_carries_what_its_standard_width_and_band_allow(keys, mbps):
    air, (a, b) = medium(0, METRES - 1, **AC | keys)
    assert delivered(air, (a, b), mbps=900) == pytest.approx([mbps], rel=0.03)
    assert air.read(a).stations[0].capacity_mbps == pytest.approx(mbps, rel=0.03)


def test_the_agent_is_given_its_own_tables_and_not_the_mediums():
    air, (a, _) = medium(0, METRES, **AC)
    (station,) = air.read(a).stations
    expected = a.radio.goodput_mbps(a.channel, station.signal_dbm + 94)
    assert expected != station.capacity_mbps == pytest.approx(expected, rel=1)


def test_a_narrow_channel_reaches_further_than_a_wide_one():
    air, (a, b) = medium(0, 335, **AC)
    assert delivered(air, (a, b))[0] <= 1
    tune(air, (a, b), 36, 20)
    assert delivered(air, (a, b)) == pytest.approx([24])


def test_peers_need_one_primary_and_run_at_the_narrower_width():
    air, (a, b) = medium(0, METRES, **AC)
    tune(air, [b], 36, 40, a.mesh_id)
    assert delivered(air, (a, b), mbps=900) == pytest.approx([245], rel=0.03)
    tune(air, [b], 44, 80, a.mesh_id)
    assert not air.peers(a)


def test_cells_share_a_block_best_on_one_primary_and_not_at_all_on_distant_blocks():
    assert two_cells((36, 80), (149, 80)) == pytest.approx(2 * 421, rel=0.01)
    assert two_cells((36, 80), (36, 80), 60) == pytest.approx(421, rel=0.15)
    assert two_cells((36, 80), (44, 80), 60) < 0.9 * two_cells((36, 80), (36, 80), 60)


def test_a_close_cell_leaks_into_the_next_block():
    assert two_cells((36, 80), (52, 80), 30) < 0.7 * two_cells((36, 80), (149, 80), 30)


def test_a_foreign_network_costs_more_on_a_secondary_where_it_goes_unsensed():
    def beside(channel):
        foreign = [{"x": METRES / 2, "y": 150, "channel": channel, "duty": 0.4}]
        air, (a, b) = medium(0, METRES, **AC, interferers=foreign)
        idle_busy = air.read(a).busy
        return delivered(air, (a, b), mbps=900)[0], idle_busy

    assert beside(149) == (pytest.approx(421), 0)
    on_primary, busy = beside(36)
    assert on_primary == pytest.approx(0.7 * 421, rel=0.15) and busy == pytest.approx(0.4)
    on_secondary, busy = beside(44)
    assert on_secondary < 0.9 * on_primary and busy == 0


def test_a_foreign_network_in_2_4_ghz_sends_slow_frames():
    foreign = [{"x": 20, "y": 70, "channel": 1, "duty": 0.4}]
    air, (a, b) = medium(0, 35, **AC | {"channels": [1], "width_mhz": 20}, interferers=foreign)
    assert air.read(a).busy > 0.95 and delivered(air, (a, b), mbps=200)[0] < 0.45 * 117


def test_a_change_in_one_cell_does_not_upset_a_distant_channel():
    air, (a, b, c, d) = medium(0, 200, 400, 50, **AC)
    tune(air, [d], 149, 80)
    offers = {(a, b): 200, (c, b): 200}
    while not air.settled:
        before = air.carry(offers)
    air.set_power(d, 15)
    assert air.carry(offers)[a, b].passed == pytest.approx(before[a, b].passed, abs=0.01)


def test_the_law_caps_the_power_on_every_channel_that_covers_a_limited_one():
    air, (a, b) = medium(0, METRES, **AC, country="DE", legal_dbm={48: 17})
    assert air.read(a).power_dbm == 17
    tune(air, (a, b), 36, 40)
    strong_dbm = air.read(a).stations[0].signal_dbm
    tune(air, (a, b), 149, 40)
    air.set_power(b, 20)
    assert air.read(a).stations[0].signal_dbm == pytest.approx(strong_dbm - 7)
    assert a.radio.legal_dbm[Channel(5, 149, 40)] == 13


def test_an_access_point_takes_airtime_and_follows_its_radio():
    served = {"access_points": [{"radio": 0, "airtime": 0.3, "clients": 4}]}
    routers = [{"id": str(x), "x": x, "y": 0, "radio_count": 1} for x in (0, METRES)]
    air, (a, b) = medium(**AC, routers=[routers[0] | served, routers[1]])
    tune(air, (a, b), 149, 40)
    here, there = air.read(a), air.read(b)
    assert (here.clients, here.client_airtime, here.busy) == pytest.approx((4, 0.3, 0.3))
    assert (there.clients, there.client_airtime, there.busy) == pytest.approx((0, 0, 0.3))
    assert delivered(air, (a, b), mbps=900)[0] < 0.85 * 245
    # It has kept its own width.
    assert air.scan(b, Channel(5, 161), 100).busy > 0.2


def test_a_scan_hears_that_place_and_costs_a_full_link_its_time_away():
    foreign = [{"x": -200, "y": 0, "channel": 157, "duty": 0.4}]
    air, (a, b, c, far) = medium(0, METRES, 30, 340, **AC, interferers=foreign)
    tune(air, [c], 157, 20, "theirs")
    full = delivered(air, (a, b), mbps=900)[0]
    assert air.scan(a, Channel(5, 157), 100) == (pytest.approx(0.4), ("theirs",))
    assert air.scan(far, Channel(5, 157), 100).busy == 0
    assert air.scan(c, Channel(5, 44), 100).busy > 0.9
    assert a.away and delivered(air, (a, b), mbps=900)[0] == pytest.approx(0.78 * full)
    assert delivered(air, (a, b), mbps=100) == pytest.approx([100])
    with pytest.raises(RadioError, match="busy"):
        air.scan(a, Channel(5, 161), 100)
    air.advance(101)
    assert not a.away and delivered(air, (a, b), mbps=900) == pytest.approx([full])


def test_a_reboot_comes_up_on_the_kept_primary_at_the_configured_width():
    air, (a,) = medium(0, **AC)
    air.keep(a, Channel(5, 153, 20))
    air.power_off(a.node)
    air.power_on(a.node, 0)
    assert a.channel == Channel(5, 153, 80)


def test_bridged_radios_keep_their_mesh():
    routers = [{"id": "a", "x": 0, "y": 0, "radio_count": 2}]
    (node,) = lay_out(Scenario(routers=routers, base_routing="bridged", **AC))
    assert [radio.keeps_mesh for radio in node.radios] == [True, True]
