"""A snapshot as the statements that replay.cc reads."""

from collections.abc import Iterator
from itertools import permutations

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller import channel_plan, propagation
from meshtune_controller.propagation import FOREIGN_FRAME_US, foreign_frame_us
from meshtune_controller.scenario import GATEWAY
from meshtune_controller.snapshot import NextHop, RadioSetting, Snapshot, SnapshotFlow
from meshtune_emulation.medium.antenna import Foreigner
from meshtune_emulation.medium.rates import FRAMING

# A radio, by router and channel, or a cable's end, by router and the router at its far end.
_Port = tuple[str, int | str]
# A stream slower than this would send less than a packet in the longest replay.
_LEAST_MBPS = 1e-4
# And a foreign sender less busy than this, no frame.
_LEAST_DUTY = 1e-6
_GENERATIONS = {"a": 2, "g": 3, "n": 4, "ac": 5, "ax": 6}


def sent_mbps(flow: SnapshotFlow) -> float:
    """What passes the flow's shaper. Zero if it has no stream in the script."""
    mbps = flow.mbps if flow.admitted_mbps is None else min(flow.mbps, flow.admitted_mbps)
    # A download that no gateway took on still has "gateway" for its source.
    return mbps if mbps >= _LEAST_MBPS and flow.source != GATEWAY else 0.0


def write_script(snapshot: Snapshot) -> str:
    return "".join(f"{line}\n" for line in _Script(snapshot).lines())


class _Script:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._nodes = {router.id: i for i, router in enumerate(snapshot.routers)}
        self._radios: dict[_Port, RadioSetting] = {
            (router.id, radio.channel): radio
            for router in snapshot.routers
            for radio in router.radios
        }
        self._cables_mbps: dict[_Port, float] = {}
        for cable in sorted(snapshot.cables, key=lambda each: each.mbps):
            self._cables_mbps[cable.a, cable.b] = self._cables_mbps[cable.b, cable.a] = cable.mbps
        # Only those that a route uses: an idle radio sends nothing, but would cost time.
        self._ports: dict[_Port, int] = {}

    def lines(self) -> Iterator[str]:
        snapshot = self._snapshot
        framing = FRAMING[snapshot.standard]
        yield f"packets {framing.packet_bytes} {framing.queue_packets}"
        foreigners = list(self._foreigners())
        interferers = [each for each in snapshot.interferers if each.active]
        loss_db = propagation.loss_matrix_db(snapshot)
        loss_db = propagation.with_interferers_db(snapshot, loss_db, interferers)
        places = [*range(len(snapshot.routers)), *(each.place for each in foreigners)]
        yield from ["node"] * len(places)
        for (a, here), (b, there) in permutations(enumerate(places), 2):
            if loss_db[here, there] < propagation.OUT_OF_REACH_DB:
                yield f"loss {a} {b} {loss_db[here, there]:.3f}"
        flows = [flow for flow in snapshot.flows if sent_mbps(flow)]
        tables = {target: i for i, target in enumerate(dict.fromkeys(f.target for f in flows))}
        for target, table in tables.items():
            yield from self._table(table, target)
        for flow in flows:
            yield f"stream {tables[flow.target]} {self._nodes[flow.source]} {sent_mbps(flow)}"
        for i, each in enumerate(foreigners):
            yield self._radio(len(snapshot.routers) + i, each.channel, each.power_dbm)
            yield f"foreign {len(self._ports) + i} {each.duty}"

    def _table(self, table: int, target: str) -> Iterator[str]:
        yield "table"
        for node, router in enumerate(self._snapshot.routers):
            if router.id == target or (target == GATEWAY and router.gateway):
                yield f"sink {table} {node}"
            for hop in router.routes.get(target, ()):
                if hop.weight:
                    here, there = self._ends(router.id, hop)
                    yield from self._add_port(here)
                    yield from self._add_port(there)
                    yield f"hop {table} {self._ports[here]} {self._ports[there]} {hop.weight}"

    def _ends(self, router: str, hop: NextHop) -> tuple[_Port, _Port]:
        place = f"routers[{self._nodes[router]}].routes"
        if hop.channel is None:
            if (router, hop.via) not in self._cables_mbps:
                raise InputError(f"{place}: the hop to {hop.via!r} has no channel and no cable")
            return (router, hop.via), (hop.via, router)
        for end in (router, hop.via):
            if (end, hop.channel) not in self._radios:
                raise InputError(f"{place}: {end!r} has no radio on channel {hop.channel}")
        here, there = (router, hop.channel), (hop.via, hop.channel)
        if self._radios[here].width_mhz != self._radios[there].width_mhz:
            raise InputError(f"{place}: the ends of the hop to {hop.via!r} differ in width")
        return here, there

    def _add_port(self, port: _Port) -> Iterator[str]:
        if port in self._ports:
            return
        router, way = port
        self._ports[port] = len(self._ports)
        if isinstance(way, int):
            radio = self._radios[port]
            yield self._radio(
                self._nodes[router], Channel.of(way, radio.width_mhz), radio.power_dbm
            )
        else:
            self._ports[way, router] = len(self._ports)
            yield f"cable {self._nodes[router]} {self._nodes[way]} {self._cables_mbps[port]}"

    def _radio(self, node: int, channel: Channel, power_dbm: float) -> str:
        standard: str = channel_plan.standard_on(self._snapshot.standard, channel)
        if standard == "a" and channel.band == 2:
            # The same frames, on channels that may overlap.
            standard = "g"
        index = channel.subchannels.index(channel.subchannel)
        # Channel numbers are 5 MHz apart.
        centre = channel.primary + (channel_plan.centre_mhz(channel) - channel.primary_mhz) // 5
        extra_db = propagation.extra_loss_db(self._snapshot, channel.band)
        tuning = f"{channel.band} {centre} {channel.width_mhz} {index}"
        return f"radio {node} {_GENERATIONS[standard]} {tuning} {power_dbm} {extra_db}"

    def _foreigners(self) -> Iterator[Foreigner]:
        """An access point is one too, at its router's place and on its radio's primary."""
        snapshot = self._snapshot
        active = (each for each in snapshot.interferers if each.active)
        for place, each in enumerate(active, len(snapshot.routers)):
            if each.duty > _LEAST_DUTY:
                yield Foreigner(Channel.of(each.channel), each.power_dbm, each.duty, place)
        for place, router in enumerate(snapshot.routers):
            for radio in router.radios:
                if (radio.client_airtime or 0) > _LEAST_DUTY:
                    channel = Channel.of(radio.channel)
                    longer = foreign_frame_us(snapshot.standard, channel) / FOREIGN_FRAME_US
                    duty = (radio.client_airtime or 0) / longer
                    yield Foreigner(channel, radio.power_dbm, duty, place)
