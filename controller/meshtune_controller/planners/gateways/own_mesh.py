"""A user's mesh and prices as a backhaul problem, and a plan as a scenario again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from meshtune_agent.errors import InputError
from meshtune_controller.documents import TupleOf, read_document, validated
from meshtune_controller.generators import Point, lattice_mesh
from meshtune_controller.planners.gateways.problem import Arc, Device, Plan, Problem, Site, Uplink
from meshtune_controller.planners.hardware import LinkRates
from meshtune_controller.planners.labels import labels_of
from meshtune_controller.scenario import (
    GATEWAY,
    MAX_ITEMS,
    Flow,
    Mbps,
    Name,
    Number,
    Scenario,
    Whole,
)
from meshtune_controller.topology.edits import find_router
from meshtune_controller.topology.graph import radio_links

# Packets are 1000 bytes.
PPS_PER_MBPS = 125
MAX_ROUTERS = 1024
# The Ethernet ports that routers of each age have.
_ACCESS_MBPS = {"a": 100.0, "n": 100.0, "ac": 1000.0, "ax": 1000.0}

_Cost = Annotated[Number, Field(ge=0, le=1e9)]
_Limit = Annotated[Number, Field(ge=1e-3, le=1e6)]


class _Part(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class _Line(_Part):
    mbps: Mbps
    cost: _Cost


_Lines = Annotated[TupleOf[_Line], Field(min_length=1, max_length=16)]


class _Offer(_Part):
    install_cost: _Cost | None = None
    lines: _Lines | None = None


class _Device(_Part):
    id: Name
    mbps: Mbps
    routers: Annotated[TupleOf[Name], Field(min_length=1, max_length=64)]


class Costs(_Part):
    """The file that --costs names."""

    version: Annotated[Whole, Field(ge=1, le=1)] = 1
    install_cost: _Cost = 100.0
    lines: _Lines = (_Line(mbps=25, cost=30), _Line(mbps=50, cost=50), _Line(mbps=100, cost=80))
    routers: dict[Name, _Offer] = Field(default_factory=dict)
    candidates: TupleOf[Name] | None = None
    # Uplink rates in Mb/s, by router.
    existing: dict[Name, Mbps] = Field(default_factory=dict)
    devices: Annotated[TupleOf[_Device], Field(max_length=MAX_ITEMS)] = ()
    # None: by the mesh's standard.
    access_mbps: Mbps | None = None
    delay_ms: _Limit = 10.0
    jitter_ms2: _Limit = 30.0


@dataclass(frozen=True)
class MeshProblem:
    problem: Problem
    # With the same routers, in the same order, and only the flows that need no gateway.
    mesh: Scenario
    # The devices whose traffic comes from the gateway.
    downloads: frozenset[int] = frozenset()

    def scenario(self, plan: Plan) -> Scenario:
        """Traffic that starts at a gateway crosses no link, so it is not among the flows."""
        routers = list(self.mesh.routers)
        for index, router in enumerate(routers):
            uplink = plan.gateways.get(index)
            rate = uplink.capacity_pps / PPS_PER_MBPS if uplink else router.uplink_mbps
            routers[index] = router.model_copy(
                update={"gateway": bool(uplink), "uplink_mbps": rate}
                # A line that is bought has one rate both ways.
                | ({} if rate == router.uplink_mbps else {"uplink_up_mbps": None})
            )
        demands: dict[tuple[str, str], float] = defaultdict(float)
        for number, (device, site) in enumerate(zip(self.problem.devices, plan.joins, strict=True)):
            if site not in plan.gateways:
                name = routers[site].id
                ends = (GATEWAY, name) if number in self.downloads else (name, GATEWAY)
                demands[ends] += device.demand_pps
        flows = [Flow(source=a, target=b, mbps=d / PPS_PER_MBPS) for (a, b), d in demands.items()]
        parts = {"routers": tuple(routers), "flows": (*flows, *self.mesh.flows)}
        return self.mesh.model_copy(update=parts)


def read_costs(path: Path, mesh: Scenario) -> Costs:
    """Routers may be named by id or by name; in the result, they are ids."""
    costs = validated(Costs, read_document(path), str(path))

    def ids(place: str, words: Sequence[str]) -> tuple[str, ...]:
        try:
            found = tuple(find_router(mesh, word) for word in words)
        except InputError as error:
            raise InputError(f"{path}: {place}: {error}") from None
        if len(set(found)) < len(found):
            raise InputError(f"{path}: {place}: a router is named twice")
        return found

    by_id = {
        place: dict(zip(ids(place, list(table)), table.values(), strict=True))
        for place, table in (("routers", costs.routers), ("existing", costs.existing))
    }
    devices = tuple(
        device.model_copy(update={"routers": ids(f"devices[{index}]", device.routers)})
        for index, device in enumerate(costs.devices)
    )
    candidates = costs.candidates and ids("candidates", costs.candidates)
    return costs.model_copy(update={**by_id, "devices": devices, "candidates": candidates})


def mesh_problem(mesh: Scenario, costs: Costs, *, keep_gateways: bool) -> MeshProblem:
    if len(mesh.routers) > MAX_ROUTERS:
        raise InputError(f"gateways are planned for up to {MAX_ROUTERS} routers; pick an --island")
    index = {router.id: i for i, router in enumerate(mesh.routers)}
    access_pps = (costs.access_mbps or _ACCESS_MBPS[mesh.standard]) * PPS_PER_MBPS
    flows = [flow for flow in mesh.flows if flow.mbps and GATEWAY in (flow.source, flow.target)]
    wishes: list[tuple[str, float, Sequence[str]]] = [
        (f"flow {f.source} to {f.target}", f.mbps, [f.target if f.source == GATEWAY else f.source])
        for f in flows
    ]
    wishes += [(device.id, device.mbps, device.routers) for device in costs.devices]
    if not wishes:
        raise InputError("there is no traffic to or from a gateway: give --flows, or devices")
    devices = tuple(
        Device(name, mbps * PPS_PER_MBPS, tuple(index[each] for each in routers), access_pps)
        for name, mbps, routers in wishes
    )
    existing = {r.id: r.uplink_mbps for r in mesh.routers if r.gateway and keep_gateways}
    existing |= costs.existing
    rates = LinkRates(mesh)
    inflow_mbps = {name: rates.intake_mbps(i) for name, i in index.items()}
    for cable in mesh.cables:
        inflow_mbps[cable.a] += cable.mbps
        inflow_mbps[cable.b] += cable.mbps
    sites = tuple(
        Site(
            label,
            access_pps,
            max(inflow_mbps[name] * PPS_PER_MBPS, 1.0),
            _uplinks(name, costs, existing.get(name)),
            is_existing=name in existing,
        )
        for name, label in zip(index, labels_of(mesh), strict=True)
    )
    local = tuple(flow for flow in mesh.flows if GATEWAY not in (flow.source, flow.target))
    return MeshProblem(
        Problem(sites, _arcs(mesh, index, rates), devices, costs.delay_ms, costs.jitter_ms2),
        mesh.model_copy(update={"flows": local}),
        frozenset(number for number, flow in enumerate(flows) if flow.source == GATEWAY),
    )


def on_the_ground(problem: Problem, points: Sequence[Point], name: str) -> MeshProblem:
    """An instance of the family as a mesh, with its unit of length as the lattices' spacing."""
    return MeshProblem(problem, lattice_mesh(name, points))


