"""Builds a policy's view from our measurements and our neighbours' state."""

from collections import defaultdict
from collections.abc import Iterator

from meshtune_agent.core.downstream import Downstream, ett_us
from meshtune_agent.core.feeders import Feeders
from meshtune_agent.core.hops import Hop, Hops
from meshtune_agent.core.messages import Cell, RadioState, State
from meshtune_agent.core.negotiation import Negotiation
from meshtune_agent.core.neighbours import Neighbour
from meshtune_agent.core.offers import link_mbps
from meshtune_agent.core.ports import FULL, Port, efficiency
from meshtune_agent.core.spectrum import UNKNOWN_FOREIGN, Spectrum
from meshtune_agent.core.view import Onward, OwnCell, Pair, Step

USABLE = FULL - 0.05
# Each share of time taken by senders that only one end hears spoils this share of frames.
_HIDDEN_COST = 0.6
_LEAST_EFFICIENCY = 0.3

# The radio at the far end of a pair; None for a cable.
Target = tuple[Port, Neighbour, RadioState | None]


def busy_at(state: State, channel: int) -> float:
    return state.heard.get(channel, 0.0) + state.foreign.get(channel, UNKNOWN_FOREIGN)


class Outlook:
    def __init__(
        self,
        name: str,
        radios: list[Port],
        neighbours: dict[str, Neighbour],
        links: tuple[Hops, Feeders],
        downstream: Downstream,
        negotiation: Negotiation,
        spectrum: Spectrum,
    ) -> None:
        self._name = name
        self._radios = radios
        self._neighbours = neighbours
        self._hops, self._feeders = links
        self._downstream = downstream
        self._negotiation = negotiation
        self._spectrum = spectrum

    def pairs(self, with_moves: bool, now: float) -> dict[Pair, Target]:
        found: dict[Pair, Target] = {}
        movers = self._movers(now) if with_moves else {}
        nearby = self._nearby() if movers else {}
        for way in self._downstream.ways:
            neighbour, state = way.neighbour, way.neighbour.state
            spare, source = (state.spare_mbps, state.source_mbps) if state else (0.0, 0.0)
            onward = Onward(neighbour.name, way.distance, spare, source)
            for port, far in self._existing(neighbour, now):
                found[self._present(onward, port, neighbour, far)] = (port, neighbour, far)
            if state and neighbour.loss_db is not None:
                for port, far, channel, step in self._reachable(state, movers):
                    pair = self._estimate(onward, port, neighbour, far, channel, step, nearby)
                    if pair.rate_mbps:
                        found[pair] = (port, neighbour, far)
        return found

    def cells(self, now: float) -> dict[str, tuple[OwnCell, Port, list[Neighbour]]]:
        """The cells that we may move, with the neighbours who must agree."""
        found = {}
        for port in self._radios:
            members = self._members(port)
            if port.pinned or not members or not port.airtime or now < port.reserved_until:
                continue
            states = [member.state for member in members if member.state]
            theirs = {r.cell.channel for s in states for r in s.radios if r.fixed or r.in_use}
            busy = {
                channel: max([self._busy(channel), *(busy_at(state, channel) for state in states)])
                for channel in self._negotiation.channels_for(port, now)
                if channel != port.cell.channel and channel not in theirs
            }
            claims = [claim for feeder in self._feeders.on(port) if (claim := feeder.claim)]
            stations = [s for member in members if (s := member.station(port))]
            cell = OwnCell(
                port.interface,
                port.cell.channel,
                sum((s.tx_mbps or 0.0) + (s.rx_mbps or 0.0) for s in stations),
                port.airtime,
                port.budget,
                min([1.0, *(c.efficiency for c in claims), *map(efficiency, stations)]),
                busy,
                self._nearby(),
            )
            found[port.interface] = (cell, port, members)
        return found

    def _members(self, port: Port) -> list[Neighbour]:
        assert port.radio
        if not port.radio.keeps_mesh:
            owned = port.cell.owned_by(self._name)
            return [feeder.neighbour for feeder in self._feeders.on(port)] if owned else []
        # A mesh with no owner is led by its router nearest the exit, if all in it run an agent.
        peers = [n for n in self._neighbours.values() if n.station(port)]
        ours = (self._downstream.distance, self._name)
        leads = all(ours < (peer.distance, peer.name) for peer in peers)
        return peers if leads and len(peers) == len(port.stations) else []

    def _busy(self, channel: int) -> float:
        return self._spectrum.heard.get(channel, 0.0) + self._spectrum.foreign_on(channel)

    def _nearby(self) -> dict[int, float]:
        states = [n.state for n in self._neighbours.values() if n.state]
        mean: dict[int, float] = defaultdict(float)
        for state in states:
            for channel, share in state.heard.items():
                mean[channel] += share / len(states)
        return mean

    def _movers(self, now: float) -> dict[int, Port]:
        """By channel, the radio that would give up least to go there."""
        able = [port for port in self._radios if self._negotiation.can_leave(port, now)]
        movers: dict[int, Port] = {}
        for port in sorted(able, key=self._carries_mbps, reverse=True):
            for channel in self._negotiation.channels_for(port, now):
                # Taking the radio that idles there already keeps two of ours off one channel.
                if channel not in movers or movers[channel].cell.channel != channel:
                    movers[channel] = port
        return movers

    def _carries_mbps(self, port: Port) -> float:
        hops = self._hops.table.values()
        return sum(hop.capacity_mbps + 1e-3 for hop in hops if hop.port is port and hop.share)

    def _existing(
        self, neighbour: Neighbour, now: float
    ) -> Iterator[tuple[Port, RadioState | None]]:
        for port in neighbour.contacts:
            if port.radio is None and not self._hops.barred(port, neighbour, now):
                yield port, None
        theirs = {radio.cell: radio for radio in neighbour.state.radios} if neighbour.state else {}
        for port in self._radios:
            if port.moving or self._hops.barred(port, neighbour, now):
                continue
            hop = self._hops.table.get((port, neighbour))
            if hop and hop.share:
                yield port, theirs.get(port.cell) or RadioState(port.cell, hop.address)
            elif port.cell in theirs and neighbour.station(port) and self._may_use(port, now):
                yield port, theirs[port.cell]

    def _may_use(self, port: Port, now: float) -> bool:
        assert port.radio
        if port.radio.keeps_mesh and not port.base:
            return False
        if port.pinned:
            return port.base or port.cell.channel != self._radios[0].cell.channel
        return port.cell.channel in self._negotiation.channels_for(port, now)

    def _reachable(
        self, state: State, movers: dict[int, Port]
    ) -> Iterator[tuple[Port, RadioState, int, Step]]:
        opened = set()
        for far in state.radios[1:] if movers else ():
            port = movers.get(far.cell.channel)
            if port and far.in_use and all(radio.cell != far.cell for radio in self._radios):
                yield port, far, far.cell.channel, Step.JOIN
            for channel in far.opens:
                if channel in movers and channel not in opened:
                    opened.add(channel)
                    yield movers[channel], far, channel, Step.OPEN

    def _present(
        self, onward: Onward, port: Port, neighbour: Neighbour, far: RadioState | None
    ) -> Pair:
        hop = self._hops.table.get((port, neighbour))
        if far is None:
            mbps = port.cable_mbps
            onward = onward._replace(distance=neighbour.distance + ett_us(mbps))
            pair = Pair(onward, 0, Step.READY, port.interface, mbps, 0.0, 1.0, onward.spare_mbps)
        else:
            pair = self._estimate(onward, port, neighbour, far, port.cell.channel, Step.READY, {})
        return self._measured(pair, hop) if hop and (hop.share or hop.weight) else pair

    def _measured(self, pair: Pair, hop: Hop) -> Pair:
        port, station = hop.port, hop.neighbour.station(hop.port)
        rate_mbps = link_mbps(port, hop.neighbour) * efficiency(station)
        mbps = (station.tx_mbps or 0.0) + (station.rx_mbps or 0.0) if station else 0.0
        busy = max(pair.busy - mbps / rate_mbps, 0.0)
        return pair._replace(
            step=Step.USED,
            rate_mbps=rate_mbps,
            busy=busy,
            free=max(USABLE - busy, 0.0),
            capacity_mbps=hop.capacity_mbps if hop.verified or not hop.probes else 0.0,
            share=hop.weight,
        )

    def _estimate(
        self,
        onward: Onward,
        port: Port,
        neighbour: Neighbour,
        far: RadioState,
        channel: int,
        step: Step,
        nearby: dict[int, float],
    ) -> Pair:
        radio, state = port.radio, neighbour.state
        assert radio
        there = step is Step.READY
        ours = self._busy(channel)
        theirs = busy_at(state, channel) if state else ours
        cell_airtime, cell_sources = (0.0, 0.0) if step is Step.OPEN else (far.airtime, far.sources)
        busy = max(ours, theirs, cell_airtime, (port.busy or 0.0) if there else 0.0)
        hidden = abs(ours - theirs) if not there or not port.airtime else 0.0
        rate_mbps = link_mbps(port, neighbour) if there else neighbour.clear_mbps(port)
        rate_mbps *= max(1 - _HIDDEN_COST * hidden, _LEAST_EFFICIENCY)
        free = max(USABLE - busy, 0.0)
        cell: Cell | None = None if step is Step.OPEN else far.cell
        return Pair(
            onward,
            channel,
            step,
            port.interface,
            rate_mbps,
            min(busy, 1.0),
            free,
            min(free * rate_mbps, onward.spare_mbps),
            replaces_mbps=0.0 if there else self._carries_mbps(port),
            cell_airtime=cell_airtime,
            cell_sources=cell_sources,
            nearby=nearby.get(channel, 0.0),
            loss_db=neighbour.loss_db or 0.0,
            noise_dbm=state.noise_dbm if state else port.noise_dbm,
            min_power_dbm=radio.power_dbm if port.pinned else radio.min_power_dbm,
            max_power_dbm=radio.power_dbm if port.pinned else radio.max_power_dbm,
            anchor=port.base,
            ties_radios=bool(cell and not cell.has_owner and not (far.fixed or port.pinned)),
        )
