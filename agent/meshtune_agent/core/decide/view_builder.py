"""Builds a policy's view from our measurements and our neighbours' state."""

from collections.abc import Iterator
from typing import NamedTuple

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency, usual_mbps
from meshtune_agent.core.moves.negotiation import Negotiation
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import RadioState, tag
from meshtune_agent.core.rates.admission import link_mbps
from meshtune_agent.core.routing.feasibility import ett_us
from meshtune_agent.core.routing.next_hops import Hop, LinkKey
from meshtune_agent.core.sensing.interference import (
    USABLE,
    Interference,
    fragility,
    reliability,
)
from meshtune_agent.core.view import Onward, OwnCell, Pair, Prospect, Step


class Target(NamedTuple):
    """What a pair stands for."""

    port: Port
    neighbour: Neighbour
    # The radio at the far end; None for a cable.
    far: RadioState | None

    @property
    def link(self) -> LinkKey:
        return self.port, self.neighbour


class _Link(NamedTuple):
    """What all the pairs toward one neighbour have in common."""

    neighbour: Neighbour
    onward: Onward
    prospects: Interference
    outward: float
    fragility: float
    reliability: float


class ViewBuilder:
    def __init__(self, node: Node, negotiation: Negotiation) -> None:
        self._node = node
        self._negotiation = negotiation

    def pairs(self, with_others: bool, with_moves: bool, now: float) -> dict[Pair, Target]:
        """The pairs in use; with the others that exist; and with those that need a move."""
        found: dict[Pair, Target] = {}
        movers = self._movers(now) if with_moves else {}
        used = {hop.neighbour for hop in self._node.hops.table.values() if hop.share}
        in_hearing, outward = self._in_hearing(), self._outward()
        for successor in self._node.feasibility.successors:
            neighbour = successor.neighbour
            if not with_others and neighbour not in used:
                continue
            link = _Link(
                neighbour,
                _onward(neighbour, successor.distance),
                Interference(self._node.occupancy, neighbour, in_hearing),
                outward,
                *self._margins(neighbour),
            )
            for port, far in self._existing(neighbour, with_others, now):
                found[self._present(link, port, far)] = Target(port, neighbour, far)
            for port, far, channel, step in self._reachable(neighbour, movers):
                pair = self._estimate(link, port, far, channel, step, movers[channel][1])
                if pair.rate_mbps:
                    found[pair] = Target(port, neighbour, far)
        return found

    def cells(self, now: float) -> dict[str, tuple[OwnCell, Port, list[Neighbour]]]:
        """The cells that we may move, with the neighbours who must agree."""
        found = {}
        for port in self._node.radios:
            members = self._members(port)
            if not port.pinned and members and port.airtime and now >= port.reserved_until:
                found[port.interface] = (self._cell(port, members, now), port, members)
        return found

    def downstream_neighbours(self) -> set[Neighbour]:
        return {successor.neighbour for successor in self._node.feasibility.successors}

    def scarcity(self) -> tuple[float, float]:
        """The rate of an ordinary link, and how crowded the channels are."""
        radio = self._node.radios[-1].radio if self._node.radios else None
        if radio is None:
            return 0.0, 0.0
        around = self._node.occupancy.surroundings
        taken = [around.heard.get(c, 0.0) + around.distant.get(c, 0.0) for c in radio.channels]
        quieter = sorted(taken)[: len(taken) // 2 + 1]
        return usual_mbps(radio), min(sum(quieter) / len(quieter) / USABLE, 1.0)

    def _cell(self, port: Port, members: list[Neighbour], now: float) -> OwnCell:
        stations = [station for member in members if (station := member.station(port))]
        mbps = sum((s.tx_mbps or 0.0) + (s.rx_mbps or 0.0) for s in stations)
        outward = port.sending / (port.sending + port.receiving)
        in_hearing, movers = self._in_hearing(), {member.tag for member in members}
        links = [
            (
                Interference(self._node.occupancy, member, in_hearing, movers),
                self._margins(member)[0],
            )
            for member in members
        ]

        def prospect(channel: int) -> Prospect:
            busy, sound, harm = zip(*(p.on(channel, outward, f) for p, f in links), strict=True)
            return Prospect(max(busy), sum(sound) / len(links), sum(harm) / len(links))

        states = [member.state for member in members if member.state]
        theirs = {r.cell.channel for s in states for r in s.radios if r.fixed or r.in_use}
        channels = set(self._negotiation.channels_for(port, now)) - theirs - {port.cell.channel}
        others = max((port.busy or 0.0) - port.airtime, 0.0)
        here = prospect(port.cell.channel)._replace(busy=others)
        elsewhere = {channel: prospect(channel) for channel in sorted(channels)}
        claims = [claim for link in self._node.upstream.on(port) if (claim := link.claim)]
        # Where there are no claims, a full cell is taken to want more.
        want_mbps = sum(claim.want_mbps for claim in claims) or mbps * (
            2 if port.airtime >= port.budget else 1
        )
        rate_mbps = len(members) / sum(1 / link_mbps(port, member) for member in members)
        rates = (mbps, want_mbps, rate_mbps)
        return OwnCell(port.interface, port.cell.channel, *rates, port.airtime, here, elsewhere)

    def _members(self, port: Port) -> list[Neighbour]:
        assert port.radio
        if not port.radio.keeps_mesh:
            owned = port.cell.owned_by(self._node.settings.name)
            return [link.neighbour for link in self._node.upstream.on(port)] if owned else []
        # A mesh with no owner is led by its router nearest the exit, if all in it run an agent.
        peers = [n for n in self._node.neighbours.values() if n.station(port)]
        ours = (self._node.feasibility.distance, self._node.settings.name)
        leads = all(ours < (peer.distance, peer.name) for peer in peers)
        return peers if leads and len(peers) == len(port.stations) else []

    def _refuses(self, neighbour: Neighbour) -> bool:
        """A router that only advises supposes that its neighbours would take part too."""
        abstains = neighbour.state is not None and neighbour.state.abstains
        return abstains and self._node.mode.permits.tuning

    def _in_hearing(self) -> set[int]:
        return {
            tag(self._node.settings.name),
            *(neighbour.tag for neighbour in self._node.neighbours.values()),
        }

    def _outward(self) -> float:
        """The share of our traffic that goes toward the exit."""
        stations = [s for h in self._node.hops.table.values() if (s := h.neighbour.station(h.port))]
        sent, received = (
            sum(s.tx_mbps or 0 for s in stations),
            sum(s.rx_mbps or 0 for s in stations),
        )
        return sent / (sent + received) if sent + received else 0.5

    def _margins(self, neighbour: Neighbour) -> tuple[float, float]:
        """The fragility and the reliability of a link to it."""
        port = self._node.radios[-1] if self._node.radios else None
        if port is None or port.radio is None or neighbour.loss_db is None:
            return 0.0, 1.0
        snr_db = port.radio.power_dbm - neighbour.loss_db - port.noise_dbm
        return fragility(port.radio.curve, snr_db), reliability(port.radio.curve, snr_db)

    def _movers(self, now: float) -> dict[int, tuple[Port, float]]:
        """By channel, the radio that would give up least to go there, and how much that is."""
        able = [
            (p, self._carries_mbps(p))
            for p in self._node.radios
            if self._negotiation.can_leave(p, now)
        ]
        movers: dict[int, tuple[Port, float]] = {}
        for port, mbps in sorted(able, key=lambda each: -each[1]):
            for channel in self._negotiation.channels_for(port, now):
                # Taking the radio that idles there already keeps two of ours off one channel.
                if channel not in movers or movers[channel][0].cell.channel != channel:
                    movers[channel] = (port, mbps)
        return movers

    def _carries_mbps(self, port: Port) -> float:
        hops = self._node.hops.table.values()
        return sum(hop.capacity_mbps + 1e-3 for hop in hops if hop.port is port and hop.share)

    def _existing(
        self, neighbour: Neighbour, with_others: bool, now: float
    ) -> Iterator[tuple[Port, RadioState | None]]:
        for port in neighbour.contacts:
            if port.radio is None and not self._node.hops.barred(port, neighbour, now):
                yield port, None
        theirs = {radio.cell: radio for radio in neighbour.state.radios} if neighbour.state else {}
        for port in self._node.radios:
            if port.moving or self._node.hops.barred(port, neighbour, now):
                continue
            hop = self._node.hops.table.get((port, neighbour))
            if hop and hop.share:
                yield port, theirs.get(port.cell) or RadioState(port.cell, hop.address)
            elif with_others and port.cell in theirs and self._may_use(port, neighbour, now):
                yield port, theirs[port.cell]

    def _may_use(self, port: Port, neighbour: Neighbour, now: float) -> bool:
        assert port.radio
        if not neighbour.station(port) or (port.radio.keeps_mesh and not port.base):
            return False
        if port.pinned:
            return port.base or port.cell.channel != self._node.radios[0].cell.channel
        return port.cell.channel in self._negotiation.channels_for(port, now)

    def _reachable(
        self, neighbour: Neighbour, movers: dict[int, tuple[Port, float]]
    ) -> Iterator[tuple[Port, RadioState, int, Step]]:
        state, opened = neighbour.state, set()
        if not (movers and state and state.surroundings) or self._refuses(neighbour):
            return
        for far in state.radios[1:]:
            channel = far.cell.channel
            if (
                channel in movers
                and far.in_use
                and all(p.cell != far.cell for p in self._node.radios)
            ):
                yield movers[channel][0], far, channel, Step.JOIN
            for channel in far.opens:
                if channel in movers and channel not in opened:
                    opened.add(channel)
                    yield movers[channel][0], far, channel, Step.OPEN

    def _present(self, link: _Link, port: Port, far: RadioState | None) -> Pair:
        hop = self._node.hops.table.get((port, link.neighbour))
        if far is None:
            mbps = port.cable_mbps
            onward = link.onward._replace(distance=link.neighbour.distance + ett_us(mbps))
            capacity_mbps = min(mbps, onward.spare_mbps)
            pair = Pair(onward, 0, Step.READY, port.interface, mbps, 0.0, 1.0, capacity_mbps)
        else:
            pair = self._estimate(link, port, far, port.cell.channel, Step.READY, 0.0)
        return _measured(pair, hop) if hop and (hop.share or hop.weight) else pair

    def _estimate(
        self,
        link: _Link,
        port: Port,
        far: RadioState,
        channel: int,
        step: Step,
        replaces_mbps: float,
    ) -> Pair:
        radio, neighbour = port.radio, link.neighbour
        assert radio
        busy, sound, harm = link.prospects.on(channel, link.outward, link.fragility)
        clear_mbps = (
            link_mbps(port, neighbour) if step is Step.READY else neighbour.clear_mbps(port)
        )
        sound *= link.reliability
        opening = step is Step.OPEN
        if not opening:
            busy = max(busy, far.airtime, (port.busy or 0.0) if step is Step.READY else 0.0)
        # What it did when we last used it outranks any estimate.
        if (seen := neighbour.efficiencies.get(channel, 1.0)) < sound:
            sound, harm = seen, max(harm, 1 - seen)
        fixed = far.fixed or port.pinned or self._refuses(neighbour)
        rate_mbps, free = clear_mbps * sound, max(USABLE - busy, 0.0)
        return Pair(
            onward=link.onward,
            channel=channel,
            step=step,
            interface=port.interface,
            rate_mbps=rate_mbps,
            busy=busy,
            free=free,
            capacity_mbps=min(free * rate_mbps, link.onward.spare_mbps),
            replaces_mbps=replaces_mbps,
            cell_airtime=0.0 if opening else far.airtime,
            cell_mbps=0.0 if opening else far.mbps,
            cell_sources=0.0 if opening else far.sources,
            toll=(harm + port.rent) * usual_mbps(radio) / (rate_mbps or 1.0),
            loss_db=neighbour.loss_db or 0.0,
            noise_dbm=neighbour.state.noise_dbm if neighbour.state else port.noise_dbm,
            min_power_dbm=radio.power_dbm if port.pinned else radio.min_power_dbm,
            max_power_dbm=radio.power_dbm if port.pinned else radio.max_power_dbm,
            anchor=port.base,
            ties_radios=not (opening or far.cell.has_owner or fixed),
        )


def _onward(neighbour: Neighbour, distance: int) -> Onward:
    if state := neighbour.state:
        # An idle neighbour's present path says nothing of the one that it would set up.
        airtime = state.path_airtime if state.toll else neighbour.distance / 8000
        figures = (state.spare_mbps, state.source_mbps, state.toll, airtime)
        return Onward(neighbour.name, distance, *figures)
    return Onward(neighbour.name, distance, 0.0, 0.0)


def _measured(pair: Pair, hop: Hop) -> Pair:
    station = hop.neighbour.station(hop.port)
    clear_mbps = link_mbps(hop.port, hop.neighbour)
    mbps = (station.tx_mbps or 0.0) + (station.rx_mbps or 0.0) if station else 0.0
    airtime = mbps / (clear_mbps * efficiency(station))
    busy = max(pair.busy - airtime, 0.0)
    return pair._replace(
        step=Step.USED,
        rate_mbps=clear_mbps * hop.efficiency,
        busy=busy,
        free=max(USABLE - busy, 0.0),
        capacity_mbps=hop.capacity_mbps if hop.verified or not hop.probes else 0.0,
        share=hop.weight,
        cell_airtime=max(pair.cell_airtime - mbps / clear_mbps, 0.0),
        cell_mbps=max(pair.cell_mbps - mbps, 0.0),
        toll=hop.toll,
    )
