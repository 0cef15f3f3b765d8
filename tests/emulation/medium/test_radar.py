import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError
from tests.emulation.medium.test_air import medium
from tests.emulation.medium.test_wide_channels import AC

OPEN, DFS = Channel(5, 36, 80), Channel(5, 52, 80)


def at(air, antenna, now):
    air.advance(now)
    reading = air.read(antenna)
    return reading and ("silent" if reading.silent else "on", reading.radar)


def test_a_dfs_channel_is_silent_for_a_minute():
    air, (a, b) = medium(0, 50, **AC)
    for each in (a, b):
        air.join(each, "mesh", DFS, 0)
    assert at(air, a, 59.9) == ("silent", False) and air.checking(59.9)
    assert (air.read(a).busy, air.read(a).stations) == (None, ())
    assert at(air, a, 62) == ("on", False) and list(air.peers(a)) == [b]
    with pytest.raises(RadioError, match="radar"):
        air.scan(a, Channel(5, 36), 62)


def test_only_new_spectrum_needs_another_check():
    air, (a,) = medium(0, **AC | {"channels": [52, 56, 60, 64]})
    air.join(a, "cell", Channel(5, 60, 40), 0)
    assert at(air, a, 2) == ("on", False)
    air.join(a, "cell", DFS, 2)
    assert at(air, a, 30) == ("silent", False)
    air.join(a, "another", DFS.at(20), 30)
    assert [at(air, a, 61), at(air, a, 64)] == [("silent", False), ("on", False)]


def test_a_wider_access_point_brings_the_check_to_an_open_primary():
    router = {"id": "a", "x": 0, "y": 0, "radio_count": 1, "access_points": [{"radio": 0}]}
    _, (a,) = medium(**AC | {"width_mhz": 160}, routers=[router])
    assert Channel(5, 36, 20) in a.radio.dfs_channels
    assert Channel(5, 149, 80) not in a.radio.dfs_channels


def test_a_failed_check_bars_the_whole_channel_for_half_an_hour():
    air, (a, b) = medium(0, 50, **AC, radars=[{"channel": 60, "routers": ["0"]}])
    for each in (a, b):
        air.join(each, "mesh", DFS, 0)
    assert [at(air, a, 100), at(air, b, 100)] == [("silent", True), ("on", False)]
    air.join(a, "mesh", OPEN, 100)
    assert at(air, a, 102) == ("on", False)
    with pytest.raises(RadioError, match="30 minutes"):
        air.join(a, "mesh", DFS.at(20), 1799)
    air.join(a, "mesh", DFS.at(20), 1811)
    assert at(air, a, 1900) == ("on", False)


def test_later_radar_leaves_a_moment_to_warn_peers_and_then_stops_the_radio():
    radars = [{"id": "weather", "channel": 56, "active": False}]
    air, (a,) = medium(0, **AC | {"channels": [52, 56, 60, 64]}, radars=radars)
    assert at(air, a, 100) == ("on", False)
    air.switch_radar("weather", True, 100)
    seen = [at(air, a, 100 + tenth / 10) for tenth in range(130)]
    assert seen.count(("on", True)) == 20 and seen[-1] == ("silent", True)
    air.switch_radar("weather", False, 200)
    assert [at(air, a, 1890), at(air, a, 1980)] == [("silent", True), ("on", False)]


def test_802_11a_scenarios_have_no_dfs():
    air, (a,) = medium(0)
    air.join(a, "mesh", Channel(5, 52), 0)
    assert at(air, a, 2) == ("on", False)


def lone(country, **keys):
    router = {"id": "a", "x": 0, "y": 0, "radio_count": 1, "checks_in_background": True}
    air, (a,) = medium(**AC, routers=[router], country=country, **keys)
    return air, a


@pytest.mark.parametrize(("country", "keeps"), [("DE", True), ("GB", True), ("US", False)])
def test_only_under_etsi_does_a_channel_stay_cleared(country, keeps):
    air, a = lone(country)
    air.join(a, "mesh", DFS, 0)
    assert at(air, a, 59) and not air.read(a).cleared
    assert at(air, a, 62) and air.read(a).cleared == {52, 56, 60, 64}
    air.join(a, "mesh", OPEN, 62)
    assert at(air, a, 70) and bool(air.read(a).cleared) == a.radio.keeps_cleared == keeps
    air.join(a, "mesh", DFS, 70)
    assert at(air, a, 72) == ("on" if keeps else "silent", False)


def test_under_etsi_it_scans_from_a_dfs_channel_and_a_reboot_forgets_its_checks():
    air, a = lone("DE")
    air.join(a, "mesh", DFS, 0)
    assert at(air, a, 62) and air.scan(a, Channel(5, 36), 62).busy == 0
    air.power_off(a.node)
    air.power_on(a.node, 62)
    assert at(air, a, 65) and air.needs_check(a, DFS)


def test_a_check_that_is_broken_off_clears_nothing():
    air, a = lone("DE")
    air.join(a, "mesh", DFS, 0)
    air.join(a, "mesh", OPEN, 59)
    assert at(air, a, 100) and air.needs_check(a, DFS)


@pytest.mark.parametrize("country", ["DE", "US"])
def test_a_background_check_costs_no_silence_and_radar_undoes_it(country):
    air, a = lone(country, radars=[{"id": "x", "channel": 60, "active": False}])
    air.clear(a, DFS, 0)
    assert at(air, a, 59) == ("on", False) and air.needs_check(a, DFS)
    assert at(air, a, 60) == ("on", False) and air.read(a).cleared == {52, 56, 60, 64}
    air.switch_radar("x", True, 60)
    assert at(air, a, 71) == ("on", False) and not air.read(a).cleared


def test_a_background_check_fails_quietly_and_needs_the_hardware():
    air, a = lone("DE", radars=[{"channel": 60}])
    air.clear(a, DFS, 0)
    assert at(air, a, 100) == ("on", False) and not air.read(a).cleared
    air, (a,) = medium(0, **AC)
    with pytest.raises(RadioError, match="background"):
        air.clear(a, DFS, 0)
