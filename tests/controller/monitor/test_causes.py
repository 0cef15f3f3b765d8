import pytest

from meshtune_controller.monitor.picture import Picture
from tests.controller.monitor.causes import Case, verdicts
from tests.controller.monitor.lane import lane, onward, radios


def causes(*mill_sending, barn=(), mill=()):
    """barn's, every 10 s on a full channel, as mill's share of that channel changes."""
    picture, found = Picture(), []
    full = {"radios": radios(36, 40, busy=1.0, mean_busy=1.0, sending=0.2, dropped=0.6)}
    for step, sending in enumerate(mill_sending):
        changes = {"mill": {"radios": radios(36, 44, 40, sending=sending)} | dict(mill)}
        for status in lane(barn=full | {"foreign": {40: 0.0}} | dict(barn), **changes):
            picture.learn(status, 10 * step)
        found.append(picture.entries["barn"].health.cause)
    return found, picture


def test_busy_time_beyond_all_of_the_meshs_frames_is_foreign_once_it_lasts():
    found, picture = causes(0.3, 0.3, 0.8)
    assert found == [None, "foreign", "crowded"]
    found, picture = causes(0.3, 0.3)
    assert [each["foreign"] for each in picture.spectrum(10) if each["channel"] == 40] == [0.45]


def test_where_a_neighbour_does_not_report_it_says_that_it_cannot_tell():
    found, picture = causes(0.3, 0.3, barn={"neighbours": {"mill": 90, "shed": 90}})
    assert found == [None, None] and "cannot be told" in picture.entries["barn"].health.why


@pytest.mark.parametrize(("hidden", "cause"), [(0.0, "foreign"), (0.4, "crowded")])
def test_spoilt_frames_are_foreign_unless_a_hidden_radio_of_the_mesh_sends(hidden, cause):
    picture = Picture()
    barn = {"radios": radios(36, 40, dropped=0.6), "links": [onward("mill", 40, retry_share=0.8)]}
    for status in lane(barn=barn, hub={"radios": radios(44, 40, sending=hidden)}):
        picture.learn(status, 0)
    assert picture.entries["barn"].health.cause == cause


def test_a_sound_link_is_not_called_crowded_where_a_spoilt_one_fills_its_channel():
    picture = Picture()
    spoilt = onward("hub", 40, retry_share=0.9, mbps=1.5)
    full = {"radios": radios(36, 40, busy=1.0)}
    barn = {"radios": radios(36, 40, busy=1.0, dropped=0.6, sending=0.05)}
    hub = {"radios": radios(36, 40, sending=0.0)}
    for status in lane(barn=barn, mill=full | {"links": [spoilt]}, hub=hub) * 2:
        picture.learn(status, 0)
    health = picture.entries["barn"].health
    assert (health.cause, health.at) == ("foreign", "mill") and "barn needs too" in health.why


def test_a_foreign_network_on_a_simulated_mesh_that_is_full_already_is_named(tmp_path):
    for counts in verdicts(Case("foreign", "a", True, "observe", 1), tmp_path / "history.db"):
        assert counts["true"] == counts.total() > 0
