"""Offered rates: what this router can pass on, divided among its clients and its upstream links.

The division is max-min fair by the number of sources behind each. On the air, rates count both
directions together.
"""

import math
from collections.abc import Hashable

from meshtune_agent.core.model.neighbour import Neighbour, Neighbours
from meshtune_agent.core.model.port import FILLING, LEAST_EFFICIENCY, Port, efficiency, usual_mbps
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.demand import Memory, Usual
from meshtune_agent.core.rates.limits import GUESS, LEAST_GUESS_MBPS, TRICKLE, Direction, LimitTrial
from meshtune_agent.core.rates.max_min import Claimant, Duplex, divide_uplink, fair_shares
from meshtune_agent.core.routing.next_hops import Hop
from meshtune_agent.core.routing.upstream import UpstreamLink
from meshtune_agent.core.wire.messages import Claim, Offer

MAX_MBPS = 1e6
_LEAST_SOURCES = 0.05
_LEAST_LIMIT_MBPS = 2.0
# Overflows are counted at each reading, and the count fades to this share of itself. They last
# after two readings, or three where loads are known. At the last level they are not our own probe.
_FADING, _LASTING, _CHOKING = 0.8, (1.5, 2.4), 3.3
# A link that repeats leave less than this of loses packets outright.
_POOR = 0.4
# Sources on fast links get more, by the rate to this power: 0 is equal rates, 1 equal airtime.
_RATE_BIAS = 0.4
# A source counts as much as our own clients if its link has this share of the radio's best rate.
_PAR = 0.735
# Airtime counts only as far as it is scarce, which it fully is on a channel this busy.
_SCARCE = 0.6
# Where loads are known, a source's weight is (1 + _PATH_COST × its path's airtime) ** -_PATH_BIAS,
# with airtime in hops of an ordinary link. Both were tuned for throughput × Jain's index.
_PATH_COST, _PATH_BIAS = 3.0, 0.7
_SECOND_TURN = 0.4
_SERVED = 1.1
# Of the airtime that a link loses to hidden senders, they lose this much in turn.
_MUTUAL = 0.6
_ONWARD = "onward"


