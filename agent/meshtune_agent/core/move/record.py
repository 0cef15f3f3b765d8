"""What the log says of a plan. The event names a member's role in it."""

from meshtune_agent.core.channel import log_fields
from meshtune_agent.core.events import Level
from meshtune_agent.core.move.part import REPLACED, Figures, Outcome, Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope


def fields(part: Part, origin: Cell) -> Figures:
    peers = [peer for peer in (part.parent, *part.asked) if peer]
    return {
        "plan": f"{part.plan.id:08x}",
        "interface": part.port.interface,
        **log_fields(part.target.channel, origin.channel),
        **({"peers": peers} if part.plan.scope is not Scope.BAND else {}),
        "why": part.plan.why,
        **part.figures,
    }


def countdown(node: Node, part: Part, origin: Cell, noun: str) -> None:
    if not part.is_author:
        return
    if part.plan.grounds is Grounds.SEARCH:
        node.outbox.log("info", "anchor searching", **fields(part, origin))
    elif part.plan.scope is Scope.BAND:
        event = "anchor decreed" if noun == "anchor" else "band move announced"
        node.outbox.log("warning", event, **fields(part, origin))


def outcome(node: Node, ended: Outcome, noun: str, ours: bool, cut_s: float) -> None:
    """`ours`: this router was the first to give the plan up."""
    part, origin, switched, cause = ended
    level: Level = "info"
    if cause is None:
        event = _arrival(part, noun)
    elif ended.has_cleared:
        event = "channel cleared"
    elif (cause == REPLACED and ours) or part.plan.grounds is Grounds.SEARCH:
        level, event = "debug", "move dropped"
    elif switched:
        level, event = "warning", "move rolled back"
    elif part.plan.scope is Scope.BAND:
        level, event = "warning" if ours or part.is_author else "debug", f"{noun} move vetoed"
    else:
        level, event = "debug", "move dropped"
    more: Figures = {"cause": cause} if cause and not ended.has_cleared else {}
    more |= {"cut_s": round(cut_s, 1)} if switched else {}
    node.outbox.log(level, event, **fields(part, origin), **more)


def _arrival(part: Part, noun: str) -> str:
    plan, port = part.plan, part.port
    if plan.scope is Scope.BAND or port.base:
        return f"{noun} moved"
    if not part.is_author:
        return "cell opened" if part.is_host else "branch followed"
    if plan.grounds is Grounds.FINAL:
        return "radio rejoined"
    return "link moved" if plan.scope is Scope.LINK else "cell moved"
