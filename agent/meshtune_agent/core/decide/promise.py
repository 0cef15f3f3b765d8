"""Checks afterwards that a move has not made things worse."""

from dataclasses import dataclass

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port

# Routes and limits have adapted to a move within this time.
TRIAL_S = 12.0
# A promise is broken if the router never again carries this share of what it did.
_KEPT = 0.85


@dataclass(slots=True)
class Promise:
    port: Port
    # Where the radio was, and its next hops there. A cell's leader has none.
    origin: Channel
    next_hops: list[Neighbour]
    # What all our radios carried before the move, and the most since.
    before_mbps: float
    best_mbps: float = 0.0
    # Less traffic proves nothing unless the radio has had all that it could carry.
    was_full: bool = False
    due: float | None = None

    def start(self, now: float) -> None:
        self.best_mbps, self.was_full, self.due = 0.0, False, now + TRIAL_S

    def observe(self, carried_mbps: float) -> None:
        self.best_mbps = max(self.best_mbps, carried_mbps)
        self.was_full |= self.port.is_full

    @property
    def is_broken(self) -> bool:
        return self.was_full and self.best_mbps < _KEPT * self.before_mbps

    @property
    def why(self) -> str:
        return f"it carried {self.before_mbps:.1f} Mb/s before, and {self.best_mbps:.1f} since"
