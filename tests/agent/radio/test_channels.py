from dataclasses import replace
from itertools import combinations

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio import channels
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Domain, Frequency, Phy, Rule, Tuning

DFS = [*range(52, 65, 4), *range(100, 145, 4)]
PHY = Phy(
    {2407 + 5 * c: Frequency(20) for c in range(1, 14)}
    | {5000 + 5 * c: Frequency(23) for c in (36, 40, 44, 48, 149, 153, 157, 161, 165)}
    | {5000 + 5 * c: Frequency(20, dfs=True) for c in DFS}
    | {5845: Frequency(27, may_beacon=False)}
    | {5950 + 5 * c: Frequency(12) for c in range(1, 94, 4)}
    | dict.fromkeys((2484, 4920, 5190, 5350), Frequency(20)),
    bands={},
    can_mesh=True,
    can_announce=True,
)
GERMANY = replace(
    PHY, frequencies=PHY.frequencies | dict.fromkeys(range(5745, 5826, 20), Frequency(13))
)
INDOORS = Rule(5150, 5250, None, indoors_only=True)


def tuning(channel, width_mhz=20):
    return channels.widened((2407 if channel < 15 else 5000) + 5 * channel, width_mhz)


def allowed(channel, width_mhz=20, rules=(), dfs=False, **settings):
    home, config = tuning(channel, width_mhz), RadioConfig(**settings)
    found = channels.allowed(home, PHY, rules, config, handles_dfs=dfs)
    assert not any(channels.overlap(a, b) for a, b in combinations(found.values(), 2))
    assert {each.width_mhz for each in found} == {width_mhz}
    return [each.primary for each in found]


def by_width(home, phy=PHY, dfs=False, **facts):
    config = RadioConfig(choose_width=True)
    found = channels.allowed(home, phy, (), config, handles_dfs=dfs, **facts)
    assert all(channel == each.channel for channel, each in found.items())
    return {c.width_mhz: [o.primary for o in found if o.width_mhz == c.width_mhz] for c in found}


@pytest.mark.parametrize(
    ("channel", "width_mhz", "expected"),
    [
        (36, 20, [36, 40, 44, 48, 149, 153, 157, 161, 165]),
        (40, 40, [40, 44, 149, 157]),
        (157, 80, [36, 157]),
        (6, 20, [1, 6, 11]),
        (3, 20, [3, 11]),
        (1, 40, [1]),
    ],
)
def test_keeps_its_band_and_width_and_no_two_channels_overlap(channel, width_mhz, expected):
    assert allowed(channel, width_mhz) == expected


def test_blocks_are_the_standard_ones():
    centres = [tuning(*each).centre_mhz for each in [(48, 40), (153, 40), (112, 80), (60, 160)]]
    assert centres == [5230, 5755, 5530, 5250]


def test_the_operators_list_narrows_the_choice_but_cannot_widen_the_law():
    assert allowed(1, channels=(1, 5, 9, 13, 14, 36)) == [1, 5, 9, 13]
    assert allowed(36, channels=(149, 52, 169)) == [36, 149]


def test_dfs_channels_open_on_request_but_never_those_of_weather_radar():
    assert set(DFS) - set(allowed(36, dfs=True)) == {120, 124, 128}
    assert allowed(36, 80, dfs=True) == [36, 52, 100, 132, 149]


def test_indoor_channels_stay_closed_unless_the_radio_is_indoors():
    assert 36 not in allowed(149, rules=[INDOORS])
    assert 36 in allowed(149, rules=[INDOORS], indoors=True)
    assert 36 in allowed(48, rules=[INDOORS])


def test_a_rule_can_forbid_a_width():
    assert allowed(36, 80, rules=[Rule(5725, 5850, 40, False)]) == [36]


def test_with_a_choice_of_width_it_has_every_primary_at_every_width_up_to_its_own():
    paired = [36, 40, 44, 48, 149, 153, 157, 161]
    assert by_width(tuning(44, 40)) == {20: [*paired, 165], 40: paired}
    assert by_width(tuning(1, 40)) == {40: [1, 6, 11]}


def test_160_mhz_fits_in_one_place_only():
    found = by_width(tuning(36, 160), dfs=True)
    assert (list(found), found[160]) == ([20, 40, 80, 160], list(range(36, 65, 4)))


