"""Offered rates: what this router can pass on, divided among its clients and its upstream links.

The division is max-min fair by the number of sources behind each. Rates count both directions.
"""

import math
from collections import deque
from collections.abc import Hashable

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency, usual_mbps
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import Claim, Offer
from meshtune_agent.core.rates.max_min import Claimant, fair_shares
from meshtune_agent.core.routing.next_hops import Hop
from meshtune_agent.core.routing.upstream import UpstreamLink

MAX_MBPS = 1e6
# Clients that send less than this are not counted as a source.
SOURCE_MBPS = 0.05
_LEAST_SOURCES = 0.05
_LEAST_LIMIT_MBPS = 0.25
# Traffic that fills its limit hides how much more it would take.
_AT_LIMIT, _OVER_LIMIT, _GUESS, _LEAST_GUESS_MBPS = 0.94, 1.12, 1.6, 4.0
# No limit is set while the offer is this many times the demand.
_AMPLE = 1.5
# Nor for this many readings: most shortfalls end with a move, and a limit can make TCP time out.
_PATIENCE = 5
# A limit rises by at most this factor at a reading, and ends at this many times the demand.
_RISE, _SLACK = 1.3, 1.45
# Below this share of the demand there is no waiting: a flooded anchor lets no move be agreed.
_FLOOD = 0.3
# Sources on fast links get more, by the rate to this power: 0 is equal rates, 1 equal airtime.
# A slow link on the anchor holds everyone up, and no move can take it away.
_RATE_BIAS, _ANCHOR_BIAS = 0.35, 0.8
# A source counts as much as our own clients if its link has this share of the radio's best rate.
_PAR = 0.735
# Airtime counts only as far as it is scarce, which it fully is on a channel this busy.
_SCARCE = 0.6
# Where loads are known, a source's weight is (1 + _PATH_COST × its path's airtime) ** -_PATH_BIAS,
# with airtime in hops of an ordinary link. Both were tuned for throughput × Jain's index.
_PATH_COST, _PATH_BIAS = 3.0, 0.9
_SECOND_TURN = 0.4
_POOR = 0.5
# A channel that reads this busy has a standing queue.
_SATURATED = 0.995
_SMOOTHING = 0.4
# Of the airtime that a link loses to hidden senders, they lose this much in turn.
_MUTUAL = 0.6
_ONWARD = "onward"


class _Direction:
    """Our own clients' uploads, or their downloads."""

    def __init__(self) -> None:
        self.want_mbps = 0.0
        self.guessed = False
        self.limit_mbps: float | None = None
        # A new limit takes a few readings to show.
        self._recent_limits: deque[float] = deque([math.inf], maxlen=3)

    def measure(self, mbps: float, choked: bool = False, fills_limit: bool = False) -> None:
        """`choked`: most of it may be lost before it is counted."""
        self._recent_limits.append(self.limit_mbps or math.inf)
        limit = min(self._recent_limits)
        # Traffic far above the limit is not backing off, so it shows all that it wants.
        held = _AT_LIMIT * limit <= mbps <= _OVER_LIMIT * limit
        self.guessed = held or choked
        self.want_mbps = max(_GUESS * mbps, _LEAST_GUESS_MBPS) if self.guessed else mbps
        if fills_limit and self.limit_mbps:
            # However little arrives, all that the limit lets through may have been sent.
            self.want_mbps = max(self.want_mbps, self.limit_mbps)


def link_mbps(port: Port, neighbour: Neighbour) -> float:
    """What the link carries with the channel to itself and no repeats."""
    station = neighbour.station(port) if port.radio else None
    return (
        port.station_mbps(station) if station else neighbour.clear_mbps(port, port.channel) or 1.0
    )


