"""The routing daemon underneath the agents: fewest hops, over the anchor and cables."""

import math
from heapq import heappop, heappush

from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.wiring import End, Wiring

# babeld's default costs.
_RADIO_COST, _CABLE_COST = 256, 96


class BaseRouting:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._links: dict[Node, list[tuple[End, End, int]]] = {}
        self._exits: list[Node] = []
        self._trees: dict[Node | None, dict[Node, tuple[End, End] | None]] = {}

    def converge(self) -> bool:
        """Take in the links that exist now. True if they have changed."""
        links = {
            node: [
                (end, peer, _CABLE_COST if end.antenna is None else _RADIO_COST)
                for end in self._wiring.base_ends(node)
                for peer in self._wiring.peers(end)
            ]
            for node in self._wiring.hosts
        }
        hosts = self._wiring.hosts.values()
        exits = [
            host.node for host in hosts if host.node.exit and host.powered and host.uplink_works
        ]
        if (links, exits) == (self._links, self._exits):
            return False
        self._links, self._exits, self._trees = links, exits, {}
        return True

    def reaches(self, node: Node, target: Node | None) -> bool:
        return node in self._tree(target)

    def next_hop(self, node: Node, target: Node | None) -> tuple[End, End] | None:
        """The link toward `target`; toward the nearest exit for None."""
        return self._tree(target).get(node)

    def _tree(self, target: Node | None) -> dict[Node, tuple[End, End] | None]:
        if target not in self._trees:
            roots = self._exits if target is None else [target]
            tree: dict[Node, tuple[End, End] | None] = dict.fromkeys(roots)
            costs = dict.fromkeys(roots, 0)
            heap = [(0, root.index, root) for root in roots]
            while heap:
                cost, _, node = heappop(heap)
                for end, peer, step in self._links.get(node, ()) if cost == costs[node] else ():
                    if cost + step < costs.get(peer.node, math.inf):
                        costs[peer.node], tree[peer.node] = cost + step, (peer, end)
                        heappush(heap, (cost + step, peer.node.index, peer.node))
            self._trees[target] = tree
        return self._trees[target]