def test_in_6_ghz_an_access_point_keeps_to_the_channels_that_clients_scan():
    home = channels.widened(5975, 320)
    assert (home.centre_mhz, by_width(home)[320]) == (6105, list(range(1, 62, 4)))
    assert by_width(home, access_point=home._replace(width_mhz=20, centre_mhz=5975))[160] == [
        5,
        21,
        37,
        53,
        69,
        85,
    ]


def test_an_access_point_goes_only_where_it_keeps_its_width():
    assert 165 in by_width(tuning(36))[20]
    assert 165 not in by_width(tuning(36), access_point=tuning(36, 40))[20]
    assert 116 not in by_width(tuning(36), dfs=True, access_point=tuning(36, 80))[20]
    assert channels.following(tuning(36, 80), tuning(157)) == Tuning(5785, 80, 5775)


@pytest.mark.parametrize(("power_dbm", "has_149"), [(23, False), (17, False), (16, True)])
def test_an_access_point_loses_at_most_3_db_to_the_law(power_dbm, has_149):
    home = tuning(36, 80)
    found = by_width(home, GERMANY, dfs=True, access_point=home, power_dbm=power_dbm)
    assert (52 in found[80], 149 in found[80]) == (True, has_149)
    assert 149 in by_width(home, GERMANY, power_dbm=power_dbm)[80]


def test_the_weakest_part_of_a_channel_sets_its_legal_power():
    assert [channels.legal_dbm(tuning(36, mhz), PHY) for mhz in (80, 160)] == [23, 20]


@pytest.mark.parametrize(
    ("settings", "anchor"),
    [
        ({}, "phy1-mesh0"),
        ({"interfaces": ["phy0-mesh0", "phy1-mesh0", "phy2-mesh0"]}, "phy0-mesh0"),
        ({"anchor_band": 2}, "phy1-mesh0"),
        ({"anchor_band": "5"}, "phy0-mesh0"),
        ({"anchor_band": 6}, "phy1-mesh0"),
        ({"anchor_band": 2, "anchor": "phy2-mesh0"}, "phy2-mesh0"),
    ],
)
def test_the_anchor_goes_by_band_unless_the_config_names_it(settings, anchor):
    bands = {"phy0-mesh0": 5, "phy1-mesh0": 2, "phy2-mesh0": 5}
    assert channels.anchor_of(bands, RadioConfig(**settings)) == anchor


def test_a_phy_obeys_the_machines_domain_too_unless_it_manages_its_own():
    own = Rule(5140, 5360, 80, False)
    domains = [Domain("DE", (INDOORS,)), Domain("99", (own,), 0), Domain("US", (own,), 1, True)]
    assert [channels.rules_for(phy, domains) for phy in range(3)] == [
        [INDOORS, own],
        [own],
        [INDOORS],
    ]


def test_radar_anywhere_under_a_wide_channel_closes_it():
    phy = Phy(PHY.frequencies | {5320: Frequency(20, dfs=True, radar_seen=True)}, {}, True, True)
    assert channels.forbidden(tuning(52), phy) is None
    assert "radar" in channels.forbidden(tuning(52, 80), phy)


def test_channel_numbers_follow_the_band():
    found = [Tuning(mhz, 20, mhz).channel for mhz in (2412, 2484, 5745, 5955)]
    assert found == [Channel(2, 1), Channel(2, 14), Channel(5, 149), Channel(6, 1)]


def test_a_block_needs_a_check_until_all_of_it_is_cleared():
    passed = dict.fromkeys((5260, 5280), Frequency(20, dfs=True, cleared=True))
    phy = replace(PHY, frequencies=PHY.frequencies | passed)
    assert channels.cleared(phy) == {52, 56}
    assert [channels.needs_check(tuning(52, mhz), phy) for mhz in (40, 80)] == [False, True]


def test_channels_stay_cleared_only_if_every_domain_of_the_phy_is_etsis():
    europe, elsewhere = Domain("DE", (), is_etsi=True), Domain("US", (), phy=1)
    assert [channels.keeps_cleared(phy, [europe, elsewhere]) for phy in (0, 1)] == [True, False]
