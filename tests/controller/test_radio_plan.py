import pytest

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import CHANNELS_5GHZ
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_notes import oddities

LOW, HIGH = [1, 6, 11], [36, 40, 44, 48]


def mesh(*routers, **keys):
    placed = [{"id": str(i), "x": 50 * i, "y": 0} | each for i, each in enumerate(routers)]
    return Scenario.model_validate({"routers": placed} | keys)


def starts(*routers, **keys):
    plans = plan_radios(mesh(*routers, **keys)).values()
    return [[(each.channel.primary, each.channel.width_mhz) for each in radios] for radios in plans]


def test_radios_start_on_the_first_channels_that_do_not_overlap():
    found = starts({"radio_count": 3}, standard="ac", width_mhz=80, channels=CHANNELS_5GHZ)
    assert found == [[(36, 80), (52, 80), (100, 80)]]
    assert starts({"radio_count": 3}, channels=list(range(1, 12))) == [[(1, 20), (5, 20), (9, 20)]]


def test_a_radio_keeps_off_what_its_country_closes_unless_it_starts_there():
    keys = {"standard": "ac", "width_mhz": 40, "channels": [149, 153, 157, 36, 40], "country": "jp"}
    plans = plan_radios(mesh({"radio_count": 1}, {"start_channels": ["149/40"]}, **keys))
    assert plans["0"][0].channel == Channel(5, 36, 40)
    primaries = [{each.primary for each in radio.channels} for (radio,) in plans.values()]
    assert primaries == [{36, 40}, {36, 40, 149, 153}]


def test_a_radio_starts_narrower_where_the_full_width_would_overlap():
    found = starts({"radio_count": 2}, standard="ac", width_mhz=80, channels=[*HIGH, 149, 153])
    assert found == [[(36, 80), (149, 40)]]


def test_a_radio_may_use_every_primary_at_every_width_of_its_own_band():
    scenario = mesh({"radio_count": 2}, standard="ac", width_mhz=80, channels=[*HIGH, 52, *LOW])
    low, high = plan_radios(scenario)["0"]
    assert low.channels == tuple(Channel(2, number) for number in LOW)
    wide = {Channel(5, number, mhz) for number in HIGH for mhz in (20, 40, 80)}
    assert set(high.channels) == wide | {Channel(5, 52)}


@pytest.mark.parametrize("standard", ["a", "ac"])
def test_models_that_list_their_bands_in_different_orders_share_an_anchor(standard):
    models = ({"radio_channels": [HIGH, LOW]}, {"radio_channels": [LOW, HIGH]})
    assert starts(*models, standard=standard, channels=HIGH + LOW) == [[(1, 20), (36, 20)]] * 2
    assert oddities(mesh(*models, standard=standard, channels=HIGH + LOW)) == []


def test_the_anchor_is_in_a_band_that_every_router_has():
    models = ({"radio_channels": [LOW, HIGH]}, {"radio_channels": [HIGH]})
    assert starts(*models, standard="ac", channels=LOW + HIGH) == [[(36, 20), (1, 20)], [(36, 20)]]


def test_an_802_11a_scenario_keeps_the_anchor_that_it_names():
    assert starts({"radio_channels": [HIGH, LOW]}, channels=HIGH + LOW) == [[(36, 20), (1, 20)]]
