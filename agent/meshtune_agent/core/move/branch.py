"""A branch: one of our radios, and all that reach the exit through it in the same cell.

A relay with one free radio has its parent and its children in one cell, so a branch can only move
as a whole. Each router sums its own up for its parent, and so the top knows where all can go.
"""

from collections.abc import Iterable

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.sensing.shares import worst
from meshtune_agent.core.wire.fields import pack_channels, unpack_channels
from meshtune_agent.core.wire.messages import MAX_BRANCH, Branch, tag


def children(node: Node, port: Port) -> list[Branch] | None:
    """The branches that hang from a radio. None if any has not said what it is."""
    claims = [link.claim for link in node.upstream.on(port)]
    branches = [claim.branch for claim in claims if claim and claim.branch]
    return branches if len(branches) == len(claims) else None


def open_to_all(channels: Iterable[Channel], branches: Iterable[Branch]) -> frozenset[Channel]:
    return frozenset(channels).intersection(*(unpack_channels(b.channels) for b in branches))


def summarise(node: Node, port: Port, now: float) -> Branch:
    below = children(node, port)
    stays = port.is_fixed or not node.mode.permits.tuning or below is None
    # A router that is joining is not yet among the children, and would be left behind.
    stays = stays or now < port.reserved_until
    below = below or []
    routers = {tag(node.settings.name), *(router for each in below for router in each.routers)}
    load_us = node.loads.onward_us.get(port, 0.0) + sum(each.load_us for each in below)
    return Branch(
        routers=tuple(sorted(routers)[:MAX_BRANCH]),
        channels=() if stays else pack_channels(open_to_all(node.channels_for(port, now), below)),
        foreign=worst([node.occupancy.foreign, *(each.foreign for each in below)]),
        load_us=min(round(load_us), 2**20),
    )
