"""Checks afterwards that a plan has not made things worse."""

from dataclasses import dataclass

from meshtune_agent.core.move.part import Part
from meshtune_agent.core.wire.messages import Cell

# Routes and limits have adapted to a move within this time.
CHECK_S = 12.0
# A plan has done harm if the traffic never again reaches this share of what it was.
_KEPT = 0.85


@dataclass(slots=True)
class Check:
    part: Part
    origin: Cell
    # What was carried before the move, and the most since.
    before_mbps: float
    best_mbps: float = 0.0
    # Less traffic proves nothing, unless more could not have passed.
    was_full: bool = False
    due: float | None = None

    def start(self, part: Part, due: float) -> None:
        self.part, self.best_mbps, self.was_full, self.due = part, 0.0, False, due

    def observe(self, carried_mbps: float, full: bool) -> None:
        self.best_mbps = max(self.best_mbps, carried_mbps)
        self.was_full |= full

    @property
    def harm(self) -> str | None:
        if self.was_full and self.best_mbps < _KEPT * self.before_mbps:
            return f"it carried {self.before_mbps:.1f} Mb/s before, and {self.best_mbps:.1f} since"
        return None
