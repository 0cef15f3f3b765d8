"""The scenario's flows as fluids, forwarded by the routes that the kernels hold."""

from collections import defaultdict
from typing import NamedTuple

from meshtune_agent.core.events import NextHop
from meshtune_controller.scenario import GATEWAY, Flow
from meshtune_emulation.demand import Demand
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Fate
from meshtune_emulation.simulator.base_routing import BaseRouting
from meshtune_emulation.simulator.tcp import TcpSender
from meshtune_emulation.simulator.wiring import Wire, Wiring

# By node, downstream first: each link with its part of the node's traffic.
Paths = dict[Node, list[tuple[Wire, float]]]
# Where a flow enters the mesh, and where it is going. None is any exit.
Ends = tuple[Node | None, Node | None]
# A share of some traffic that arrives, and that share times its mean delay.
Reach = tuple[float, float]

# What a full uplink adds, as in the emulator.
_UPLINK_QUEUE_S = 0.02


class Delivery(NamedTuple):
    wanted_mbps: float
    # What enters the mesh.
    admitted_mbps: float
    mbps: float
    delay_s: float


class Traffic:
    def __init__(
        self, flows: tuple[Flow, ...], demand: Demand, wiring: Wiring, base: BaseRouting
    ) -> None:
        self.flows = flows
        self.deliveries = [Delivery(0.0, 0.0, 0.0, 0.0)] * len(flows)
        # By flow: what its source sends, and what is left of a download after the uplink.
        self.at_source = [(0.0, 0.0)] * len(flows)
        self._demand = demand
        # By the index of each TCP flow that is on.
        self._senders: dict[int, TcpSender] = {}
        self._sent_mbps: list[float] = []
        self._wiring = wiring
        self._base = base
        self._nodes = {node.name: node for node in wiring.hosts}
        self._fates: dict[Wire, Fate] = {}

    def next_hops(self, node: Node, target: Node | None, now: float) -> list[tuple[Wire, float]]:
        """The kernel's lookup: downloads, then the base routing's own routes, then a default."""
        forwarding = self._wiring.hosts[node].forwarding(now)
        hops: tuple[NextHop, ...] | None
        hops = forwarding.downloads.get(target.prefixes[0]) if target else forwarding.default
        if hops is None:
            wire = self._base.next_hop(node, target)
            return [(wire, 1.0)] if wire else []
        total = sum(hop.weight for hop in hops)
        ends, by_address = self._wiring.ends, self._wiring.by_address
        return [((ends[node, h.interface], by_address[h.address]), h.weight / total) for h in hops]

    def arrives(self, node: Node, target: Node | None) -> bool:
        host = self._wiring.hosts[node]
        return host.powered and (
            node is target if target else bool(node.exit and host.uplink_works and host.isp_works)
        )

    def home_of(self, flow: Flow) -> Node | None:
        """Its end in the mesh, if the other is the internet."""
        ends = {flow.source, flow.target}
        return self._nodes[(ends - {GATEWAY}).pop()] if GATEWAY in ends else None

    def ends(self, flow: Flow, now: float) -> Ends:
        if flow.source != GATEWAY:
            return self._nodes[flow.source], self._nodes.get(flow.target)
        # A download comes back through the exit that its requests leave by.
        target = self._nodes[flow.target]
        exits = (node for node in self.paths([target], None, now) if self.arrives(node, None))
        return next(exits, None), target

    def paths(self, sources: list[Node], target: Node | None, now: float) -> Paths:
        paths: Paths = {}
        entered: dict[Node, list[tuple[Wire, float]]] = {}
        stack = list(sources)
        while stack:
            node = stack[-1]
            if node not in entered:
                hops = [] if self.arrives(node, target) else self.next_hops(node, target, now)
                entered[node] = hops
                stack += [wire[1].node for wire, _ in hops if wire[1].node not in entered]
            else:
                paths.setdefault(stack.pop(), entered[node])
        return paths

    def update(self, now: float) -> bool:
        """Push the flows through, and let the medium answer. True once that changes nothing."""
        wanted = [flow.mbps * self._demand.share(i) for i, flow in enumerate(self.flows)]
        before = (self._fates, self._sent_mbps)
        self._sent_mbps = self._send(wanted)
        ends = [
            self.ends(flow, now) if mbps else (None, None)
            for flow, mbps in zip(self.flows, wanted, strict=True)
        ]
        fetched = self._fetch(ends, self._sent_mbps)
        self.at_source = list(zip(self._sent_mbps, fetched, strict=True))
        admitted = self._admit(ends, fetched, now)
        entering: dict[Node | None, dict[Node, float]] = defaultdict(lambda: defaultdict(float))
        for (source, target), mbps in zip(ends, admitted, strict=True):
            if source and mbps:
                entering[target][source] += mbps
        paths = {target: self.paths(list(at), target, now) for target, at in entering.items()}
        loads: dict[Wire, float] = defaultdict(float)
        for target, at in entering.items():
            for node, hops in reversed(paths[target].items()):
                for wire, part in hops:
                    loads[wire] += at[node] * part
                    fate = self._fates.get(wire)
                    at[wire[1].node] += at[node] * part * (fate.passed if fate else 1.0)
        self._fates = self._carry(loads)
        reach = {target: self._reach(paths[target], target, at) for target, at in entering.items()}
        self.deliveries = []
        for i, (source, target) in enumerate(ends):
            share, waited_s = reach[target][source] if source and admitted[i] else (0.0, 0.0)
            delay_s = waited_s / share if share else 0.0
            delay_s += _UPLINK_QUEUE_S if fetched[i] < self._sent_mbps[i] else 0.0
            self.deliveries.append(Delivery(wanted[i], admitted[i], admitted[i] * share, delay_s))
        self._count_downloads(ends)
        return before == (self._fates, self._sent_mbps)

    def _send(self, wanted: list[float]) -> list[float]:
        """What the sources send. TCP goes by what became of its last step."""
        sent = wanted.copy()
        for i, flow in enumerate(self.flows):
            if not (flow.tcp and wanted[i]):
                self._senders.pop(i, None)
                continue
            if i in self._senders:
                last = self.deliveries[i]
                self._senders[i].adapt(self._sent_mbps[i], last.mbps, last.delay_s)
            else:
                self._senders[i] = TcpSender()
            sent[i] = min(self._senders[i].mbps, wanted[i])
        return sent

    def _fetch(self, ends: list[Ends], sent: list[float]) -> list[float]:
        """What reaches the mesh: a download has its exit's uplink to pass first."""
        exits = [
            source if flow.source == GATEWAY else None
            for flow, (source, _) in zip(self.flows, ends, strict=True)
        ]
        loads: dict[Node | None, float] = defaultdict(float)
        for node, mbps in zip(exits, sent, strict=True):
            loads[node] += mbps
        return [
            mbps * min(node.exit.uplink_mbps / loads[node], 1.0) if node and node.exit else mbps
            for node, mbps in zip(exits, sent, strict=True)
        ]

    def _admit(self, ends: list[Ends], arriving: list[float], now: float) -> list[float]:
        """Apply the shapers: at a flow's source, and for downloads at the exit."""
        hosts = self._wiring.hosts
        offered: dict[tuple[Node, Node | None], float] = defaultdict(float)
        shapers = []
        for flow, (source, target), mbps in zip(self.flows, ends, arriving, strict=True):
            shaper = (source, target if flow.source == GATEWAY else None) if source else None
            shapers.append(shaper if source and hosts[source].powered else None)
            if shaper:
                offered[shaper] += mbps
        for host in hosts.values():
            host.upload_mbps = offered.get((host.node, None), 0.0)
        scale = {}
        for (node, target), mbps in offered.items():
            forwarding = hosts[node].forwarding(now)
            limits = (
                each.mbps
                for each in forwarding.download_limits
                if target and target.prefixes[0] in each.prefixes
            )
            limit = next(limits, None) if target else forwarding.upload_limit_mbps
            scale[node, target] = min(1.0, limit / mbps) if limit and mbps else 1.0
        return [mbps * scale[s] if s else 0.0 for mbps, s in zip(arriving, shapers, strict=True)]

    def _carry(self, loads: dict[Wire, float]) -> dict[Wire, Fate]:
        fates, aerial = {}, {}
        for wire, mbps in loads.items():
            end, peer = wire
            # Rounding lets the medium see that nothing has changed.
            mbps = round(mbps, 2) or 0.001
            if not self._wiring.passes(end, peer):
                fates[wire] = Fate(mbps, 0.0, 1.0, 0.0, 0.0)
            elif end.antenna and peer.antenna:
                aerial[end.antenna, peer.antenna] = (wire, mbps)
            else:
                fates[wire] = Fate(mbps, min(1.0, end.cable_mbps / mbps), 0.0, 0.0, end.cable_mbps)
        answered = self._wiring.air.carry({link: mbps for link, (_, mbps) in aerial.items()})
        return fates | {aerial[link][0]: fate for link, fate in answered.items()}

    def _reach(
        self, paths: Paths, target: Node | None, at_mbps: dict[Node, float]
    ) -> dict[Node, Reach]:
        """From each node. `at_mbps` is how much of this traffic each one has."""
        reach: dict[Node, Reach] = {}
        for node, hops in paths.items():
            share, delay_s = float(self.arrives(node, target)), 0.0
            if share and not target and node.exit and at_mbps[node] > node.exit.uplink_up_mbps:
                share = node.exit.uplink_up_mbps / at_mbps[node]
                delay_s = share * _UPLINK_QUEUE_S
            for wire, part in hops:
                fate = self._fates[wire]
                # A link back into the path is a loop, and delivers nothing.
                onward, onward_delay_s = reach.get(wire[1].node, (0.0, 0.0))
                share += part * fate.passed * onward
                delay_s += part * fate.passed * (onward * fate.delay_s + onward_delay_s)
            reach[node] = (share, delay_s)
        return reach

    def _count_downloads(self, ends: list[Ends]) -> None:
        hosts = self._wiring.hosts
        for host in hosts.values():
            host.download_mbps = 0.0
        for (_, target), delivery in zip(ends, self.deliveries, strict=True):
            if target:
                hosts[target].download_mbps += delivery.mbps
