"""A user's mesh and prices as a backhaul problem, and a plan as a scenario again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from meshtune_agent.errors import InputError
from meshtune_controller.generators import Point, lattice_mesh
from meshtune_controller.planners.costs import Costs
from meshtune_controller.planners.gateways.problem import Arc, Device, Plan, Problem, Site, Uplink
from meshtune_controller.planners.hardware import LinkRates
from meshtune_controller.planners.labels import labels_of
from meshtune_controller.scenario import (
    GATEWAY,
    Flow,
    Scenario,
)
from meshtune_controller.topology.graph import radio_links

# Packets are 1000 bytes.
PPS_PER_MBPS = 125
MAX_ROUTERS = 1024
# The Ethernet ports that routers of each age have.
_ACCESS_MBPS = {"a": 100.0, "n": 100.0, "ac": 1000.0, "ax": 1000.0}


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
            tuple(
                Uplink(mbps * PPS_PER_MBPS, cost)
                for mbps, cost in costs.uplinks_at(name, existing.get(name))
            ),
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
