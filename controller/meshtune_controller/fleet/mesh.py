"""Surveyed routers as a mesh: who hears whom, which are gateways, and which lie further out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from meshtune_agent.setup.advice import Fit
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.radios import Radio


class Heard(NamedTuple):
    sender: Router
    radio: Radio
    receiver: Router
    signal_dbm: int | None


class Mesh:
    def __init__(self, routers: Sequence[Router], gateways: Sequence[Host] = ()) -> None:
        self.routers = list(routers)
        self.gateways = [r for r in routers if (r.host in gateways if gateways else r.uplink)]
        owners = {radio.mac: (router, radio) for router in routers for radio in router.radios}
        peers = [(r, peer) for r in routers for radio in r.radios for peer in radio.peers]
        self.heard = [
            Heard(*owners[peer.mac], router, peer.signal_dbm)
            for router, peer in peers
            if peer.mac in owners and owners[peer.mac][0] is not router
        ]
        # Mesh points that belong to no router here.
        self.strangers = sorted({peer.mac for _, peer in peers} - set(owners))
        self._graph: nx.Graph[Router] = nx.Graph()
        self._graph.add_nodes_from(routers)
        self._graph.add_edges_from((each.sender, each.receiver) for each in self.heard)

    @property
    def fit(self) -> Fit:
        """`full` only if it suits every router."""
        fits = [router.fit for router in self.routers if router.radios]
        return next((fit for fit in fits if fit.mode == "radios"), fits[0])

    def neighbours(self, router: Router) -> list[Router]:
        return list(self._graph[router])

    def outward(self, routers: Sequence[Router], first: Router | None = None) -> list[Router]:
        """By hops from `first`, or else from a gateway. Those with no link to it come last."""
        starts = [first] if first else self.gateways or self.routers[:1]
        hops = {r: n for n, layer in enumerate(nx.bfs_layers(self._graph, starts)) for r in layer}
        return sorted(routers, key=lambda router: hops.get(router, len(hops)))


def waves(routers: Sequence[Router], most: int) -> Iterator[Sequence[Router]]:
    """One router, then two, then four, and so on up to `most`."""
    start, size = 0, 1
    while start < len(routers):
        yield routers[start : start + size]
        start, size = start + size, min(2 * size, most)
