"""What a gateway sees of the flows on its uplink."""

from collections import defaultdict

from meshtune_agent.core.model.readings import UplinkReading
from meshtune_controller.scenario import GATEWAY
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.traffic import Traffic

# Less loss than this is rounding.
_WHOLE = 0.995
# A home's traffic is with this many hosts.
_HOSTS = 3


def uplink_reading(traffic: Traffic, host: Host, now: float) -> UplinkReading:
    """Each list has uploads, then downloads. TCP shows a loss, wherever on its path that is."""
    assert host.node.exit
    mbps, lost, asked = [0.0, 0.0], [False, False], set[str]()
    homes = [traffic.home_of(flow) for flow in traffic.flows]
    paths = traffic.paths([home for home in homes if home], None, now)
    if paths.get(host.node):
        # It passes its traffic on to another gateway.
        return UplinkReading()
    share: dict[Node | None, float] = defaultdict(float, {host.node: 1.0})
    for node, hops in paths.items():
        share[node] += sum(part * share[wire[1].node] for wire, part in hops)
    for i, (flow, home) in enumerate(zip(traffic.flows, homes, strict=True)):
        delivery, down = traffic.deliveries[i], flow.source == GATEWAY
        if share[home] and delivery.wanted_mbps:
            sent_mbps, fetched_mbps = traffic.at_source[i]
            mbps[down] += share[home] * (fetched_mbps if down else delivery.mbps)
            lost[down] |= flow.tcp and host.isp_works and delivery.mbps < _WHOLE * sent_mbps
            asked |= {f"{i}.{n}" for n in range(_HOSTS) if flow.tcp}
    answered = host.isp_works and bool(asked or mbps[True])
    dropped = mbps[False] > _WHOLE * host.node.exit.uplink_up_mbps
    return UplinkReading(mbps[0], mbps[1], frozenset(asked), answered, lost[0], lost[1], dropped)
