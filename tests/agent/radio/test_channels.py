from itertools import combinations

import pytest

from meshtune_agent.radio import channels
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Domain, Frequency, Phy, Rule, Tuning

DFS = [*range(52, 65, 4), *range(100, 145, 4)]
PHY = Phy(
    {2407 + 5 * c: Frequency(20) for c in range(1, 14)}
    | {5000 + 5 * c: Frequency(23) for c in (36, 40, 44, 48, 149, 153, 157, 161, 165)}
    | {5000 + 5 * c: Frequency(20, dfs=True) for c in DFS}
    | {5845: Frequency(27, may_beacon=False), 5955: Frequency(12)}
    | dict.fromkeys((2484, 4920, 5190, 5350), Frequency(20)),
    bands={},
    can_mesh=True,
    can_announce=True,
)
INDOORS = Rule(5150, 5250, None, indoors_only=True)


def tuning(channel, width_mhz=20):
    return channels.widened((2407 if channel < 15 else 5000) + 5 * channel, width_mhz)


def allowed(channel, width_mhz=20, rules=(), dfs=False, beside=(), **settings):
    home, config = tuning(channel, width_mhz), RadioConfig(**settings)
    found = channels.allowed(home, PHY, rules, config, handles_dfs=dfs, beside=beside)
    assert not any(channels.overlap(a, b) for a, b in combinations(found.values(), 2))
    return list(found)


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


def test_keeps_out_from_under_a_wider_radio_that_stays():
    assert allowed(149, beside=[tuning(36, 80)]) == [36, 149, 153, 157, 161, 165]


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
    assert [Tuning(mhz, 20, mhz).channel for mhz in (2412, 2484, 5745, 5955)] == [1, 14, 149, 1]
