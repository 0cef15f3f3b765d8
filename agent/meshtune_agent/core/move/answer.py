"""What a router answers when it is asked to take part in a plan."""

from meshtune_agent.core.model.port import LEAST_USE, Port
from meshtune_agent.core.move.part import Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.wire.messages import Grounds, Scope


def is_free(node: Node, port: Port, now: float) -> bool:
    """Whether the radio may go to another mesh now, if those who use it come along."""
    return not (port.is_fixed or node.is_engaged(port, now))


def spare_radios(node: Node, now: float) -> list[Port]:
    """Those that we would open a cell on."""
    idle = [port for port in node.radios if not (port.is_fixed or node.is_in_use(port, now))]
    free = [port for port in node.radios if not (port.pinned or port.is_solo)]
    # A relay keeps one free radio for its own way out.
    has_way_out = any(node.has_hops(p) or (p.heading and not _hosts(node, p)) for p in free)
    return idle if node.is_wired or len(free) == 1 or len(idle) > 1 or has_way_out else []


def _hosts(node: Node, port: Port) -> bool:
    return port.planned is not None and port.planned.cell.owned_by(node.settings.name)


def whom_to_ask(node: Node, part: Part) -> list[str]:
    """The neighbours that the plan concerns, besides the one that brought it."""
    port, plan = part.port, part.plan
    asked: list[str] = []
    if plan.scope is Scope.BAND:
        told = (n for n in node.neighbours.values() if n.hello and n.hello.band(plan.band))
        asked = [neighbour.name for neighbour in (*node.neighbours_on(port), *told)]
    elif plan.scope is Scope.CELL:
        asked = [neighbour.name for neighbour in node.neighbours_on(port)]
    elif plan.scope is not Scope.RADIO:
        asked = [link.neighbour.name for link in node.upstream.on(port)]
        asked += [part.next_hop.name] if part.next_hop else []
    return [name for name in dict.fromkeys(asked) if name != part.parent]


def objection(node: Node, part: Part, now: float) -> str | None:
    port, plan, channel = part.port, part.plan, part.target.channel
    fleeing = plan.grounds is Grounds.FINAL and plan.scope is Scope.BAND and node.mode.may_flee
    why = (None if fleeing else node.mode.permits.why_not_tune) or _impossibility(node, part)
    if why or plan.grounds is Grounds.FINAL:
        return why
    others = [other for other in node.radios if other is not port]
    if port.may_silence(channel) and any(other.may_fall_silent for other in others):
        return "another of its radios is listening for radar"
    if plan.grounds is Grounds.SEARCH:
        return _search_objection(node, part)
    if port.bans(channel):
        return f"channel {channel} is banned"
    for member in node.followers.beside(port, now) if plan.scope is Scope.BAND else ():
        if why := member.objection(channel, plan.grounds):
            return f"{member.follower.name} cannot follow: {why}"
    if plan.grounds is Grounds.ORDERED:
        return None
    if node.settings.plan.approve and not plan.approved:
        return "it moves only with the operator's approval"
    # Plans travel over the anchor.
    if any(other.heading and (port.base or other.base) for other in others):
        return "another of its radios is moving"
    blind = plan.scope is Scope.LINK and not (node.weighs_loads or node.mode.permits.routes)
    if blind and _is_needed(node, part):
        return "the base routing needs its radio"
    # For a band, others in the poll have listened on channels that this radio has not.
    open_now = node.channels_for(port, now, patient=plan.scope is Scope.BAND)
    if channel != port.channel and (channel not in open_now or node.must_wait(port, channel)):
        return f"channel {channel} is not open to its radio just now"
    return hindrance(node, port, plan.scope, now)


def hindrance(node: Node, port: Port, scope: Scope, now: float) -> str | None:
    """Why the router would make no optional move of that scope, to whichever channel."""
    if why := node.mode.permits.why_not_tune:
        return why
    if node.mode.restoring:
        return "the operator has undone its moves"
    # The rest of the mesh may be about to come back, and will look for it here.
    if not node.outages.has_gateway:
        return "it has no way to a gateway"
    if port.held_on:
        return "the operator has pinned its radio"
    if scope is not Scope.BAND or port.is_solo:
        return None
    agents = {mac for neighbour in node.neighbours.values() for mac in neighbour.macs}
    if strangers := node.peers.dependent_on(port):
        return f"its neighbour {min(strangers)} runs no agent"
    who = node.followers.beside_stranger(port, agents, now)
    return who and f"a neighbour of {who} runs no agent"


def _impossibility(node: Node, part: Part) -> str | None:
    port, scope, channel = part.port, part.plan.scope, part.target.channel
    assert port.radio
    if channel not in port.radio.channels:
        return f"channel {channel} is not open to its radio"
    if node.has_radar(port, channel):
        return f"radar was detected on channel {channel}"
    if scope is Scope.BAND:
        if node.settings.anchor.moves == "never":
            return "its bands may not move"
        return "its radio has left for a cell" if port.away else None
    if scope is not Scope.RADIO and port.radio.keeps_mesh:
        return "its radio is in a bridge, and keeps its mesh ID"
    return port.pinned if scope is not Scope.RADIO else None


def _is_needed(node: Node, part: Part) -> bool:
    """The peers that it would leave have traffic there, for which another radio has no room.

    It need not be with us: the base routing reroutes on any lost link, and nobody can say how.
    """
    port, far = part.port, part.next_hop.name if part.next_hop else part.parent
    left = (n.radio_in(port.cell) for n in node.neighbours_on(port) if n.name != far)
    airtime = max((radio.airtime for radio in left if radio), default=0.0)
    busiest = max((p.busy or 0.0 for p in node.radios if p is not port), default=1.0)
    return airtime > max(USABLE - busiest, LEAST_USE)


def _search_objection(node: Node, part: Part) -> str | None:
    plan = part.plan
    if plan.scope is Scope.RADIO:
        return None
    if node.outages.has_gateway and not plan.fetches:
        return "it has a way to a gateway"
    return "it is in use" if (plan.blind or plan.fetches) and not node.outages.is_unused else None
