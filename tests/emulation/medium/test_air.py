from random import Random

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import lay_out
from meshtune_emulation.medium.air import Air


def medium(*xs, **scenario):
    routers = [{"id": str(i), "x": x, "y": 0, "radio_count": 1} for i, x in enumerate(xs)]
    scenario = Scenario.model_validate({"routers": routers} | scenario)
    air = Air(scenario, lay_out(scenario), Random(1))
    return air, list(air.antennas.values())


def delivered(air, *links, mbps=40):
    for _ in range(10):
        fates = air.carry(dict.fromkeys(links, mbps))
    return [mbps * fates[link].passed if link in fates else 0 for link in links]


@pytest.mark.parametrize(
    ("metres", "mbps"), [(50, 24.5), (150, 19.7), (220, 15.3), (340, 9.1), (360, 0)]
)
def test_one_link_carries_what_ns3_does(metres, mbps):
    air, (a, b) = medium(0, metres)
    assert delivered(air, (a, b)) == pytest.approx([mbps], rel=0.01)


def test_a_slow_sender_drags_a_fast_one_down_to_its_own_rate():
    air, (hub, fast, slow) = medium(0, 30, 300)
    quick, laggard = delivered(air, (fast, hub), (slow, hub))
    assert quick == pytest.approx(laggard, rel=0.35) and quick < 12


def test_a_sender_too_far_to_be_heard_still_spoils_a_link_with_no_signal_to_spare():
    for metres, spoilt in ((115, True), (30, False)):
        air, (a, b, c, d) = medium(0, metres, 480, 500)
        assert (delivered(air, (a, b), (c, d))[0] < 15) == spoilt


def test_busy_time_and_repeats_are_what_a_radio_would_report():
    air, (west, middle, east) = medium(0, 220, 440)
    delivered(air, (west, middle), (east, middle), mbps=3)
    assert air.read(west).stations[0].retry_share > 0.2
    assert air.read(middle).busy > air.read(west).busy > 0.2


def test_measured_links_override_the_geometry():
    air, (a, b, c) = medium(0, 10, 9000, links=[{"a": "0", "b": "2", "signal_dbm": -60}])
    assert list(air.peers(a)) == [c] and not air.peers(b)


def test_a_join_is_an_outage_of_a_second_or_two():
    air, (a, b) = medium(0, 50)
    air.join(a, a.mesh_id, a.channel, 0)
    air.advance(0.99)
    assert air.read(a) is None and not air.peers(b)
    air.advance(2)
    assert list(air.peers(b)) == [a]


def test_a_channel_or_power_out_of_bounds_is_refused():
    air, (a,) = medium(0)
    with pytest.raises(RadioError):
        air.join(a, "m", Channel.of(1), 0)
    with pytest.raises(RadioError):
        air.set_power(a, 21)


def test_each_direction_of_a_link_has_its_own_signal():
    links = [{"a": "0", "b": "1", "signal_dbm": -50}, {"a": "1", "b": "0", "signal_dbm": -86}]
    air, (a, b) = medium(0, 10, links=links)
    assert delivered(air, (a, b)) + delivered(air, (b, a)) == pytest.approx([24.5, 12.3], rel=0.01)
    assert [air.read(each).stations[0].signal_dbm for each in (a, b)] == [-86, -50]


@pytest.mark.parametrize(("other", "mbps"), [(2, 24.5), (3, 24.5), (6, 49)])
def test_channels_of_2_4_ghz_are_shared_where_they_overlap(other, mbps):
    air, (a, b, c, d) = medium(0, 20, 10, 30, channels=[1, other])
    for each in (c, d):
        air.join(each, "other", Channel.of(other), 0)
    air.advance(2)
    assert sum(delivered(air, (a, b), (c, d))) == pytest.approx(mbps, rel=0.15)


@pytest.mark.parametrize("standard", ["a", "ac"])
def test_a_short_frame_collides_only_with_senders_that_its_own_cannot_hear(standard):
    air, (west, middle, east) = medium(0, 220, 440, standard=standard, width_mhz=20)
    delivered(air, (east, middle), mbps=1)
    light = air.collision(west, middle)
    delivered(air, (east, middle), mbps=5)
    assert 0 < light < air.collision(west, middle) < 1
    assert air.collision(middle, west) == air.collision(middle, east) == 0
    delivered(air, (middle, east), mbps=5)
    assert air.collision(west, middle) == 0


@pytest.mark.parametrize(("standard", "captures"), [("a", False), ("ac", True)])
def test_newer_receivers_follow_a_short_frame_that_is_much_the_stronger(standard, captures):
    air, (west, middle, east) = medium(0, 60, 380, standard=standard, width_mhz=20)
    delivered(air, (east, middle), mbps=5)
    assert (air.collision(west, middle) == 0) == captures
