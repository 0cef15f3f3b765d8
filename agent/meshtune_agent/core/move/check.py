"""Checks afterwards that a plan has not made things worse, and undoes one that has.

Less traffic proves nothing if less is wanted. So a plan has done harm only if the air was full all
the while, and the traffic has fallen by more than it swings.
"""

from dataclasses import dataclass, field, replace

from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move import record
from meshtune_agent.core.move.mover import HOLD_DOWN_S, Mover
from meshtune_agent.core.move.part import Outcome, Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.demand import MEMORY_S
from meshtune_agent.core.sensing.throughput import Level
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope

# Routes and limits have adapted to a move within this time. The whole mesh is watched for longer.
_SETTLING_S, _WATCH_S = 12.0, 40.0
# The share of its traffic that the mesh must keep; and one router, which others may relieve.
_MESH_KEEPS, _ROUTER_KEEPS = 0.95, 0.85


@dataclass(slots=True)
class _Check:
    part: Part
    origin: Cell
    # Of the mesh. Where moves are too many to tell apart, it is this router's own.
    before: Level
    confirmed_at: float | None = None
    own: Level = field(default_factory=Level)
    repeated: bool = False


class Checks:
    def __init__(self, node: Node, mover: Mover) -> None:
        self._node, self._mover = node, mover
        self._checks: dict[Port, _Check] = {}

    def begin(self, part: Part) -> None:
        """A radio that moves on during a check is still held to where it began."""
        node, port = self._node, part.port
        before = node.throughput.baseline() if node.weighs_loads else None
        if not node.weighs_loads and port.mbps > SOURCE_MBPS:
            before = Level(self._own_mbps(), 0.0, True)
        if earlier := self._checks.get(port):
            self._checks[port] = _Check(part, earlier.origin, earlier.before)
        elif before and before.mbps:
            self._checks[port] = _Check(part, port.desired, before)

    def on_end(self, outcome: Outcome, now: float) -> None:
        port = outcome.part.port
        check = self._checks.pop(port, None)
        made = check and check.part.plan.id == outcome.part.plan.id and outcome.cause is None
        if check and made:
            self._checks[port] = replace(check, confirmed_at=now)
        elif check and outcome.cause and outcome.part.plan.hold_down_s and not check.repeated:
            # An undo that has failed is tried once more.
            self._checks[port] = replace(check, confirmed_at=now, own=Level(), repeated=True)

    def tick(self, now: float) -> bool:
        """True if the whole mesh has been harmed."""
        harmed = False
        for port, check in list(self._checks.items()):
            if after := self._after(check, now):
                if self._judge(check, after, now):
                    harmed, check.confirmed_at = self._node.weighs_loads, None
                else:
                    del self._checks[port]
        return harmed

    def undo(self, port: Port, origin: Cell, why: str, hold_s: float, now: float) -> str | None:
        """Undo is a later plan. Returns why it cannot start."""
        shared = not port.away and origin.mesh_id == port.home.mesh_id
        scope = Scope.BAND if shared else Scope.BRANCH
        part = self._mover.draft(port, origin, scope, Grounds.ORDERED, f"undone: {why}")
        return self._mover.start(part.amended(approved=True, hold_down_s=hold_s), now)

    def _after(self, check: _Check, now: float) -> Level | None:
        node, port = self._node, check.part.port
        if check.confirmed_at is None or port.heading:
            return None
        settled_at = check.confirmed_at + _SETTLING_S
        if node.weighs_loads:
            return node.throughput.level(settled_at) if now > settled_at + _WATCH_S else None
        best_mbps, _, was_full = check.own
        check.own = Level(max(best_mbps, self._own_mbps()), 0.0, was_full or port.is_full)
        return check.own if now > settled_at else None

    def _judge(self, check: _Check, after: Level, now: float) -> bool:
        node, port, before = self._node, check.part.port, check.before
        fields = record.fields(check.part, check.origin)
        noise_mbps = 2 * (before.spread_mbps + after.spread_mbps)
        kept = _MESH_KEEPS if node.weighs_loads else _ROUTER_KEEPS
        harmed = after.short and after.mbps < min(kept * before.mbps, before.mbps - noise_mbps)
        spared = node.outages.can_spare(port) or not port.may_silence(check.origin.channel)
        gained_mbps = round(after.mbps - before.mbps, 1)
        if harmed and spared and node.mode.permits.tuning:
            who = "the mesh" if node.weighs_loads else "it"
            why = f"{who} carried {before.mbps:.1f} Mb/s before, and {after.mbps:.1f} since"
            hold_s = MEMORY_S if node.weighs_loads else HOLD_DOWN_S
            if self.undo(port, check.origin, why, hold_s, now) is None:
                fields |= {"why": why, "gained_mbps": gained_mbps}
                node.outbox.log("warning", "move undone", **fields)
                return True
        if noise_mbps > max(abs(gained_mbps), (1 - kept) * before.mbps):
            fields["why"] = "the demand changed too much to tell what it gained"
        else:
            fields["gained_mbps"] = gained_mbps
        node.outbox.log("info", "plan checked", **fields)
        return False

    def _own_mbps(self) -> float:
        return sum(port.mbps for port in self._node.radios)
