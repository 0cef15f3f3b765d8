"""A pair in the terms of the GLCP paper.

The paper treats every other sender as noise. Wi-Fi senders that hear each other take turns
instead. So only a raised noise floor enters Eq. 1; the time lost to others scales the achievable
rate, and adds to the degree of interference.
"""

import math
from functools import lru_cache

from meshtune_agent.core.ports import DEFAULT_NOISE_DBM
from meshtune_agent.core.view import Pair, Step
from meshtune_agent.policies import equations as eq

POWER_LEVELS = 10
_NOISE_MW = eq.from_db(DEFAULT_NOISE_DBM)
# A 1000-byte packet and its headers, and the time that each spends on preambles, gaps and its ACK.
_PAYLOAD_BITS, _FRAME_BITS, _OVERHEAD_US = 8000, 8512, 167.0
_GOODPUT_MBPS = {r: _PAYLOAD_BITS / (_FRAME_BITS / r + _OVERHEAD_US) for r in eq.RATES_MBPS} | {
    0: 0
}
# Contention wins this much of even a full channel.
_LEAST_FREE = 0.05


@lru_cache(maxsize=32)
def power_levels_dbm(least_dbm: int, most_dbm: int) -> tuple[int, ...]:
    """Equal steps in mW, as in the paper, rounded to the whole dBm that a radio takes."""
    least, most = eq.from_db(least_dbm), eq.from_db(most_dbm)
    steps = (least + (most - least) * i / (POWER_LEVELS - 1) for i in range(POWER_LEVELS))
    return tuple(round(10 * math.log10(mw)) for mw in steps)


class PaperLink:
    __slots__ = ("_gain", "_interference", "offered_mbps", "pair", "powers_dbm")

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self.powers_dbm = power_levels_dbm(pair.min_power_dbm, pair.max_power_dbm)
        carried_mbps = pair.capacity_mbps if pair.step is Step.USED else 0.0
        self.offered_mbps = min(carried_mbps + pair.onward.spare_mbps, eq.MAX_RATE_MBPS)
        self._gain = eq.from_db(-pair.loss_db)
        self._interference = max(eq.from_db(pair.noise_dbm) - _NOISE_MW, 0.0)

    def achievable_mbps(self, power_dbm: int) -> float:
        if not self.pair.channel:
            return self.pair.rate_mbps
        sinr = eq.sinr(eq.from_db(power_dbm), self._gain, self._interference, _NOISE_MW)
        return _GOODPUT_MBPS[eq.bitrate_mbps(sinr)] * max(self.pair.free, _LEAST_FREE)

    def rate_mbps(self, power_dbm: int) -> float:
        return min(self.offered_mbps, self.achievable_mbps(power_dbm))

    def degree(self, power_dbm: int) -> float:
        """Eq. 3, for the least rate."""
        if not self.pair.channel:
            return 0.0
        power = eq.from_db(power_dbm)
        tolerable = eq.tolerable_interference(power, self._gain, _NOISE_MW, eq.MIN_RATE_MBPS)
        return 1 - (1 - eq.interference_degree(self._interference, tolerable)) * (
            1 - self.pair.busy
        )

    def working_powers_dbm(self) -> tuple[int, ...]:
        for i, power_dbm in enumerate(self.powers_dbm):
            if self.achievable_mbps(power_dbm):
                return self.powers_dbm[i:]
        return ()
