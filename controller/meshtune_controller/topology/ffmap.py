"""The older Freifunk maps, in two files: nodes.json, version 1 or 2, and graph.json."""

import glob
import re
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from meshtune_agent.errors import InputError
from meshtune_controller.documents import ListOf, read_document, validated
from meshtune_controller.scenario import MAX_ITEMS, MAX_ROUTERS, Name, Scenario
from meshtune_controller.topology.meshviewer import Location
from meshtune_controller.topology.network_map import (
    Edge,
    ForeignPart,
    Node,
    link_type,
    to_scenario,
)
from meshtune_controller.topology.wording import counted, some_of

# Gluon may run an ad hoc and an 802.11s interface on each radio, and has a radio for each band.
_MOST_RADIOS = 2


class _Interfaces(ForeignPart):
    wireless: ListOf[str] | None = None


class _Batman(ForeignPart):
    interfaces: _Interfaces = _Interfaces()


class _Network(ForeignPart):
    mesh: dict[str, _Batman] | None = None


class _NodeInfo(ForeignPart):
    node_id: Name
    hostname: str | None = None
    location: Location | None = None
    network: _Network = _Network()


class _Flags(ForeignPart):
    online: bool = True
    gateway: bool = False
    uplink: bool = False


class _Node(ForeignPart):
    nodeinfo: _NodeInfo
    flags: _Flags = _Flags()


class _Nodes(ForeignPart):
    # Version 1 has a table by id.
    nodes: Annotated[
        ListOf[_Node],
        Field(max_length=MAX_ROUTERS),
        BeforeValidator(lambda nodes: list(nodes.values()) if isinstance(nodes, dict) else nodes),
    ]


class _Vertex(ForeignPart):
    # A MAC address, which is all that is known of a node that reports nothing.
    id: Name | None = None
    node_id: Name | None = None


class _Link(ForeignPart):
    # Places in the list of vertices.
    source: Annotated[int, Field(ge=0)]
    target: Annotated[int, Field(ge=0)]
    # The inverse of batman-adv's quality, so 1 is best.
    tq: Annotated[float, Field(ge=0)] = 1.0
    vpn: bool = False
    type: str | None = None


class _Batadv(ForeignPart):
    nodes: Annotated[ListOf[_Vertex], Field(max_length=MAX_ROUTERS)]
    links: Annotated[ListOf[_Link], Field(max_length=MAX_ITEMS)]


class _Graph(ForeignPart):
    batadv: _Batadv


def is_node_list(document: object) -> bool:
    nodes = document.get("nodes") if isinstance(document, dict) else None
    members = (
        nodes.values() if isinstance(nodes, dict) else nodes if isinstance(nodes, list) else ()
    )
    return any(isinstance(node, dict) and "nodeinfo" in node for node in members)


def parse_ffmap(document: object, origin: str, notes: list[str]) -> Scenario:
    """`document` is either file. The other is sought beside it."""
    path = Path(origin)
    if is_node_list(document):
        listed = validated(_Nodes, document, origin).nodes
        if not (other := _beside(path, "nodes", "graph")):
            raise InputError(
                f"{origin}: this is the nodes.json of an older Freifunk map, which has no links; "
                "put the map's graph.json beside it"
            )
        notes.append(f"took the links from {other.name}")
        return _joined(listed, read_document(other), str(other), notes)
    if other := _beside(path, "graph", "nodes"):
        notes.append(f"took the routers from {other.name}")
        listed = validated(_Nodes, read_document(other), str(other)).nodes
        return _joined(listed, document, origin, notes)
    notes.append("no nodes.json lies beside it, so routers have no names or positions")
    return _joined([], document, origin, notes)


def _beside(path: Path, own: str, other: str) -> Path | None:
    """For east-nodes-v2.json: east-graph-v2.json, or else the only east-graph*.json."""
    before, *after = re.split(own, path.name, maxsplit=1, flags=re.IGNORECASE)
    if after and (twin := path.with_name(before + other + after[0])).is_file():
        return twin
    found = sorted(path.parent.glob(f"{glob.escape(before) if after else ''}{other}*.json"))
    found = [each for each in found if each != path]
    if len(found) > 1:
        names = some_of(each.name for each in found)
        raise InputError(f"{path}: it may go with any of {names}; keep only one beside it")
    return next(iter(found), None)


def _joined(listed: list[_Node], document: object, origin: str, notes: list[str]) -> Scenario:
    graph = validated(_Graph, document, origin).batadv
    ids = [each.node_id or each.id or f"node {i}" for i, each in enumerate(graph.nodes)]
    edges = []
    for number, link in enumerate(graph.links):
        if max(link.source, link.target) >= len(ids):
            raise InputError(f"{origin}: batadv.links[{number}]: there are only {len(ids)} nodes")
        word = "vpn" if link.vpn else link.type or "wifi"
        kind, band = link_type(word)
        delivery = 1 / max(link.tq, 1) if link.tq else 0.0
        edges.append(Edge(ids[link.source], ids[link.target], kind or "cable", delivery, band=band))
    if untyped := sum(not link.vpn and not link.type for link in graph.links):
        notes.append(f"took {counted(untyped, 'link')} of no known type as Wi-Fi")
    nodes = [_node(each) for each in listed]
    known = {node.id for node in nodes}
    if listed and ids and known.isdisjoint(ids):
        raise InputError(f"{origin}: none of its nodes is in the nodes.json: is it of another map?")
    nodes += [Node(each) for each in dict.fromkeys(ids) if each not in known]
    return to_scenario(nodes, edges, origin, notes)


def _node(node: _Node) -> Node:
    info = node.nodeinfo
    meshes = (info.network.mesh or {}).values()
    return Node(
        id=info.node_id,
        name=info.hostname,
        latitude_longitude=info.location.degrees if info.location else None,
        online=node.flags.online,
        has_uplink=node.flags.uplink,
        serves=node.flags.gateway,
        radios=min(sum(len(mesh.interfaces.wireless or ()) for mesh in meshes), _MOST_RADIOS),
    )
