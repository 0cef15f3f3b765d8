"""What it costs the mesh to carry one more source from here to the exit.

A link's price is its time for one packet, times the load that it contends with: the delay that one
more source there puts on all the others. Routers that each take their cheapest path spread the load
as a planner would, since this price is the derivative of the sum of the squared loads.
"""

from collections import defaultdict

from meshtune_agent.core.node import Node
from meshtune_agent.core.routing.next_hops import Hop
from meshtune_agent.core.routing.upstream import UpstreamLink

_MOST = 1e12


def update_prices(node: Node, is_source: bool, now: float) -> None:
    loads, claims = node.loads, node.upstream.claims()
    loads.active = is_source + sum(claim.active or claim.sources for _, claim in claims)
    hops = {hop: _packet_us(node, hop) for hop in node.hops.table.values() if hop.weight}
    loads.onward_us, loads.inward_us = defaultdict(float), defaultdict(float)
    for hop, own_us in hops.items():
        loads.onward_us[hop.port] += hop.weight * loads.active * own_us
    for link, claim in (each for each in claims if each[0].port.radio):
        link.neighbour.learn_efficiency(link.port, claim.efficiency)
        loads.inward_us[link.port] += (claim.active or claim.sources) * _packet_us(node, link)
    loads.update(node.settings.name, node.radios, node.senders, now)
    price, slope, loads.path_us = 0.0, 0.0, defaultdict(float)
    for hop, own_us in hops.items():
        state, far = hop.neighbour.state, hop.neighbour.radio_in(hop.port.cell)
        load_us = loads.link_us(hop.port.channel, hop.neighbour) if own_us else 0.0
        beyond_us = far.path_us if far else 0.0
        price += hop.weight * (own_us * load_us + (state.price if state else 0.0))
        slope += hop.weight**2 * (own_us * (own_us + 2 * beyond_us) + (state.slope if state else 0))
        loads.path_us[hop.port] += hop.weight * (own_us + beyond_us)
    loads.price, loads.slope = min(price, _MOST), min(slope, _MOST)


def _packet_us(node: Node, link: Hop | UpstreamLink) -> float:
    port, peer = link.port, link.neighbour
    return node.packet_us(peer, port.channel, node.link_mbps(peer, port)) if port.radio else 0.0
