"""Decides whether a move is worth making now. A steady mesh makes none.

Moves happen in *episodes*. One begins when something has changed: the demand, the capacity, the
neighbours or the spectrum. Within it, the gain that a move must promise rises with time and with
every move made, and each move is followed by a hold-down of random length, so that neighbours do
not jump together. When the episode ends, the router stays put until the next change.

Starved routers stop last, so they choose among channels that no longer shift. A router that others
have drafted as a relay stops when they do, so that one move cannot keep a whole path restless.
"""

import math
from collections.abc import Hashable, Mapping
from random import Random
from typing import NamedTuple

from meshtune_agent.core.offers import SOURCE_MBPS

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
# What counts as a change.
_DEMAND_RISE, _CAPACITY_FALL, _LEAST_CHANGE_MBPS = 1.5, 0.6, 1.0
_ENOUGH = 0.85
_FOREIGN_RISE, _BUSY_FALL = 0.25, 0.6
# Our neighbours' episodes end a little after ours, and their last moves are no news.
_QUIET_S = 20.0
# In that time, only this rise in demand counts.
_SURGE = 2.0
# A neighbour that is back this soon was never away.
_ABSENT_S = 10.0


class Conditions(NamedTuple):
    demand_mbps: float
    capacity_mbps: float
    neighbours: frozenset[str]
    # By channel.
    foreign: Mapping[int, float]
    busy: Mapping[int, float]
    # The part of the demand that is its own clients'.
    own_mbps: float = 0.0
    feeders_restless: bool = False
    crowding: float = 0.0


class Damping:
    def __init__(self, rng: Random) -> None:
        # Policies draw from this, so that they decide alike until something changes.
        self.seed = rng.getrandbits(32)
        self._rng = rng
        self._began_at = -1e9
        self._starved = self._drafted = self._feeders_restless = False
        self._moves = 0
        self._hold_until = self._crowding = 0.0
        self._accustomed = Conditions(0.0, 0.0, frozenset(), {}, {})
        self._seen_at: dict[str, float] = {}
        self._barred: dict[Hashable, tuple[float, float]] = {}

    def observe(self, seen: Conditions, now: float) -> str | None:
        """Begin an episode if conditions have changed, and say how they have."""
        self._seen_at.update(dict.fromkeys(seen.neighbours, now))
        self._seen_at = {name: at for name, at in self._seen_at.items() if now - at < _ABSENT_S}
        seen, was = seen._replace(neighbours=frozenset(self._seen_at)), self._accustomed
        self._crowding = min(seen.crowding / _CROWDED, 1.0)
        enough = _SHORT + (_STARVED - _SHORT) * self._crowding
        self._starved = seen.capacity_mbps < enough * seen.demand_mbps
        self._feeders_restless = seen.feeders_restless
        age_s = now - self._began_at
        settled = age_s > EPISODE_S + _RESCUE_S + _QUIET_S
        change = _change(was, seen, age_s > EPISODE_S - _DRAFT_S, settled)
        if change:
            began_at, busier = self._began_at, seen.demand_mbps > _DEMAND_RISE * was.demand_mbps
            self.disturb(now)
            if not busier:
                self._began_at = max(began_at, now - _REPAIR_START_S)
            self._drafted = busier and seen.own_mbps <= _DEMAND_RISE * was.own_mbps + SOURCE_MBPS
            self._accustomed = seen
        elif not settled:
            # A rise that takes several readings is still measured from where it began.
            foreign = {c: min(s, was.foreign.get(c, 0.0)) for c, s in seen.foreign.items()}
            # What a link swings down to while all is quiet is not a fall.
            least_mbps = was.capacity_mbps if age_s > EPISODE_S + _RESCUE_S else math.inf
            self._accustomed = seen._replace(
                capacity_mbps=min(seen.capacity_mbps, least_mbps),
                foreign={**was.foreign, **foreign},
                demand_mbps=max(seen.demand_mbps, was.demand_mbps),
                own_mbps=max(seen.own_mbps, was.own_mbps),
            )
        return change

    def disturb(self, now: float) -> None:
        if not self.in_episode(now):
            self._hold_until = now + self._rng.uniform(0, _START_JITTER_S)
            self._moves = 0
            self.seed = self._rng.getrandbits(32)
        self._began_at, self._drafted = now, False

    def in_episode(self, now: float) -> bool:
        age_s = now - self._began_at
        if self._drafted and not self._feeders_restless:
            return age_s < _DRAFT_S
        return age_s < EPISODE_S + _RESCUE_S * self._starved

    def allows_move(self, now: float) -> bool:
        return self.in_episode(now) and now >= self._hold_until

    def least_gain_mbps(self, carried_mbps: float, now: float) -> float:
        age = min((now - self._began_at) / EPISODE_S, 1.0)
        margin = _FIRST_MARGIN + (_LAST_MARGIN - _FIRST_MARGIN) * age**2
        margin += _MARGIN_PER_MOVE * self._moves
        caution = _LEAST_CAUTION + (1 - _LEAST_CAUTION) * self._crowding
        return max(_LEAST_GAIN_MBPS, carried_mbps * margin * caution)

    def hold_down(self, now: float, moved: bool) -> None:
        self._moves += moved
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


def _change(was: Conditions, seen: Conditions, ended: bool, settled: bool) -> str | None:
    for channel, share in seen.foreign.items():
        if share > was.foreign.get(channel, 0.0) + _FOREIGN_RISE:
            return f"a foreign sender takes {share:.0%} of channel {channel}"
    idle = was.demand_mbps < _LEAST_CHANGE_MBPS
    rise = _DEMAND_RISE if settled or idle else _SURGE
    rise_mbps = max(rise * was.demand_mbps, was.demand_mbps + _LEAST_CHANGE_MBPS)
    if seen.demand_mbps > rise_mbps and (ended or idle):
        return f"demand rose from {was.demand_mbps:.1f} to {seen.demand_mbps:.1f} Mb/s"
    if seen.neighbours != was.neighbours and ended:
        return "the neighbours changed"
    if not settled:
        return None
    if seen.capacity_mbps >= _ENOUGH * seen.demand_mbps or not seen.demand_mbps:
        return None
    if was.capacity_mbps >= was.demand_mbps:
        return f"its links no longer carry the {seen.demand_mbps:.1f} Mb/s wanted"
    if seen.capacity_mbps < _CAPACITY_FALL * was.capacity_mbps - _LEAST_CHANGE_MBPS:
        return f"capacity fell from {was.capacity_mbps:.1f} to {seen.capacity_mbps:.1f} Mb/s"
    for channel, share in was.busy.items():
        if seen.busy.get(channel, 0.0) < share - _BUSY_FALL:
            return f"channel {channel} has gone quiet"
    return None
