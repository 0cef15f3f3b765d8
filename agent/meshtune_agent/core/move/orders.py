"""Carries out the operator's orders about channels. Each function raises OrderRefusedError."""

from meshtune_agent.core.commands import MoveAnchor, MoveBand, OrderRefusedError, Pin
from meshtune_agent.core.model.port import DAY_S
from meshtune_agent.core.move import record
from meshtune_agent.core.move.author import Author
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Grounds, Scope


def refuse(why: str | None) -> None:
    if why:
        raise OrderRefusedError(why)


def pin(node: Node, order: Pin) -> None:
    port = next((port for port in node.radios if port.interface == order.interface), None)
    if port and order.channel is None:
        node.peers.forget(port)
        port.held_on = None
        return
    if port is None or port.radio is None or port.base:
        raise OrderRefusedError(f"{order.interface!r} is not one of its free radios")
    named = [c for c in port.radio.channels if c.primary == order.channel]
    named = [c for c in named if not any(p.base and c.overlaps(p.channel) for p in node.radios)]
    if not named:
        raise OrderRefusedError(f"channel {order.channel} is not open to {order.interface}")
    if order.channel != port.channel.primary and port.pinned and not port.held_on:
        raise OrderRefusedError(f"{order.interface} must stay: {port.pinned}")
    # Routers that are given the same number must arrive at the same width.
    port.held_on = max(named)


def move_band(node: Node, mover: Mover, order: MoveAnchor | MoveBand, now: float) -> None:
    if isinstance(order, MoveBand):
        port = next((port for port in node.radios if port.interface == order.interface), None)
    else:
        shared = (port for port in mover.members if not port.is_solo)
        port = min(shared, key=lambda each: (not each.base, each.home), default=None)
    if port is None or port.radio is None:
        raise OrderRefusedError("it has no such radio")
    width_mhz = isinstance(order, MoveBand) and order.width_mhz
    configured, band = port.radio.channel, mover.members[port].band
    channel = configured._replace(primary=order.channel).at(width_mhz or configured.width_mhz)
    if channel == port.home.channel or (not width_mhz and channel[:2] == port.home.channel[:2]):
        raise OrderRefusedError(f"the {band.noun} is on channel {order.channel} already")
    if mover.in_band(band.id) is None:
        raise OrderRefusedError("two of its radios have that band and mesh ID")
    target, why = port.home.on(channel), "the operator asked for it"
    refuse(mover.start(mover.draft(port, target, Scope.BAND, Grounds.ORDERED, why), now))


def undo_last(node: Node, author: Author, now: float) -> None:
    """Its own last plan. After a restart it knows only where each band came from."""
    why = "the operator asked for it"
    if author.last:
        (part, origin, *_), _ = author.last
        if part.port.desired.id != part.target.id:
            raise OrderRefusedError("its radio has moved again since")
        refuse(author.checks.undo(part.port, origin, why, DAY_S, now))
        node.outbox.log("warning", "move undone", **record.fields(part, origin) | {"why": why})
        return
    for port, member in reversed(author.mover.members.items()):
        said = member.band.announcement
        if said.epoch and said.previous != said.primary and not port.away:
            channel = member.band.came_from(said)
            if not port.is_held_down(channel, now):
                origin = port.home.on(channel)
                refuse(author.checks.undo(port, origin, why, DAY_S, now))
                return
    raise OrderRefusedError("it has made no plan to undo")
