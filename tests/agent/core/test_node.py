"""Where a radio may go, and what its links would be like there."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import Ban
from meshtune_agent.core.wire.fields import unpack_channels
from tests.agent.core.meshes import AT_36, AT_149, ac_mesh


def offered(mesh):
    """The channels on which b has been told that a would open a cell."""
    radio = mesh.agent("b").neighbours["a"].state.radios[1]
    return unpack_channels(radio.opens)


def two_in_5ghz(**more):
    """Only a has a second radio, so that one is idle."""
    return ac_mesh("ab", AT_36 + AT_149, routers={"a": {"radio_count": 2} | more})


def test_a_radio_at_80_mhz_on_36_leaves_none_of_its_block_to_the_other():
    mesh = two_in_5ghz().run(10)
    channels = offered(mesh)
    assert mesh.channels(0) == {Channel(5, 36, 80)}
    assert channels == {Channel(5, n, mhz) for n in AT_149 for mhz in (20, 40, 80)}


def test_a_narrow_radio_takes_the_whole_block_of_its_access_point():
    mesh = two_in_5ghz(access_points=[{"radio": 0, "width_mhz": 80}])
    mesh.configure("ab", 0, channel=Channel(5, 36))
    for name in "ab":
        mesh.air.join(mesh.antenna(name, 0), "mesh", Channel(5, 36), -5)
    assert {channel.primary for channel in offered(mesh.run(10))} == set(AT_149)


def test_a_ban_closes_every_width_that_covers_the_channel():
    mesh = two_in_5ghz().run(2)
    mesh.agent("a").obey(Ban(161, True), mesh.now)
    narrow = {Channel(5, 149), Channel(5, 153), Channel(5, 157)}
    assert offered(mesh.run(40)) == narrow | {Channel(5, 149, 40), Channel(5, 153, 40)}


def test_a_channel_with_less_legal_power_promises_a_slower_link():
    mesh = ac_mesh("ab", [1, *AT_36, *AT_149], signal_dbm=-72, country="DE").run(5)
    port, far = mesh.agent("b").radios[1], mesh.agent("b").neighbours["a"]
    full, weak = Channel(5, 36, 80), Channel(5, 149, 80)
    assert far.snr_db(port, full) - far.snr_db(port, weak) == pytest.approx(7)
    assert 0 < far.clear_mbps(port, weak) < 0.7 * far.clear_mbps(port, full)


def test_each_radio_and_width_has_its_own_rate():
    agent = ac_mesh("ab", [1, *AT_36], signal_dbm=-50).run(5).agent("b")
    far, (anchor, free) = agent.neighbours["a"], agent.radios
    assert far.clear_mbps(free) > 3 * far.clear_mbps(anchor) > 200
    assert far.clear_mbps(free) > 3 * far.clear_mbps(free, Channel(5, 36))


def test_path_loss_is_measured_in_each_band():
    mesh = ac_mesh("ab", [1, *AT_36], signal_dbm=-60, extra_loss_db={5: 15}).run(15)
    far = mesh.agent("b").neighbours["a"]
    assert (far.loss_in(2), far.loss_in(5)) == pytest.approx((80, 95), abs=2)


def test_a_band_that_has_not_been_measured_is_taken_to_lose_as_in_free_space():
    far = ac_mesh("ab", [1], signal_dbm=-60).run(5).agent("b").neighbours["a"]
    assert far.loss_in(5) == pytest.approx(87, abs=1) and far.loss_in(6) > far.loss_in(5)
