"""A channel: a band, a primary 20 MHz channel in it, and a width. Two may overlap.

Occupancy is counted by *subchannel*, the 20 MHz part of a channel. A subchannel goes by its channel
number, except in 6 GHz, whose numbers repeat those of the other bands. There they are renumbered
from 197 up, so that every subchannel has one byte of its own on the wire.
"""

from functools import lru_cache
from typing import NamedTuple

WIDTHS_MHZ = (20, 40, 80, 160, 320)
# A radio listens this long for radar before it may send on a DFS channel, and keeps off one for
# this long after hearing any (ETSI EN 301 893; 47 CFR 15.407).
RADAR_CHECK_S, NON_OCCUPANCY_S = 60.0, 1800.0
_DFS_SUBCHANNELS = range(52, 145)
# A move must make up for the silence of its radar check within this time.
PAYBACK_S = 600.0
# Wide channels are laid end to end from the first channel of each run (IEEE 802.11, Annex E).
_RUN_STARTS = {5: (36, 100, 149), 6: (1,)}
_BASE_MHZ = {2: 2407, 5: 5000, 6: 5950}
_FIRST_6GHZ_SUBCHANNEL = 197
_LAST_2GHZ = 14


class Channel(NamedTuple):
    # In GHz: 2, 5 or 6.
    band: int
    primary: int
    width_mhz: int = 20

    def __str__(self) -> str:
        band = " in 6 GHz" if self.band == 6 else ""
        return f"{self.primary}{band}" + (f" at {self.width_mhz} MHz" if self.is_wide else "")

    @property
    def short(self) -> str:
        return f"{self.primary}/{self.width_mhz}"

    @classmethod
    def of(cls, subchannel: int, width_mhz: int = 20) -> "Channel":
        """The channel whose primary is `subchannel`."""
        if subchannel >= _FIRST_6GHZ_SUBCHANNEL:
            return cls(6, 1 + 4 * (subchannel - _FIRST_6GHZ_SUBCHANNEL), width_mhz)
        return cls(2 if subchannel <= _LAST_2GHZ else 5, subchannel, width_mhz)

    @property
    def is_wide(self) -> bool:
        return self.width_mhz > 20

    @property
    def subchannel(self) -> int:
        """That of its primary."""
        return _subchannel(6, self.primary) if self.band == 6 else self.primary

    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def subchannels(self) -> tuple[int, ...]:
        """All that it covers, lowest first."""
        band, primary, width_mhz = self
        parts = width_mhz // 20
        if band == 2:
            first = primary - 4 if parts > 1 and primary >= 7 else primary
        else:
            start = max((n for n in _RUN_STARTS[band] if n <= primary), default=primary)
            first = primary - (primary - start) // 4 % parts * 4
        return tuple(_subchannel(band, first + 4 * i) for i in range(parts))

    @property
    def primary_mhz(self) -> int:
        if (self.band, self.primary) == (2, _LAST_2GHZ):
            return 2484
        return _BASE_MHZ[self.band] + 5 * self.primary

    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def reach(self) -> frozenset[int]:
        """The subchannels that share any spectrum with it."""
        return frozenset(n for part in self.subchannels for n in overlapping(part))

    @property
    @lru_cache(maxsize=1024)  # noqa: B019
    def dfs_subchannels(self) -> frozenset[int]:
        """Those of its parts that some countries share with radar."""
        return frozenset(part for part in self.subchannels if part in _DFS_SUBCHANNELS)

    @lru_cache(maxsize=1024)  # noqa: B019
    def at(self, width_mhz: int) -> "Channel":
        return Channel(self.band, self.primary, width_mhz)

    def overlaps(self, other: "Channel") -> bool:
        return not self.reach.isdisjoint(other.subchannels)


def log_fields(channel: Channel, was: Channel | None = None) -> dict[str, object]:
    """For the log: the primaries, with the widths and the band only where they are news."""
    fields: dict[str, object] = {"channel": channel.primary} | ({"was": was.primary} if was else {})
    if channel.is_wide or (was and was.is_wide):
        fields["width_mhz"] = channel.width_mhz
        fields |= {"was_width_mhz": was.width_mhz} if was else {}
    return fields | ({"band": 6} if channel.band == 6 else {})


def overlapping(subchannel: int) -> range:
    """The subchannels that share spectrum with one. Those of 2.4 GHz lie only 5 MHz apart."""
    if subchannel > _LAST_2GHZ:
        return range(subchannel, subchannel + 1)
    return range(max(subchannel - 3, 1), min(subchannel + 3, _LAST_2GHZ) + 1)


def _subchannel(band: int, number: int) -> int:
    return _FIRST_6GHZ_SUBCHANNEL + (number - 1) // 4 if band == 6 else number
