"""The price of a move. A mesh settles because no move pays.

A move must gain a *margin* of the traffic, which grows with each move made and decays over hours,
as in flap damping. What it would have gained beyond that is added up as its *credit*, and it is
made once the credit covers its *price*: the traffic that its outage would cost, and more where the
demand swings, so that one burst buys no move. This is the CUSUM test of Page, "Continuous
Inspection Schemes". So a large gain is taken at once, a small one late or at a quiet moment, and a
passing one never.
"""

import math
from collections.abc import Hashable, Mapping, Set
from random import Random
from typing import NamedTuple

from meshtune_agent.core.rates.demand import MEMORY_S, Usual

_FIRST_MARGIN, _MARGIN_GROWTH = 0.05, 1.7
# About this much of a radio's traffic is lost to a move, and twice as much if it has clients.
_OUTAGE_S = 1.0
# The noise is the demand's deviation, which counts in full from this long after the last news. It
# adds itself to the margin, and this many seconds of itself to the price.
_LEARNING_S, _PROOF_S = 600.0, 150.0
# News: this many times the most demand that is remembered, or this much more of a foreign sender.
_SURGE, _FOREIGN_RISE = 1.5, 0.25
# Moves are weighed again after this share of the time since one last looked likely.
_BACK_OFF, _LONGEST_GAP_S = 0.25, 40.0
_FIRST_BAR_S, _LONGEST_BAR_S = 30.0, 3600.0
_MAX_BARS = 256


class Bid(NamedTuple):
    """A move that the policy wants."""

    what: Hashable
    gain_mbps: float
    # The traffic that the gain is set against, and the traffic that the move would interrupt.
    stake_mbps: float
    disturbed_mbps: float
    has_clients: bool


class Damping:
    def __init__(self, rng: Random) -> None:
        # Policies draw from this, so that they decide alike until something changes.
        self.seed = rng.getrandbits(32)
        # When moves are next weighed.
        self.weigh_at = -math.inf
        self._rng = rng
        self._flaps = 0.0
        self._credit_mb: dict[Hashable, float] = {}
        self._earning: tuple[Hashable, float, float] = (None, 0.0, 0.0)
        self._weighed_at = self._likely_at = self._news_at = self._noticed_at = -math.inf
        self._noise_mbps = self._most_mbps = 0.0
        self._most_foreign: dict[int, float] = {}
        self._barred: dict[Hashable, tuple[float, float]] = {}

    @property
    def margin(self) -> float:
        return _FIRST_MARGIN * math.pow(_MARGIN_GROWTH, self._flaps)

    def notice(
        self,
        usual: Usual,
        foreign: Mapping[int, float],
        tuned: Set[int],
        now: float,
    ) -> str | None:
        """Says what is beyond all that it remembers. `tuned` has the subchannels of our radios."""
        kept = math.exp((self._noticed_at - now) / MEMORY_S)
        self._noticed_at = now
        self._flaps *= kept
        self._most_mbps = _faded(self._most_mbps, kept, usual.busy_mbps)
        self._most_foreign = most = {
            part: _faded(share, kept, foreign.get(part, 0.0))
            for part, share in self._most_foreign.items()
        }
        news, known = None, bool(self._most_mbps)
        if usual.busy_mbps > _SURGE * self._most_mbps:
            news = f"demand rose to {usual.busy_mbps:.1f} Mb/s"
            self._most_mbps = usual.busy_mbps
            self._news_at = now - min(now - self._news_at, _LEARNING_S) * 3 / 4 if known else now
            self.look_again(now)
        for part, share in foreign.items():
            if share > most.get(part, 0.0) + _FOREIGN_RISE:
                most[part] = share
                if part in tuned:
                    news = f"a foreign sender takes {share:.0%} of channel {part}"
                    self.start_afresh(now)
        self._noise_mbps = usual.deviation_mbps * min((now - self._news_at) / _LEARNING_S, 1.0) ** 2
        return news

    @property
    def patience_s(self) -> float:
        """How long the demand must be watched to tell a change from a burst."""
        return _PROOF_S * self._noise_mbps / (self._most_mbps or 1.0)

    def start_afresh(self, now: float) -> None:
        """What was learned before counts for less."""
        self._news_at, self.seed = now, self._rng.getrandbits(32)
        self._flaps /= 2
        self.look_again(now)

    def look_again(self, now: float) -> None:
        self._likely_at, self.weigh_at = now, min(self.weigh_at, now)

    def pays(self, bid: Bid | None, now: float) -> bool:
        """Call each time that moves have been weighed, with the one that came out best."""
        what, gain_mbps, margin_mbps = self._earning
        elapsed_s, self._weighed_at = min(now - self._weighed_at, _LONGEST_GAP_S), now
        credit_mb = self._credit_mb
        credit_mb[what] = credit_mb.get(what, 0.0) + gain_mbps * elapsed_s
        self._credit_mb = credit_mb = {
            each: left
            for each, mb in credit_mb.items()
            if (left := mb - margin_mbps * elapsed_s) > 0
        }
        wait_s = math.inf
        self._earning = (None, 0.0, margin_mbps)
        if bid:
            caution = 2 if bid.has_clients else 1
            margin_mbps = caution * self.margin * bid.stake_mbps + self._noise_mbps
            self._earning = (bid.what, max(bid.gain_mbps, 0.0), margin_mbps)
            price_mb = caution * _OUTAGE_S * bid.disturbed_mbps + _PROOF_S * self._noise_mbps
            if bid.gain_mbps > margin_mbps:
                wait_s = (price_mb - credit_mb.get(bid.what, 0.0)) / (bid.gain_mbps - margin_mbps)
        gap_s = min(_BACK_OFF * min(wait_s, now - self._likely_at), _LONGEST_GAP_S)
        self.weigh_at = now + gap_s * self._rng.uniform(0.8, 1.2)
        return wait_s <= 0

    def spend(self, flaps: float, hold_s: float, now: float) -> None:
        """After a move, or an attempt at one."""
        self._flaps += flaps
        self._credit_mb, self._earning = {}, (None, 0.0, 0.0)
        self._likely_at = now
        self.weigh_at = now + hold_s * self._rng.uniform(0.6, 1.4)

    def bar(self, what: Hashable, now: float) -> None:
        """Keep from trying `what` again, for twice as long each time."""
        _, last_s = self._barred.pop(what, (0.0, _FIRST_BAR_S / 2))
        bar_s = min(2 * last_s, _LONGEST_BAR_S)
        self._barred[what] = (now + bar_s, bar_s)
        if len(self._barred) > _MAX_BARS:
            del self._barred[next(iter(self._barred))]

    def barred(self, what: Hashable, now: float) -> bool:
        return what in self._barred and now < self._barred[what][0]


def _faded(most: float, kept: float, present: float) -> float:
    """What is still there is not forgotten, or it would be news again every few hours."""
    return max(kept * most, min(present, most))