class Admission:
    def __init__(self, node: Node) -> None:
        self.upload, self.download = (Direction(way, node.outbox) for way in ("upload", "download"))
        # What reaches this router to be passed on: now, and as remembered.
        self.demand_mbps = 0.0
        self.usual = Usual()
        # The sources that it comes from, and the share of it that goes toward the exit.
        self.sources = self.upward = 0.0
        # What it can pass on.
        self.onward_mbps = 0.0
        # The Mb/s that other links lose for each Mb/s on our way to the exit.
        self.toll = 0.0
        # The airtime that each Mb/s takes on the way.
        self.path_airtime = 0.0
        # Where a queue between here and the exit overflows.
        self.overflow: str | None = None
        # What the base routing carries onward, where forwarding is not ours.
        self._carried_mbps = 0.0
        self._overflows = 0.0
        self._memory, self._neighbours = Memory(), node.neighbours
        self._trial = LimitTrial(node.throughput, node.outbox)
        self._hops, self._upstream, self._radios = node.hops, node.upstream, node.radios
        self._occupancy, self._loads, self._by_path = node.occupancy, node.loads, node.weighs_loads

    @property
    def own_mbps(self) -> float:
        return self.upload.want_mbps + self.download.want_mbps

    @property
    def is_guessing(self) -> bool:
        return self.upload.guessed or self.download.guessed

    @property
    def busy_mbps(self) -> float:
        """The demand that links and channels are chosen for."""
        hops = self._hops.table.values()
        filling = not self.is_guessing and any(h.weight and h.port.airtime > FILLING for h in hops)
        # Paced TCP fills a link and overflows nothing, so it shows no more than it gets.
        hidden_mbps = GUESS * min(self.demand_mbps, self.onward_mbps) if filling else 0.0
        return max(self.demand_mbps, self.usual.busy_mbps, hidden_mbps)

    @property
    def is_served(self) -> bool:
        """The base routing carries all that is wanted, whatever our own links would."""
        return self.busy_mbps < _SERVED * self._carried_mbps

    def measure(self, upload_mbps: float, download_mbps: float) -> None:
        self._carried_mbps = 0.0
        self.upload.measure(upload_mbps)
        # Acknowledgements, and a relay's own chatter, are not a download.
        others_mbps = max(self.demand_mbps - self.download.want_mbps, upload_mbps)
        downloading = download_mbps > TRICKLE * (others_mbps + SOURCE_MBPS)
        choked = downloading and self._overflows >= _CHOKING
        self.download.measure(download_mbps, choked)
        self._memory.learn(upload_mbps + download_mbps)
        used = [hop for hop in self._hops.table.values() if hop.weight]
        self.overflow = _overflow(used, self._neighbours)
        # What overflowed on the channel that a radio leaves says nothing of the next.
        moving = any(hop.port.heading for hop in used)
        self._overflows = 0.0 if moving else _FADING * self._overflows + bool(self.overflow)

    def infer(self, downstream: list[Neighbour], wired: bool) -> None:
        """Where forwarding is not ours, take the demand from what the radios carry onward."""
        radios = self._radios
        carried_mbps = sum(s.mbps for port in radios for n in downstream if (s := n.station(port)))
        # The base routing may not use the links that we would, but what ends here is surely ours.
        stations = (s for port in radios for s in port.stations.values() if not wired)
        own_mbps = abs(sum((s.rx_mbps or 0.0) - (s.tx_mbps or 0.0) for s in stations))
        most_mbps = max(carried_mbps, own_mbps)
        full = self._overflows >= _CHOKING or any(port.is_full for port in radios)
        if full and carried_mbps > SOURCE_MBPS:
            # The agents' own chatter must not pass for a starved home.
            starved = carried_mbps > TRICKLE * _LEAST_LIMIT_MBPS
            carried_mbps = max(GUESS * carried_mbps, LEAST_GUESS_MBPS * starved)
        fed_mbps = sum(claim.want_mbps for _, claim in self._upstream.claims())
        own_mbps = max(carried_mbps - fed_mbps, own_mbps)
        self.measure(own_mbps if most_mbps > SOURCE_MBPS else 0.0, 0.0)
        self.upload.guessed = full
        self._carried_mbps = 0.0 if full else most_mbps

    def update(self, uplink: Duplex | None, limiting: bool, now: float) -> None:
        """Set every hop's capacity, every upstream link's offer and our clients' limits."""
        used = [hop for hop in self._hops.table.values() if hop.weight]
        claims = self._upstream.claims()
        relaying = {link.port for link, claim in claims if link.port.radio and claim.sources}
        onward = self._measure_path(used, relaying)
        own = Claimant(self.own_mbps, self._own_weight(used) if self._by_path else 1.0, onward)
        supply: dict[Hashable, float] = {link.port: link.port.budget.airtime for link, _ in claims}
        self._add_up_demand(own, claims, supply)
        # Traffic that leaves by the radio that it came in on takes two turns, and counts for less.
        again = {p: sum(hop.weight for hop in used if hop.port is p) for p in relaying}
        discount = 0.0 if self._by_path else _SECOND_TURN
        self.sources = (own.weight if own.want > SOURCE_MBPS else 0) + sum(
            claim.sources * (1 - discount * again.get(link.port, 0)) for link, claim in claims
        )

        wants = [Duplex(self.upload.want_mbps, self.download.want_mbps)]
        wants += [Duplex(c.want_mbps * c.upward, c.want_mbps * (1 - c.upward)) for _, c in claims]
        if (wanted_mbps := sum(map(sum, wants))) > SOURCE_MBPS:
            self.upward = sum(want.up for want in wants) / wanted_mbps
        claimants = [own, *(_claimant(*each, onward, self._by_path) for each in claims)]
        # What a home takes of the air is nothing to the uplink.
        weights = [1.0, *(claim.active or _sources(claim) for _, claim in claims)]
        ours, *theirs = parts = divide_uplink(uplink or _ceiling(used), wants, weights)
        if uplink:
            way = 0 if self.upward > 1 / 2 else 1
            spare_mbps = max(uplink[way] - sum(want[way] for want in wants), 0.0)
            self.onward_mbps = spare_mbps + sum(part.granted_mbps for part in parts)
        else:
            supply[_ONWARD] = self.onward_mbps = sum(hop.capacity_mbps for hop in used)
        fitted = [c._replace(want=p.granted_mbps) for c, p in zip(claimants, parts, strict=True)]
        for port in {link.port for link, _ in claims if link.port.radio}:
            wanted = sum(each.want * each.costs.get(port, 0.0) for each in fitted)
            supply[port] = min(max(wanted, supply[port]), port.budget.most)
        own_share, *shares = fair_shares(fitted, supply)
        for (link, _), share, part in zip(claims, shares, theirs, strict=True):
            link.offer_mbps = min(share.offered, part.offered_mbps, MAX_MBPS)
            link.ceiling = part.ceiling
        measured = all(hop.port.radio is None or hop.port.busy is not None for hop in used)
        limited = any(each.limit_mbps for each in (self.upload, self.download))
        harmful = self._trial.fails(limited, self._overflows >= _LASTING[self._by_path], now)
        offered_mbps = math.inf if harmful else own_share.offered
        allowed = limiting and measured and bool(used)
        self._limit_clients(offered_mbps if allowed else None, ours.ceiling, now)

    def _measure_path(self, used: list[Hop], relaying: set[Port]) -> dict[Hashable, float]:
        """Returns what each Mb/s that is passed on takes of each resource."""
        onward: dict[Hashable, float] = {_ONWARD: 1.0}
        self.toll = self.path_airtime = 0.0
        for hop in used:
            airtime, state = self._measure(hop, used), hop.neighbour.state
            self.toll += hop.weight * (hop.toll + (state.toll if state else 0.0))
            self.path_airtime += hop.weight * (airtime + (state.path_airtime if state else 0.0))
            if hop.port in relaying:
                onward[hop.port] = onward.get(hop.port, 0.0) + hop.weight * airtime
        return onward

    def _add_up_demand(
        self, own: Claimant, claims: list[tuple[UpstreamLink, Claim]], supply: dict[Hashable, float]
    ) -> None:
        """What would arrive if all of it could be passed on."""
        self.demand_mbps, self.usual = own.want, self._memory.usual
        if not claims:
            return
        arriving = [_claimant(link, claim, {}, self._by_path) for link, claim in claims]
        self.demand_mbps += sum(share.granted for share in fair_shares(arriving, supply))
        usuals = [usual_of(claim) for _, claim in claims]
        busy = [c._replace(want=u.busy_mbps) for c, u in zip(arriving, usuals, strict=True)]
        for usual, share in zip(usuals, fair_shares(busy, supply), strict=True):
            self.usual = self.usual.plus(usual.scaled(share.granted / (usual.busy_mbps or 1.0)))

    def _own_weight(self, used: list[Hop]) -> float:
        """Our clients count for less, the more scarce airtime their whole path takes."""
        radios = [(hop.port, hop.port.radio) for hop in used if hop.port.radio]
        cost = max((_scarcity(port) * usual_mbps(radio) for port, radio in radios), default=0.0)
        return float((1 + _PATH_COST * cost * self.path_airtime) ** -_PATH_BIAS)

    def _limit_clients(self, offered_mbps: float | None, ceiling: Duplex, now: float) -> None:
        ways = self.upload, self.download
        wants = list(map(min, (way.want_mbps for way in ways), ceiling))
        lasting = self.overflow if self._overflows >= _LASTING[self._by_path] else None
        for way, want_mbps, most_mbps in zip(ways, wants, ceiling, strict=True):
            share_mbps = math.inf
            if offered_mbps is not None and want_mbps > TRICKLE * sum(wants):
                share_mbps = max(offered_mbps * want_mbps / sum(wants), _LEAST_LIMIT_MBPS)
            if offered_mbps is not None and most_mbps < share_mbps * 1.02:
                way.limit(most_mbps, "the gateway's uplink is full", now)
            else:
                way.limit(share_mbps, lasting, now)

    def _measure(self, hop: Hop, used: list[Hop]) -> float:
        """Set the hop's capacity. Returns the airtime that 1 Mb/s takes on it."""
        station = hop.neighbour.station(hop.port)
        clear_mbps = hop.neighbour.link_mbps(hop.port)
        mbps = clear_mbps * efficiency(station)
        offer = _offer(hop)
        if hop.port.radio:
            theirs = offer.efficiency if offer else 1
            hop.efficiency = hop.neighbour.learn_efficiency(hop.port, theirs)
            hop.toll = (1 / hop.efficiency - 1) * _MUTUAL * usual_mbps(hop.port.radio) / clear_mbps
        part = hop.weight / sum(other.weight for other in used if other.port is hop.port)
        ours_mbps = mbps * self._airtime(hop.port) * part if hop.port.radio else mbps
        if station and hop.port.mbps and any(other.port is not hop.port for other in used):
            # Traffic is split by capacity, and what the radio relays is none of that.
            behind = (link.neighbour.station(hop.port) for link in self._upstream.on(hop.port))
            relayed = sum(each.mbps / hop.port.station_mbps(each) for each in behind if each)
            ours_mbps = max(ours_mbps - mbps * relayed * part, ours_mbps / 10)
        hop.set_capacity(min(ours_mbps, offer.mbps if offer else hop.capacity_mbps or ours_mbps))
        return 1 / mbps

    def _airtime(self, port: Port) -> float:
        """However little the radio takes now, contention would win it its turns."""
        busy = self.demand_mbps > SOURCE_MBPS
        if busy and not self._by_path:
            return port.budget.airtime
        senders = self._occupancy.surroundings.senders
        turns = 1 + sum(parts.count(port.channel.subchannel) for _, parts, _ in senders)
        due = min(1 / max(turns, 2), self._loads.due(port) if busy else 1.0)
        return max(port.budget.airtime, due * (1 - self._occupancy.foreign_on(port.channel)))


