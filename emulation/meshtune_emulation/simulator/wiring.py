"""Which interface can reach which, over the air and over cables."""

from dataclasses import dataclass

from meshtune_emulation.layout import Node
from meshtune_emulation.medium.air import Air
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.simulator.host import Host


@dataclass(frozen=True, eq=False)
class End:
    node: Node
    interface: str
    address: str
    # None for a cable.
    antenna: Antenna | None
    cable_mbps: float = 0.0


# From one end to the other.
Wire = tuple[End, End]


class Wiring:
    def __init__(self, hosts: dict[Node, Host], air: Air) -> None:
        self.hosts = hosts
        self.air = air
        # (from, to): nothing passes in that direction.
        self.cuts: set[tuple[Node, Node]] = set()
        self.ends: dict[tuple[Node, str], End] = {}
        for node in hosts:
            rates = node.sending_mbps
            for interface in node.interfaces:
                antenna = air.antennas.get((node, interface))
                end = End(
                    node, interface, node.link_local(interface), antenna, rates.get(interface, 0)
                )
                self.ends[node, interface] = end
        self.by_address = {end.address: end for end in self.ends.values()}
        self._by_antenna = {end.antenna: end for end in self.ends.values()}

    def capacity_mbps(self, end: End, peer: End) -> float:
        """From `end` to one of its peers, with the channel to themselves."""
        if end.antenna and peer.antenna:
            return self.air.peers(end.antenna)[peer.antenna].capacity_mbps or 0.0
        return end.cable_mbps

    def audience(self, end: End) -> list[End]:
        """Those that receive what `end` sends."""
        if end.antenna:
            ends = [self._by_antenna[peer] for peer in self.air.peers(end.antenna)]
        else:
            far = self.ends[end.node.far_ends[end.interface]]
            ends = [far] if self.hosts[end.node].powered and self.hosts[far.node].powered else []
        return [e for e in ends if (end.node, e.node) not in self.cuts] if self.cuts else ends

    def peers(self, end: End) -> list[End]:
        ends = self.audience(end)
        return [e for e in ends if (e.node, end.node) not in self.cuts] if self.cuts else ends

    def passes(self, end: End, peer: End) -> bool:
        if self.cuts and (end.node, peer.node) in self.cuts:
            return False
        if end.antenna:
            return peer.antenna in self.air.peers(end.antenna)
        return peer in self.audience(end)
