"""What is yet to happen to the radios."""

import heapq
from collections.abc import Callable
from itertools import count

from meshtune_emulation.medium.antenna import Antenna


class Timeline:
    def __init__(self) -> None:
        self.now = 0.0
        self._pending: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def advance(self, now: float) -> None:
        while self._pending and self._pending[0][0] <= now:
            self.now, _, change = heapq.heappop(self._pending)
            change()
        self.now = now

    def at(self, when: float, change: Callable[[], None]) -> None:
        heapq.heappush(self._pending, (when, next(self._order), change))

    def unless_retuned(
        self, antenna: Antenna, when: float, change: Callable[..., None], *args: object
    ) -> None:
        retunes = antenna.retunes
        self.at(when, lambda: change(antenna, *args) if antenna.retunes == retunes else None)
