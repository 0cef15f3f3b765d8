"""Where a shared band may go, as far as this router is concerned."""

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Grounds


def obstacle(node: Node, port: Port, channel: Channel, grounds: Grounds, now: float) -> str | None:
    """Why the radio cannot go to one of its own channels just now."""
    radio = port.radio
    assert radio
    if node.has_radar(port, channel):
        return f"radar was detected on channel {channel}"
    # A move from a DFS channel may have to come back by a check too.
    checks = not radio.dfs_channels.isdisjoint(
        (channel, port.home.channel) if grounds is not Grounds.FINAL else (channel,)
    )
    if checks and any(p.may_fall_silent for p in node.radios if p is not port):
        return "another of its radios is listening for radar"
    for member in node.followers.beside(port, now):
        if why := member.objection(channel, grounds):
            return f"{member.follower.name} cannot follow: {why}"
    if grounds is Grounds.AUTOMATIC:
        agents = {mac for neighbour in node.neighbours.values() for mac in neighbour.macs}
        if node.peers.dependent_on(port):
            return "a neighbour runs no agent"
        if who := node.followers.beside_stranger(port, agents, now):
            whose = "" if who == node.settings.name else f" of {who}"
            return f"a neighbour{whose} runs no agent"
        if node.polls(port) and any(
            p.heading and p.cell == p.home for p in node.radios if p is not port
        ):
            return "another of its bands is moving"
        if node.polls(port) and channel not in node.channels_for(port, now):
            return f"another of its radios works on channel {channel}, or it is banned"
    return None


def fallback(node: Node, port: Port) -> Channel | None:
    """Where to go on radar: a channel that needs no check."""
    radio = port.radio
    assert radio
    safe = [c for c in radio.channels if c not in radio.dfs_channels]
    safe = [c for c in safe if c.width_mhz == radio.channel.width_mhz] or safe
    others = [other.channel for other in node.radios if other is not port]
    named = node.settings.anchor.fallback if port.base else None
    return min(
        safe, key=lambda c: (c.primary != named, any(map(c.overlaps, others)), c), default=None
    )
