"""Freifunk's meshviewer.json, as Yanic writes it."""

from collections import defaultdict
from typing import Annotated

from pydantic import Field

from meshtune_controller.documents import validated
from meshtune_controller.scenario import MAX_ITEMS, MAX_ROUTERS, Name, Scenario
from meshtune_controller.topology.network_map import Edge, ForeignPart, Kind, Node, to_scenario
from meshtune_controller.topology.wording import some_of

_Quality = Annotated[float, Field(ge=0, le=1)]
_KINDS: dict[str, Kind] = {
    "wifi": "wifi",
    "wireless": "wifi",
    "vpn": "tunnel",
    "tunnel": "tunnel",
    "other": "cable",
    "cable": "cable",
}


class _Location(ForeignPart):
    latitude: float | None = None
    longitude: float | None = None


class _Node(ForeignPart):
    node_id: Name
    hostname: str | None = None
    location: _Location | None = None
    is_online: bool = True
    is_gateway: bool | None = None
    vpn: bool | None = None
    gateway: str | None = None
    gateway_nexthop: str | None = None


class _Link(ForeignPart):
    source: Name
    target: Name
    type: str = "other"
    source_tq: _Quality = 1.0
    target_tq: _Quality = 1.0
    source_addr: str | None = None
    target_addr: str | None = None


class _Map(ForeignPart):
    nodes: Annotated[list[_Node], Field(max_length=MAX_ROUTERS)]
    links: Annotated[list[_Link], Field(max_length=MAX_ITEMS)]


def parse_meshviewer(document: object, origin: str, notes: list[str]) -> Scenario:
    found = validated(_Map, document, origin)
    kinds = _kinds({link.type for link in found.links}, notes)
    edges = [
        Edge(link.source, link.target, kinds[link.type], link.source_tq * link.target_tq)
        for link in found.links
    ]
    radios = defaultdict(set)
    for link in found.links:
        if kinds[link.type] == "wifi":
            radios[link.source].add(link.source_addr)
            radios[link.target].add(link.target_addr)
    linked = {frozenset((edge.a, edge.b)) for edge in edges}
    nodes = [_node(node, linked, len(radios[node.node_id])) for node in found.nodes]
    return to_scenario(nodes, edges, origin, notes)


def _kinds(types: set[str], notes: list[str]) -> dict[str, Kind]:
    kinds = {each: _KINDS.get(each.strip().lower(), "cable") for each in types}
    if "other" in types and "wifi" not in kinds.values():
        notes.append('no link has the type "wifi", so those of type "other" are taken as Wi-Fi')
        kinds["other"] = "wifi"
    if unknown := sorted(each for each in types if each.strip().lower() not in _KINDS):
        notes.append(f"took links of unknown type as cables: {some_of(map(repr, unknown))}")
    return kinds


def _node(node: _Node, linked: set[frozenset[str]], radios_seen: int) -> Node:
    # Some maps hide their VPN links. A next hop that is the gateway itself gives one away.
    has_hidden_tunnel = (
        node.gateway
        and node.gateway == node.gateway_nexthop
        and frozenset((node.node_id, node.gateway)) not in linked
    )
    place = node.location or _Location()
    return Node(
        id=node.node_id,
        name=node.hostname,
        latitude_longitude=(
            None
            if place.latitude is None or place.longitude is None
            else (place.latitude, place.longitude)
        ),
        online=node.is_online,
        has_uplink=bool(node.is_gateway or node.vpn or has_hidden_tunnel),
        radios_seen=radios_seen,
    )
