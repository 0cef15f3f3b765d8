"""A running simulation, frozen: its channels, powers and routes, and the rates admitted."""

from collections import defaultdict

from meshtune_controller.scenario import GATEWAY, Flow
from meshtune_controller.snapshot import (
    NextHop,
    RadioSetting,
    Snapshot,
    SnapshotFlow,
    SnapshotRouter,
)
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.channel import Antenna
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.traffic import Paths


def take_snapshot(simulation: Simulation) -> Snapshot:
    """Backbone routers are left out: traffic enters and leaves a snapshot at its gateways."""
    scenario, traffic, now = simulation.scenario, simulation.traffic, simulation.now
    nodes = list(simulation.hosts)[: len(scenario.routers)]
    routes: dict[Node, dict[str, tuple[NextHop, ...]]] = defaultdict(dict)
    in_use: set[Antenna | None] = set()
    flows = []
    for flow, delivery in zip(scenario.flows, traffic.deliveries, strict=True):
        source, target = traffic.ends(flow, now)
        paths = traffic.paths([source] if source else [], target, now)
        for node, hops in paths.items():
            live = [
                (w, part) for w, part in hops if w[1].node in nodes and simulation.wiring.passes(*w)
            ]
            in_use.update(end.antenna for wire, _ in live for end in wire)
            if live:
                routes[node][flow.target] = tuple(
                    NextHop(
                        via=peer.node.name, channel=end.antenna and end.antenna.channel, weight=part
                    )
                    for (end, peer), part in live
                )
        flows += _entries(flow, delivery.admitted_mbps, source, paths, nodes)
    routers = [
        SnapshotRouter(
            **dict(router), radios=_radios(simulation, node, in_use), routes=routes[node]
        )
        for router, node in zip(scenario.routers, nodes, strict=True)
    ]
    interferers = [each for each in simulation.air.interferers if each.active]
    world = dict(scenario) | {"interferers": interferers, "events": ()}
    return Snapshot.model_validate(world | {"routers": routers, "flows": flows})


def _entries(
    flow: Flow, mbps: float, source: Node | None, paths: Paths, nodes: list[Node]
) -> list[SnapshotFlow]:
    if flow.source != GATEWAY or source is None:
        return [SnapshotFlow(**dict(flow), admitted_mbps=mbps)]
    gateways = [(source, 1.0)] if source in nodes else [(w[1].node, p) for w, p in paths[source]]
    return [
        SnapshotFlow(
            source=node.name, target=flow.target, mbps=flow.mbps * part, admitted_mbps=mbps * part
        )
        for node, part in gateways
        if node.name != flow.target
    ]


def _radios(
    simulation: Simulation, node: Node, in_use: set[Antenna | None]
) -> tuple[RadioSetting, ...]:
    """Each channel once. An idle radio on the channel of another adds nothing."""
    antennas = [simulation.air.antennas[node, radio.interface] for radio in node.radios]
    powers: dict[int, int] = {}
    for antenna in antennas[:1] + sorted(antennas[1:], key=lambda each: each not in in_use):
        powers.setdefault(antenna.channel, antenna.power_dbm)
    return tuple(RadioSetting(channel=channel, power_dbm=dbm) for channel, dbm in powers.items())