class Admission:
    def __init__(self, node: Node) -> None:
        self.upload, self.download = _Direction(), _Direction()
        # What reaches this router to be passed on, and the sources that it comes from.
        self.demand_mbps = 0.0
        self.sources = 0.0
        # What it can pass on.
        self.onward_mbps = 0.0
        # The Mb/s that other links lose for each Mb/s on our way to the exit.
        self.toll = 0.0
        # The airtime that each Mb/s takes on the way.
        self.path_airtime = 0.0
        # A channel between here and the exit is full.
        self.saturated = False
        # How many more readings may show a shortfall before our clients are limited.
        self._patience = _PATIENCE
        self._hops, self._upstream = node.hops, node.upstream
        self._by_path = node.weighs_loads

    @property
    def own_mbps(self) -> float:
        return self.upload.want_mbps + self.download.want_mbps

    def measure(self, upload_mbps: float, download_mbps: float) -> None:
        self.upload.measure(upload_mbps)
        offers = (_offer(hop) for hop in self._hops.table.values() if hop.weight)
        lossy = any(offer and offer.efficiency < _POOR for offer in offers)

        # Acknowledgements, and a relay's own chatter, are not a download.
        others_mbps = max(self.demand_mbps - self.download.want_mbps, upload_mbps)
        choked = (lossy or self.saturated) and download_mbps > 0.1 * others_mbps + 0.005
        self.download.measure(download_mbps, choked, fills_limit=choked and self._by_path)

    def infer(self, radios: list[Port], downstream: list[Neighbour]) -> None:
        """Where forwarding is not ours, take the demand from what the radios carry onward."""
        stations = [s for port in radios for n in downstream if (s := n.station(port))]
        carried_mbps = sum((s.tx_mbps or 0.0) + (s.rx_mbps or 0.0) for s in stations)
        full = any(port.airtime > 0.1 and port.airtime >= port.budget for port in radios)
        full |= self._by_path and any(
            port.mbps and (port.busy or 0.0) >= _SATURATED for port in radios
        )
        if full:
            carried_mbps *= _GUESS
        fed_mbps = sum(claim.want_mbps for _, claim in self._upstream.claims())
        self.measure(max(carried_mbps - fed_mbps, 0.0) if carried_mbps > SOURCE_MBPS else 0.0, 0.0)
        self.upload.guessed = full

    def update(self, uplink_mbps: float | None, limiting: bool) -> None:
        """Set every hop's capacity, every upstream link's offer and our clients' limits."""
        used = [hop for hop in self._hops.table.values() if hop.weight]
        claims = self._upstream.claims()
        relaying = {link.port for link, claim in claims if link.port.radio and claim.sources}
        onward: dict[Hashable, float] = {_ONWARD: 1.0}
        self.toll = self.path_airtime = 0.0
        hosts_full = any(p.radio and (p.busy or 0.0) >= _SATURATED for p in relaying)
        self.saturated = self._by_path and (hosts_full or any(map(_is_saturated, used)))
        for hop in used:
            airtime, state = self._measure(hop, used), hop.neighbour.state
            self.toll += hop.weight * (hop.toll + (state.toll if state else 0.0))
            self.path_airtime += hop.weight * (airtime + (state.path_airtime if state else 0.0))
            if hop.port in relaying:
                onward[hop.port] = onward.get(hop.port, 0.0) + hop.weight * airtime
        self.onward_mbps = uplink_mbps or sum(hop.capacity_mbps for hop in used)

        own_mbps = self.own_mbps
        own_weight = self._own_weight(used) if self._by_path else 1.0
        claimants = [Claimant(own_mbps, own_weight, onward)]
        claimants += [_claimant(link, claim, onward, self._by_path) for link, claim in claims]
        supply: dict[Hashable, float] = {f.port: _supply(f.port) for f, _ in claims}
        # What would arrive if all of it could be passed on.
        arriving = [_claimant(link, claim, {}, self._by_path) for link, claim in claims]
        self.demand_mbps = own_mbps + sum(share.granted for share in fair_shares(arriving, supply))
        # Traffic that leaves by the radio that it came in on takes two turns, and counts for less.
        again = {p: sum(hop.weight for hop in used if hop.port is p) for p in relaying}
        discount = 0.0 if self._by_path else _SECOND_TURN
        self.sources = (own_weight if own_mbps > SOURCE_MBPS else 0) + sum(
            claim.sources * (1 - discount * again.get(link.port, 0)) for link, claim in claims
        )

        own, *shares = fair_shares(claimants, supply | {_ONWARD: self.onward_mbps})
        for (link, _), share in zip(claims, shares, strict=True):
            link.offer(min(share.offered, MAX_MBPS))
        measured = all(hop.port.radio is None or hop.port.busy is not None for hop in used)
        self._limit_clients(own.offered if limiting and measured and used else math.inf)

    def _own_weight(self, used: list[Hop]) -> float:
        """Our clients count for less, the more scarce airtime their whole path takes."""
        radios = [(hop.port, hop.port.radio) for hop in used if hop.port.radio]
        cost = max((_scarcity(port) * usual_mbps(radio) for port, radio in radios), default=0.0)
        return float((1 + _PATH_COST * cost * self.path_airtime) ** -_PATH_BIAS)

    def _limit_clients(self, offered_mbps: float) -> None:
        own_mbps = self.own_mbps
        limit_mbps = (self.upload.limit_mbps or 0.0) + (self.download.limit_mbps or 0.0)
        if self._by_path and 0 < limit_mbps < _SLACK * own_mbps and offered_mbps < math.inf:
            # What a limit holds back would come all at once, so it rises in steps until slack.
            offered_mbps = min(offered_mbps, _RISE * limit_mbps, 0.99 * _AMPLE * own_mbps)
        if offered_mbps >= _AMPLE * own_mbps:
            self._patience = _PATIENCE
        elif offered_mbps < _FLOOD * own_mbps:
            self._patience = -1
        else:
            self._patience -= 1
        for direction in (self.upload, self.download):
            direction.limit_mbps = None
            # A trickle, such as the acknowledgements of the other direction, is left alone.
            if self._patience < 0 and direction.want_mbps > 0.1 * own_mbps:
                part_mbps = offered_mbps * direction.want_mbps / own_mbps
                direction.limit_mbps = max(part_mbps, _LEAST_LIMIT_MBPS)

    def _measure(self, hop: Hop, used: list[Hop]) -> float:
        """Set the hop's capacity. Returns the airtime that 1 Mb/s takes on it."""
        station = hop.neighbour.station(hop.port)
        clear_mbps = link_mbps(hop.port, hop.neighbour)
        mbps = clear_mbps * efficiency(station)
        offer = _offer(hop)
        if hop.port.radio:
            # Only a sender sees its repeats, so for downloads the neighbour tells us.
            seen = min(efficiency(station), offer.efficiency if offer else 1.0)
            smooth = hop.efficiency + _SMOOTHING * (max(seen, 0.1) - hop.efficiency)
            harm = (1 / smooth - 1) * _MUTUAL + hop.port.rent
            hop.set_quality(smooth, toll=harm * usual_mbps(hop.port.radio) / clear_mbps)
            hop.neighbour.learn_efficiency(hop.port.cell.channel, smooth)
        # A link that loses most of its frames mostly harms others, so it holds back.
        restraint = min(hop.efficiency / _POOR, 1.0)
        part = (
            restraint * hop.weight / sum(other.weight for other in used if other.port is hop.port)
        )
        ours_mbps = mbps * hop.port.budget * part if hop.port.radio else mbps
        hop.set_capacity(min(ours_mbps, offer.mbps if offer else hop.capacity_mbps or ours_mbps))
        return 1 / mbps


