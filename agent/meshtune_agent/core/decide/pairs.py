"""The link-channel pairs of a policy's view, from our measurements and our neighbours' state."""

from collections.abc import Iterator
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency, usual_mbps
from meshtune_agent.core.model.readings import reliability
from meshtune_agent.core.move import branch
from meshtune_agent.core.move.answer import is_free
from meshtune_agent.core.node import Node
from meshtune_agent.core.routing.feasibility import ett_us
from meshtune_agent.core.routing.next_hops import Hop, LinkKey
from meshtune_agent.core.sensing.interference import USABLE, Interference, fragility
from meshtune_agent.core.view import Onward, Pair, Step
from meshtune_agent.core.wire.fields import unpack_channels
from meshtune_agent.core.wire.messages import Branch, RadioState

# A link that repeats leave less than this of holds back all who are behind it.
_CHOKED = 0.7
_LEAST_MARGIN_DB = 3.0


class Target(NamedTuple):
    """What a pair stands for."""

    port: Port
    neighbour: Neighbour
    # The radio at the far end; None for a cable.
    far: RadioState | None
    channel: Channel

    @property
    def link(self) -> LinkKey:
        return self.port, self.neighbour


class _Mover(NamedTuple):
    """A radio that could go to another cell."""

    port: Port
    # The capacity that it would give up, and the branches that it would bring.
    carries_mbps: float
    children: list[Branch]


class _Link(NamedTuple):
    """What all the pairs toward one neighbour have in common."""

    neighbour: Neighbour
    onward: Onward
    interference: Interference
    # The share of our traffic that goes toward the exit.
    outward: float