def _uplinks(router: str, costs: Costs, existing_mbps: float | None) -> tuple[Uplink, ...]:
    """An existing uplink is free, and can be replaced by a larger line at that line's cost."""
    offer = costs.routers.get(router, _Offer())
    install = costs.install_cost if offer.install_cost is None else offer.install_cost
    uplinks = []
    if existing_mbps:
        install = 0.0
        uplinks.append(Uplink(existing_mbps * PPS_PER_MBPS, 0.0))
    if costs.candidates is None or router in costs.candidates:
        lines = offer.lines or costs.lines
        uplinks += [Uplink(line.mbps * PPS_PER_MBPS, install + line.cost) for line in lines]
    worthwhile: list[Uplink] = []
    for uplink in sorted(uplinks, key=lambda each: (each.cost, -each.capacity_pps)):
        if not worthwhile or uplink.capacity_pps > worthwhile[-1].capacity_pps:
            worthwhile.append(uplink)
    return tuple(worthwhile)


def _arcs(mesh: Scenario, index: dict[str, int], wifi: LinkRates) -> tuple[Arc, ...]:
    rates = [
        (link.a, link.b, wifi.between_mbps(index[link.a], index[link.b]))
        for link in radio_links(mesh)
    ]
    rates += [(cable.a, cable.b, cable.mbps) for cable in mesh.cables]
    best: dict[tuple[int, int], float] = defaultdict(float)
    for a, b, mbps in rates:
        for ends in ((index[a], index[b]), (index[b], index[a])):
            best[ends] = max(best[ends], mbps * PPS_PER_MBPS)
    return tuple(Arc(*ends, pps) for ends, pps in best.items() if pps)
