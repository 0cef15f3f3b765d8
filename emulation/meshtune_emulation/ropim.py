"""Runs a mesh under ROPIM's central plan, on the simulator's medium and with no agents.

The plan is made once, from the mesh as it starts, and costs no control traffic.
"""

import math
from collections import defaultdict
from functools import cached_property

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Forwarding, Limit, NextHop
from meshtune_agent.policies.static import Static
from meshtune_controller.scenario import GATEWAY, Scenario
from meshtune_emulation.layout import ANCHOR_MESH_ID, Node
from meshtune_emulation.ropim_plan import CentralPlan, Hop, plan_centrally
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation

# Routing weights are whole numbers.
_WEIGHT_PER_MBPS = 1000


class RopimSimulation(Simulation):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        # No agent is started, so the policy is never consulted.
        super().__init__(scenario, Static, seed)

    @cached_property
    def plan(self) -> CentralPlan:
        return plan_centrally(self.scenario, list(self.hosts))

    def start_agent(self, host: Host) -> None:
        """In its place, the router is set up as planned."""
        if not host.powered:
            return
        for number, interface in self.plan.interfaces[host.node].items():
            channel = Channel.of(number)
            antenna = self.air.antennas[host.node, interface]
            if (antenna.mesh_id, antenna.channel) != (ANCHOR_MESH_ID, channel):
                self.air.join(antenna, ANCHOR_MESH_ID, channel, self.now)
        host.stopped_at = math.inf
        self._act(host, self._forwarding(host.node))

    def _forwarding(self, node: Node) -> Forwarding:
        loads_mbps: dict[str, dict[Hop, float]] = defaultdict(lambda: defaultdict(float))
        # By the router that a download is for; None for the node's own clients.
        admitted_mbps: dict[str | None, float] = defaultdict(float)
        for index, hops, mbps in self.plan.paths:
            flow = self.scenario.flows[index]
            for hop in hops:
                if hop.sender is node:
                    loads_mbps[flow.target][hop] += mbps
            if hops[0].sender is node:
                admitted_mbps[flow.target if flow.source == GATEWAY else None] += mbps
        if GATEWAY not in loads_mbps and node in self.plan.ways_out:
            loads_mbps[GATEWAY][self.plan.ways_out[node]] = 1.0
        routes = {
            target: tuple(self._next_hop(hop, mbps) for hop, mbps in loads.items())
            for target, loads in loads_mbps.items()
        }
        default = routes.pop(GATEWAY, None)
        return Forwarding(
            default,
            {self.by_name[target].node.prefixes[0]: hops for target, hops in routes.items()},
            admitted_mbps.get(None),
            tuple(
                Limit(target, self.by_name[target].node.prefixes, mbps)
                for target, mbps in admitted_mbps.items()
                if target
            ),
        )

    def _next_hop(self, hop: Hop, mbps: float) -> NextHop:
        sender, receiver, channel = hop
        if channel:
            ours, theirs = (self.plan.interfaces[node][channel] for node in (sender, receiver))
        else:
            cables = sender.far_ends.items()
            ours, theirs = next((ours, end) for ours, (far, end) in cables if far is receiver)
        return NextHop(ours, receiver.link_local(theirs), math.ceil(mbps * _WEIGHT_PER_MBPS))
