"""NetJSON NetworkGraph (netjson.org), with the properties that its usual writers add."""

import re
from typing import Annotated, Literal

from pydantic import AliasChoices, BeforeValidator, Field

from meshtune_agent.errors import InputError
from meshtune_controller.documents import ListOf, validated
from meshtune_controller.scenario import MAX_ITEMS, MAX_ROUTERS, Name, Scenario
from meshtune_controller.topology.network_map import Edge, ForeignPart, Node, link_type, to_scenario
from meshtune_controller.topology.wording import counted

# olsrd's cost of a broken link.
_BROKEN_ETX = 4096.0
_BEST_TQ = 255.0
_DBM = re.compile(r"(-[0-9]+(\.[0-9]+)?) ?(dBm)?")


class _Location(ForeignPart):
    lat: float | None = Field(None, validation_alias=AliasChoices("lat", "latitude"))
    lng: float | None = Field(None, validation_alias=AliasChoices("lng", "lon", "longitude"))


# Free text in some graphs.
_Place = Annotated[_Location | None, BeforeValidator(lambda v: None if isinstance(v, str) else v)]


class _NodeProperties(_Location):
    hostname: str | None = None
    gateway: bool | str | None = None
    location: _Place = None


class _Node(ForeignPart):
    id: Name
    label: str | None = None
    local_addresses: ListOf[str] | None = None
    location: _Place = None
    properties: _NodeProperties | None = None


class _LinkProperties(ForeignPart):
    type: str | None = None
    status: str | None = None
    signal_dbm: Annotated[float, Field(ge=-120, le=0)] | None = None
    # OpenWISP's. Other writers use these names for a percentage or a word, and 0 for no reading.
    signal: object = None
    signal_avg: object = None

    def measured_dbm(self) -> float | None:
        for value in (self.signal_dbm, self.signal, self.signal_avg):
            found = _DBM.fullmatch(str(value).replace("−", "-").strip())
            if found and -120 <= float(found[1]) < 0:
                return float(found[1])
        return self.signal_dbm


class _Link(ForeignPart):
    source: Name
    target: Name
    cost: Annotated[float, Field(ge=0)] | None = None
    properties: _LinkProperties | None = None


class _Graph(ForeignPart):
    type: Literal["NetworkGraph"]
    metric: str | None = None
    nodes: Annotated[ListOf[_Node], Field(max_length=MAX_ROUTERS)]
    links: Annotated[ListOf[_Link], Field(max_length=MAX_ITEMS)]


class _Collection(ForeignPart):
    collection: ListOf[dict[str, object]]


def parse_netjson(document: dict[str, object], origin: str, notes: list[str]) -> Scenario:
    if document["type"] == "NetworkCollection":
        members = validated(_Collection, document, origin).collection
        graphs = [member for member in members if member.get("type") == "NetworkGraph"]
        if len(graphs) != 1:
            raise InputError(f"{origin}: collection: needs one NetworkGraph, not {len(graphs)}")
        document = graphs[0]
    graph = validated(_Graph, document, origin)
    owner = {address: node.id for node in graph.nodes for address in node.local_addresses or ()}
    owner |= {node.id: node.id for node in graph.nodes}
    edges = []
    untyped = 0
    for link, delivery in zip(graph.links, _deliveries(graph, notes), strict=True):
        said = link.properties or _LinkProperties()
        kind, band = link_type(said.type or "")
        untyped += kind is None
        edges.append(
            Edge(
                owner.get(link.source, link.source),
                owner.get(link.target, link.target),
                kind or "wifi",
                0.0 if (said.status or "").strip().lower() == "down" else delivery,
                said.measured_dbm(),
                band,
            )
        )
    if untyped:
        notes.append(f"took {counted(untyped, 'link')} of no known type as Wi-Fi")
    return to_scenario([_node(node) for node in graph.nodes], edges, origin, notes)


def _deliveries(graph: _Graph, notes: list[str]) -> list[float]:
    metric = (graph.metric or "").lower()
    costs = [link.cost for link in graph.links]
    if metric == "tq" and any(cost and cost > _BEST_TQ / 10 for cost in costs):
        return [1.0 if cost is None else min(cost / _BEST_TQ, 1.0) ** 2 for cost in costs]
    if metric == "tq" and any(cost and cost < 1 for cost in costs):
        return [1.0 if cost is None else min(cost, 1.0) ** 2 for cost in costs]
    # batadv-vis gives TQ as 255 / TQ, which reads like ETX.
    if metric == "tq" or metric.startswith("etx"):
        return [0.0 if (cost or 0) >= _BROKEN_ETX else 1 / max(cost or 1, 1) for cost in costs]
    if not all(link.properties and link.properties.measured_dbm() for link in graph.links):
        notes.append(
            f"the metric {graph.metric!r} is neither ETX nor TQ: took links with no signal as clean"
        )
    return [1.0] * len(costs)


def _node(node: _Node) -> Node:
    said = node.properties or _NodeProperties()
    places = (
        (place.lat, place.lng)
        for place in (node.location, said.location, said)
        if place and place.lat is not None and place.lng is not None
    )
    return Node(
        id=node.id,
        name=node.label or said.hostname,
        latitude_longitude=next(places, None),
        serves=str(said.gateway).lower() == "true",
    )
