"""What each router's babeld is told: the emulator's base routing."""

from meshtune_emulation.layout import Node
from meshtune_emulation.medium.air import Air

_RTPROT_STATIC = 4
# A link of this rate costs 1. One of 100 Mb/s then costs what babeld charges for any radio link.
_UNIT_COST_MBPS = 25_600
# Babel's metrics end at 65,535, and a path of the worst links must stay under that.
_WORST_COST = 4096
# babeld's cost for a cable. On a radio it grows with the hellos that are lost.
_HOP_COST = 96
# As often as batman-adv announces itself. With its own timers, babeld needs a minute to settle.
_BRISK = ("default hello-interval 1 update-interval 2", "smoothing-half-life 1")


def on_anchor(node: Node) -> list[str]:
    """babeld's defaults, so the fewest hops."""
    anchor = [f"interface {radio.interface} type wireless" for radio in node.routed_radios(True)]
    return anchor + _common(node)


def on_every_radio(node: Node, air: Air) -> list[str]:
    """babeld cannot see bitrates, so it is given each link's airtime, at the width it starts at."""
    radios = node.routed_radios(on_anchor=False)
    interfaces = [f"interface {each.interface} type wireless rxcost {_HOP_COST}" for each in radios]
    costs = {
        peer.node.link_local(peer.radio.interface): min(round(_UNIT_COST_MBPS / mbps), _WORST_COST)
        for radio in radios
        for peer, mbps in air.prospects_mbps(air.antennas[node, radio.interface]).items()
    }
    links = [f"in neigh {address} metric {cost}" for address, cost in costs.items()]
    return [*_BRISK, *interfaces, *links, *_common(node)]


def _common(node: Node) -> list[str]:
    return [
        *(f"interface {cable.interface} type wired" for cable in node.cables),
        "random-id true",
        f"redistribute proto {_RTPROT_STATIC} allow",
        "redistribute local deny",
    ]
