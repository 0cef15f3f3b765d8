"""Surveyed routers as a mesh: who hears whom, which are gateways, and which lie further out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import networkx as nx

from meshtune_agent.setup.advice import NO_MESH, Fit
from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.hosts import Host
from meshtune_controller.fleet.radios import Radio
from meshtune_controller.fleet.wiring import Cable, Wiring


class Heard(NamedTuple):
    sender: Router
    radio: Radio
    receiver: Router
    signal_dbm: int | None


class Mesh:
    def __init__(self, routers: Sequence[Router], gateways: Sequence[Host] = ()) -> None:
        self.routers = list(routers)
        self.owner = {radio: router for router in routers for radio in router.all_radios}
        self.by_mac = {mac: radio for radio in self.owner for mac in radio.macs}
        self.heard: list[Heard] = []
        self.radio_links: nx.Graph[Radio] = nx.Graph()
        self.radio_links.add_nodes_from(self.owner)
        for radio, router in self.owner.items():
            for peer in (*radio.peers, *radio.stations):
                far = self.by_mac.get(peer.mac)
                if far and self.owner[far] is not router and not _has_left(far, peer.mac, radio):
                    self.heard.append(Heard(self.owner[far], far, router, peer.signal_dbm))
                    self.radio_links.add_edge(radio, far)
        # Mesh points, and our stations' access points, that belong to no router here.
        self.strangers = sorted({p.mac for r in self.owner for p in r.peers} - set(self.by_mac))
        self._graph: nx.Graph[Router] = nx.Graph()
        self._graph.add_nodes_from(routers)
        self._graph.add_edges_from((each.sender, each.receiver) for each in self.heard)
        wiring = Wiring(routers)
        self.cables = list(wiring.cables())
        self._graph.add_edges_from(cable[:2] for cable in self.cables)
        for router in routers:
            # Where no bridge shows it, as under batman-adv, a cable is all that is left.
            upstream = wiring.upstream(router)
            if upstream and not self.strangers and not nx.has_path(self._graph, router, upstream):
                self.cables.append(Cable(upstream, router))
                self._graph.add_edge(upstream, router)
        self.gateways = [
            router
            for router in routers
            if (
                router.host in gateways
                if gateways
                else wiring.has_uplink(router, self._cabled(router))
            )
        ]

    def parent_of(self, radio: Radio) -> Router | None:
        """The router whose access point this is a station of."""
        return next((self.owner[each] for each in self._parents(radio)), None)

    def wds_hops(self, radio: Radio) -> int:
        """How many stations lie on the way to its root, with itself."""
        return sum(1 for _ in islice(self._parents(radio), len(self.routers)))

    def _parents(self, radio: Radio) -> Iterator[Radio]:
        while radio.kind == "station" and radio.peers and radio.peers[0].mac in self.by_mac:
            yield (radio := self.by_mac[radio.peers[0].mac])

    def clients_of(self, radio: Radio) -> int:
        return sum(station.mac not in self.by_mac for station in radio.stations)

    def own_addresses(self, router: Router) -> list[str]:
        """Many routers have the same address on their LAN, where no other could find this one."""
        return [address for address in router.addresses if self._holders[address] == 1]

    @cached_property
    def _holders(self) -> Counter[str]:
        return Counter(address for router in self.routers for address in set(router.addresses))

    def _cabled(self, router: Router) -> list[Router]:
        return [c.a if c.b is router else c.b for c in self.cables if router in c[:2]]

    @property
    def fit(self) -> Fit:
        """`full` only if it suits every router."""
        fits = [router.fit for router in self.routers if router.radios] or [NO_MESH]
        return next((fit for fit in fits if fit.mode == "radios"), fits[0])

    def neighbours(self, router: Router) -> list[Router]:
        return list(self._graph[router])

    def outward(self, routers: Sequence[Router], first: Router | None = None) -> list[Router]:
        """By hops from `first`, or else from a gateway. Those with no link to it come last."""
        starts = [first] if first else self.gateways or self.routers[:1]
        hops = {r: n for n, layer in enumerate(nx.bfs_layers(self._graph, starts)) for r in layer}
        return sorted(routers, key=lambda router: hops.get(router, len(hops)))


def _has_left(far: Radio, mac: str, near: Radio) -> bool:
    """For minutes, an access point goes on listing a station that has gone to another."""
    is_station = far.kind == "station" and far.mac == mac
    return is_station and near.macs.isdisjoint(peer.mac for peer in far.peers)


def waves(routers: Sequence[Router], most: int) -> Iterator[Sequence[Router]]:
    """One router, then two, then four, and so on up to `most`."""
    start, size = 0, 1
    while start < len(routers):
        yield routers[start : start + size]
        start, size = start + size, min(2 * size, most)
