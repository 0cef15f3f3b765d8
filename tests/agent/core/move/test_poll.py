"""A band that the whole mesh shares finds its best channel and width by itself."""

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import ChangeMode, Pause
from meshtune_agent.core.events import Join, SaveChannel
from meshtune_agent.core.wire.messages import Ballot, Quote
from tests.agent.core.meshes import AT_36, AT_52, AT_100, AT_149, IN_2GHZ, ac_mesh

SOON_S = 180
# It leaves a jammed channel no idle time.
TRAFFIC = [("gateway", "c", 50)]


def one_radio(channels=AT_36 + AT_149, flows=TRAFFIC, **keys):
    return ac_mesh("abc", channels, flows, **keys)


def bridged(channels=AT_36 + AT_149, flows=TRAFFIC, **keys):
    return ac_mesh("abc", IN_2GHZ + channels, flows, mode="radios", base_routing="bridged", **keys)


def spoilt(build, **keys):
    """Senders about as strong as the links are on the upper half of each block."""
    return build(signal_dbm=-74, **keys).jam(44, 48, 157, 161, x=110)


def await_move(mesh):
    mesh.run_to(lambda: len(mesh.logs("anchor moved", "band moved")) >= 3, SOON_S, step=1)
    return mesh


SHARED_BANDS = pytest.mark.parametrize(("build", "radio"), [(one_radio, 0), (bridged, 1)])


@SHARED_BANDS
def test_a_busy_channel_is_left_together_once_and_saved(build, radio):
    mesh = await_move(build().jam(*AT_36)).run(30)
    (channel,) = mesh.channels(radio)
    assert list(channel.subchannels) == AT_149
    for name in "abc":
        assert [join.mesh_id for join in mesh.did(Join, name)] == [
            mesh.antenna(name, radio).radio.mesh_id
        ]
        assert [save.announcement.channel for save in mesh.did(SaveChannel, name)] == [channel]
    assert not mesh.stranded()


@SHARED_BANDS
def test_it_narrows_when_every_wide_block_is_spoilt(build, radio):
    mesh = await_move(spoilt(build))
    (channel,) = mesh.channels(radio)
    assert {*channel.subchannels} <= {36, 40, 149, 153}
    assert mesh.run(5).mbps == pytest.approx(50, rel=0.05)


def bursty(channels, mbps, signal_dbm):
    flows = [("gateway", "b", mbps, {"tcp": True, "on_s": 20, "off_s": 20})]
    return ac_mesh("ab", channels, flows, mode="radios", signal_dbm=signal_dbm)


def test_a_narrowed_band_widens_again_soon_after_the_senders_have_gone():
    mesh = bursty(AT_36 + AT_52 + AT_100, 300, -74).jam(44, 48, x=110).run(600)
    assert mesh.channels(0) == {Channel(5, 36, 40)}
    mesh.jam(44, 48, duty=0, x=110)
    mesh.run_to(lambda: mesh.channels(0) == {Channel(5, 36, 80)}, 300, step=1)


def test_a_light_sender_on_a_secondary_that_spoils_few_frames_is_no_reason_to_move():
    assert not bursty(AT_36, 400, -50).jam(48, duty=0.33).run(300).did(Join)


@SHARED_BANDS
def test_a_clean_mesh_never_moves(build, radio):
    assert not build().run(SOON_S).did(Join | SaveChannel)


def test_an_idle_mesh_does_not_move_for_a_gain_that_nobody_wants():
    assert not one_radio(flows=()).jam(*AT_36).run(SOON_S).did(Join)


def test_a_busy_channel_that_has_room_for_all_the_traffic_is_kept():
    mesh = one_radio(flows=[("gateway", "c", 20)]).jam(*AT_36, duty=0.7).run(SOON_S)
    assert not mesh.did(Join) and mesh.mbps == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize("moves", ["auto", "on_command"])
def test_a_bridged_band_clears_channels_at_night_only_if_bands_move_by_themselves(moves):
    night = {"start_h": 3, "activity": [0] * 24}
    mesh = bridged(AT_36 + AT_52, flows=(), country="DE", daily=night)
    mesh.anchor_moves = moves
    assert bool(mesh.run(200).did(Join)) == (moves == "auto")


def test_no_optional_move_is_made_while_the_gateway_is_missing():
    mesh = one_radio(flows=[("b", "c", 90)]).jam(*AT_36).run(4).power("a", False).run(SOON_S)
    assert not mesh.did(Join)
    assert "no way to a gateway" in mesh.logs("plan waiting")[0]["waits_for"]
    assert await_move(mesh.power("a", True)).anchors() <= set(AT_149)


