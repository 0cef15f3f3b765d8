"""When the anchor should look for the rest of the mesh on other channels, and where.

A router with nobody on its anchor loses nothing by looking, so it sweeps every channel. One with
company drops its links to look, so it makes single visits, ever more rarely, and only with cause:
it has no way to a gateway, or it is idle and misses a neighbour from before the anchor moved.
"""

import math
from random import Random
from typing import NamedTuple

_ALONE_S = 6.0
_NO_ROUTE_S = 30.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 20.0, 3600.0
# Between sweeps it stays at home, where others that are sweeping can find it.
_SWEEP_PAUSE_S = (10.0, 40.0)
_LEFT_BEHIND_PAUSE_S = 120.0
_MAX_REMEMBERED = 256


class Situation(NamedTuple):
    # The neighbours on sound links.
    present: set[str]
    # Anyone at all is in the anchor's station table.
    company: bool
    has_route: bool
    idle: bool


class Search:
    def __init__(self, rng: Random) -> None:
        self.reason = ""
        # The visit under way has left neighbours at home.
        self.left_company = False
        self.had_company = False
        self._rng = rng
        self._company_at = self._route_at = math.inf
        self._seen: set[str] = set()
        self._present: set[str] = set()
        self._left_behind: set[str] = set()
        self._tour: list[int] = []
        self._pause_s = _FIRST_PAUSE_S
        # For a visit with company, and for a sweep.
        self._visit_at = math.inf
        self._sweep_at = 0.0

    def moved(self, now: float) -> None:
        self._left_behind = self._seen - self._present
        self._company_at = self._route_at = now
        self._tour, self._visit_at = [], math.inf

    def next_visit(
        self, seen: Situation, previous: int, channels: list[int], now: float
    ) -> int | None:
        self._present, self.had_company = seen.present, self.had_company or seen.company
        self._seen = (self._seen if len(self._seen) < _MAX_REMEMBERED else set()) | seen.present
        self._left_behind -= seen.present
        self._company_at = now if seen.company else min(self._company_at, now)
        self._route_at = now if seen.has_route else min(self._route_at, now)
        if now - self._company_at >= _ALONE_S:
            if now < self._sweep_at:
                return None
            self.reason, self.left_company = "nobody is on its channel", False
            self._plan_tour(previous, channels)
            return self.keep_looking(now)
        lost = now - self._route_at >= _NO_ROUTE_S
        if not lost and not (self._left_behind and seen.idle):
            self._tour, self._visit_at = [], math.inf
            return None
        if self._visit_at == math.inf:
            self._pause_s = _FIRST_PAUSE_S if lost else _LEFT_BEHIND_PAUSE_S
        elif now < self._visit_at:
            return None
        due, self.left_company = self._visit_at < math.inf, True
        # Routers that lose their gateway together must not all leave together.
        self._visit_at = now + self._rng.uniform(0.5, 1.5) * self._pause_s
        return self._visit(lost, previous, channels) if due else None

    def keep_looking(self, now: float) -> int | None:
        """The next channel of a sweep."""
        if self.left_company:
            return None
        self._sweep_at = now + self._rng.uniform(*_SWEEP_PAUSE_S)
        return self._tour.pop() if self._tour else None

    def _visit(self, lost: bool, previous: int, channels: list[int]) -> int | None:
        if lost:
            self.reason = "it has no way to a gateway"
            if not self._tour:
                self._plan_tour(previous, channels)
        else:
            self.reason = f"{min(self._left_behind)} has been missing since before the move"
            self._tour = [previous] * (previous in channels)
        if len(self._tour) <= 1:
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return self._tour.pop() if self._tour else None

    def _plan_tour(self, previous: int, channels: list[int]) -> None:
        """In random order, but the channel that the mesh last left comes first."""
        self._tour = self._rng.sample(channels, len(channels))
        self._tour.sort(key=lambda channel: channel == previous)
