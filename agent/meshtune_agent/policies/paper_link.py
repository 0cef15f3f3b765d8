"""A pair in the terms of the GLCP paper.

The paper treats every other sender as noise. Wi-Fi senders that hear each other take turns
instead. So only a raised noise floor enters Eq. 1; the time lost to others scales the achievable
rate, and adds to the degree of interference.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

from meshtune_agent.core.model.readings import DEFAULT_NOISE_DBM
from meshtune_agent.core.view import Pair, View
from meshtune_agent.policies import equations as eq

_POWER_LEVELS = 10
# The paper's powers span 10 to 100 mW.
_POWER_RANGE_DB = 10
_NOISE_MW = eq.from_db(DEFAULT_NOISE_DBM)
# A 1000-byte packet and its headers, and the time that each spends on preambles, gaps and its ACK.
_PAYLOAD_BITS, _FRAME_BITS, _OVERHEAD_US = 8000, 8512, 167.0
# Contention wins this much of even a full channel.
_LEAST_FREE = 0.05


class _Level(NamedTuple):
    """What one power does over one path, whatever the channel."""

    goodput_mbps: float
    # Eq. 3, for the bitrate that it reaches.
    degree: float
    # P̂ in Eq. 6.
    power_share: float


class _Path:
    """Between our radio and a neighbour's. Only links that are chosen need all their levels."""

    def __init__(self, loss_db: float, noise_dbm: float, least_dbm: int, most_dbm: int) -> None:
        self._gain = eq.from_db(-loss_db)
        self._interference = max(eq.from_db(noise_dbm) - _NOISE_MW, 0.0)
        self._powers_dbm = _powers_dbm(least_dbm, most_dbm)
        self.works = bool(self._bitrate_mbps(most_dbm))
        # A radio whose power must stay, as the anchor's does, is judged as if it could be turned
        # down. Otherwise every long link would seem to be best on the anchor.
        judged_dbm = least_dbm if least_dbm < most_dbm else most_dbm - _POWER_RANGE_DB
        # For the least bitrate at the least power: whether it is reached, and Eq. 3.
        self.in_easy_reach = bool(self._bitrate_mbps(judged_dbm))
        if not self.in_easy_reach:
            judged_dbm = next(filter(self._bitrate_mbps, self._powers_dbm), most_dbm)
        self.least_degree = self._degree(judged_dbm, eq.MIN_RATE_MBPS)

    @cached_property
    def levels(self) -> dict[int, _Level]:
        """By power, rising: those that reach a bitrate."""
        most_dbm = self._powers_dbm[-1]
        return {
            dbm: _Level(_goodput_mbps(mbps), self._degree(dbm, mbps), eq.from_db(dbm - most_dbm))
            for dbm in self._powers_dbm
            if (mbps := self._bitrate_mbps(dbm))
        }

    def _bitrate_mbps(self, power_dbm: int) -> float:
        sinr = eq.sinr(eq.from_db(power_dbm), self._gain, self._interference, _NOISE_MW)
        return eq.bitrate_mbps(sinr)

    def _degree(self, power_dbm: int, mbps: float) -> float:
        tolerable = eq.tolerable_interference(eq.from_db(power_dbm), self._gain, _NOISE_MW, mbps)
        return eq.interference_degree(self._interference, tolerable)


class _Cable:
    works = in_easy_reach = True
    least_degree = 0.0
    levels: ClassVar = {0: _Level(math.inf, 0.0, 0.0)}


_path = lru_cache(maxsize=256)(_Path)


class PaperLink:
    __slots__ = ("_path", "in_easy_reach", "offered_mbps", "pair", "weight", "works")

    def __init__(self, pair: Pair, offered_mbps: float) -> None:
        self._path = path = (
            _path(pair.loss_db, pair.noise_dbm, pair.min_power_dbm, pair.max_power_dbm)
            if pair.channel
            else _Cable()
        )
        self.pair = pair
        self.offered_mbps = offered_mbps
        self.works = path.works and pair.rate_mbps > 0
        # Line 2 of Algorithm 1: it reaches the least rate at the least power.
        self.in_easy_reach = path.in_easy_reach
        self.weight = eq.pair_weight(offered_mbps, self._with_busy(path.least_degree))

    @property
    def powers_dbm(self) -> Collection[int]:
        """Those at which it works, rising."""
        return self._path.levels.keys()

    def achievable_mbps(self, power_dbm: int) -> float:
        pair = self.pair
        if not pair.channel:
            return pair.rate_mbps
        # The pair's own rate counts the frames that hidden senders spoil.
        mbps = min(self._path.levels[power_dbm].goodput_mbps, pair.rate_mbps)
        return mbps * max(pair.free, _LEAST_FREE)

    def rate_mbps(self, power_dbm: int) -> float:
        return min(self.offered_mbps, self.achievable_mbps(power_dbm))

    def penalty(self, power_dbm: int) -> float:
        """Its term of the sum in Eq. 6."""
        level = self._path.levels[power_dbm]
        return self._with_busy(level.degree) * level.power_share

    def _with_busy(self, degree: float) -> float:
        return 1 - (1 - degree) * (1 - self.pair.busy)


def paper_links(view: View) -> list[PaperLink]:
    """The pairs that work at some power. A neighbour's offer is the same on every channel."""
    held_mbps: dict[str, float] = defaultdict(float)
    for pair in view.used:
        held_mbps[pair.onward.name] += min(pair.capacity_mbps, pair.share * view.demand_mbps)
    offers_mbps = {
        onward.name: min(
            max(held_mbps[onward.name] + onward.spare_mbps, onward.source_mbps * view.sources),
            eq.MAX_RATE_MBPS,
        )
        for onward in {pair.onward.name: pair.onward for pair in view.pairs}.values()
    }
    links = [PaperLink(pair, offers_mbps[pair.onward.name]) for pair in view.pairs]
    return [link for link in links if link.works]


@lru_cache(maxsize=16)
def _powers_dbm(least_dbm: int, most_dbm: int) -> tuple[int, ...]:
    """Equal steps in mW, as in the paper, rounded to the whole dBm that a radio takes."""
    least, most = eq.from_db(least_dbm), eq.from_db(most_dbm)
    steps = (least + (most - least) * i / (_POWER_LEVELS - 1) for i in range(_POWER_LEVELS))
    return tuple(sorted({round(10 * math.log10(mw)) for mw in steps}))


def _goodput_mbps(bitrate_mbps: float) -> float:
    return _PAYLOAD_BITS / (_FRAME_BITS / bitrate_mbps + _OVERHEAD_US)
