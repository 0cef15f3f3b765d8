"""What a link would meet on a channel, from what its two ends hear.

Senders that both ends hear only take time. One that the receiver alone hears spoils frames, and so
may one that neither hears, if the link has little signal to spare. Such harm is mutual.
"""

from collections.abc import Collection, Iterable

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.budget import FULL
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_EFFICIENCY
from meshtune_agent.core.model.readings import Radio, RateCurve
from meshtune_agent.core.sensing.occupancy import LEAST_FOREIGN, UNKNOWN_FOREIGN, Occupancy
from meshtune_agent.core.sensing.shares import foreign_across, most_on, sent_by
from meshtune_agent.core.view import Prospect
from meshtune_agent.core.wire.messages import Surroundings

USABLE = FULL - 0.05
# The share of frames spoilt for each share of time taken: by hidden senders, and by distant ones.
_HIDDEN_COST, _DISTANT_COST = 1.0, 0.6
# Distant senders do not trouble a link with this much signal above what its bitrate needs.
_SAFE_DB = 6.0
_NOTHING_KNOWN = Surroundings((), {}, {})


def narrowing_cost(radio: Radio, channel: Channel) -> float:
    """A scan cannot tell how much a sender on a secondary really costs, and a channel of under half
    the configured width surely costs much. So it counts as dearer than it looks."""
    return 1.5 if 2 * channel.width_mhz < radio.channel.width_mhz else 1.0


def fragility(curve: RateCurve, snr_db: float) -> float:
    spare_db = min((snr_db - least for least, _ in curve if least <= snr_db), default=0.0)
    return max(1 - spare_db / _SAFE_DB, 0.0)


class Interference:
    """For links between this router and one neighbour."""

    def __init__(
        self,
        occupancy: Occupancy,
        neighbour: Neighbour,
        in_hearing: Collection[int],
        ignored: Collection[int] = (),
    ) -> None:
        """`in_hearing` has the tags of this router and its neighbours. `ignored` senders are
        those that would move along."""
        state = neighbour.state
        self._occupancy = occupancy
        self._foreign = state.foreign if state else {}
        self._ours = occupancy.surroundings
        self._theirs = (state and state.surroundings) or _NOTHING_KNOWN
        self._only_they_hear = sent_by(self._theirs, {*in_hearing, *ignored})
        they_hear = {neighbour.tag, *ignored, *(tag for tag, _, _ in self._theirs.senders)}
        known = self._theirs is not _NOTHING_KNOWN
        self._only_we_hear = sent_by(self._ours, they_hear) if known else {}

    def on(self, channel: Channel, outward: float, fragility: float, own: float = 0.0) -> Prospect:
        """`outward` is the share of the link's traffic that this router sends. `own` is the
        airtime of those far senders that would move along."""
        here, there = self._occupancy.foreign_on(channel), foreign_across(channel, self._there)
        ours, theirs, inward = self._ours, self._theirs, 1 - outward
        busy = max(most_on(ours.heard, channel) + here, most_on(theirs.heard, channel) + there)
        only_they, only_we = self.hidden_on(channel), most_on(self._only_we_hear, channel)
        hidden = outward * max(only_they - own, 0.0) + inward * only_we
        foreign = outward * max(there - here, 0.0) + inward * max(here - there, 0.0)
        near_them = max(most_on(theirs.distant, channel) - only_we - own, 0.0)
        near_us = max(most_on(ours.distant, channel) - only_they - own, 0.0)
        at_receiver = outward * near_them + inward * near_us
        at_sender = outward * near_us + inward * near_them
        clear = max(1 - _HIDDEN_COST * (hidden + foreign), 0.0)
        efficiency = clear * (1 - _DISTANT_COST * (0.3 + 0.7 * fragility) * at_receiver)
        harm = min(_HIDDEN_COST * hidden + _DISTANT_COST * 0.7 * at_sender, 1.0)
        return Prospect(min(busy, 1.0), max(efficiency, LEAST_EFFICIENCY), harm)

    def hidden_on(self, channel: Channel) -> float:
        return most_on(self._only_they_hear, channel)

    def best_primaries(self, channels: Iterable[Channel]) -> list[Channel]:
        """Of the channels that cover the same spectrum, the one whose primary is the busiest.

        Senders take turns only if they share a primary. For the same reason
        it is the lowest among equals, which is what neighbouring cells choose too.
        """
        best: dict[tuple[int, ...], tuple[float, Channel]] = {}
        for channel in channels:
            part = channel.subchannel
            ranked = (-round(max(self._occupancy.foreign_at(part), self._there(part)), 1), channel)
            best[channel.subchannels] = min(best.get(channel.subchannels, ranked), ranked)
        return sorted(channel for _, channel in best.values())

    def widest_clean(self, channels: Collection[Channel]) -> list[Channel]:
        """Leaves out each channel that is part of a wider one with no foreign sender in it."""
        widest: dict[int, int] = {}
        for c in sorted(channels, key=lambda each: each.width_mhz):
            if max(self._occupancy.foreign_on(c), foreign_across(c, self._there)) < LEAST_FOREIGN:
                widest |= dict.fromkeys(c.subchannels, c.width_mhz)
        return [c for c in channels if c.width_mhz >= widest.get(c.subchannel, 0)]

    def _there(self, subchannel: int) -> float:
        """Foreign use at the neighbour."""
        if subchannel in self._foreign:
            return self._foreign[subchannel]
        return max(self._occupancy.foreign_at(subchannel), UNKNOWN_FOREIGN)
