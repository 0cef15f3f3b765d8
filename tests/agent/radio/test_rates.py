from itertools import pairwise

import pytest

from meshtune_agent.core.model.readings import goodput_mbps
from meshtune_agent.radio import rates
from meshtune_agent.radio.hardware import Band, Tuning
from meshtune_agent.radio.rates import OFDM_CURVE


@pytest.mark.parametrize(
    ("band", "width_mhz", "top_bitrate_mbps"),
    [
        (Band("n", 1), 20, 65),
        (Band("n", 2), 40, 270),
        (Band("ac", 1), 20, 78),
        (Band("ac", 4), 80, 780),
        (Band("ax", 2), 80, 1201),
        (Band("be", 2), 320, 5765),
        (Band("n", 2), 80, 270),
    ],
)
def test_a_curve_rises_to_the_standards_top_bitrate(band, width_mhz, top_bitrate_mbps):
    curve = rates.curve(band, Tuning(5180, width_mhz, 5180))
    assert all(a[0] <= b[0] and a[1] < b[1] for a, b in pairwise(curve))
    assert curve[-1][1] == pytest.approx(rates.goodput_at(top_bitrate_mbps, True), abs=0.1)


def test_a_wider_channel_needs_a_stronger_signal():
    narrow, wide = (rates.curve(Band("ac", 2), Tuning(5180, mhz, 5180)) for mhz in (20, 80))
    assert goodput_mbps(narrow, 8) > goodput_mbps(wide, 8) == 0
    assert goodput_mbps(wide, 40) > 2 * goodput_mbps(narrow, 40)


def test_without_ht_it_is_802_11a_whatever_the_hardware():
    assert rates.curve(Band("ax", 2), Tuning(5180, 20, 5180, ht=False)) == OFDM_CURVE


def test_single_frames_agree_with_the_curve_measured_in_ns3():
    predicted = [
        rates.goodput_at(mbps, aggregated=False) for mbps in (6, 9, 12, 18, 24, 36, 48, 54)
    ]
    for _, measured in OFDM_CURVE:
        assert min(predicted, key=lambda p: abs(p - measured)) == pytest.approx(measured, rel=0.03)
