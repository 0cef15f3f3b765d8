"""Finds the best channel and width for a band that the whole mesh shares, from everyone's scans.

The routers in the band build a spanning tree in their hellos, as bridges do: the root is the one
with the lowest tag. Each works out what its links would cost on every channel, in airtime, adds its
children's *ballots*, and sends the sum to its parent. So the root knows the whole mesh's cost,
though each speaks only to neighbours. A channel that any router cannot use drops out on the way.
"""

import math
from typing import NamedTuple

from meshtune_agent.core.channel import PAYBACK_S, Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import Ballot, TreePlace, tag
from meshtune_agent.core.sensing.interference import narrowing_cost
from meshtune_agent.core.sensing.occupancy import most_on

# A link with less signal than this over the noise comes and goes without any move. It is what the
# second slowest bitrate of 802.11a needs.
_SOUND_SNR_DB = 7.2
# A dead root's name goes round in circles, one deeper each time, until it passes this.
_MAX_DEPTH = 32
_VOTE_S, _HEARTBEAT_S = 4.0, 60.0
# A ballot is sent again when a cost has moved by this much.
_NEWS = 0.08
# A link counts for its traffic, and for this share of its rate even when it is idle.
_IDLE_LOAD = 0.01
# Only its sender sees its repeats, so the receiver's opinion counts for this much.
_RECEIVED = 0.3
# Contention wins this much of even a full channel.
_LEAST_FREE = 0.1

# Rate control's probing costs some repeats on any channel.
_USUAL_EFFICIENCY = 0.9
# A move must save this share of the airtime, at this many polls in a row.
_LEAST_SAVING, _POLLS = 0.3, 3
# It is undone if each Mb/s then takes this many times the airtime.
_WORSE = 1.15

# Less traffic than this says nothing of a channel. One that proved worse is left alone this long.
_LEAST_COST, _DISAPPOINTED_S = 0.1, 6 * 3600.0
_MAX_COST, _MAX_COUNT = 1e7, 2**20

_Costs = dict[Channel, float]


class Verdict(NamedTuple):
    channel: Channel
    why: str


def is_sound(neighbour: Neighbour, port: Port, channel: Channel) -> bool:
    return (neighbour.snr_db(port, channel) or 0.0) >= _SOUND_SNR_DB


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
        self._efficiencies: dict[Channel, float] = {}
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

    def has_quorum(self) -> bool:
        """Every peer of the radio takes part."""
        return self._port.stations.keys() <= {mac for n in self._places() for mac in n.macs}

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
        ready = able and one_tree and self.has_quorum() and not self._node.scanner.surveying
        ballot = self._tally(children, self._own_costs(now) if ready else {})
        if self._parent:
            self._send(self._parent, ballot, now)
            return None
        self._latest = ballot
        verdict = self._best(ballot, now) if children else None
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

    def _own_costs(self, now: float) -> _Costs:
        """By channel: the airtime that our links would need, over the airtime left to them."""
        node, port, radio = self._node, self._port, self._radio
        home = port.home.channel
        loads = {
            n: (s.tx_mbps or 0.0)
            + _RECEIVED * (s.rx_mbps or 0.0)
            + _IDLE_LOAD * n.clear_mbps(port) / len(port.stations)
            for n in node.neighbours.values()
            if (s := n.station(port)) and n.clear_mbps(port)
        }
        sound = [n for n in loads if is_sound(n, port, home)]
        if port.sending > LEAST_USE:
            clean = sum((s.tx_mbps or 0.0) / port.station_mbps(s) for s in port.stations.values())
            explained = max(1 - node.occupancy.foreign_on(home), _LEAST_FREE)
            self._efficiencies[home] = min(clean / port.sending / explained, 1.0)
        busy = [p.channel for p in node.radios if p is not port and p.airtime > LEAST_USE]
        needs: dict[tuple[int, int], float | None] = {}
        costs = {}
        for channel in dict.fromkeys([home, *node.channels_for(port, now)]):
            key = (channel.width_mhz, radio.power_on(channel))
            if key not in needs:
                rates = {n: n.clear_mbps(port, channel) for n in loads}
                cut = not all(rates[n] for n in sound)
                needs[key] = (
                    None if cut else sum(loads[n] / mbps for n, mbps in rates.items() if mbps)
                )
            # Only the primary is saved, so after a reboot the radio is there at its full width.
            storable = channel.at(radio.channel.width_mhz) in radio.channels
            usable = channel == home or (storable and not any(map(channel.overlaps, busy)))
            if usable and (airtime := needs[key]) is not None:
                costs[channel] = airtime / self._free(channel) * narrowing_cost(radio, channel)
        return costs

    def _efficiency(self, channel: Channel) -> float:
        """What is left by repeats that no known foreign sender explains. They show those that our
        own traffic hides from a scan. But the mesh's own hidden senders would come along, and once
        it has tried two channels, it expects no better of a third."""
        tried, home = self._efficiencies, self._port.home.channel
        if channel in tried or not tried:
            return tried.get(channel, 1.0)
        if len(tried) > 1:
            return max(tried.values())
        hidden = most_on(self._node.occupancy.surroundings.distant, home)
        return max(*tried.values(), _USUAL_EFFICIENCY * (1 - hidden))

    def _free(self, channel: Channel) -> float:
        occupancy, home = self._node.occupancy, self._port.home.channel
        # What agents send on the band's present channel comes along.
        agents = max(
            (occupancy.heard.get(part, 0.0) for part in channel.reach - home.reach), default=0.0
        )
        free = (1 - occupancy.foreign_on(channel) - agents) * self._efficiency(channel)
        if channel != home and channel.overlaps(home) and not occupancy.knows(home):
            free = min(free, self._free(home))
        return max(free, _LEAST_FREE)

    def _tally(self, children: list[Neighbour], costs: _Costs) -> Ballot:
        port = self._port
        routers, clients, mbps = 1, port.clients, port.mbps
        spent = port.airtime / max(
            1 - self._node.occupancy.foreign_at(port.channel.subchannel), _LEAST_FREE
        )
        for child in children:
            ballot = self._ballots.get(child)
            if ballot is None or ballot.root != self.place.root:
                costs = {}
                continue
            theirs = _unpacked(ballot)
            costs = {c: cost + theirs[c] for c, cost in costs.items() if c in theirs}
            routers, clients = routers + ballot.routers, clients + ballot.clients
            mbps, spent = mbps + ballot.mbps, spent + ballot.cost
        packed = tuple((c.subchannel, c.width_mhz, _figure(cost)) for c, cost in costs.items())
        counts = (min(routers, _MAX_COUNT), min(clients, _MAX_COUNT))
        return Ballot(self._band, self.place.root, *counts, packed, _figure(mbps), _figure(spent))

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


def _unpacked(ballot: Ballot) -> _Costs:
    return {Channel.of(primary, mhz): cost for primary, mhz, cost in ballot.costs}
