"""What it costs the mesh to carry one more source from here to the exit.

A link's price is its time for one packet, times the load that it contends with: the delay that one
more source there puts on all the others. Routers that each take their cheapest path spread the load
as a planner would, since this price is the derivative of the sum of the squared loads.
"""

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import SMOOTHING, link_mbps
from meshtune_agent.core.routing.upstream import UpstreamLink
from meshtune_agent.core.wire.messages import Claim

_MOST = 1e12


class Prices:
    def __init__(self, node: Node) -> None:
        # The routers whose traffic passes this one, itself included.
        self.active = 0.0
        # Of its path, in square microseconds; and how much each new source raises that.
        self.price = self.slope = 0.0
        self._node = node

    def update(self, is_source: bool, now: float) -> None:
        node = self._node
        claims = node.upstream.claims()
        self.active = (1.0 if is_source else 0.0) + sum(c.active or c.sources for _, c in claims)
        hops = [hop for hop in node.hops.table.values() if hop.weight]
        packet_us = {hop: self.packet_us(hop.port, hop.neighbour) for hop in hops}
        node.loads.onward_us = onward_us = dict.fromkeys(node.radios, 0.0)
        node.loads.inward_us = inward_us = dict.fromkeys(node.radios, 0.0)
        for hop in hops:
            if hop.port.radio:
                onward_us[hop.port] += hop.weight * self.active * packet_us[hop]
        for link, claim in claims:
            if link.port.radio:
                _learn_efficiency(link, claim)
                inward_us[link.port] += (claim.active or claim.sources) * self.packet_us(
                    link.port, link.neighbour
                )
        node.loads.update(node.settings.name, node.radios, node.senders, now)
        price = slope = 0.0
        for hop in hops:
            state, own_us = hop.neighbour.state, packet_us[hop]
            load_us = node.loads.link_us(hop.port.channel, hop.neighbour) if own_us else 0.0
            price += hop.weight * (own_us * load_us + (state.price if state else 0.0))
            slope += hop.weight**2 * (own_us**2 + (state.slope if state else 0.0))
        self.price, self.slope = min(price, _MOST), min(slope, _MOST)

    def packet_us(self, port: Port, neighbour: Neighbour) -> float:
        if port.radio is None:
            return 0.0
        return self._node.packet_us(neighbour, port.channel, link_mbps(port, neighbour))


def _learn_efficiency(link: UpstreamLink, claim: Claim) -> None:
    """Only a sender sees its repeats, so for uploads the neighbour tells us."""
    neighbour, channel = link.neighbour, link.port.channel
    seen = min(efficiency(neighbour.station(link.port)), claim.efficiency)
    before = neighbour.efficiencies.get(channel, seen)
    neighbour.learn_efficiency(channel, before + SMOOTHING * (seen - before))
