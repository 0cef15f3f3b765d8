"""Finds the rest of the mesh when it has moved without us. Plans travel on the anchor itself.

A router is *lost* while it is alone on its anchor, or has no way to a gateway. Most likely its
neighbours have lost power and will look for it where it is, so it stays there and scans. Where it
hears its mesh, it goes, with all its company, and they stay if the mesh is really there. A radio
that cannot scan has to go in order to look, which it does only while that cuts nobody off.
"""

import math

from meshtune_agent.core.channel import RADAR_CHECK_S, Channel
from meshtune_agent.core.move.member import Member
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.node import Node
from meshtune_agent.core.outage import IDLE_S, REJOIN_S
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.messages import Grounds, Scope, Stage

# Before it counts as lost. The first is longer than a neighbour is away for one visit.
_ALONE_S, _NO_GATEWAY_S = 8.0, 30.0
# Between looks. It doubles with each tour of the channels,
# up to the first for a router that has nothing to lose and cannot scan.
_FIRST_REST_S, _LONGEST_RESTS_S = 5.0, (40.0, 3600.0)


class Rejoin:
    def __init__(self, node: Node, mover: Mover, now: float) -> None:
        self._node, self._mover, self._port = node, mover, node.radios[0]
        assert self._port.radio
        self._radio, self._member = self._port.radio, mover.members[self._port]
        self._company_at = self._gateway_at = self._arrived_at = now
        # As things were before the visit that is under way.
        self._alone = self._had_company = self._had_gateway = self._visiting = False
        self._look_at = self._tours = 0.0
        # The tags of all the neighbours that it has had.
        self._known: set[int] = set()
        self._visited_at: dict[int, float] = {}

    def tick(self, now: float) -> None:
        node, port, member = self._node, self._port, self._member
        if member.part and member.part.plan.grounds is Grounds.SEARCH:
            self._visiting = True
            self._visit(member, now)
            return
        if self._visiting:
            self._visiting = False
            self._rest(1 / (len(self._open()) or 1), now)
        self._had_gateway = node.outages.has_gateway
        self._had_company |= (hears_agents := member.reconciler.hears_agents(now))
        company = bool(port.stations) or hears_agents
        if company or member.part or not member.reconciler.in_place:
            self._company_at = now
        if self._had_gateway or member.part or not port.reading:
            self._gateway_at = now
        self._alone = now >= self._company_at + _ALONE_S
        if member.part or node.bands_frozen or not port.reading:
            return
        if self._alone or now >= self._gateway_at + _NO_GATEWAY_S:
            self._look(now)
        elif company and self._had_gateway:
            node.scanner.call_off(port)
            self._fetch(now)

    def _look(self, now: float) -> None:
        node, port = self._node, self._port
        why = "nobody is on its channel" if self._alone else "it has no way to a gateway"
        due = now >= self._look_at
        if heard := self._heard(again=due):
            self._go(heard, why, now)
        elif due and node.scanner.can_listen(port):
            node.scanner.search(port, hurried=self._alone and not self._tours)
            self._rest(1.0, now)
        elif due and (node.outages.is_unused or (self._alone and not self._had_gateway)):
            # With a gateway, its own clients are served, and the way back must not silence them.
            risks = node.outages.resting or not self._had_gateway
            quick = [c for c in self._open() if not port.check_s(c)]
            self._go([c for c in quick if risks or not port.may_silence(c)], why, now)

    def _fetch(self, now: float) -> None:
        """Both halves of a mesh that split in a move may have a gateway, and so neither is lost."""
        node, said = self._node, self._member.band.announcement
        present = {neighbour.tag for neighbour in node.neighbours.values()}
        self._known = present | (self._known if len(self._known) < messages.MAX_BRANCH else set())
        heard = now >= node.scanner.mesh_heard.get(said.previous, math.inf) + IDLE_S
        missed = not node.scanner.scans(self._port) and self._known != present
        if not (said.epoch and (heard or missed)):
            self._look_at, self._tours, self._visited_at = 0.0, 0.0, {}
        elif node.outages.is_idle and now >= self._look_at:
            left = [c for c in self._open() if c.subchannel == said.previous]
            quiet = [c for c in left if node.outages.resting or not self._port.may_silence(c)]
            self._rest(1.0, now)
            self._go(quiet, "part of the mesh has stayed behind", now)

    def _go(self, channels: list[Channel], why: str, now: float) -> bool:
        """To the one that has waited longest: at first, where the mesh last was."""
        port, previous = self._port, self._member.band.announcement.previous
        if not channels:
            return False
        channel = min(
            channels,
            key=lambda c: (self._visited_at.get(c.subchannel, -math.inf), c.subchannel != previous),
        )
        scope = Scope.RADIO if self._alone else Scope.BAND
        part = self._mover.draft(port, port.home.on(channel), scope, Grounds.SEARCH, why)
        blind = channel.subchannel not in self._node.scanner.mesh_heard
        part = part.amended(fetches=self._had_gateway and not self._alone, blind=blind)
        self._visited_at[channel.subchannel] = now
        self._rest(0.0, now)
        return self._mover.start(part, now) is None

    def _visit(self, member: Member, now: float) -> None:
        node, port, part = self._node, self._port, member.part
        assert part
        self._visited_at[part.target.channel.subchannel] = now
        if member.stage is not Stage.SWITCHING or not member.reconciler.in_place:
            self._arrived_at = math.inf
        elif self._has_found_mesh(member.switch_at):
            node.scanner.forget_mesh(port.channel.subchannel)
            member.confirm(now)
        elif self._arrived_at > now:
            self._arrived_at = now
            # From a DFS channel it may have been unable to.
            if self._alone and not node.scanner.can_listen(port):
                node.scanner.search(port, hurried=True)
        elif self._alone and not port.stations and now >= self._arrived_at + REJOIN_S:
            node.scanner.forget_mesh(port.channel.subchannel)
            if not self._go(self._heard(again=False), part.plan.why, now):
                member.abandon("nobody is there", now)

    def _heard(self, again: bool) -> list[Channel]:
        heard = self._node.scanner.mesh_heard.keys() - (() if again else self._visited_at)
        return [channel for channel in self._open() if channel.subchannel in heard]

    def _has_found_mesh(self, since: float) -> bool:
        """Other visitors do not count. A new router on the wrong channel moves no mesh."""
        node, port, ours = self._node, self._port, self._member.band.announcement
        fetching = self._member.part and self._member.part.plan.fetches
        for neighbour in node.neighbours.values():
            said = neighbour.hello and neighbour.hello.band(messages.ANCHOR_BAND)
            heard = port in neighbour.contacts and neighbour.hello_at > since
            if said and heard and said.announcement.primary == port.channel.subchannel:
                theirs = said.announcement.epoch
                settled = self._had_gateway and self._had_company and theirs == ours.epoch
                routed = neighbour.distance < messages.UNREACHABLE and not settled
                if theirs > ours.epoch or (routed and not fetching):
                    return True
        agents = {mac for neighbour in node.neighbours.values() for mac in neighbour.macs}
        others = port.stations.keys() - agents
        gained_gateway = node.outages.has_gateway and not self._had_gateway
        return bool(others and (gained_gateway or node.followers.peers_of(port)))

    def _rest(self, tours: float, now: float) -> None:
        """Routers that are lost together must not look in step. After a radar check of its own
        channel it stays for as long, or two that look for each other would seldom meet."""
        port = self._port
        self._tours += tours
        doubled_s = _FIRST_REST_S * 2 ** min(self._tours // 1 + (not self._alone), 10)
        has_nothing = self._alone and not (self._had_gateway or self._node.scanner.can_listen(port))
        longest_s = _LONGEST_RESTS_S[not has_nothing]
        rest_s = min(doubled_s, longest_s) + 2 * RADAR_CHECK_S * port.silent
        self._look_at = now + rest_s * self._node.rng.uniform(1.0, 1.5)

    def _open(self) -> list[Channel]:
        port, width_mhz = self._port, self._radio.channel.width_mhz
        others = (c for c in self._radio.channels if c.primary != port.home.channel.primary)
        return [c for c in others if c.width_mhz == width_mhz and not self._node.has_radar(port, c)]
