"""Remembers that something has just been late.

Under overload, timeouts make work: a late echo loses a link, which sends news to every neighbour,
whose echoes are then late in turn. So a router that sees lateness does less, and waits longer.
"""

import math

LATE_S = 0.3
_MEMORY_S = 6.0


class Overload:
    def __init__(self) -> None:
        self._until = -math.inf

    def note(self, now: float) -> None:
        self._until = now + _MEMORY_S

    def active(self, now: float) -> bool:
        return now < self._until
