"""What one link carries with the channel to itself, as measured in ns-3 by `./run bench medium`.

The agent has tables of its own, and never sees these.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import Standard, standard_on
from meshtune_controller.propagation import NOISE_DBM

Floats = NDArray[np.float64]


class Framing(NamedTuple):
    packet_bytes: int
    queue_packets: int
    # The most packets that one transmission carries.
    aggregate_packets: int


FRAMING: dict[Standard, Framing] = {
    "a": Framing(packet_bytes=1000, queue_packets=100, aggregate_packets=1),
    # 64 KiB.
    "n": Framing(packet_bytes=1400, queue_packets=500, aggregate_packets=45),
    # 256 KiB.
    "ac": Framing(packet_bytes=1400, queue_packets=500, aggregate_packets=180),
    "ax": Framing(packet_bytes=1400, queue_packets=500, aggregate_packets=180),
}

# By standard and width: Mb/s from each SNR, in dB over the noise in 20 MHz. Two streams.
# fmt: off
STEPS: dict[tuple[Standard, int], dict[float, float]] = {
    ("a", 20): {6: 9.1, 7.2: 12.3, 10.5: 15.3, 13.6: 19.7, 17.9: 23.1, 19.1: 24.5},
    ("n", 20): {6.3: 24, 7.3: 36, 10.3: 48, 13.8: 71, 17.8: 94, 19.3: 105, 20.8: 117},
    ("n", 40): {6.3: 25, 7.8: 50, 10.3: 74, 13.3: 99, 16.8: 146, 20.8: 190, 22.3: 213, 23.8: 237},
    ("ac", 20): {6.3: 24, 7.3: 36, 10.3: 48, 13.8: 72, 17.8: 95, 19.3: 106, 20.8: 118, 24.8: 142},
    ("ac", 40): {6.3: 25, 7.8: 50, 10.3: 74, 13.3: 98, 16.8: 147, 20.8: 197, 22.3: 221, 23.8: 246,
                 27.8: 294, 28.8: 327},
    ("ac", 80): {7.3: 27, 7.8: 54, 10.8: 106, 13.3: 159, 16.5: 214, 19.8: 320, 23.8: 421,
                 25.3: 469, 26.8: 518, 30.8: 610, 32.3: 673},
    ("ac", 160): {10.3: 54, 10.8: 105, 13.8: 213, 16.3: 323, 19.3: 421, 22.8: 613, 26.8: 793,
                  28.3: 881, 29.8: 966, 33.8: 1135, 35.3: 1233},
    ("ax", 20): {6.3: 27, 7.3: 40, 10.3: 54, 13.8: 81, 17.8: 106, 19.3: 119, 20.8: 133, 24.8: 159,
                 25.8: 177},
    ("ax", 40): {9.3: 54, 10.3: 80, 13.3: 106, 16.8: 159, 20.8: 214, 22.3: 239, 23.8: 267,
                 27.8: 318, 29.3: 354},
    ("ax", 80): {12.3: 111, 13.3: 165, 16.3: 225, 19.8: 333, 23.8: 437, 25.3: 487, 26.8: 537,
                 30.8: 697},
    ("ax", 160): {15.3: 221, 16.3: 332, 19.3: 438, 22.8: 633, 26.8: 820, 28.3: 913, 29.8: 998,
                  33.8: 1153, 35.3: 1262},
}
# fmt: on
# Peers that hear each other's beacons, and are too weak for their width, still pass a trickle.
TRICKLE_MBPS = 1.0


def goodput_mbps(standard: Standard, channel: Channel, signal_dbm: Floats) -> Floats:
    """Zero where the signal is too weak for the channel's width."""
    least_snr_db, mbps = _table(standard_on(standard, channel), channel.width_mhz)
    found: Floats = mbps[np.searchsorted(least_snr_db, signal_dbm - NOISE_DBM, side="right")]
    return found


@cache
def _table(standard: Standard, width_mhz: int) -> tuple[Floats, Floats]:
    steps = STEPS[standard, width_mhz]
    return np.array(list(steps), dtype=np.float64), np.array([0.0, *steps.values()])
