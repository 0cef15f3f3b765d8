"""The routing daemon underneath the agents.

On the anchor it takes the fewest hops, as babeld does. On every radio it takes the path whose
slowest link is fastest, as batman-adv's B.A.T.M.A.N. V does. Neither knows how busy a channel is.
"""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import NamedTuple

from meshtune_controller.scenario import BaseRouting as Kind
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.wiring import End, Wiring

# babeld's default costs.
_RADIO_COST, _CABLE_COST = 256, 96
# batman-adv's defaults: what is left of a path's throughput at a relay, and at one that must send
# on the radio that it received on.
_RELAYED, _RELAYED_ON_ONE_RADIO = 1 - 30 / 255, 0.5

# By router: its own end of its next link, and the far end. None at the root.
_Tree = dict[Node, tuple[End, End] | None]


class _Link(NamedTuple):
    """Toward `end`."""

    end: End
    peer: End
    # 0 where the metric has no use for it.
    mbps: float


def _has_uplink(host: Host) -> bool:
    return bool(host.node.exit and host.powered and host.uplink_works)


class BaseRouting:
    def __init__(
        self, wiring: Wiring, kind: Kind, is_exit: Callable[[Host], bool] = _has_uplink
    ) -> None:
        self._is_exit = is_exit
        self._wiring = wiring
        self._on_anchor = kind == "anchor"
        self._links: dict[Node, list[_Link]] = {}
        self._exits: list[Node] = []
        self._trees: dict[Node | None, _Tree] = {}

    def converge(self) -> bool:
        """Take in the links that exist now. True if they have changed."""
        wiring = self._wiring
        links = {
            node: [
                _Link(end, peer, 0.0 if self._on_anchor else wiring.capacity_mbps(peer, end))
                for end in self._ends(node)
                for peer in wiring.peers(end)
            ]
            for node in wiring.hosts
        }
        hosts = wiring.hosts.values()
        exits = [host.node for host in hosts if self._is_exit(host)]
        if (links, exits) == (self._links, self._exits):
            return False
        self._links, self._exits, self._trees = links, exits, {}
        return True

    def reaches(self, node: Node, target: Node | None) -> bool:
        return node in self._tree(target)

    def next_hop(self, node: Node, target: Node | None) -> tuple[End, End] | None:
        """The link toward `target`; toward the nearest exit for None."""
        return self._tree(target).get(node)

    def _ends(self, node: Node) -> list[End]:
        radios = node.radios[:1] if self._on_anchor else node.radios
        names = [radio.interface for radio in radios] + list(node.far_ends)
        return [self._wiring.ends[node, name] for name in names]

    def _tree(self, target: Node | None) -> _Tree:
        if target not in self._trees:
            roots = self._exits if target is None else [target]
            self._trees[target] = (self._fewest_hops if self._on_anchor else self._fastest)(roots)
        return self._trees[target]

    def _fewest_hops(self, roots: list[Node]) -> _Tree:
        tree: _Tree = dict.fromkeys(roots)
        costs = dict.fromkeys(roots, 0)
        heap = [(0, root.index, root) for root in roots]
        while heap:
            cost, _, node = heappop(heap)
            for end, peer, _ in self._links.get(node, ()) if cost == costs[node] else ():
                further = cost + (_CABLE_COST if end.antenna is None else _RADIO_COST)
                if further < costs.get(peer.node, math.inf):
                    costs[peer.node], tree[peer.node] = further, (peer, end)
                    heappush(heap, (further, peer.node.index, peer.node))
        return tree

    def _fastest(self, roots: list[Node]) -> _Tree:
        tree: _Tree = dict.fromkeys(roots)
        best_mbps = dict.fromkeys(roots, math.inf)
        heap = [(-math.inf, root.index, root) for root in roots]
        while heap:
            negated_mbps, _, node = heappop(heap)
            if -negated_mbps < best_mbps[node]:
                continue
            onward = tree[node]
            for end, peer, link_mbps in self._in_turn(node, roots[0]):
                one_radio = onward and onward[0] is end and end.antenna
                left = _RELAYED_ON_ONE_RADIO if one_radio else _RELAYED
                mbps = min(link_mbps, best_mbps[node] * left)
                if mbps > best_mbps.get(peer.node, 0.0):
                    best_mbps[peer.node], tree[peer.node] = mbps, (peer, end)
                    heappush(heap, (-mbps, peer.node.index, peer.node))
        return tree

    def _in_turn(self, node: Node, root: Node) -> list[_Link]:
        """Among equal radios chance decides on real routers. Here they take turns to come first."""
        order = {radio.interface: i for i, radio in enumerate(node.radios)}
        turns = len(order) or 1

        def turn(link: _Link) -> int:
            offset = link.peer.node.index if root.exit else root.index
            return (order.get(link.end.interface, 0) + offset) % turns

        return sorted(self._links.get(node, ()), key=turn)