def test_a_channel_that_one_router_lacks_is_not_chosen():
    routers = {"c": {"radio_channels": [[36, 149]]}}
    mesh = one_radio([36, 40, 149], [("gateway", "c", 20)], width_mhz=20, routers=routers)
    mesh.jam(36).jam(149, duty=0.25)
    assert await_move(mesh).anchors() == {149} and not mesh.logs("anchor move vetoed")


def test_a_router_that_may_not_scan_holds_nobody_back_and_with_no_scans_nothing_is_tried():
    assert await_move(one_radio().without_scans("b").jam(*AT_36)).anchors() <= set(AT_149)
    assert not one_radio().without_scans("abc").jam(*AT_36).run(SOON_S).did(Join)


def test_observe_shows_the_move_of_a_band_once():
    mesh = one_radio(mode="observe").jam(*AT_36).run(SOON_S)
    (shown,) = mesh.logs("would move")
    assert shown["channel"] in AT_149 and shown["routers"] == 3 and not mesh.did(Join)


@SHARED_BANDS
@pytest.mark.parametrize("order", [None, Pause(True), ChangeMode("observe")], ids=str)
def test_a_router_that_cannot_follow_keeps_everyone_where_they_are(build, radio, order):
    mesh = build(routers={"c": {"agent": order is not None}}).jam(*AT_36).run(2)
    if order:
        mesh.agent("c").obey(order, mesh.now)
    assert not mesh.run(SOON_S / 2).did(Join)


def test_the_move_is_made_once_a_paused_router_resumes():
    mesh = one_radio().jam(*AT_36).run(2)
    mesh.agent("c").obey(Pause(True), mesh.now)
    mesh.run(90).agent("c").obey(Pause(False), mesh.now)
    assert await_move(mesh).anchors() <= set(AT_149)


def test_less_legal_power_rules_out_a_channel_where_a_link_would_die():
    light = [("gateway", "c", 3)]
    free, german = (
        one_radio([36, 149], light, signal_dbm=-84, width_mhz=20, country=country).jam(36)
        for country in (None, "DE")
    )
    assert await_move(free).anchors() == {149}
    assert not german.run(SOON_S / 2).did(Join)


@SHARED_BANDS
@pytest.mark.parametrize("names", ["c", "abc"])
def test_after_a_power_cut_it_narrows_again(build, radio, names):
    mesh = await_move(spoilt(build))
    narrow = mesh.channels(radio)
    assert {channel.width_mhz for channel in narrow} == {40}
    mesh.power(names, False).run(5).power(names, True)
    mesh.run_to(lambda: {c.width_mhz for c in mesh.channels(radio)} == {40}, SOON_S, step=1)


def test_a_radio_that_a_reload_has_widened_is_narrowed_again():
    mesh = await_move(spoilt(one_radio))
    (narrow,) = mesh.channels(0)
    for name in "abc":
        mesh.air.join(mesh.antenna(name, 0), "mesh", narrow.at(80), mesh.now)
    mesh.run_to(lambda: mesh.channels(0) == {narrow}, SOON_S, step=1)


def test_two_radios_with_one_mesh_id_are_not_taken_for_one_band():
    blocks = [[36, 40], [149, 153]]
    radios = {name: {"radio_count": 3, "radio_channels": [[1], *blocks]} for name in "abc"}
    mesh = bridged([36, 40, 149, 153], width_mhz=20, routers=radios)
    mesh.configure("abc", 1, mesh_id="backhaul").configure("abc", 2, mesh_id="backhaul")
    mesh.jam(149).run(SOON_S / 2)
    assert mesh.channels(1) == {Channel.of(36)} and len(mesh.channels(2)) == 1


@SHARED_BANDS
def test_a_router_whose_config_was_not_rewritten_comes_back_to_the_moved_band(build, radio):
    mesh = build().jam(*AT_36)
    mesh.air.keep = lambda *_: None
    (moved,) = await_move(mesh).channels(radio)
    mesh.power("abc", False).power("c", True)
    assert mesh.antenna("c", radio).radio.channel != moved
    mesh.run_to(lambda: mesh.channels(radio, "c") == {moved}, 7)


@pytest.mark.parametrize("noisy", [6, 7, 8])
def test_one_vote_for_a_narrow_channel_does_not_spend_the_credit_of_a_wide_one(noisy):
    mesh = one_radio().run(40)
    agent = mesh.agent("a")
    band = agent.author.bands[agent.radios[0]]

    def vote(second, narrow_cost):
        costs = {Channel(5, 36, 80): 1, Channel(5, 149, 80): 0.6, Channel(5, 149, 40): narrow_cost}
        quotes = tuple(Quote(*each) for each in costs.items())
        band._weigh(Ballot(0, 0, 3, quotes, 100, clients=True, scanned=True), mesh.now + second)
        return agent.radios[0].heading

    headings = [vote(4 * i, 0.5 if i == noisy else 0.7) for i in range(20)]
    assert set(headings) == {None, Channel(5, 149, 80)}
