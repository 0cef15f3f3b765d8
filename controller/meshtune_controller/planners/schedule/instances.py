"""Problems from a file of transfers, or from a user's mesh."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StrictInt, ValidationError

from meshtune_agent.errors import InputError, describe
from meshtune_controller.documents import read_document
from meshtune_controller.planners.schedule.problem import Problem, Request
from meshtune_controller.scenario import GATEWAY, Name, Scenario, Whole
from meshtune_controller.topology.graph import radio_links

MAX_NODES = 1000
MAX_LINKS = 5000
MAX_REQUESTS = 10_000
MAX_PACKETS = 10**9
MAX_RADIOS = 64
MAX_CHANNELS = 256

# One second of a flow, in packets of 1000 bytes.
_PACKETS_PER_MBPS = 125
_Node = StrictInt | Name


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class _Request(_Part):
    source: _Node
    target: _Node
    packets: Annotated[Whole, Field(ge=0, le=MAX_PACKETS)]


class _Requests(_Part):
    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    requests: Annotated[list[_Request], Field(max_length=MAX_REQUESTS)]


class _Transfers(_Requests):
    links: Annotated[list[tuple[_Node, _Node]], Field(min_length=1, max_length=MAX_LINKS)]
    radios: Annotated[Whole, Field(ge=1, le=MAX_RADIOS)]
    channels: Annotated[Whole, Field(ge=1, le=MAX_CHANNELS)]


def is_transfers(document: object) -> bool:
    return isinstance(document, dict) and "requests" in document


def parse_transfers(document: object, origin: str) -> Problem:
    """The node 7 and the node "7" are the same."""
    try:
        found = _Transfers.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from None
    names = {str(node): node for link in found.links for node in link}
    if len(names) > MAX_NODES:
        raise InputError(f"{origin}: links: more than {MAX_NODES} nodes")
    index = {name: i for i, name in enumerate(names)}
    pairs = [(index[str(a)], index[str(b)]) for a, b in found.links]
    for number, (a, b) in enumerate(pairs):
        if a == b:
            raise InputError(f"{origin}: links[{number}]: both ends are {found.links[number][0]!r}")
    links = tuple(dict.fromkeys((min(pair), max(pair)) for pair in pairs))
    requests = _numbered(found.requests, index, origin)
    radios = (found.radios,) * len(names)
    return Problem(tuple(names.values()), links, requests, radios, found.channels)


def mesh_problem(mesh: Scenario) -> Problem:
    """The mesh's Wi-Fi links, radios and channels, with no requests yet."""
    index = {router.id: i for i, router in enumerate(mesh.routers)}
    links = tuple((index[link.a], index[link.b]) for link in radio_links(mesh))
    if len(index) > MAX_NODES or len(links) > MAX_LINKS:
        raise InputError(
            f"schedules are planned for {MAX_NODES} routers and {MAX_LINKS} links at most"
        )
    radios = tuple(router.radio_count for router in mesh.routers)
    return Problem(tuple(index), links, (), radios, len(mesh.channels))


def read_requests(path: Path, problem: Problem) -> tuple[Request, ...]:
    try:
        found = _Requests.model_validate(read_document(path))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from None
    return _numbered(found.requests, {str(n): i for i, n in enumerate(problem.names)}, str(path))


def all_pairs(problem: Problem, packets: int) -> tuple[Request, ...]:
    nodes = range(len(problem.names))
    if len(nodes) * (len(nodes) - 1) > MAX_REQUESTS:
        raise InputError(f"all pairs of {len(nodes)} routers are over {MAX_REQUESTS:,} requests")
    return tuple(Request(a, b, packets) for a in nodes for b in nodes if a != b)


def flow_requests(mesh: Scenario, problem: Problem) -> tuple[Request, ...]:
    """One second of each flow. "gateway" is the one that is fewest hops away."""
    if len(mesh.flows) > MAX_REQUESTS:
        raise InputError(f"the mesh has over {MAX_REQUESTS:,} flows")
    index = {router.id: i for i, router in enumerate(mesh.routers)}
    nearest = _nearest_gateways(mesh, problem)
    requests = []
    for flow in mesh.flows:
        ends = [index.get(flow.source), index.get(flow.target)]
        near = flow.target if flow.source == GATEWAY else flow.source
        if None in ends and index[near] not in nearest:
            raise InputError(f"router {near!r} has traffic, and no Wi-Fi path to a gateway")
        source, target = (nearest[index[near]] if end is None else end for end in ends)
        if source != target:
            requests.append(Request(source, target, round(flow.mbps * _PACKETS_PER_MBPS)))
    return tuple(requests)


def _nearest_gateways(mesh: Scenario, problem: Problem) -> dict[int, int]:
    nearest = {node: node for node, router in enumerate(mesh.routers) if router.gateway}
    arcs = [*problem.links, *((b, a) for a, b in problem.links)]
    while further := {b: nearest[a] for a, b in arcs if a in nearest and b not in nearest}:
        nearest |= further
    return nearest


def _numbered(
    requests: Sequence[_Request], index: Mapping[str, int], origin: str
) -> tuple[Request, ...]:
    for number, request in enumerate(requests):
        for end in (request.source, request.target):
            if str(end) not in index:
                raise InputError(f"{origin}: requests[{number}]: the mesh has no node {end!r}")
        if str(request.source) == str(request.target):
            raise InputError(f"{origin}: requests[{number}]: both ends are {request.source!r}")
    return tuple(Request(index[str(r.source)], index[str(r.target)], r.packets) for r in requests)
