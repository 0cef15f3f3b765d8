"""Freifunk's meshviewer.json, and plain graphs of nodes and links, which are a subset of it."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Annotated

from pydantic import AliasChoices, Field

from meshtune_controller.documents import ListOf, validated
from meshtune_controller.scenario import MAX_ITEMS, MAX_ROUTERS, Name, Scenario
from meshtune_controller.topology.network_map import (
    Degrees,
    Edge,
    ForeignPart,
    Kind,
    Node,
    link_type,
    to_scenario,
)
from meshtune_controller.topology.wording import some_of

_Quality = Annotated[float, Field(ge=0, le=1)]
# What maps write for no address.
_NOBODY = re.compile(r"\W*|(00:?){6}|none|null|n/a|unknown", re.IGNORECASE)


class Location(ForeignPart):
    latitude: float | None = None
    longitude: float | None = None

    @property
    def degrees(self) -> Degrees | None:
        if self.latitude is None or self.longitude is None:
            return None
        return self.latitude, self.longitude


class _Node(ForeignPart):
    node_id: Name = Field(validation_alias=AliasChoices("node_id", "id"))
    hostname: str | None = Field(None, validation_alias=AliasChoices("hostname", "name", "label"))
    mac: str | None = None
    location: Location | None = None
    is_online: bool = True
    is_gateway: bool | None = None
    vpn: bool | None = None
    # The gateway that it uses. In a plain graph, whether it is one.
    gateway: bool | str | None = None
    gateway_nexthop: str | None = None


class _Link(ForeignPart):
    source: Name
    target: Name
    type: str = "other"
    source_tq: _Quality | None = None
    target_tq: _Quality | None = None
    source_addr: str | None = None
    target_addr: str | None = None


class _Map(ForeignPart):
    nodes: Annotated[ListOf[_Node], Field(max_length=MAX_ROUTERS)]
    links: Annotated[
        ListOf[_Link], Field(max_length=MAX_ITEMS, validation_alias=AliasChoices("links", "edges"))
    ]


def parse_meshviewer(document: object, origin: str, notes: list[str]) -> Scenario:
    found = validated(_Map, document, origin)
    types = _types({link.type for link in found.links}, notes)
    if found.links and all(link.source_tq is None for link in found.links):
        notes.append("no link has a source_tq and target_tq: took every link as clean")
    next_hops = _next_hops(found, shows_tunnels=any(kind == "tunnel" for kind, _ in types.values()))
    edges = []
    for link in found.links:
        kind, band = types[link.type]
        a, b = link.source, link.target
        in_use = next_hops.get(a) == b or next_hops.get(b) == a
        there, back = (1.0 if tq is None else tq for tq in (link.source_tq, link.target_tq))
        delivery = there * back
        # A quality of 0 also stands for an end that has not reported the link.
        if not delivery and (kind == "tunnel" or in_use):
            delivery = max(there, back) ** 2
        edges.append(
            Edge(a, b, kind, delivery, band=band, interfaces=(link.source_addr, link.target_addr))
        )
    hidden = set(_with_hidden_tunnels(found, next_hops))
    tunnels = {frozenset((edge.a, edge.b)) for edge in edges if edge.kind == "tunnel"}
    peers = Counter(end for pair in tunnels for end in pair)
    nodes = [
        Node(
            id=node.node_id,
            name=node.hostname,
            latitude_longitude=node.location.degrees if node.location else None,
            online=node.is_online,
            has_uplink=bool(node.vpn) or node.gateway is True or node.node_id in hidden,
            # Some maps set `vpn` on servers, and others on the routers that dial them.
            serves=bool(node.is_gateway or (node.vpn and peers[node.node_id] > 2)),
        )
        for node in found.nodes
    ]
    return to_scenario(nodes, edges, origin, notes)


def _types(words: set[str], notes: list[str]) -> dict[str, tuple[Kind, int | None]]:
    known = {word: link_type(word) for word in words}
    others = {word for word in words if word.strip().lower() in ("other", "")}
    if others and not any(kind == "wifi" for kind, _ in known.values()):
        notes.append(
            'no link has the type "wifi", so those of type "other" or none are taken as Wi-Fi'
        )
        known |= dict.fromkeys(others, ("wifi", None))
    if unknown := sorted(word for word in words - others if not known[word][0]):
        notes.append(f"took links of unknown type as cables: {some_of(map(repr, unknown))}")
    return {word: (kind or "cable", band) for word, (kind, band) in known.items()}


def _plain(address: str) -> str:
    """A node's id is usually its MAC address without the colons."""
    return address.strip().lower().replace(":", "")


def _next_hops(found: _Map, *, shows_tunnels: bool) -> dict[str, str]:
    """By node: the id of its next hop, or the address of one that is no node of the map."""
    owners = [(node.mac, node.node_id) for node in found.nodes]
    for link in found.links:
        owners += [(link.source_addr, link.source), (link.target_addr, link.target)]
    owners += [(node.node_id, node.node_id) for node in found.nodes]
    owner = {_plain(address): each for address, each in owners if address}
    hops = {
        node.node_id: owner.get(_plain(hop), hop)
        for node in found.nodes
        if (hop := node.gateway_nexthop) and not _NOBODY.fullmatch(hop)
    }
    # One value for all, beside tunnels that say otherwise, is a filler too.
    if shows_tunnels and len(hops) == len(found.nodes) and len(set(hops.values())) == 1:
        return {}
    return hops


def _with_hidden_tunnels(found: _Map, next_hops: dict[str, str]) -> Iterator[str]:
    """Some maps hide their VPN links. A next hop that is no neighbour gives one away."""
    nodes = {node.node_id: node for node in found.nodes}
    linked = {frozenset((link.source, link.target)) for link in found.links}
    for each, hop in next_hops.items():
        if hop not in nodes or (
            frozenset((each, hop)) not in linked
            and (nodes[hop].is_gateway or nodes[each].gateway == nodes[each].gateway_nexthop)
        ):
            yield each
