"""A running simulation, frozen: its channels, powers and routes, and the rates admitted."""

from collections import Counter, defaultdict

import networkx as nx

from meshtune_agent.core.channel import Channel
from meshtune_controller.scenario import GATEWAY, Flow
from meshtune_controller.snapshot import (
    NextHop,
    RadioSetting,
    Snapshot,
    SnapshotFlow,
    SnapshotRouter,
)
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.traffic import Paths
from meshtune_emulation.simulator.wiring import Wire


def take_snapshot(simulation: Simulation) -> Snapshot:
    """Backbone routers are left out: traffic enters and leaves a snapshot at its gateways."""
    scenario, traffic, now = simulation.scenario, simulation.traffic, simulation.now
    nodes = list(simulation.hosts)[: len(scenario.routers)]
    hops: dict[Node, dict[str, list[tuple[Wire, float]]]] = defaultdict(dict)
    flows = []
    for flow, delivery in zip(scenario.flows, traffic.deliveries, strict=True):
        source, target = traffic.ends(flow, now)
        paths = traffic.paths([source] if source else [], target, now)
        for node, onward in paths.items():
            hops[node][flow.target] = [
                (wire, part)
                for wire, part in onward
                if wire[1].node in nodes and simulation.wiring.passes(*wire)
            ]
        flows += _entries(flow, delivery.admitted_mbps, source, paths, nodes)
    wires = [wire for table in hops.values() for onward in table.values() for wire, _ in onward]
    radios = _Radios(simulation, nodes, wires)
    routers = [
        SnapshotRouter(
            **dict(router),
            radios=radios.settings(node),
            routes={
                target: kept
                for target, onward in hops[node].items()
                if (kept := tuple(_hop(*each) for each in onward if radios.join(each[0])))
            },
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
            **dict(flow) | {"source": node.name, "mbps": flow.mbps * part},
            admitted_mbps=mbps * part,
        )
        for node, part in gateways
        if node.name != flow.target
    ]


def _hop(wire: Wire, weight: float) -> NextHop:
    end, peer = wire
    channel = end.antenna.channel.subchannel if end.antenna else None
    return NextHop(via=peer.node.name, channel=channel, weight=weight)


class _Radios:
    """The radios as a snapshot has them, even in mid-move: one anchor, no two of a router on the
    same spectrum, and both ends of a link at the width that it runs at.
    """

    def __init__(self, simulation: Simulation, nodes: list[Node], wires: list[Wire]) -> None:
        air = simulation.air
        antennas = {n: [air.antennas[n, radio.interface] for radio in n.radios] for n in nodes}
        links = [(a.antenna, b.antenna) for a, b in wires if a.antenna and b.antenna]
        in_use = {antenna for link in links for antenna in link}
        self._channels = {each: each.channel for radios in antennas.values() for each in radios}
        # Anchors that did not start together were never one cell.
        anchors: dict[int, list[Antenna]] = defaultdict(list)
        for node in (node for node in nodes if node.mesh_radios):
            anchors[node.radios[0].channel.subchannel].append(antennas[node][0])
        for together in anchors.values() if simulation.scenario.standard != "a" else ():
            links += self._gather(together)
        for cell in nx.connected_components(nx.Graph(links)):
            width_mhz = min(self._channels[each].width_mhz for each in cell)
            self._channels |= {each: self._channels[each].at(width_mhz) for each in cell}
        self._listed: dict[Node, dict[int, Antenna]] = {}
        for node, radios in antennas.items():
            listed, covered = self._listed.setdefault(node, {}), set[int]()
            for each in radios[:1] + sorted(radios[1:], key=lambda each: each not in in_use):
                channel = self._channels[each]
                if covered.isdisjoint(channel.subchannels):
                    listed[channel.subchannel] = each
                    covered.update(channel.subchannels)

    def settings(self, node: Node) -> tuple[RadioSetting, ...]:
        return tuple(
            RadioSetting(
                channel=primary,
                width_mhz=self._channels[antenna].width_mhz,
                power_dbm=antenna.sending_dbm,
                client_airtime=antenna.access_point.airtime if antenna.access_point else None,
            )
            for primary, antenna in self._listed[node].items()
        )

    def join(self, wire: Wire) -> bool:
        """Whether the radios that are listed still join its ends."""
        antenna = wire[0].antenna
        if antenna is None:
            return True
        ours, theirs = (self._listed[end.node].get(antenna.channel.subchannel) for end in wire)
        return bool(ours and theirs and self._channels[ours] == self._channels[theirs])

    def _gather(self, anchors: list[Antenna]) -> list[tuple[Antenna, Antenna]]:
        """Put the anchors where most of them are. Returns links that make them one cell."""
        common: Channel = Counter(each.channel for each in anchors).most_common(1)[0][0]
        able = [each for each in anchors if common in each.radio.channels]
        for each in able:
            if each.channel.subchannel != common.subchannel:
                self._channels[each] = common
        return [(able[0], each) for each in able]
