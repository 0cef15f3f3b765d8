"""A snapshot as the statements that replay.cc reads."""

from collections.abc import Iterator
from itertools import combinations

from meshtune_agent.errors import InputError
from meshtune_controller import propagation
from meshtune_controller.scenario import GATEWAY, Interferer
from meshtune_controller.snapshot import NextHop, Snapshot, SnapshotFlow

# A radio, by router and channel, or a cable's end, by router and the router at its far end.
_Port = tuple[str, int | str]
# A stream slower than this would send less than a packet in the longest replay.
_LEAST_MBPS = 1e-4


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
        self._powers_dbm: dict[_Port, float] = {
            (router.id, radio.channel): radio.power_dbm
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
        yield from ["node"] * len(snapshot.routers)
        loss_db = propagation.loss_matrix_db(snapshot)
        for a, b in combinations(range(len(loss_db)), 2):
            if loss_db[a, b] < propagation.OUT_OF_REACH_DB:
                yield f"loss {a} {b} {loss_db[a, b]:.3f}"
        flows = [flow for flow in snapshot.flows if sent_mbps(flow)]
        tables = {target: i for i, target in enumerate(dict.fromkeys(f.target for f in flows))}
        for target, table in tables.items():
            yield from self._table(table, target)
        for flow in flows:
            yield f"stream {tables[flow.target]} {self._nodes[flow.source]} {sent_mbps(flow)}"
        yield from self._foreigners([i for i in snapshot.interferers if i.active and i.duty > 1e-6])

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
            if (end, hop.channel) not in self._powers_dbm:
                raise InputError(f"{place}: {end!r} has no radio on channel {hop.channel}")
        return (router, hop.channel), (hop.via, hop.channel)

    def _add_port(self, port: _Port) -> Iterator[str]:
        if port in self._ports:
            return
        router, way = port
        self._ports[port] = len(self._ports)
        if isinstance(way, int):
            yield f"radio {self._nodes[router]} {way} {self._powers_dbm[port]}"
        else:
            self._ports[way, router] = len(self._ports)
            yield f"cable {self._nodes[router]} {self._nodes[way]} {self._cables_mbps[port]}"

    def _foreigners(self, interferers: list[Interferer]) -> Iterator[str]:
        first = len(self._nodes)
        for i, each in enumerate(interferers):
            yield "node"
            losses_db = [*(each.power_dbm - propagation.interferer_dbm(self._snapshot, each))]
            for other in interferers[:i]:
                apart_m = abs(complex(each.x - other.x, each.y - other.y))
                losses_db.append(propagation.path_loss_db(apart_m))
            yield from (f"loss {node} {first + i} {db:.3f}" for node, db in enumerate(losses_db))
            yield f"radio {first + i} {each.channel} {each.power_dbm}"
            yield f"foreign {len(self._ports) + i} {each.duty}"
