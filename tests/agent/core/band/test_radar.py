"""A shared band on channels that need a radar check."""

import pytest

from meshtune_agent.core.commands import MoveAnchor
from meshtune_agent.core.events import Join, SaveChannel
from tests.agent.core.meshes import AT_36, AT_52, AT_100, AT_149, IN_2GHZ, ac_mesh

SOON_S, CHECK_S = 180, 120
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


@pytest.mark.parametrize("radio", [0, 1])
@pytest.mark.parametrize("radar_at", ["abcd", "d"])
def test_a_failed_check_leaves_everyone_where_they_were(radio, radar_at):
    mesh = chain(radio, radar_at=radar_at, radar=True).jam(*AT_36)
    before = mesh.channels(radio)
    mesh.run_to(lambda: mesh.did(Join), SOON_S, step=1)
    assert mesh.did(Join)[0].channel.primary in AT_52
    mesh.run(CHECK_S + 30)
    assert mesh.channels(radio) == before and is_whole(mesh, radio, AT_36)
    assert not mesh.did(SaveChannel) and stays_quiet(mesh) and not mesh.stranded()


@pytest.mark.parametrize("radio", [0, 1])
@pytest.mark.parametrize("radar_at", ["abcd", "d"])
def test_radar_later_takes_the_whole_band_off_the_channel(radio, radar_at):
    mesh = chain(radio, radar_at=radar_at).jam(*AT_36)
    mesh.run_to(lambda: len(mesh.did(SaveChannel)) == 4, SOON_S + CHECK_S, step=1)
    assert is_whole(mesh, radio, AT_52)
    mesh.radar("r").run(40)
    assert is_whole(mesh, radio, AT_36) and stays_quiet(mesh) and not mesh.stranded()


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
    mesh = ac_mesh("abc", [36, 52, 149, 100], routers=radios, width_mhz=20, **BRIDGED).jam(36, 149)
    assert is_whole(mesh, 0, AT_36, "abc") and is_whole(mesh, 1, AT_149, "abc")
    while not (is_whole(mesh, 0, AT_52, "abc") and is_whole(mesh, 1, AT_100, "abc")):
        assert mesh.run(0.5).now < 1200
        assert not any(mesh.antenna(n, 0).silent and mesh.antenna(n, 1).silent for n in "abc")
