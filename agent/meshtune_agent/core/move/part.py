"""One radio's part in a plan: where it goes, who must answer it, and what they have said."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from meshtune_agent.core.model.port import Port
from meshtune_agent.core.wire.messages import Cell, ChannelPlan, Notice, Relation, Scope, Stage

Figures = dict[str, object]
# Why a plan that only clears a channel is abandoned, when all has gone well.
CLEARED = "the channel is cleared"
REPLACED = "another plan has taken its place"


class NextHop(NamedTuple):
    """The link that must come up in the new cell, and what it is expected to carry."""

    name: str
    share: float
    mbps: float


@dataclass(slots=True, eq=False)
class Part:
    """Neighbours go by name, since a radar check of the anchor outlasts their entries."""

    plan: ChannelPlan
    port: Port
    target: Cell
    is_author: bool = False
    # The neighbour that brought us the plan. None for its author, or if a follower did.
    parent: str | None = None
    next_hop: NextHop | None = None
    # For the log.
    figures: Figures = field(default_factory=dict)
    # Those who must answer.
    asked: list[str] = field(default_factory=list)
    heard: dict[str, Notice] = field(default_factory=dict)

    @property
    def is_host(self) -> bool:
        """It opens the cell for the author."""
        return self.plan.scope is Scope.LINK and not self.is_author and self.next_hop is None

    @property
    def children(self) -> dict[str, Notice]:
        """Those who have the plan from us, and answer for all behind them."""
        return {n: said for n, said in self.heard.items() if said.reader is Relation.PARENT}

    def amended(self, **changes: Any) -> "Part":
        return replace(self, plan=replace(self.plan, **changes))

    def hear(self, writer: str, notice: Notice) -> None:
        """Notices overtake each other."""
        if notice.stage >= self.heard.get(writer, notice).stage:
            self.heard[writer] = notice

    def laggard(self, stage: Stage) -> str | None:
        """One that has yet to answer, or to get that far."""
        silent = (name for name in self.asked if name not in self.heard)
        behind = (child for child, said in self.children.items() if said.stage < stage)
        return next(silent, None) or next(behind, None)

    def relation(self, reader: str) -> Relation:
        if self.is_author and self.next_hop and reader == self.next_hop.name:
            return Relation.HOST
        return Relation.PARENT if reader == self.parent else Relation.OTHER


class Outcome(NamedTuple):
    part: Part
    origin: Cell
    # The radio had left by then.
    switched: bool
    # Why it was abandoned. None: it was confirmed.
    cause: str | None

    @property
    def has_cleared(self) -> bool:
        return self.cause == CLEARED
