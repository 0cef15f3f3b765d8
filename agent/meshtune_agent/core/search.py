"""When the anchor should look for the rest of the mesh on other channels, and where.

A router with nobody on its anchor loses nothing by looking, so it sweeps every channel. One with
company drops its links to look, so it makes single visits, ever more rarely, and only with cause:
it has no way to a gateway, or a neighbour has been missing since before the anchor moved.
"""

import math
from random import Random

from meshtune_agent.core.messages import Decree

_ALONE_S = 8.0
_NO_ROUTE_S = 30.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 20.0, 3600.0
# Between sweeps it stays at home, where others that are sweeping can find it.
_LONGEST_SWEEP_PAUSE_S = 60.0
_MAX_REMEMBERED = 256


class Search:
    def __init__(self, rng: Random) -> None:
        self.reason = ""
        # The visit under way has left neighbours at home.
        self.left_company = False
        self._rng = rng
        self._company_at = self._route_at = math.inf
        self._seen: set[str] = set()
        self._present: set[str] = set()
        self._left_behind: set[str] = set()
        self._tour: list[int] = []
        self._pause_s = _FIRST_PAUSE_S
        self._visit_at = 0.0

    def moved(self, now: float) -> None:
        self._left_behind = self._seen - self._present
        self._company_at = self._route_at = now
        self._pause_s, self._tour = _FIRST_PAUSE_S, []
        self._visit_at = now + self._rng.uniform(1, 3) * _FIRST_PAUSE_S

    def next_visit(
        self,
        present: set[str],
        company: bool,
        has_route: bool,
        decree: Decree,
        channels: list[int],
        now: float,
    ) -> int | None:
        self._present = present
        self._seen = (self._seen if len(self._seen) < _MAX_REMEMBERED else set()) | present
        self._left_behind -= present
        self._company_at = now if company else min(self._company_at, now)
        self._route_at = now if has_route else min(self._route_at, now)
        alone = now - self._company_at >= _ALONE_S
        lost = now - self._route_at >= _NO_ROUTE_S
        if not (alone or lost or self._left_behind):
            self._pause_s, self._tour = _FIRST_PAUSE_S, []
            # Routers that lose their gateway together must not all leave together.
            self._visit_at = now + company * self._rng.uniform(0, 3) * _FIRST_PAUSE_S * (
                not has_route
            )
            return None
        if now < self._visit_at or not channels:
            return None
        self.left_company = not alone
        if alone or (lost and not self._tour):
            self._tour = self._rng.sample(channels, len(channels))
            self._tour.sort(key=lambda channel: channel == decree.previous)
            self._pause_s = min(
                2 * self._pause_s, _LONGEST_SWEEP_PAUSE_S if alone else _LONGEST_PAUSE_S
            )
        self._visit_at = now + self._rng.uniform(0.5, 1.5) * self._pause_s
        if alone or lost:
            self.reason = "nobody is on its channel" if alone else "it has no way to a gateway"
            self._visit_at += alone * 4 * len(channels)
            return self._tour.pop()
        self.reason = f"{min(self._left_behind)} has been missing since before the move"
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return decree.previous if decree.previous in channels else None

    def keep_looking(self) -> int | None:
        """The next channel of a sweep."""
        return self._tour.pop() if self._tour and not self.left_company else None