class Pairs:
    def __init__(self, node: Node) -> None:
        self._node = node

    def build(self, with_others: bool, with_moves: bool, now: float) -> dict[Pair, Target]:
        """The pairs in use; with the others that exist; and with those that need a move."""
        node = self._node
        found: dict[Pair, Target] = {}
        movers = self._movers(now) if with_moves else {}
        used = {hop.neighbour for hop in node.hops.table.values() if hop.share}
        in_hearing, outward = node.in_hearing(), self._outward()
        usable = self._usable(now) if with_others else []
        for successor in node.feasibility.successors:
            neighbour = successor.neighbour
            if not with_others and neighbour not in used:
                continue
            interference = Interference(node.occupancy, neighbour, in_hearing)
            link = _Link(neighbour, _onward(neighbour, successor.distance), interference, outward)
            for target in self._existing(neighbour, usable, now):
                found[self._present(link, target)] = target
            for target, step in self._reachable(link, movers):
                pair = self._estimate(link, target, step, movers[target.channel])
                if pair.rate_mbps:
                    found[pair] = target
        return found

    def _refuses(self, neighbour: Neighbour) -> bool:
        """A router that only advises supposes that its neighbours would take part too."""
        abstains = neighbour.state is not None and neighbour.state.abstains
        return abstains and self._node.mode.permits.tuning

    def _outward(self) -> float:
        hops = self._node.hops.table.values()
        stations = [station for hop in hops if (station := hop.neighbour.station(hop.port))]
        sent = sum(station.tx_mbps or 0 for station in stations)
        received = sum(station.rx_mbps or 0 for station in stations)
        return sent / (sent + received) if sent + received else 0.5

    def _movers(self, now: float) -> dict[Channel, _Mover]:
        """By channel, the radio that would give up least to go there."""
        able = [mover for port in self._node.radios if (mover := self._mover(port, now))]
        movers: dict[Channel, _Mover] = {}
        for mover in sorted(able, key=lambda each: -each.carries_mbps):
            channels = self._node.channels_for(mover.port, now)
            for channel in sorted(branch.open_to_all(channels, mover.children)):
                # Taking the radio that idles there already keeps two of ours off one channel.
                if channel not in movers or not movers[channel].port.channel.overlaps(channel):
                    movers[channel] = mover
        return movers

    def _mover(self, port: Port, now: float) -> _Mover | None:
        node = self._node
        children = branch.children(node, port)
        # Bringing children stops many links at once. Unless that can be priced first, it is only
        # for a relay whose only way out is a poor link on the anchor.
        used = (hop for hop in node.hops.table.values() if hop.share)
        choked = all(hop.port.base and hop.efficiency < _CHOKED for hop in used)
        may_bring = children is not None if node.weighs_loads else children == [] or choked
        if not (may_bring and is_free(node, port, now)):
            return None
        mbps = sum(hop.capacity_mbps + 1e-3 for hop in node.hops_on(port) if hop.share)
        return _Mover(port, mbps, children or [])

    def _usable(self, now: float) -> list[Port]:
        """The radios that may take up a link where they are."""
        node = self._node
        return node.radios[:1] + [
            port
            for port in node.radios[1:]
            if port.radio and not port.radio.keeps_mesh
            if not node.radios[0].channel.overlaps(port.channel)
            if port.pinned or port.channel in node.channels_for(port, now)
        ]

    def _existing(self, neighbour: Neighbour, usable: list[Port], now: float) -> Iterator[Target]:
        hops = self._node.hops
        for port in neighbour.contacts:
            if port.radio is None and not hops.barred(port, neighbour, now):
                yield Target(port, neighbour, None, port.channel)
        for port in self._node.radios:
            if port.draining or hops.barred(port, neighbour, now):
                continue
            hop, far = hops.table.get((port, neighbour)), neighbour.radio_in(port.cell)
            if hop and hop.share:
                far = far or RadioState(port.cell, hop.address)
                yield Target(port, neighbour, far, port.channel)
            elif far and port in usable and neighbour.station(port):
                yield Target(port, neighbour, far, port.channel)

    def _reachable(
        self, link: _Link, movers: dict[Channel, _Mover]
    ) -> Iterator[tuple[Target, Step]]:
        neighbour, state = link.neighbour, link.neighbour.state
        if not (movers and state and state.surroundings) or self._refuses(neighbour):
            return
        ours = {port.cell.id for port in self._node.radios}
        opened: set[Channel] = set()
        for far in state.radios[1:]:
            channel = far.cell.channel
            if channel in movers and far.in_use and far.cell.id not in ours:
                yield Target(movers[channel].port, neighbour, far, channel), Step.JOIN
            opens = unpack_channels(far.opens)
            blocks = link.interference.best_primaries((opens & movers.keys()) - opened)
            blocks = [c for c in blocks if neighbour.clear_mbps(movers[c].port, c)]
            # A cell is opened for those who will join it too. Its owner may narrow it later.
            for channel in link.interference.widest_clean(blocks):
                yield Target(movers[channel].port, neighbour, far, channel), Step.OPEN
            opened |= opens

    def _present(self, link: _Link, target: Target) -> Pair:
        port = target.port
        hop = self._node.hops.table.get(target.link)
        if target.far is None:
            mbps = port.cable_mbps
            onward = link.onward._replace(distance=link.neighbour.distance + ett_us(mbps))
            room_mbps = min(mbps, onward.spare_mbps)
            pair = Pair(onward, 0, Step.READY, port.interface, mbps, 0.0, 1.0, room_mbps)
        else:
            pair = self._estimate(link, target, Step.READY, None)
        return _measured(pair, hop) if hop and (hop.share or hop.weight) else pair

    def _estimate(self, link: _Link, target: Target, step: Step, mover: _Mover | None) -> Pair:
        port, neighbour, far, channel = target
        radio = port.radio
        assert radio and far
        snr_db, curve = neighbour.snr_db(port, channel, port.noise_dbm), radio.curve(channel)
        frail = 0.0 if snr_db is None else fragility(curve, snr_db)
        busy, sound, harm = link.interference.on(channel, link.outward, frail)
        margin_db = _LEAST_MARGIN_DB + self._node.radios[0].fade_margin_db
        steady = 1.0 if snr_db is None else reliability(curve, snr_db, margin_db)
        sound *= steady
        opening = step is Step.OPEN
        if mover:
            clear_mbps = neighbour.clear_mbps(port, channel)
            busy = busy if opening else max(busy, far.airtime)
        else:
            clear_mbps = self._node.link_mbps(neighbour, port)
            busy = max(busy, far.airtime, port.busy or 0.0)
        # What it did when we last used it outranks any estimate.
        if (seen := neighbour.efficiencies.get(channel, 1.0)) < sound:
            sound, harm = seen, max(harm, 1 - seen)
        packet_us, load_us = self._weigh(target, clear_mbps * (steady if mover else 1), mover)
        # The top of a branch can take it out of the configured mesh.
        hello = neighbour.hello
        branching = self._node.weighs_loads and hello and hello.loads is not None
        fixed = far.fixed or port.pinned or self._refuses(neighbour)
        rate_mbps, free = clear_mbps * sound, max(USABLE - busy, 0.0)
        return Pair(
            onward=link.onward,
            channel=channel.primary,
            step=step,
            interface=port.interface,
            rate_mbps=rate_mbps,
            busy=busy,
            free=free,
            capacity_mbps=min(free * rate_mbps, link.onward.spare_mbps),
            replaces_mbps=mover.carries_mbps if mover else 0.0,
            cell_airtime=0.0 if opening else far.airtime,
            cell_mbps=0.0 if opening else far.mbps,
            cell_sources=0.0 if opening else far.sources,
            toll=harm * usual_mbps(radio) / (rate_mbps or 1.0),
            loss_db=neighbour.loss_in(channel.band) or 0.0,
            noise_dbm=neighbour.state.noise_dbm if neighbour.state else port.noise_dbm,
            min_power_dbm=radio.power_on(channel, None if port.pinned else radio.min_power_dbm),
            max_power_dbm=radio.power_on(channel, None if port.pinned else radio.max_power_dbm),
            anchor=port.base,
            ties_radios=not (opening or far.cell.has_owner or fixed or branching),
            width_mhz=channel.width_mhz,
            outage_s=port.check_s(channel) if mover else 0.0,
            packet_us=packet_us,
            load_us=load_us,
            beyond_us=0.0 if opening else far.path_us,
            brings_children=bool(mover and mover.children),
            carried_mbps=s.mbps if not mover and (s := neighbour.station(port)) else 0.0,
            relays=step is Step.JOIN and not far.cell.owned_by(neighbour.own_name),
        )

    def _weigh(self, target: Target, mbps: float, mover: _Mover | None) -> tuple[float, float]:
        """The link's time for a packet, and the load that it meets besides its own."""
        node, channel = self._node, target.channel
        if not (node.weighs_loads and mbps):
            return 0.0, 0.0
        packet_us = node.packet_us(target.neighbour, channel, mbps)
        load_us = node.loads.link_us(channel, target.neighbour)
        if channel.overlaps(target.port.channel):
            load_us -= node.loads.active * node.loads.path_us.get(target.port, 0.0)
        elif mover:
            load_us += sum(each.load_us for each in mover.children)
        return packet_us, max(load_us, 0.0)


def _onward(neighbour: Neighbour, distance: int) -> Onward:
    if (state := neighbour.state) is None:
        return Onward(neighbour.name, distance, 0.0, 0.0)
    # An idle neighbour's present path says nothing of the one that it would set up.
    airtime = state.path_airtime if state.toll else neighbour.distance / 8000
    room = state.spare_mbps, state.source_mbps
    return Onward(neighbour.name, distance, *room, state.toll, airtime, state.price, state.slope)


def _measured(pair: Pair, hop: Hop) -> Pair:
    station = hop.neighbour.station(hop.port)
    clear_mbps = hop.neighbour.link_mbps(hop.port)
    mbps = pair.carried_mbps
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
