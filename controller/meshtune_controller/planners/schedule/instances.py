"""Problems from a file of transfers, or from a user's mesh."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, TypeGuard

from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from meshtune_agent.errors import InputError
from meshtune_controller.documents import ListOf, read_document, validated
from meshtune_controller.planners.hardware import separate_channels
from meshtune_controller.planners.labels import labels_of
from meshtune_controller.planners.schedule.problem import Problem, Request
from meshtune_controller.scenario import GATEWAY, Scenario, Whole
from meshtune_controller.topology.edits import find_router
from meshtune_controller.topology.graph import radio_pairs
from meshtune_controller.topology.wording import perhaps, spelling_aside

MAX_NODES = 1000
MAX_LINKS = 5000
MAX_REQUESTS = 10_000
MAX_PACKETS = 10**9
MAX_RADIOS = 64
MAX_CHANNELS = 256

# One second of a flow, in packets of 1000 bytes.
PACKETS_PER_MBPS = 125
_MAX_NAME_LENGTH = 128
# From a request's two ends, as the user wrote them, to their indices.
_Ends = Callable[[int | str, int | str], tuple[int, int]]


def _node(value: object) -> int | str:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is int or (isinstance(value, str) and 0 < len(value) <= _MAX_NAME_LENGTH):
        return value
    raise ValueError(f"a node is a whole number, or a name of 1 to {_MAX_NAME_LENGTH} characters")


_Node = Annotated[int | str, PlainValidator(_node)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Request(_Part):
    source: _Node
    target: _Node
    packets: Annotated[Whole, Field(ge=0, le=MAX_PACKETS)]


class _Requests(_Part):
    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    requests: Annotated[ListOf[_Request], Field(max_length=MAX_REQUESTS)]


class _Transfers(_Requests):
    links: Annotated[ListOf[tuple[_Node, _Node]], Field(min_length=1, max_length=MAX_LINKS)]
    radios: Annotated[Whole, Field(ge=1, le=MAX_RADIOS)]
    channels: Annotated[Whole, Field(ge=1, le=MAX_CHANNELS)]


def is_transfers(document: object) -> TypeGuard[dict[str, object]]:
    """Every format of a mesh has one of the last three keys."""
    return isinstance(document, dict) and (
        "requests" in document
        or ("links" in document and document.keys().isdisjoint(("routers", "nodes", "type")))
    )


def parse_transfers(document: object, origin: str) -> Problem:
    """The node 7 and the node "7" are the same."""
    found = validated(_Transfers, document, origin)
    names = {str(node): node for link in found.links for node in link}
    if len(names) > MAX_NODES:
        raise InputError(f"{origin}: links: more than {MAX_NODES} nodes")
    _refuse_near_twins(names, origin)
    index = {name: i for i, name in enumerate(names)}
    pairs = [(index[str(a)], index[str(b)]) for a, b in found.links]
    for number, (a, b) in enumerate(pairs):
        if a == b:
            raise InputError(f"{origin}: links[{number}]: both ends are {found.links[number][0]!r}")
    links = tuple(dict.fromkeys((min(pair), max(pair)) for pair in pairs))
    requests = _numbered(found.requests, _node_ends(list(names)), origin)
    radios = (found.radios,) * len(names)
    return Problem(tuple(names.values()), links, requests, radios, found.channels)


def mesh_problem(mesh: Scenario) -> Problem:
    """The mesh's Wi-Fi links, radios and channels, with no requests yet."""
    links = tuple(radio_pairs(mesh))
    if len(mesh.routers) > MAX_NODES or len(links) > MAX_LINKS:
        raise InputError(
            f"schedules are planned for {MAX_NODES} routers and {MAX_LINKS} links at most"
        )
    radios = tuple(router.radio_count for router in mesh.routers)
    return Problem(labels_of(mesh), links, (), radios, len(separate_channels(mesh)))


def read_requests(path: Path, problem: Problem, mesh: Scenario | None) -> tuple[Request, ...]:
    document = read_document(path)
    if isinstance(document, list):
        document = {"requests": document}
    ends = _router_ends(mesh, problem) if mesh else _node_ends(problem.names)
    return _numbered(validated(_Requests, document, str(path)).requests, ends, str(path))


def all_pairs(problem: Problem, packets: int) -> tuple[Request, ...]:
    nodes = range(len(problem.names))
    if len(nodes) * (len(nodes) - 1) > MAX_REQUESTS:
        raise InputError(f"all pairs of {len(nodes)} routers are over {MAX_REQUESTS:,} requests")
    return tuple(Request(a, b, packets) for a in nodes for b in nodes if a != b)


def flow_requests(mesh: Scenario, problem: Problem) -> tuple[Request, ...]:
    """One second of each flow."""
    if len(mesh.flows) > MAX_REQUESTS:
        raise InputError(f"the mesh has over {MAX_REQUESTS:,} flows")
    ends = _router_ends(mesh, problem)
    requests = (
        Request(*ends(flow.source, flow.target), math.ceil(round(flow.mbps * PACKETS_PER_MBPS, 6)))
        for flow in mesh.flows
    )
    return tuple(request for request in requests if request.source != request.target)


def _refuse_near_twins(names: Iterable[str], origin: str) -> None:
    """Only links define the nodes, so a slip in one would add a node and lose a link."""
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(spelling_aside(name), name)) != name:
            raise InputError(
                f"{origin}: links: {twin!r} and {name!r} would be two nodes; "
                "spell them alike, or give them names that differ by more"
            )


def _node_ends(names: Sequence[int | str]) -> _Ends:
    index = {str(name): i for i, name in enumerate(names)}

    def find(node: int | str) -> int:
        if str(node) not in index:
            raise InputError(f"the mesh has no node {node!r}{perhaps(str(node), index)}")
        return index[str(node)]

    return lambda source, target: (find(source), find(target))


def _router_ends(mesh: Scenario, problem: Problem) -> _Ends:
    """By id or name. "gateway" is the one that is fewest hops from the other end."""
    index = {router.id: i for i, router in enumerate(mesh.routers)}
    nearest = _nearest_gateways(mesh, problem)

    def router(word: str) -> int:
        return index[word if word in index else find_router(mesh, word)]

    def find(end: str, other: str) -> int:
        if end != GATEWAY:
            return router(end)
        if other == GATEWAY:
            raise InputError(f"both ends are {GATEWAY!r}")
        if router(other) not in nearest:
            name = problem.names[router(other)]
            raise InputError(f"router {name!r} has traffic, and no Wi-Fi path to a gateway")
        return nearest[router(other)]

    return lambda a, b: (find(str(a), str(b)), find(str(b), str(a)))


def _nearest_gateways(mesh: Scenario, problem: Problem) -> dict[int, int]:
    nearest = {node: node for node, router in enumerate(mesh.routers) if router.gateway}
    arcs = [*problem.links, *((b, a) for a, b in problem.links)]
    while further := {b: nearest[a] for a, b in arcs if a in nearest and b not in nearest}:
        nearest |= further
    return nearest


def _numbered(requests: Sequence[_Request], ends: _Ends, origin: str) -> tuple[Request, ...]:
    numbered = []
    for number, request in enumerate(requests):
        try:
            source, target = ends(request.source, request.target)
        except InputError as error:
            raise InputError(f"{origin}: requests[{number}]: {error}") from None
        if source == target:
            raise InputError(f"{origin}: requests[{number}]: both ends are {request.source!r}")
        numbered.append(Request(source, target, request.packets))
    return tuple(numbered)
