import pytest

from meshtune_controller.monitor.headroom import tuned_mbps
from meshtune_controller.monitor.picture import Picture
from tests.controller.monitor.lane import clients
from tests.controller.monitor.rig import link, radio, status, uplink


def picture(*statuses):
    picture = Picture()
    for each in statuses:
        picture.learn(each, 0)
    return picture


def test_channel_1_of_6_ghz_is_not_channel_1_of_2_ghz():
    radios = [radio(0, 1, channels=[1], band=2), radio(1, 1, channels=[1], band=6, width_mhz=40)]
    links = [link("b", 1, band=2), link("b", 1, band=6)]
    mesh = picture(status("a", radios=radios, links=links, foreign={1: 0.1, 197: 0.7}))
    assert [(each["band"], each["channel"], each["foreign"]) for each in mesh.spectrum(0)] == [
        (2, 1, 0.1),
        (6, 1, 0.7),
        (6, 5, None),
    ]
    assert len(mesh.links(0)) == 2


def test_primaries_within_one_wide_channel_promise_no_more_than_that_channel():
    def most_mbps(width_mhz):
        radios = [radio(n, 36, channels=[36, 40, 44, 48], width_mhz=width_mhz) for n in range(4)]
        _, most = tuned_mbps([status("hub", radios=radios, gateway=uplink())], 10)
        return most

    assert most_mbps(20) == 2 * most_mbps(40) == 4 * most_mbps(80)


def channel_44(*statuses):
    return next(each for each in picture(*statuses).spectrum(0) if each["channel"] == 44)


def test_an_old_reading_has_its_age_and_gives_way_to_any_fresh_one():
    remembers = status("a", foreign={44: 0.9}, foreign_age_s={44: 7200})
    alone = channel_44(remembers)
    assert (alone["foreign"], alone["fresh"], alone["age_s"]) == (0.9, False, 7200)
    there = status("b", radios=[radio(0, 44, busy=0.7)], foreign={44: 0}, foreign_age_s={44: 1})
    both = channel_44(remembers, there)
    assert (both["busy"], both["foreign"], both["fresh"]) == (0.7, 0, True)


def test_a_radio_that_has_just_come_back_does_not_take_its_traffic_for_what_it_remembers():
    back = status("b", radios=[radio(0, 44, busy=0.7)], foreign={44: 0.9}, foreign_age_s={44: 900})
    assert (channel_44(back)["busy"], channel_44(back)["foreign"]) == (0.7, None)


@pytest.mark.parametrize(
    ("witness", "state"),
    [
        ({"neighbours": {"barn": 90}, "heard_s": {"barn": 2}}, "congested"),
        ({"neighbours": {"barn": 90}}, "congested"),
        ({"neighbours": {"barn": 90}, "heard_s": {"barn": 11}}, "down"),
        ({}, "down"),
        (None, "unknown"),
    ],
)
def test_a_silent_routers_neighbours_tell_congested_from_down(witness, state):
    mesh = picture(status("barn", neighbours={"mill": 90}))
    if witness is not None:
        mesh.learn(status("mill", **witness), 60)
    assert mesh.health(mesh.entries["barn"], 60).state == state


def test_a_radio_that_is_off_the_air_for_a_moment_is_no_fault():
    mesh, rejoining = Picture(), status("a", radios=[radio(up=False)])
    states = [mesh.learn(rejoining, at).health.state for at in (0, 10, 20)]
    assert states == ["fine", "fine", "faulty"]


def test_two_starved_homes_are_more_trouble_than_one_router_that_is_off():
    starved = {"clients": clients(1, held_mbps=9)}
    many = picture(status("a", **starved), status("b", **starved)).totals(0)
    one = picture(status("a", routed=False), status("b")).totals(0)
    assert many.peak_trouble > one.peak_trouble and many.severity < one.severity
