"""Finds the best channel and width for a shared band, from every router's answer.

The routers in the band build a spanning tree in their hellos, as bridges do: the root is the one
with the lowest tag. Each works out what its links would cost on every channel, adds its children's
*ballots*, and sends the sum to its parent. So the root knows the whole mesh's cost, though each
speaks only to neighbours. A channel that any router cannot use drops out on the way. A follower's
ballot is cast by the agent that drives it.
"""

import math
from dataclasses import replace

from meshtune_agent.core.channel import PAYBACK_S, RADAR_CHECK_S, Channel
from meshtune_agent.core.followers import FollowerRadio
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port, usual_mbps
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move.answer import hindrance
from meshtune_agent.core.move.costs import Costs
from meshtune_agent.core.node import Node
from meshtune_agent.core.outbox import HEARTBEAT_S
from meshtune_agent.core.sensing.occupancy import LEAST_FREE, Occupancy
from meshtune_agent.core.sensing.throughput import SHORT
from meshtune_agent.core.wire.messages import MAX_TEXT, Ballot, Quote, Scope, TreePlace, tag

# A dead root's name goes round in circles, one deeper each time, until it passes this.
_MAX_DEPTH = 32
VOTE_S = 4.0
# A ballot is sent again when a cost has moved by this much.
_NEWS = 0.12
# The share of the airtime that a move must save: to go back, where that has been measured; by a
# guess; and by a guess that gives up width, which is a sure loss.
_KNOWN, _GUESSED, _NARROWER = 0.15, 0.3, 0.45