def _offer(hop: Hop) -> Offer | None:
    return hop.neighbour.state.offers.get(hop.port.index) if hop.neighbour.state else None


def usual_of(claim: Claim) -> Usual:
    return Usual(claim.mean_mbps, claim.deviation_mbps)


def _sources(claim: Claim) -> float:
    """An idle router is offered what its clients would get if they began."""
    return max(claim.sources or claim.share, _LEAST_SOURCES)


def _ceiling(used: list[Hop]) -> Duplex:
    """What the uplinks behind our next hops leave us, in each direction where any is full."""
    said = [(hop.capacity_mbps, (_offer(hop) or Offer(0.0, 1.0))[2:]) for hop in used]
    return Duplex._make(
        sum(min(ceiling[way] or math.inf, mbps) for mbps, ceiling in said)
        if any(ceiling[way] for _, ceiling in said)
        else math.inf
        for way in range(2)
    )


def _overflow(used: list[Hop], neighbours: Neighbours) -> str | None:
    for hop in used:
        if hop.port.budget.congested:
            return f"a queue on channel {hop.port.channel.primary} overflows"
        near = (n.hello for n in neighbours.values() if n.hello and n.loss_db is not None)
        theirs = (part for hello in near for part in hello.overflows)
        if hop.port.budget.exceeds_due and hop.port.channel.subchannel in theirs:
            return f"a neighbour's queue on channel {hop.port.channel.primary} overflows"
        if hop.efficiency < _POOR:
            return f"the link to {hop.neighbour.name} loses most of its frames"
        if (state := hop.neighbour.state) and state.saturated:
            return f"a queue beyond {hop.neighbour.name} overflows"
    return None


def _scarcity(port: Port) -> float:
    return min(max(port.busy or 0.0, port.airtime) / _SCARCE, 1.0)


def _claimant(
    link: UpstreamLink, claim: Claim, onward: dict[Hashable, float], by_path: bool
) -> Claimant:
    station = link.neighbour.station(link.port)
    mbps = link.neighbour.link_mbps(link.port) * efficiency(station)
    weight = _sources(claim)
    if (radio := link.port.radio) and not by_path:
        par_mbps = _PAR * radio.curve(radio.channel)[-1][1]
        rate = mbps * max(claim.efficiency, LEAST_EFFICIENCY) / par_mbps
        weight *= rate ** (_scarcity(link.port) * _RATE_BIAS)
    costs = onward | {link.port: onward.get(link.port, 0.0) + 1 / mbps}
    return Claimant(claim.want_mbps, weight, costs)
