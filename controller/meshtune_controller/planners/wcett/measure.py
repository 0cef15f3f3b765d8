"""ETX, ETT and WCETT of the paths that a snapshot's routes make."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import goodput_mbps
from meshtune_controller.planners.wcett.problem import ETX, PACKET_BITS
from meshtune_controller.propagation import NOISE_DBM, extra_loss_db, loss_matrix_db
from meshtune_controller.radio_plan import expected_curve
from meshtune_controller.scenario import GATEWAY
from meshtune_controller.snapshot import NextHop, Snapshot

MAX_PATHS_PER_FLOW = 16
_MAX_STEPS_PER_FLOW = 2000

_Walk = tuple[float, tuple[str, ...], tuple[NextHop, ...]]


@dataclass(frozen=True)
class MeasuredPath:
    source: str
    target: str
    # Of the flow's connections.
    share: float
    routers: tuple[str, ...]
    channels: tuple[int | None, ...]
    # Why the path delivers nothing; it then has no figures.
    fault: str | None = None
    etx: float | None = None
    ett_ms: float | None = None
    wcett_ms: float | None = None


def measure_paths(snapshot: Snapshot, beta: float) -> list[MeasuredPath]:
    """The likeliest paths of each flow; with no flows, of each router towards the gateways."""
    routes = _Routes(snapshot)
    wanted = [(flow.source, flow.target) for flow in snapshot.flows]
    wanted = wanted or [(router.id, GATEWAY) for router in snapshot.routers if not router.gateway]
    return [
        routes.measured(source, target, walk, beta)
        for source, target in dict.fromkeys(wanted)
        for walk in islice(routes.walks(source, target), MAX_PATHS_PER_FLOW)
    ]


class _Routes:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._routers = {router.id: router for router in snapshot.routers}
        self._index = {name: i for i, name in enumerate(self._routers)}
        self._loss_db = loss_matrix_db(snapshot)
        self._cables = {frozenset((cable.a, cable.b)): cable.mbps for cable in snapshot.cables}

    def walks(self, source: str, target: str) -> Iterator[_Walk]:
        """Follows the routes until they arrive, loop or stop; largest share first."""
        starts = [source]
        if source == GATEWAY:
            gateways = [name for name, router in self._routers.items() if router.gateway]
            starts = [name for name in gateways if self._next_hops(name, target)] or gateways[:1]
        # Among equal shares the newest goes first, so that walks get finished.
        order = count(0, -1)
        queue: list[tuple[float, int, tuple[str, ...], tuple[NextHop, ...]]] = [
            (-1 / len(starts), next(order), (start,), ()) for start in starts
        ]
        for step in count():
            if not queue:
                return
            share, _, routers, hops = heapq.heappop(queue)
            at = routers[-1]
            onward = self._next_hops(at, target)
            if self._has_arrived(at, target) or at in routers[:-1] or not onward:
                yield -share, routers, hops
                continue
            total = sum(hop.weight for hop in onward)
            if step > _MAX_STEPS_PER_FLOW:
                queue, onward = [], [max(onward, key=lambda hop: hop.weight)]
            for hop in onward:
                entry = share * hop.weight / total, next(order), (*routers, hop.via), (*hops, hop)
                heapq.heappush(queue, entry)

    def measured(self, source: str, target: str, walk: _Walk, beta: float) -> MeasuredPath:
        share, routers, hops = walk
        path = source, target, share, routers, tuple(hop.channel for hop in hops)
        if not self._has_arrived(routers[-1], target):
            cause = "a loop" if routers[-1] in routers[:-1] else "no route"
            return MeasuredPath(*path, fault=f"{cause} at {routers[-1]}")
        ett_ms: dict[int | None, float] = defaultdict(float)
        for sender, hop in zip(routers, hops, strict=False):
            if not (mbps := self._capacity_mbps(sender, hop)):
                return MeasuredPath(*path, fault=f"no link from {sender} to {hop.via}")
            ett_ms[hop.channel] += _etx(hop) * PACKET_BITS / 1000 / mbps
        total_ms = sum(ett_ms.values())
        # Cables do not contend with each other.
        busiest_ms = max((ms for channel, ms in ett_ms.items() if channel), default=total_ms)
        wcett_ms = (1 - beta) * total_ms + beta * busiest_ms
        return MeasuredPath(*path, None, sum(map(_etx, hops)), total_ms, wcett_ms)

    def _has_arrived(self, at: str, target: str) -> bool:
        return at == target or (target == GATEWAY and self._routers[at].gateway)

    def _next_hops(self, at: str, target: str) -> list[NextHop]:
        return [hop for hop in self._routers[at].routes.get(target, ()) if hop.weight]

    def _capacity_mbps(self, sender: str, hop: NextHop) -> float:
        if hop.capacity_mbps:
            return hop.capacity_mbps
        if hop.channel is None:
            return self._cables.get(frozenset((sender, hop.via)), 0.0)
        sending, receiving = (
            {radio.channel: radio for radio in self._routers[end].radios}
            for end in (sender, hop.via)
        )
        if hop.channel not in sending or hop.channel not in receiving:
            return 0.0
        width_mhz = min(sending[hop.channel].width_mhz, receiving[hop.channel].width_mhz)
        channel = Channel.of(hop.channel, width_mhz)
        loss_db = self._loss_db[self._index[sender], self._index[hop.via]]
        loss_db += extra_loss_db(self._snapshot, channel.band)
        snr_db = sending[hop.channel].power_dbm - loss_db - NOISE_DBM
        return goodput_mbps(expected_curve(self._snapshot.standard, channel), snr_db)


def _etx(hop: NextHop) -> float:
    return hop.etx or (ETX if hop.channel else 1.0)