class Poll:
    def __init__(self, node: Node, port: Port, band: int) -> None:
        assert port.radio
        self._tag = tag(node.settings.name)
        self.place = TreePlace(self._tag, 0, self._tag)
        self._node, self._band = node, band
        self._port, self._radio, self._favoured = port, port.radio, port.channel
        self._ballots: dict[Neighbour, Ballot] = {}
        self._parent: Neighbour | None = None
        self._sent: tuple[Neighbour, Ballot] | None = None
        self._voted_at = self._sent_at = -math.inf
        self._costs = Costs(port, node.occupancy)
        self._their_costs: dict[FollowerRadio, Costs] = {}

    def on_ballot(self, neighbour: Neighbour, ballot: Ballot) -> None:
        if ballot.band == self._band:
            self._ballots[neighbour] = ballot

    def tick(self, able: bool, now: float) -> Ballot | None:
        """`able`: this router could vote now. At the root, each new sum is returned."""
        if now < self._voted_at + VOTE_S:
            return None
        self._voted_at, places = now, self._places()
        self._join_tree(places)
        self._ballots = {n: ballot for n, ballot in self._ballots.items() if n in places}
        one_tree = all(place.root == self.place.root for place in places.values())
        ballot = self._own_ballot(able and one_tree, now)
        for child in (n for n, place in places.items() if place.parent == self._tag):
            theirs = self._ballots.get(child)
            counted = theirs and theirs.root == self.place.root
            ballot = _sum(ballot, theirs) if theirs and counted else replace(ballot, quotes=())
        if self._parent:
            self._send(self._parent, ballot, now)
            return None
        return ballot if ballot.routers > 1 or self._port.is_solo else None

    def verdict(self, total: Ballot, previous: Channel) -> tuple[Quote, float] | None:
        """The best that can be had now, or else the best that must wait; and its saving."""
        here = next((q for q in total.quotes if q.channel == self._port.home.channel), None)
        if not (here and here.cost and total.scanned):
            return None
        paying = []
        for quote in total.quotes:
            saving = 1 - quote.cost / here.cost * (1 + quote.checks * RADAR_CHECK_S / PAYBACK_S)
            least = _NARROWER if quote.channel.width_mhz < here.channel.width_mhz else _GUESSED
            if saving >= (_KNOWN if quote.channel == previous else least):
                paying.append((quote, saving))
        return max(paying, key=lambda each: (not each[0].cuts_off, each[1]), default=None)

    def _places(self) -> dict[Neighbour, TreePlace]:
        peers = self._node.neighbours_on(self._port)
        said = {peer: peer.hello.band(self._band) for peer in peers if peer.hello}
        return {peer: band.place for peer, band in said.items() if band and band.place}

    def _join_tree(self, places: dict[Neighbour, TreePlace]) -> None:
        def rank(neighbour: Neighbour) -> tuple[int, int, float]:
            root, depth, _ = places[neighbour]
            return root, depth, neighbour.loss_db or math.inf

        above = [
            neighbour
            for neighbour, place in places.items()
            if place.root < self._tag and place.depth < _MAX_DEPTH and place.parent != self._tag
        ]
        self._parent = parent = min(above, key=rank, default=None)
        if parent is None:
            self.place = TreePlace(self._tag, 0, self._tag)
        else:
            self.place = TreePlace(places[parent].root, places[parent].depth + 1, parent.tag)

    def _own_ballot(self, able: bool, now: float) -> Ballot:
        """Ours, and that of each follower that we drive."""
        node, port = self._node, self._port
        members = node.followers.beside(port, now)
        driven = [member for member in members if member.driver is None]
        # Another tree that has a follower's ballot decides for the band, and this one only vetoes.
        ours = all(member.driver.root == self.place.root for member in members if member.driver)
        surveyed = not (node.scanner.surveying or any(m.scanner.surveying for m in driven))
        channels = self._candidates(now) if able and ours and surveyed else []
        peers = [*node.neighbours.values(), *node.followers.peers_of(port)]
        costs = self._costs.on(peers, port.home.channel, {c: c for c in channels})
        spared = node.outages.can_spare(port)
        cuts_off = {c: c != port.channel and not spared and port.may_silence(c) for c in costs}
        quotes = tuple(
            Quote(c, _figure(cost), bool(port.check_s(c)), cuts_off[c]) for c, cost in costs.items()
        )
        ballot = replace(
            self._ballot(port, node.occupancy, quotes),
            # Without a radio of its own in the band, this machine is none of its routers.
            routers=int(port in node.radios),
            scanned=node.scanner.scans(port) or not (port.base or node.weighs_loads),
            approve=node.settings.plan.approve,
            obstacle=self._obstacle(now),
        )
        # Only a sender can look behind its own traffic, so each checks the channel that it favours.
        best = self.verdict(ballot, port.home.channel) if ballot.short else None
        if best and best[0].channel != self._favoured:
            self._favoured = best[0].channel
            node.scanner.looks_first(port, self._favoured, now)
        self._their_costs = {
            member: self._their_costs.get(member) or Costs(member.port, member.occupancy)
            for member in node.followers.members()
        }
        for member in driven:
            tunings = {c: tuning for c in channels if (tuning := member.tuning(c))}
            costs = self._their_costs[member].on(member.hearing.all(), member.port.channel, tunings)
            quotes = tuple(Quote(c, cost) for c, cost in costs.items())
            theirs = self._ballot(member.port, member.occupancy, quotes)
            ballot = _sum(ballot, replace(theirs, scanned=member.scanner.scans(member.port)))
        return ballot

    def _candidates(self, now: float) -> list[Channel]:
        node, port = self._node, self._port
        busy = [p.channel for p in node.radios if p is not port and p.airtime > LEAST_USE]
        return [port.home.channel] + [
            channel
            for channel in node.channels_for(port, now, patient=True)
            # Only the primary is saved, so after a reboot the radio is there at its full width.
            if channel.at(self._radio.channel.width_mhz) in self._radio.channels
            and not any(map(channel.overlaps, busy))
        ]

    def _ballot(self, port: Port, occupancy: Occupancy, quotes: tuple[Quote, ...]) -> Ballot:
        outages = self._node.outages
        useless = port is self._port and outages.is_useless(port)
        # Of the time that foreign senders leave, the share that the mesh takes.
        ours = (port.busy or 0.0) - occupancy.foreign_at(port.channel.subchannel)
        taken = max(ours, port.airtime) / max(1 - occupancy.foreign_on(port.channel), LEAST_FREE)
        used = port.is_used if port.is_solo else port.mbps > SOURCE_MBPS
        return Ballot(
            self._band,
            self.place.root,
            routers=1,
            quotes=quotes,
            mbps=_figure(port.mbps + port.is_solo * port.client_airtime * usual_mbps(self._radio)),
            clients=bool(port.clients),
            short=(used and taken > SHORT) or useless,
            resting=outages.resting,
        )

    def _obstacle(self, now: float) -> str:
        node, port = self._node, self._port
        why = hindrance(node, port, Scope.BAND, now)
        places = self._places()
        abstainers = [n for n in node.neighbours_on(port) if n not in places]
        if abstainers and not why:
            why = f"{abstainers[0].name} lets no band move by itself"
        return f"{node.settings.name}: {why}"[:MAX_TEXT] if why else ""

    def _send(self, parent: Neighbour, ballot: Ballot, now: float) -> None:
        fresh = now < self._sent_at + HEARTBEAT_S
        told = self._sent[1] if fresh and self._sent and self._sent[0] is parent else None
        if told is None or _is_news(told, ballot):
            self._sent, self._sent_at = (parent, ballot), now
            self._node.outbox.publish(parent, ballot)


def _sum(a: Ballot, b: Ballot) -> Ballot:
    theirs = {quote.channel: quote for quote in b.quotes}
    quotes = tuple(
        Quote(q.channel, _figure(q.cost + r.cost), q.checks or r.checks, q.cuts_off or r.cuts_off)
        for q in a.quotes
        if (r := theirs.get(q.channel))
    )
    return replace(
        a,
        routers=min(a.routers + b.routers, 2**20),
        quotes=quotes,
        mbps=_figure(a.mbps + b.mbps),
        clients=a.clients or b.clients,
        scanned=a.scanned or b.scanned,
        short=a.short or b.short,
        approve=a.approve or b.approve,
        resting=a.resting and b.resting,
        obstacle=a.obstacle or b.obstacle,
    )


def _is_news(was: Ballot, ballot: Ballot) -> bool:
    figureless = replace(was, mbps=ballot.mbps, quotes=ballot.quotes)
    if figureless != ballot or len(was.quotes) != len(ballot.quotes):
        return True
    return any(
        (a[0], a[2:]) != (b[0], b[2:]) or abs(a.cost - b.cost) > _NEWS * max(a.cost, b.cost)
        for a, b in zip(was.quotes, ballot.quotes, strict=True)
    )


def _figure(value: float) -> float:
    return float(f"{min(value, 1e7):.3g}")
