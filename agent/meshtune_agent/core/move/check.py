"""Checks afterwards that a plan has not made things worse, and undoes one that has.

Less traffic proves nothing if less is wanted. So a plan has done harm only if the air was full all
the while, and the traffic has fallen by more than it swings.
"""

import math
from dataclasses import dataclass, replace

from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move import record
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.move.part import Outcome, Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.demand import MEMORY_S
from meshtune_agent.core.sensing.throughput import Level
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope

# Routes and limits have adapted to a move within this time. Then the mesh is watched.
_SETTLING_S, _WATCH_S = 12.0, 40.0
# The share of its traffic that the mesh must keep.
_KEPT = 0.95


@dataclass(slots=True)
class _Check:
    part: Part
    origin: Cell
    before: Level
    settled_at: float = math.inf
    repeated: bool = False


class Checks:
    def __init__(self, node: Node, mover: Mover) -> None:
        self._node, self._mover = node, mover
        self._checks: dict[Port, _Check] = {}

    def begin(self, part: Part) -> None:
        """A radio that moves on during a check is still held to where it began."""
        port, before = part.port, self._node.throughput.baseline()
        if earlier := self._checks.get(port):
            self._checks[port] = _Check(part, earlier.origin, earlier.before)
        elif before.mbps:
            self._checks[port] = _Check(part, port.desired, before)

    def on_end(self, outcome: Outcome, now: float) -> None:
        part, _, _, cause = outcome
        if (check := self._checks.pop(part.port, None)) is None:
            return
        # An undo that has failed is tried once more.
        retries = bool(cause and part.plan.hold_down_s and not check.repeated)
        if retries or (check.part.plan.id == part.plan.id and not cause):
            self._checks[part.port] = replace(check, settled_at=now + _SETTLING_S, repeated=retries)

    def tick(self, now: float) -> bool:
        """True if the mesh has been harmed."""
        harmed = False
        for port, check in list(self._checks.items()):
            due = now > check.settled_at + _WATCH_S and not port.heading
            if due and (after := self._node.throughput.level(check.settled_at)):
                if self._judge(check, after, now):
                    harmed, check.settled_at = True, math.inf
                else:
                    del self._checks[port]
        return harmed

    def undo(self, port: Port, origin: Cell, why: str, hold_s: float, now: float) -> str | None:
        """Undo is a later plan. Returns why it cannot start."""
        shared = not port.away and origin.mesh_id == port.home.mesh_id
        scope = Scope.BAND if shared else Scope.BRANCH
        part = self._mover.draft(port, origin, scope, Grounds.ORDERED, f"undone: {why}")
        return self._mover.start(part.amended(approved=True, hold_down_s=hold_s), now)

    def _judge(self, check: _Check, after: Level, now: float) -> bool:
        node, port, before = self._node, check.part.port, check.before
        fields = record.fields(check.part, check.origin)
        noise_mbps = 2 * (before.spread_mbps + after.spread_mbps)
        harmed = after.short and after.mbps < min(_KEPT * before.mbps, before.mbps - noise_mbps)
        spared = node.outages.can_spare(port) or not port.may_silence(check.origin.channel)
        gained_mbps = round(after.mbps - before.mbps, 1)
        if harmed and spared and node.mode.permits.tuning:
            why = f"the mesh carried {before.mbps:.1f} Mb/s before, and {after.mbps:.1f} since"
            if self.undo(port, check.origin, why, MEMORY_S, now) is None:
                fields |= {"why": why, "gained_mbps": gained_mbps}
                node.outbox.log("warning", "move undone", **fields)
                return True
        if noise_mbps > max(abs(gained_mbps), (1 - _KEPT) * before.mbps):
            fields["why"] = "the demand changed too much to tell what it gained"
        else:
            fields["gained_mbps"] = gained_mbps
        node.outbox.log("info", "plan checked", **fields)
        return False
