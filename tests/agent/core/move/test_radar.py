"""A shared band on channels that need a radar check."""

import pytest

from meshtune_agent.core.commands import MoveAnchor, MoveBand, OrderRefusedError
from meshtune_agent.core.events import Join, SaveChannel
from meshtune_agent.core.move.waiting import QUIET_HOURS
from meshtune_agent.core.outage import IDLE_S
from meshtune_emulation.simulator.outcome import settle
from tests.agent.core.meshes import AT_36, AT_52, AT_100, AT_149, IN_2GHZ, ac_mesh

SOON_S, CHECK_S = 180, 120
DOWNLOAD, CALL = [("gateway", "d", 70)], [("gateway", "d", 1)]
BRIDGED = {"mode": "radios", "base_routing": "bridged"}


def chain(radio, channels=AT_36 + AT_52, radar_at="abcd", radar=False, **keys):
    """The shared band is the only radio, or a bridged second one."""
    radars = [{"id": "r", "channel": 56, "routers": list(radar_at), "active": radar}]
    if radio:
        return ac_mesh("abcd", IN_2GHZ + channels, radars=radars, **BRIDGED, **keys)
    return ac_mesh("abcd", channels, radars=radars, **keys)


def is_whole(mesh, radio, within, names="abcd"):
    primaries = {channel.primary for channel in mesh.channels(radio, names)}
    on_air = all(mesh.antenna(name, radio).on_air for name in names)
    return on_air and len(primaries) == 1 and primaries <= set(within)


def ordered_to(mesh, channel, count):
    before = len(mesh.logs("anchor moved"))
    mesh.agent("a").obey(MoveAnchor(channel), mesh.now)
    mesh.run_to(lambda: len(mesh.logs("anchor moved")) == before + count, CHECK_S, step=1)
    return mesh


def stays_quiet(mesh):
    """For longer than a check, and so than any retry."""
    joins = len(mesh.did(Join))
    return len(mesh.run(90).did(Join)) == joins


def order(mesh, radio, channel):
    mesh.agent("a").obey(MoveBand(f"mesh{radio}", channel), mesh.now)
    return mesh


@pytest.mark.parametrize("radio", [0, 1])
@pytest.mark.parametrize("radar_at", ["abcd", "d"])
def test_a_failed_check_leaves_everyone_where_they_were(radio, radar_at):
    mesh = chain(radio, radar_at=radar_at, radar=True).run(10)
    before = mesh.channels(radio)
    assert order(mesh, radio, 52).run(CHECK_S).did(Join)[0].channel.primary == 52
    assert mesh.channels(radio) == before and is_whole(mesh, radio, AT_36)
    assert not mesh.did(SaveChannel) and stays_quiet(mesh) and not mesh.stranded()


@pytest.mark.parametrize("radio", [0, 1])
@pytest.mark.parametrize("radar_at", ["abcd", "d"])
def test_radar_later_takes_the_whole_band_off_the_channel(radio, radar_at):
    mesh = order(chain(radio, radar_at=radar_at).run(10), radio, 52)
    mesh.run_to(lambda: len(mesh.did(SaveChannel)) == 4, CHECK_S, step=1)
    assert is_whole(mesh, radio, AT_52)
    mesh.radar("r").run(20)
    assert is_whole(mesh, radio, AT_36) and stays_quiet(mesh) and not mesh.stranded()


@pytest.mark.parametrize("radar_at", ["abcd", "c"])
@pytest.mark.parametrize(("background", "most_cut_s"), [(False, 68), (True, 8)])
def test_where_every_channel_needs_a_check_radar_costs_one_or_none(
    radar_at, background, most_cut_s
):
    routers = {name: {"checks_in_background": background} for name in "abcd"}
    mesh = chain(0, AT_52 + AT_100, radar_at, country="DE", routers=routers, flows=CALL)
    cuts = settle(mesh.run(90).radar("r"), 120).worst_cuts
    assert is_whole(mesh, 0, AT_100) and 0 < cuts.cut_s < most_cut_s


def test_an_only_radio_in_use_is_not_silenced_and_the_plan_says_what_it_waits_for():
    mesh = chain(0, flows=DOWNLOAD).jam(*AT_36).run(SOON_S)
    assert not mesh.did(Join)
    assert {log["waits_for"] for log in mesh.logs("plan waiting")} == {QUIET_HOURS}


