"""The routing daemon underneath the agents.

On the anchor it takes the fewest hops, as babeld does. On every radio it takes the path whose
slowest link is fastest, as batman-adv's B.A.T.M.A.N. V does. Neither knows how busy a channel is.
Before all that, it takes the path with the fewest links on drained radios.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from meshtune_controller.scenario import BaseRouting as Kind
from meshtune_emulation.layout import Node
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.link_state import Beliefs, Timers
from meshtune_emulation.simulator.wiring import End, Wire, Wiring

# babeld's default costs.
_RADIO_COST, _CABLE_COST = 256, 96
# More than any path without a drained radio costs.
_DRAINED_COST = 10**7
# batman-adv's defaults: what is left of a path's throughput at a relay, and at one that must send
# on the radio that it received on.
RELAYED, RELAYED_ON_ONE_RADIO = 1 - 30 / 255, 0.5

# By router: its own end of its next link, and the far end. None at the root.
_Tree = dict[Node, Wire | None]


class _Link(NamedTuple):
    """Toward `end`."""

    end: End
    peer: End
    # 0 where the metric has no use for it.
    mbps: float
    drained: bool


def _has_uplink(host: Host) -> bool:
    return bool(host.node.exit and host.powered and host.uplink_works)


class BaseRouting:
    def __init__(
        self,
        wiring: Wiring,
        kind: Kind,
        reroute_s: float,
        is_exit: Callable[[Host], bool] = _has_uplink,
    ) -> None:
        """It has been running for long, and knows the mesh as it is."""
        self.timers = timers = Timers.of(kind, reroute_s)
        self._is_exit = is_exit
        self._wiring = wiring
        self._on_anchor, self._drains = kind == "anchor", kind != "bridged"
        self._wires = Beliefs(self._wires_now(), timers.take_up_s, self._wire_lasts_s)
        self._exits = Beliefs(self._exits_now(), timers.take_up_s, self._exit_lasts_s)
        # By radio: from when, and until when, paths avoid it.
        self._drain_times: dict[End, tuple[float, float]] = {}
        self._drained: set[End] = set()
        self._seen: object = None
        self._index_links()

    def converge(self, now: float) -> bool:
        """Learn what there has been time to learn. True if traffic may now go another way."""
        wiring, awaited = self._wiring, self._wires.awaited.keys() & self._wires.held.keys()
        powered = [host.powered for host in wiring.hosts.values()]
        state = (wiring.air.ether.peering_version, powered, set(wiring.cuts))
        changed = self._exits.update(self._exits_now(), now)
        if state != self._seen or now >= self._wires.due:
            self._seen = state
            changed |= self._wires.update(self._wires_now(), now)
        times = self._drain_times.items()
        drained = {end for end, (since, until) in times if since <= now < until}
        if changed or drained != self._drained:
            self._drained = drained
            self._index_links()
            return True
        return awaited != self._wires.awaited.keys() & self._wires.held.keys()

    def drain(self, end: End, draining: bool, now: float) -> None:
        """Have paths avoid this radio where they can, or stop that. HWMP has no such setting."""
        since, until = self._drain_times.pop(end, (math.inf, -math.inf))
        if draining and self._drains:
            since = since if now < until else now + self.timers.reroute_s
            self._drain_times[end] = since, math.inf
        elif since <= now < until:
            self._drain_times[end] = since, min(until, now + self.timers.take_up_s)

    def reaches(self, node: Node, target: Node | None) -> bool:
        return node in self._tree(target)

    def next_hop(self, node: Node, target: Node | None) -> Wire | None:
        """The link toward `target`; toward the nearest exit for None. It may be a lost one."""
        wire = self._tree(target).get(node)
        return None if wire in self._wires.awaited else wire

    def _wires_now(self) -> dict[Wire, float]:
        wiring = self._wiring
        return {
            (peer, end): 0.0 if self._on_anchor else wiring.capacity_mbps(peer, end)
            for node in wiring.hosts
            for end in self._ends(node)
            for peer in wiring.peers(end)
        }

    def _exits_now(self) -> dict[Node, float]:
        return {node: 0.0 for node, host in self._wiring.hosts.items() if self._is_exit(host)}

    def _wire_lasts_s(self, wire: Wire) -> float:
        a, b = (end.antenna for end in wire)
        closed = a and b and self._wiring.air.tables.have_closed(a, b)
        return self.timers.closed_s if closed else self.timers.reroute_s

    def _exit_lasts_s(self, node: Node) -> float:
        """A gateway that has lost only its uplink says so."""
        return self.timers.take_up_s if self._wiring.hosts[node].powered else self.timers.reroute_s

    def _index_links(self) -> None:
        self._trees: dict[Node | None, _Tree] = {}
        self._turns: dict[tuple[Node, int | None], list[_Link]] = {}
        self._links: dict[Node, list[_Link]] = defaultdict(list)
        for (peer, end), mbps in self._wires.held.items():
            drained = end in self._drained or peer in self._drained
            self._links[end.node].append(_Link(end, peer, mbps, drained))

    def _ends(self, node: Node) -> list[End]:
        radios = node.routed_radios(self._on_anchor)
        names = [radio.interface for radio in radios] + list(node.far_ends)
        return [self._wiring.ends[node, name] for name in names]

    def _tree(self, target: Node | None) -> _Tree:
        if target not in self._trees:
            roots = list(self._exits.held) if target is None else [target]
            self._trees[target] = (self._fewest_hops if self._on_anchor else self._fastest)(roots)
        return self._trees[target]

    def _fewest_hops(self, roots: list[Node]) -> _Tree:
        tree: _Tree = dict.fromkeys(roots)
        costs = dict.fromkeys(roots, 0)
        heap = [(0, root.index, root) for root in roots]
        heapify(heap)
        while heap:
            cost, _, node = heappop(heap)
            for end, peer, _, drained in self._links.get(node, ()) if cost == costs[node] else ():
                further = cost + (_CABLE_COST if end.antenna is None else _RADIO_COST)
                further += drained * _DRAINED_COST
                if further < costs.get(peer.node, math.inf):
                    costs[peer.node], tree[peer.node] = further, (peer, end)
                    heappush(heap, (further, peer.node.index, peer.node))
        return tree

    def _fastest(self, roots: list[Node]) -> _Tree:
        tree: _Tree = dict.fromkeys(roots)
        # Of each router's best path: its drained links, and its negated throughput.
        best = dict.fromkeys(roots, (0, -math.inf))
        heap, done = [(best[root], root.index, root) for root in roots], set()
        heapify(heap)
        while heap:
            cost, _, node = heappop(heap)
            if node in done:
                continue
            done.add(node)
            onward = tree[node]
            for link in self._in_turn(node, roots[0]):
                if link.peer.node in done:
                    continue
                end, peer, link_mbps, drained = link
                one_radio = onward and onward[0] is end and end.antenna
                left = RELAYED_ON_ONE_RADIO if one_radio else RELAYED
                further = (cost[0] + drained, max(-link_mbps, cost[1] * left))
                if peer.node not in best or further < best[peer.node]:
                    best[peer.node], tree[peer.node] = further, (peer, end)
                    heappush(heap, (further, peer.node.index, peer.node))
        return tree

    def _in_turn(self, node: Node, root: Node) -> list[_Link]:
        """Among equal radios chance decides on real routers. Here they take turns to come first."""
        turns = len(node.radios) or 1
        shift = None if root.exit else root.index % turns
        if (node, shift) not in self._turns:
            order = {radio.interface: i for i, radio in enumerate(node.radios)}

            def turn(link: _Link) -> int:
                offset = link.peer.node.index if shift is None else shift
                return (order.get(link.end.interface, 0) + offset) % turns

            self._turns[node, shift] = sorted(self._links.get(node, ()), key=turn)
        return self._turns[node, shift]