def _offer(hop: Hop) -> Offer | None:
    offers = hop.neighbour.state.offers if hop.neighbour.state else None
    return offers.get(hop.port.index) if offers else None


def _is_saturated(hop: Hop) -> bool:
    """It, or a link further on, is likely to be dropping what it cannot send."""
    state = hop.neighbour.state
    return (hop.port.busy or 0.0) >= _SATURATED or bool(state and state.saturated)


def _scarcity(port: Port) -> float:
    return min(max(port.busy or 0.0, port.airtime) / _SCARCE, 1.0)


def _supply(port: Port) -> float:
    return port.budget if port.radio else 1.0


def _claimant(
    link: UpstreamLink, claim: Claim, onward: dict[Hashable, float], by_path: bool
) -> Claimant:
    station = link.neighbour.station(link.port)
    mbps = link_mbps(link.port, link.neighbour) * efficiency(station)
    weight = max(claim.sources, _LEAST_SOURCES)
    if (radio := link.port.radio) and not by_path:
        power = _scarcity(link.port) * (_ANCHOR_BIAS if link.port.base else _RATE_BIAS)
        weight *= (
            mbps * max(claim.efficiency, 0.1) / (_PAR * radio.curve(radio.channel)[-1][1])
        ) ** power
    costs = onward | {link.port: onward.get(link.port, 0.0) + 1 / mbps}
    return Claimant(claim.want_mbps, weight, costs)
