"""What 802.11a, n, ac, ax and be carry at each signal-to-noise ratio.

These tables only predict. Once a link carries traffic, the bitrate that it really holds is used.
"""

from math import log2

from meshtune_agent.core.model.readings import RateCurve
from meshtune_agent.radio.hardware import Band, Tuning

# 802.11a with 1000-byte packets, as single links deliver them in ns-3.
OFDM_CURVE: RateCurve = (
    (6.0, 9.1),
    (7.2, 12.3),
    (10.5, 15.3),
    (13.6, 19.7),
    (17.9, 23.1),
    (19.1, 24.5),
)
# MCS 0 to 13: data bits per subcarrier, and the SNR in dB that one stream needs at 20 MHz. The
# steps are those of the standard's receiver sensitivities, placed to meet the 802.11a curve.
_MCS = (
    *((0.5, 4), (1, 7), (1.5, 9), (2, 12), (3, 16), (4, 20), (4.5, 21), (5, 22)),
    *((6, 27), (20 / 3, 29), (7.5, 32), (25 / 3, 34), (9, 37), (10, 39)),
)
# By standard: how many of those it has, a symbol's length in µs, and data subcarriers by width.
_STANDARDS = {
    "n": (8, 4.0, {20: 52, 40: 108}),
    "ac": (10, 4.0, {20: 52, 40: 108, 80: 234, 160: 468}),
    "ax": (12, 13.6, {20: 234, 40: 468, 80: 980, 160: 1960}),
    "be": (14, 13.6, {20: 234, 40: 468, 80: 980, 160: 1960, 320: 3920}),
}
# Outdoors, where two polarisations are all the paths there are, more streams do not get through.
_MAX_STREAMS = 2

_PACKET_BITS = 8 * 1000
_FRAME_BITS = 8 * 1064
# Per transmission: the wait for the channel, the preamble and the acknowledgement.
_OVERHEAD_US = 167
_AGGREGATE_OVERHEAD_US = 200
_AGGREGATE_MAX_FRAMES = 32
_AGGREGATE_MAX_US = 4000


def goodput_at(bitrate_mbps: float, aggregated: bool) -> float:
    """Mb/s of 1000-byte packets at a bitrate, with no repeats and the channel to itself."""
    frame_us = _FRAME_BITS / bitrate_mbps
    if not aggregated:
        return _PACKET_BITS / (frame_us + _OVERHEAD_US)
    frames = max(1.0, min(_AGGREGATE_MAX_FRAMES, _AGGREGATE_MAX_US / frame_us))
    return frames * _PACKET_BITS / (frames * frame_us + _AGGREGATE_OVERHEAD_US)


def curve(band: Band, tuning: Tuning) -> RateCurve:
    """For SNR against the noise in 20 MHz, as drivers report it at any width."""
    if not tuning.ht or band.standard == "a":
        return OFDM_CURVE
    count, symbol_us, subcarriers = _STANDARDS[band.standard]
    width_mhz = max((mhz for mhz in subcarriers if mhz <= tuning.width_mhz), default=20)
    if band.standard == "ac" and width_mhz == 20:
        count -= 1  # MCS 9 does not divide into whole symbols there.
    # Twice the width or twice the streams spreads the power twice as thin.
    points = sorted(
        (
            snr_db + 3 * log2(streams * width_mhz / 20),
            -goodput_at(streams * subcarriers[width_mhz] * bits / symbol_us, aggregated=True),
        )
        for streams in range(1, min(band.streams, _MAX_STREAMS) + 1)
        for bits, snr_db in _MCS[:count]
    )
    best: list[tuple[float, float]] = []
    for snr_db, negated_mbps in points:
        if (mbps := round(-negated_mbps, 1)) > (best[-1][1] if best else 0):
            best.append((snr_db, mbps))
    return tuple(best)
