"""A reconstruction of ROPIM, from its description in the GLCP paper. See docs/research.md.

A central planner that knows every link and every demand. It splits each flow over a few fixed
end-to-end paths, gives each hop the channel where it meets the least interference, and then gives
each path the rate that its most crowded hop allows.

It keeps full power, sets up every router, with an agent or not, and never plans again.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import networkx as nx
import numpy as np

from meshtune_agent.core.model.readings import goodput_mbps
from meshtune_agent.radio.rates import OFDM_CURVE
from meshtune_controller import propagation
from meshtune_controller.scenario import GATEWAY, Flow, Scenario
from meshtune_emulation.layout import Node

PATHS_PER_FLOW = 3
# ROPIM's margin against outage: a link is used only if it would survive a fade this deep.
_MARGIN_DB = 3.0
# In airtime at a router: what it costs to commit one of its radios to a channel.
_RADIO_COST = 0.1


class Hop(NamedTuple):
    sender: Node
    receiver: Node
    # 0 for a cable.
    channel: int


class Path(NamedTuple):
    # Its place in the scenario's flows.
    flow: int
    hops: tuple[Hop, ...]
    mbps: float


class CentralPlan(NamedTuple):
    # By node and channel: the radio that is tuned to it.
    interfaces: dict[Node, dict[int, str]]
    paths: list[Path]
    # For every node that has a way out, the first hop of its shortest.
    ways_out: dict[Node, Hop]


def plan_centrally(scenario: Scenario, nodes: list[Node]) -> CentralPlan:
    planner = _Planner(scenario, nodes)
    paths = []
    # A path for every flow in each round, so that none has the first pick of all the channels.
    for _ in range(PATHS_PER_FLOW):
        for i, flow in enumerate(scenario.flows):
            mbps = flow.mbps / PATHS_PER_FLOW
            if mbps and (hops := planner.route(flow, mbps)):
                planner.book(hops, mbps)
                paths.append(Path(i, hops, mbps))
    rated = [p._replace(mbps=p.mbps / max(1.0, *map(planner.load, p.hops))) for p in paths]
    return CentralPlan(planner.interfaces, rated, dict(planner.ways_out()))


class _Planner:
    def __init__(self, scenario: Scenario, nodes: list[Node]) -> None:
        self.interfaces = {
            n: {r.channel.subchannel: r.interface for r in n.radios[:1]} for n in nodes
        }
        self._nodes = {node.name: node for node in nodes}
        signal_dbm = propagation.MAX_POWER_DBM - propagation.loss_matrix_db(scenario)
        # A link is as good as its weaker direction.
        signal_dbm = np.minimum(signal_dbm, signal_dbm.T)
        self._hears = signal_dbm >= propagation.HEARD_DBM
        # By channel, then router: the share of time that it hears planned or foreign senders.
        self._airtime = {channel: np.zeros(len(signal_dbm)) for channel in scenario.channels}
        for each in scenario.interferers:
            if each.active and each.channel in self._airtime:
                heard = propagation.interferer_dbm(scenario, each) >= propagation.HEARD_DBM
                self._airtime[each.channel] += each.duty * heard
        self._cabled_mbps: dict[Hop, float] = defaultdict(float)
        self._links: nx.Graph[Node] = nx.Graph()
        self._links.add_nodes_from(nodes)
        for i, j in np.argwhere(np.triu(self._hears, 1)).tolist():
            self._add_radio_link(nodes[i], nodes[j], signal_dbm[i, j] - propagation.NOISE_DBM)
        for node in nodes:
            for cable in node.cables:
                far = node.far_ends[cable.interface][0]
                self._links.add_edge(node, far, mbps=cable.mbps, ett=1 / cable.mbps, cable=True)
        self._backbones = set(nodes[len(scenario.routers) :])
        exits = [node for node in nodes if node.exit]
        self._to_exit: dict[Node, float] = {}
        self._from_exit: dict[Node, list[Node]] = {}
        if exits:
            self._to_exit = nx.multi_source_dijkstra_path_length(self._links, exits, weight="ett")
            self._from_exit = nx.multi_source_dijkstra_path(self._links, exits, weight="ett")

    def ways_out(self) -> Iterator[tuple[Node, Hop]]:
        for node, path in self._from_exit.items():
            if len(path) > 1:
                cable = self._links[node][path[-2]]["cable"]
                yield node, Hop(node, path[-2], 0 if cable else node.radios[0].channel.subchannel)

    def route(self, flow: Flow, mbps: float) -> tuple[Hop, ...]:
        """Every hop brings it nearer, so paths that share a routing table make no loop."""
        router = self._nodes[flow.target if flow.source == GATEWAY else flow.source]
        if GATEWAY in (flow.source, flow.target) and router not in self._from_exit:
            return ()
        if flow.target == GATEWAY:
            # It stays with one exit, which is the one that its downloads come from.
            exit_node = self._from_exit[router][0]
            near = {n: d for n, d in self._to_exit.items() if self._from_exit[n][0] is exit_node}
            return self._cheapest(router, near, mbps)
        source = self._from_exit[router][0] if flow.source == GATEWAY else router
        mesh = nx.restricted_view(self._links, self._backbones, ())
        near = nx.single_source_dijkstra_path_length(mesh, self._nodes[flow.target], weight="ett")
        return self._cheapest(source, near, mbps)

    def book(self, hops: tuple[Hop, ...], mbps: float) -> None:
        for hop in hops:
            if not hop.channel:
                self._cabled_mbps[hop] += mbps
                continue
            in_hearing = self._hears[hop.sender.index] | self._hears[hop.receiver.index]
            self._airtime[hop.channel][in_hearing] += mbps / self._rate_mbps(hop)
            for node in (hop.sender, hop.receiver):
                self.interfaces[node][hop.channel] = self._choices(node, 0)[hop.channel]

    def load(self, hop: Hop) -> float:
        """The share of time that is booked, at the busier end."""
        if not hop.channel:
            return self._cabled_mbps[hop] / self._rate_mbps(hop)
        airtime = self._airtime[hop.channel]
        return float(max(airtime[hop.sender.index], airtime[hop.receiver.index]))

    def _add_radio_link(self, a: Node, b: Node, snr_db: float) -> None:
        meet = a.radios and b.radios and a.radios[0].channel == b.radios[0].channel
        if meet and goodput_mbps(OFDM_CURVE, snr_db - _MARGIN_DB):
            mbps = goodput_mbps(OFDM_CURVE, snr_db)
            self._links.add_edge(a, b, mbps=mbps, ett=1 / mbps, cable=False)

    def _cheapest(self, source: Node, distance: dict[Node, float], mbps: float) -> tuple[Hop, ...]:
        heap: list[tuple[float, int, Node, tuple[Hop, ...]]] = [(0.0, source.index, source, ())]
        costs = {source: 0.0}
        while heap:
            cost, _, node, hops = heappop(heap)
            if distance.get(node) == 0:
                return hops
            for peer in self._links[node] if cost == costs[node] else ():
                if distance.get(peer, math.inf) < distance.get(node, math.inf):
                    step, hop = self._best_hop(node, peer, hops, mbps)
                    if cost + step < costs.get(peer, math.inf):
                        costs[peer] = cost + step
                        heappush(heap, (cost + step, peer.index, peer, (*hops, hop)))
        return ()

    def _best_hop(
        self, sender: Node, receiver: Node, before: tuple[Hop, ...], mbps: float
    ) -> tuple[float, Hop]:
        """A hop costs its own airtime, times the airtime that it would meet."""
        link = self._links[sender][receiver]
        airtime: float = mbps / link["mbps"]
        channels = [0]
        if not link["cable"]:
            theirs = self._choices(receiver, 0)
            ours = self._choices(sender, before[-1].channel if before else 0)
            channels = [channel for channel in ours if channel in theirs]

        def met(hop: Hop) -> float:
            own = sum(earlier.channel == hop.channel for earlier in before[-2:])
            radios = sum(hop.channel not in self.interfaces[end] for end in (sender, receiver))
            return self.load(hop) + airtime * (1 + own) + _RADIO_COST * radios * bool(hop.channel)

        hop = min((Hop(sender, receiver, channel) for channel in channels), key=met)
        return airtime * met(hop), hop

    def _choices(self, node: Node, arriving_on: int) -> dict[int, str]:
        """The channels that it could use, each with its radio, once it has one on `arriving_on`."""
        tuned = dict(self.interfaces[node])
        if arriving_on:
            tuned[arriving_on] = self._choices(node, 0)[arriving_on]
        free = [radio for radio in node.radios if radio.interface not in tuned.values()]
        return {
            c.subchannel: radio.interface for radio in reversed(free) for c in radio.channels
        } | tuned

    def _rate_mbps(self, hop: Hop) -> float:
        return float(self._links[hop.sender][hop.receiver]["mbps"])
