"""Whether a plan pays. A mesh settles because none does.

Its gain, over the time that the gain is likely to last, must exceed what its outage costs. What has
been seen for 17 s is likely to last about that long.

Demand comes and goes, so the gain itself is in doubt. It counts only beyond a *margin*, which grows
with each move and decays over hours, as in flap damping. The excess is added up as *credit*, until
that outweighs the demand's swings. This is the CUSUM test of Page, "Continuous Inspection Schemes".
So a large gain is taken at once, a small one late or at a quiet moment, and a passing one never.
"""

import math
from collections.abc import Hashable, Mapping, Set
from random import Random
from typing import NamedTuple

from meshtune_agent.core.rates.demand import MEMORY_S, Usual

_FIRST_MARGIN, _MARGIN_GROWTH = 0.05, 1.7
# The demand's swings count in full once it has been watched this long. They add themselves to the
# margin, and this many seconds of themselves to the credit that is needed.
_LEARNING_S, _PROOF_S = 600.0, 150.0
# News: this many times the most demand that is remembered, or this much more of a foreign sender.
_SURGE, _FOREIGN_RISE = 1.5, 0.25
# Moves are weighed again after this share of the time since one last looked likely.
_BACK_OFF, _LONGEST_GAP_S = 0.25, 40.0


class Bid(NamedTuple):
    """A move that a policy wants."""

    # Moves that differ only in their primary prove the same thing, and share their credit.
    what: Hashable
    gain_mbps: float
    # The traffic that the gain is set against.
    stake_mbps: float
    # The traffic that the move would interrupt, and for how long.
    disturbed_mbps: float
    outage_s: float
    has_clients: bool
    # The credit that it needs, in seconds of that traffic.
    proof_s: float = 1.0


class Gate:
    def __init__(self, rng: Random, doubt: float = 1.0) -> None:
        """`doubt`: the share of the demand's swings that shows in the gains of its bids."""
        # Policies draw from this, so that they decide alike until something changes.
        self.seed = rng.getrandbits(32)
        # When moves are next weighed.
        self.weigh_at = -math.inf
        self._rng, self._doubt = rng, doubt
        self._flaps = 0.0
        self._credit_mb: dict[Hashable, float] = {}
        self._earning: tuple[Hashable, float, float] = (None, 0.0, 0.0)
        self._weighed_at = self._likely_at = self._noticed_at = -math.inf
        self._watched_s = self._swing_mbps = self._most_mbps = 0.0
        # By subchannel: the most that foreign senders have taken, and since when they take much.
        self._most_foreign: dict[int, float] = {}
        self._foreign: Mapping[int, float] = {}
        # When one last came to a channel of ours. What was there before us is taken to be old.
        self._worsened_at = -math.inf

    @property
    def margin(self) -> float:
        return _FIRST_MARGIN * math.pow(_MARGIN_GROWTH, self._flaps)

    @property
    def patience_s(self) -> float:
        """How long the demand must be watched to tell a change from a burst."""
        return _PROOF_S * self._swing_mbps / (self._most_mbps or 1.0)

    def notice(
        self, usual: Usual, foreign: Mapping[int, float], tuned: Set[int], now: float
    ) -> str | None:
        """Says what is beyond all that it remembers. `tuned` has the subchannels of our radios."""
        elapsed_s, self._noticed_at = now - self._noticed_at, now
        kept = math.exp(-elapsed_s / MEMORY_S)
        self._watched_s = min(self._watched_s + elapsed_s, _LEARNING_S) if self._most_mbps else 0.0
        self._flaps *= kept
        self._most_mbps = _faded(self._most_mbps, kept, usual.busy_mbps)
        self._most_foreign = most = {
            part: _faded(share, kept, foreign.get(part, 0.0))
            for part, share in self._most_foreign.items()
        }
        news = None
        if usual.busy_mbps > _SURGE * self._most_mbps:
            news = f"demand rose to {usual.busy_mbps:.1f} Mb/s"
            self._most_mbps = usual.busy_mbps
            self._watched_s *= 3 / 4
            self.look_again(now)
        for part, share in foreign.items():
            if part in tuned and share > self._foreign.get(part, share) + _FOREIGN_RISE:
                self._worsened_at = now
            if share > most.get(part, 0.0) + _FOREIGN_RISE:
                most[part] = share
                if part in tuned:
                    news = f"a foreign sender takes {share:.0%} of channel {part}"
                    self.start_afresh(now)
        self._foreign = foreign
        self._swing_mbps = self._doubt * usual.deviation_mbps * (self._watched_s / _LEARNING_S) ** 2
        return news

    def start_afresh(self, now: float) -> None:
        """What was learned before counts for less."""
        self._watched_s, self.seed = 0.0, self._rng.getrandbits(32)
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
            margin_mbps = caution * self.margin * bid.stake_mbps + self._swing_mbps
            self._earning = (bid.what, max(bid.gain_mbps, 0.0), margin_mbps)
            if bid.gain_mbps > margin_mbps:
                proof_mb = caution * bid.proof_s * bid.disturbed_mbps + _PROOF_S * self._swing_mbps
                sure_s = (proof_mb - credit_mb.get(bid.what, 0.0)) / (bid.gain_mbps - margin_mbps)
                payback_s = bid.outage_s * bid.disturbed_mbps / bid.gain_mbps
                wait_s = max(sure_s, self._worsened_at + payback_s - now)
        gap_s = min(_BACK_OFF * min(wait_s, now - self._likely_at), _LONGEST_GAP_S)
        self.weigh_at = now + gap_s * self._rng.uniform(0.8, 1.2)
        return wait_s <= 0

    def spend(self, flaps: float, hold_s: float, now: float) -> None:
        """After a move, or an attempt at one."""
        self._flaps += flaps
        self._credit_mb, self._earning = {}, (None, 0.0, 0.0)
        self._likely_at = now
        self.weigh_at = now + hold_s * self._rng.uniform(0.6, 1.4)


def _faded(most: float, kept: float, present: float) -> float:
    """What is still there is not forgotten, or it would be news again every few hours."""
    return max(kept * most, min(present, most))
