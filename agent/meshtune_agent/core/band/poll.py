"""Finds the best channel and width for a band that the whole mesh shares, from everyone's scans.

The routers in the band build a spanning tree in their hellos, as bridges do: the root is the one
with the lowest tag. Each works out what its links would cost on every channel, in airtime, adds its
children's *ballots*, and sends the sum to its parent. So the root knows the whole mesh's cost,
though each speaks only to neighbours. A channel that any router cannot use drops out on the way.
A follower's vote is cast by the agent that drives it.
"""

import math
from typing import NamedTuple

from meshtune_agent.core.band.costs import Costs, Vote
from meshtune_agent.core.channel import PAYBACK_S, Channel
from meshtune_agent.core.followers import Member
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Ballot, TreePlace, tag

# A dead root's name goes round in circles, one deeper each time, until it passes this.
_MAX_DEPTH = 32
_VOTE_S, _HEARTBEAT_S = 4.0, 60.0
# A ballot is sent again when a cost has moved by this much.
_NEWS = 0.08
# A move must save this share of the airtime, at this many polls in a row.
_LEAST_SAVING, _POLLS = 0.3, 3
# It is undone if each Mb/s then takes this many times the airtime.
_WORSE = 1.15

# Less traffic than this says nothing of a channel. One that proved worse is left alone this long.
_LEAST_COST, _DISAPPOINTED_S = 0.1, 6 * 3600.0
_MAX_COST, _MAX_COUNT = 1e7, 2**20


class Verdict(NamedTuple):
    channel: Channel
    why: str


