"""What a link would meet on a channel, from what its two ends hear.

Senders that both ends hear only take time. One that the receiver alone hears spoils frames, and so
may one that neither hears, if the link has little signal to spare. Such harm is mutual.
"""

from collections import defaultdict
from collections.abc import Collection

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import FULL
from meshtune_agent.core.model.readings import RateCurve
from meshtune_agent.core.protocol.messages import Surroundings
from meshtune_agent.core.sensing.occupancy import UNKNOWN_FOREIGN, Occupancy
from meshtune_agent.core.view import Prospect

USABLE = FULL - 0.05
# The share of frames spoilt for each share of time taken: by hidden senders, and by distant ones.
_HIDDEN_COST, _DISTANT_COST = 1.0, 0.6
# Distant senders do not trouble a link with this much signal above what its bitrate needs.
_SAFE_DB = 6.0
_EDGE_DB, _EDGE_COST = 3.0, 0.7
_LEAST_EFFICIENCY = 0.1
_NOTHING_KNOWN = Surroundings((), {}, {})


def fragility(curve: RateCurve, snr_db: float) -> float:
    spare_db = min((snr_db - least for least, _ in curve if least <= snr_db), default=0.0)
    return max(1 - spare_db / _SAFE_DB, 0.0)


def reliability(curve: RateCurve, snr_db: float) -> float:
    """At the edge of reception there is no slower rate to fall back on, so any noise hurts."""
    return 1 - _EDGE_COST * min(max(1 - (snr_db - curve[0][0]) / _EDGE_DB, 0.0), 1.0)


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
        self._only_they_hear: dict[int, float] = defaultdict(float)
        self._only_we_hear: dict[int, float] = defaultdict(float)
        for tag, channel, share in self._theirs.senders:
            if tag not in in_hearing and tag not in ignored:
                self._only_they_hear[channel] += share
        they_hear = {neighbour.tag, *ignored, *(sender.tag for sender in self._theirs.senders)}
        for tag, channel, share in self._ours.senders if self._theirs is not _NOTHING_KNOWN else ():
            if tag not in they_hear:
                self._only_we_hear[channel] += share

    def on(self, channel: int, outward: float, fragility: float) -> Prospect:
        """`outward` is the share of the link's traffic that this router sends."""
        here = self._occupancy.foreign_on(channel)
        there = self._foreign.get(channel, here if here > UNKNOWN_FOREIGN else UNKNOWN_FOREIGN)
        ours, theirs, inward = self._ours, self._theirs, 1 - outward
        busy = max(ours.heard.get(channel, 0.0) + here, theirs.heard.get(channel, 0.0) + there)
        only_they = self._only_they_hear.get(channel, 0.0)
        only_we = self._only_we_hear.get(channel, 0.0)
        hidden = outward * only_they + inward * only_we
        foreign = outward * max(there - here, 0.0) + inward * max(here - there, 0.0)
        near_them = max(theirs.distant.get(channel, 0.0) - only_we, 0.0)
        near_us = max(ours.distant.get(channel, 0.0) - only_they, 0.0)
        at_receiver = outward * near_them + inward * near_us
        at_sender = outward * near_us + inward * near_them
        clear = max(1 - _HIDDEN_COST * (hidden + foreign), 0.0)
        efficiency = clear * (1 - _DISTANT_COST * (0.3 + 0.7 * fragility) * at_receiver)
        harm = min(_HIDDEN_COST * hidden + _DISTANT_COST * 0.7 * at_sender, 1.0)
        return Prospect(min(busy, 1.0), max(efficiency, _LEAST_EFFICIENCY), harm)