def test_a_second_radio_carries_the_calls_through_a_check():
    mesh = ac_mesh("abcd", IN_2GHZ + AT_36 + AT_52, DOWNLOAD + CALL, mode="radios").jam(*AT_36)
    call = settle(mesh, 150).cuts[1]
    assert is_whole(mesh, 1, AT_52) and call.longest_cut_s <= 1


def evening_then_night(**keys):
    """People go to bed at 02:00, after 90 s, and get up at 03:00."""
    daily = {"start_h": 1.975, "activity": [1, 1, 0] + [1] * 21}
    return chain(0, flows=DOWNLOAD, daily=daily, **keys)


def test_the_plan_that_waited_is_made_in_the_quiet_hours():
    mesh = evening_then_night().jam(*AT_36).run(90 + IDLE_S)
    assert mesh.logs("plan waiting") and not mesh.did(Join)
    assert is_whole(mesh.run(CHECK_S), 0, AT_52)


def test_outside_the_quiet_hours_an_idle_mesh_still_waits():
    assert not evening_then_night(quiet_hours="04:00-05:00").jam(*AT_36).run(400).did(Join)


def test_the_night_clears_a_channel_so_that_the_days_move_is_a_plain_switch():
    mesh = evening_then_night(country="DE")
    mesh.run_to(lambda: len(mesh.logs("channel cleared")) == 4, 400, step=1)
    assert is_whole(mesh.run(5), 0, AT_36) and not mesh.did(SaveChannel)
    mesh._demand.share = lambda _: 1.0
    cuts = settle(mesh.jam(*AT_36), 90).worst_cuts
    assert is_whole(mesh, 0, AT_52) and cuts.longest_cut_s <= 4


@pytest.mark.parametrize("radar_at", ["abcd", "d"])
def test_a_bridged_band_that_is_configured_on_the_channel_leaves_it_too(radar_at):
    mesh = chain(1, AT_52 + AT_149, radar_at).run(20).radar("r").run(40)
    assert is_whole(mesh, 1, AT_149) and stays_quiet(mesh)


@pytest.mark.parametrize(("was", "now"), [(36, 52), (52, 149), (52, 100)])
def test_a_router_that_slept_through_a_move_finds_the_mesh(was, now):
    mesh = chain(0, [c for c in AT_36 + AT_52 + AT_100 + AT_149 if c >= was]).run(10)
    ordered_to(mesh.power("d", False).run(15), now, 3).power("d", True)
    mesh.run_to(lambda: is_whole(mesh, 0, [now]) and not mesh.stranded(), 400, step=2)


def test_two_that_slept_together_on_a_dfs_channel_find_the_mesh():
    mesh = chain(0, [52, 149], width_mhz=20).run(10)
    ordered_to(mesh.power("cd", False).run(15), 149, 2).power("cd", True)
    mesh.run_to(lambda: is_whole(mesh, 0, [149]) and not mesh.stranded(), 900, step=2)


def test_a_router_that_searches_stays_a_while_after_each_check_of_its_own_channel():
    mesh = chain(0, [52, 149, 153], width_mhz=20).run(10).power("a", False)
    mesh.run_to(lambda: mesh.logs("anchor searching"), SOON_S, step=1)
    mesh.run(70).power("a", True)
    mesh.run_to(lambda: is_whole(mesh, 0, [52]) and not mesh.stranded(), 200, step=1)


def test_two_bands_of_a_router_are_never_silent_at_once():
    radios = {name: {"radio_count": 2, "radio_channels": [[36, 52], [149, 100]]} for name in "abc"}
    mesh = ac_mesh("abc", [36, 52, 149, 100], routers=radios, width_mhz=20, **BRIDGED).run(10)
    order(mesh, 0, 52).run(10)
    with pytest.raises(OrderRefusedError, match="listening for radar"):
        order(mesh, 1, 100)
    order(mesh.run(CHECK_S), 1, 100)
    while not (is_whole(mesh, 0, AT_52, "abc") and is_whole(mesh, 1, AT_100, "abc")):
        assert mesh.run(0.5).now < 1200
        assert not any(mesh.antenna(n, 0).silent and mesh.antenna(n, 1).silent for n in "abc")