class Poll:
    def __init__(self, node: Node, port: Port, band: int) -> None:
        assert port.radio
        self._tag = tag(node.settings.name)
        self.place = TreePlace(self._tag, 0, self._tag)
        self._node, self._band = node, band
        self._port, self._radio = port, port.radio
        self._ballots: dict[Neighbour, Ballot] = {}
        self._parent: Neighbour | None = None
        self._sent: tuple[Neighbour, Ballot] | None = None
        self._voted_at = self._sent_at = -math.inf
        self._wins = 0
        self._costs = Costs(port, node.occupancy)
        self._their_costs: dict[Member, Costs] = {}
        # At the root: the last sum, and the one that a move on trial was chosen by.
        self._latest: Ballot | None = None
        self._before: tuple[Channel, Ballot] | None = None
        self._disappointed_at: dict[Channel, float] = {}

    def on_ballot(self, neighbour: Neighbour, ballot: Ballot) -> None:
        if ballot.band == self._band:
            self._ballots[neighbour] = ballot

    def tree_neighbours(self) -> list[Neighbour]:
        """Our parent and our children."""
        places = self._places().items()
        return [n for n, place in places if place.parent == self._tag or n is self._parent]

    def has_quorum(self, now: float) -> bool:
        """Every peer takes part: those of the radio, and those of the followers that we drive."""
        agents = {mac for n in self._places() for mac in n.macs}
        return not self._node.followers.beside_stranger(self._port, agents, now)

    def tick(self, able: bool, now: float) -> Verdict | None:
        """`able`: this router could move now. Only the root ever gives a verdict."""
        places = self._places()
        self._join_tree(places)
        if now < self._voted_at + _VOTE_S:
            return None
        self._voted_at = now
        children = [n for n, place in places.items() if place.parent == self._tag]
        self._ballots = {n: ballot for n, ballot in self._ballots.items() if n in places}
        one_tree = all(place.root == self.place.root for place in places.values())
        ballot = self._tally(children, self._own_vote(able and one_tree, now))
        if self._parent:
            self._send(self._parent, ballot, now)
            return None
        self._latest = ballot
        verdict = self._best(ballot, now) if ballot.routers > 1 else None
        self._wins = self._wins + 1 if verdict else 0
        return verdict if self._wins >= _POLLS else None

    def promise(self, channel: Channel) -> None:
        self._before = (channel, self._latest) if self._latest else None

    def broken_promise(self, now: float) -> str | None:
        """Late in the trial of a move that this router began: is the mesh worse off?"""
        before, after, self._before = self._before, self._latest, None
        if before is None or after is None or before[0] != self._port.home.channel:
            return None
        channel, was = before
        if not (was.cost > _LEAST_COST and after.mbps and after.routers >= was.routers):
            return None
        dearer = (after.cost / after.mbps) / (was.cost / was.mbps) if was.mbps else 0.0
        if dearer < _WORSE or after.mbps >= was.mbps:
            return None
        self._disappointed_at[channel] = now
        return f"each Mb/s takes {dearer - 1:.0%} more airtime there"

    def _places(self) -> dict[Neighbour, TreePlace]:
        return {
            neighbour: said.place
            for neighbour in self._node.neighbours.values()
            if neighbour.hello and (said := neighbour.hello.band(self._band)) and said.place
            if neighbour.station(self._port)
        }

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

    def _own_vote(self, able: bool, now: float) -> Vote:
        """Ours, and that of each follower that we drive."""
        node, port = self._node, self._port
        members = node.followers.beside(port, now)
        driven = [member for member in members if member.driver is None]
        # Another tree that has a follower's vote decides for the band, and this one only vetoes.
        ours = all(member.driver.root == self.place.root for member in members if member.driver)
        surveyed = not (node.scanner.surveying or any(m.scanner.surveying for m in driven))
        home, channels = port.home.channel, []
        if able and ours and surveyed and self.has_quorum(now):
            busy = [p.channel for p in node.radios if p is not port and p.airtime > LEAST_USE]
            channels = [home] + [
                channel
                for channel in node.channels_for(port, now)
                # Only the primary is saved, so after a reboot the radio is there at its full width.
                if channel.at(self._radio.channel.width_mhz) in self._radio.channels
                and not any(map(channel.overlaps, busy))
            ]
        peers = [*node.neighbours.values(), *node.followers.peers_of(port)]
        vote = self._costs.vote(peers, home, {channel: channel for channel in channels})
        # Without a radio of its own in the band, this machine is none of its routers.
        vote = vote._replace(routers=int(port in node.radios))
        self._their_costs = {
            member: self._their_costs.get(member) or Costs(member.port, member.occupancy)
            for member in node.followers.members()
        }
        for member in driven:
            tunings = {c: tuning for c in channels if (tuning := member.tuning(c))}
            vote = vote.plus(
                self._their_costs[member].vote(member.hearing.all(), member.port.channel, tunings)
            )
        return vote

    def _tally(self, children: list[Neighbour], vote: Vote) -> Ballot:
        for child in children:
            ballot = self._ballots.get(child)
            if ballot is None or ballot.root != self.place.root:
                vote = vote._replace(costs={})
            else:
                figures = (ballot.routers, ballot.clients, ballot.mbps, ballot.cost)
                vote = vote.plus(Vote(_unpacked(ballot), *figures))
        packed = tuple((c.subchannel, c.width_mhz, _figure(cost)) for c, cost in vote.costs.items())
        counts = (min(vote.routers, _MAX_COUNT), min(vote.clients, _MAX_COUNT))
        figures_now = (_figure(vote.mbps), _figure(vote.spent))
        return Ballot(self._band, self.place.root, *counts, packed, *figures_now)

    def _send(self, parent: Neighbour, ballot: Ballot, now: float) -> None:
        fresh = now < self._sent_at + _HEARTBEAT_S
        if (
            fresh
            and self._sent
            and self._sent[0] is parent
            and not self._is_news(self._sent[1], ballot)
        ):
            return
        self._sent, self._sent_at = (parent, ballot), now
        self._node.outbox.publish(parent, ballot)

    def _is_news(self, was: Ballot, ballot: Ballot) -> bool:
        before, costs = _unpacked(was), _unpacked(ballot)
        if (was.root, was.routers, before.keys()) != (ballot.root, ballot.routers, costs.keys()):
            return True
        figures = [(was.cost, ballot.cost), *((before[c], cost) for c, cost in costs.items())]
        return any(abs(a - b) > _NEWS * max(a, b) for a, b in figures)

    def _best(self, ballot: Ballot, now: float) -> Verdict | None:
        costs, home = _unpacked(ballot), self._port.home.channel
        for channel, at in self._disappointed_at.items():
            if now < at + _DISAPPOINTED_S and channel != home:
                costs.pop(channel, None)
        if not (at_home := costs.pop(home, None)) or not costs:
            return None

        def net_saving(channel: Channel) -> float:
            # Where there are clients, an outage counts twice.
            outage_s = self._radio.radar_check_s(channel) * (2 if ballot.clients else 1)
            return 1 - costs[channel] / at_home * (1 + outage_s / PAYBACK_S)

        best = max(costs, key=net_saving)
        if net_saving(best) < _LEAST_SAVING:
            return None
        saving = 1 - costs[best] / at_home
        why = f"its links would be {saving:.0%} less crowded, by {ballot.routers} routers' scans"
        return Verdict(best, why)


def _figure(value: float) -> float:
    return float(f"{min(value, _MAX_COST):.3g}")


def _unpacked(ballot: Ballot) -> dict[Channel, float]:
    return {Channel.of(primary, mhz): cost for primary, mhz, cost in ballot.costs}
