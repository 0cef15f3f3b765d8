"""When the anchor should look for the rest of the mesh on other channels, and where.

A router that starts and finds nobody may have slept through a move, so it sweeps every channel
once. Otherwise it makes single visits. With nobody on its anchor it comes home after each, since
its neighbours have most likely lost power, and will look for it there. With company it drops its
links to look, so it goes ever more rarely, and only with cause: it has no way to a gateway, or it
is idle and misses a neighbour from before the anchor moved.
"""

import math
from random import Random
from typing import NamedTuple

from meshtune_agent.core.channel import Channel

# Longer than a neighbour is away for one visit.
_ALONE_S = 8.0
_NO_ROUTE_S = 30.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 20.0, 3600.0
# The least stay at home between visits. Alone, it doubles with each tour of the channels.
_FIRST_STAY_S, _LONGEST_STAY_S = 5.0, 40.0
_LEFT_BEHIND_PAUSE_S = 120.0
_MAX_REMEMBERED = 256


class Situation(NamedTuple):
    # The neighbours on sound links.
    present: set[str]
    # Anyone at all is in the anchor's station table.
    company: bool
    has_route: bool
    idle: bool


class Rejoin:
    def __init__(self, rng: Random) -> None:
        self.reason = ""
        # The visit under way has left neighbours at home.
        self.left_company = False
        self.had_company = False
        # It is alone, or has just lost its way to a gateway.
        self.lost = False
        self._rng = rng
        self._company_at = self._route_at = math.inf
        self._seen: set[str] = set()
        self._present: set[str] = set()
        self._left_behind: set[str] = set()
        self._tour: list[Channel] = []
        self._pause_s = _FIRST_PAUSE_S
        self._stay_s, self._stay_until = _FIRST_STAY_S, 0.0
        # With company.
        self._visit_at = math.inf
        # Alone.
        self._may_sweep = True
        self._likeliest: Channel | None = None

    def moved(self, now: float) -> None:
        self._left_behind = self._seen - self._present
        self._company_at = self._route_at = now
        self._tour, self._visit_at = [], math.inf

    def next_visit(
        self, seen: Situation, likely: list[Channel], channels: list[Channel], now: float
    ) -> Channel | None:
        self._present, self.had_company = seen.present, self.had_company or seen.company
        self._seen = (self._seen if len(self._seen) < _MAX_REMEMBERED else set()) | seen.present
        self._left_behind -= seen.present
        self._company_at = now if seen.company else min(self._company_at, now)
        self._route_at = now if seen.has_route else min(self._route_at, now)
        if seen.company:
            self._may_sweep, self._stay_s = False, _FIRST_STAY_S
        newly_lost = _NO_ROUTE_S <= now - self._route_at < 3 * _NO_ROUTE_S
        self.lost = now - self._company_at >= _ALONE_S or newly_lost
        if now < self._stay_until:
            return None
        if now - self._company_at >= _ALONE_S:
            return self._visit_alone(likely, channels)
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
        return self._visit(lost, likely, channels) if due else None

    def keep_looking(self, met_someone: bool, home_at: float, checks_s: float) -> Channel | None:
        """At the end of a visit: the next channel of a sweep, or None to go home.

        It would be on the air there by `home_at`. It then stays for as long as the trip's radar
        checks took, or two routers that look for each other would seldom be at home at once.
        """
        if self._may_sweep and self._tour and not met_someone:
            return self._tour.pop()
        self._may_sweep = False
        self._stay_until = home_at + self._rng.uniform(1.0, 1.5) * (self._stay_s + checks_s)
        return None

    def _visit_alone(self, likely: list[Channel], channels: list[Channel]) -> Channel | None:
        self.reason, self.left_company = "nobody is on its channel", False
        if not self._tour or (likely and likely[0] != self._likeliest):
            self._plan_tour(likely, channels)
        elif len(self._tour) == 1:
            self._stay_s = min(2 * self._stay_s, _LONGEST_STAY_S)
        return self._tour.pop() if self._tour else None

    def _visit(self, lost: bool, likely: list[Channel], channels: list[Channel]) -> Channel | None:
        if lost:
            self.reason = "it has no way to a gateway"
            if not self._tour:
                self._plan_tour(likely, channels)
        else:
            self.reason = f"{min(self._left_behind)} has been missing since before the move"
            self._tour = likely[:1]
        if len(self._tour) <= 1:
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return self._tour.pop() if self._tour else None

    def _plan_tour(self, likely: list[Channel], channels: list[Channel]) -> None:
        """In random order, but the `likely` ones first: where the mesh was heard, or last was."""
        self._likeliest = likely[0] if likely else None
        self._tour = [c for c in self._rng.sample(channels, len(channels)) if c not in likely]
        self._tour += reversed(dict.fromkeys(likely))
