"""Decides whether a move is worth making now. A steady mesh makes none.

Moves happen in *episodes*. One begins when `triggers` says that something has. Within it, the gain
that a move must promise rises with time and with every move made, and each move is followed by a
hold-down of random length, so that neighbours do not jump together. When the episode ends, the
router stays put until the next change.

Starved routers stop last, so they choose among channels that no longer shift. A router that others
have drafted as a relay stops when they do, so that one move cannot keep a whole path restless.
"""

import math
from collections.abc import Hashable
from random import Random

from meshtune_agent.core.decide.triggers import Conditions, Stage, Triggers

EPISODE_S = 34.0
# A router that carries less than this share of its demand has this much longer. Where channels
# are to spare, any shortfall counts.
_STARVED, _SHORT, _RESCUE_S = 0.35, 0.95, 11.0
# A new relay has at least this long.
_DRAFT_S = 6.0
# Mending damage starts this far into an episode, so that it does not stir up what still works.
_REPAIR_START_S = 20.0
_FIRST_MARGIN, _LAST_MARGIN, _MARGIN_PER_MOVE = 0.08, 0.35, 0.03
_LEAST_GAIN_MBPS = 0.4
# On empty channels a move disturbs nobody, and needs only this share of the margin.
_LEAST_CAUTION, _CROWDED = 0.3, 0.4
_START_JITTER_S = 2.0
_HOLD_DOWN_S = (1.2, 2.8)

_FIRST_BAR_S, _LONGEST_BAR_S = 30.0, 3600.0
_MAX_BARS = 256
# Added to the margin by each costly move. The most still lets a jammed channel be left.
_PENALTY, _MOST_PENALTY, _HALF_LIFE_S = 0.2, 0.6, 1800.0
# Our neighbours' episodes end a little after ours, and their last moves are no news.
_QUIET_S = 20.0
# From the start of an episode.
_STAGE_ENDS_S = {
    Stage.TUNING: EPISODE_S - _DRAFT_S,
    Stage.CLOSING: EPISODE_S + _RESCUE_S,
    Stage.QUIET: EPISODE_S + _RESCUE_S + _QUIET_S,
}


class Damping:
    def __init__(self, rng: Random) -> None:
        # Policies draw from this, so that they decide alike until something changes.
        self.seed = rng.getrandbits(32)
        self._rng = rng
        self._began_at = -1e9
        self._starved = self._drafted = self._upstream_restless = False
        self._moves = 0
        self._last_penalty = (0.0, 0.0)
        self._hold_until = self._crowding = 0.0
        self._triggers = Triggers()
        self._barred: dict[Hashable, tuple[float, float]] = {}

    def observe(self, seen: Conditions, now: float) -> str | None:
        """Begin an episode if conditions have changed, and say how they have."""
        self._crowding = min(seen.crowding / _CROWDED, 1.0)
        enough = _SHORT + (_STARVED - _SHORT) * self._crowding
        self._starved = seen.capacity_mbps < enough * seen.demand_mbps
        self._upstream_restless = seen.upstream_restless
        age_s = now - self._began_at
        stage = next((s for s, end_s in _STAGE_ENDS_S.items() if age_s <= end_s), Stage.SETTLED)
        change = self._triggers.notice(seen, stage, now)
        if change is None:
            return None
        began_at = self._began_at
        self.disturb(now)
        if not change.busier:
            self._began_at = max(began_at, now - _REPAIR_START_S)
        self._drafted = change.drafted
        return change.why

    def suspend(self, seconds: float, now: float) -> None:
        """Time in which the results of moves could not be seen does not count."""
        if now - seconds - self._began_at < _STAGE_ENDS_S[Stage.CLOSING]:
            self._began_at = min(self._began_at + seconds, now)

    def disturb(self, now: float) -> None:
        if not self.in_episode(now):
            self._hold_until = now + self._rng.uniform(0, _START_JITTER_S)
            self._moves = 0
            self.seed = self._rng.getrandbits(32)
        self._began_at, self._drafted = now, False

    def in_episode(self, now: float) -> bool:
        age_s = now - self._began_at
        if self._drafted and not self._upstream_restless:
            return age_s < _DRAFT_S
        return age_s < EPISODE_S + (_RESCUE_S if self._starved else 0.0)

    def allows_move(self, now: float) -> bool:
        return self.in_episode(now) and now >= self._hold_until

    def least_gain_mbps(self, carried_mbps: float, now: float) -> float:
        age = min((now - self._began_at) / EPISODE_S, 1.0)
        margin = _FIRST_MARGIN + (_LAST_MARGIN - _FIRST_MARGIN) * age**2
        margin += _MARGIN_PER_MOVE * self._moves
        caution = _LEAST_CAUTION + (1 - _LEAST_CAUTION) * self._crowding
        return max(_LEAST_GAIN_MBPS, carried_mbps * (margin * caution + self._penalty(now)))

    def penalise(self, costly: bool, now: float) -> None:
        """`costly`: it silenced a radio or stopped a branch. This decays, as in flap damping."""
        penalty = self._penalty(now) + (_PENALTY if costly else _PENALTY / 2)
        self._last_penalty = (min(penalty, _MOST_PENALTY), now)

    def _penalty(self, now: float) -> float:
        penalty, at = self._last_penalty
        return penalty * math.exp2((at - now) / _HALF_LIFE_S) if penalty else 0.0

    def hold_down(self, now: float, moved: bool) -> None:
        if moved:
            self._moves += 1
        self._hold_until = now + self._rng.uniform(*_HOLD_DOWN_S) * (1.0 if moved else 0.5)

    def bar(self, what: Hashable, now: float) -> None:
        """Keep from trying `what` again, for twice as long each time."""
        _, last_s = self._barred.pop(what, (0.0, _FIRST_BAR_S / 2))
        bar_s = min(2 * last_s, _LONGEST_BAR_S)
        self._barred[what] = (now + bar_s, bar_s)
        if len(self._barred) > _MAX_BARS:
            del self._barred[next(iter(self._barred))]

    def barred(self, what: Hashable, now: float) -> bool:
        return what in self._barred and now < self._barred[what][0]
