"""Verifies a plan from the problem's plain data. It shares no code with the solvers."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from meshtune_controller.planners.gateways.problem import Plan, Problem
from meshtune_controller.planners.verdict import require

_TOLERANCE = 1 + 1e-6


@dataclass(frozen=True)
class Service:
    """What a plan gives, by gateway and by device."""

    carried_pps: dict[int, float]
    delay_ms: list[float]
    jitter_ms2: list[float]


def check_plan(problem: Problem, plan: Plan, lower_bound: float = 0.0) -> Service:
    _check_choices(problem, plan)
    cost = sum(uplink.cost for uplink in plan.gateways.values())
    require(lower_bound <= cost * _TOLERANCE + 1e-9, "the lower bound is over the plan's cost")
    spare = {(arc.source, arc.target): arc.capacity_pps for arc in problem.arcs}
    access: dict[int, float] = defaultdict(float)
    inflow: dict[int, float] = defaultdict(float)
    carried = dict.fromkeys(plan.gateways, 0.0)
    for device, joined in zip(problem.devices, plan.joins, strict=True):
        access[joined] += device.demand_pps
        carried[plan.routes[joined][-1]] += device.demand_pps
        for hop in pairwise(plan.routes[joined]):
            require(hop in spare, f"{device.id} is routed over a link that does not exist")
            spare[hop] -= device.demand_pps
            require(spare[hop] > 0, f"{device.id} is routed over a link that is over capacity")
            inflow[hop[1]] += device.demand_pps
    for index, site in enumerate(problem.sites):
        require(access[index] <= site.access_pps * _TOLERANCE, f"{site.name}: over access capacity")
        require(inflow[index] <= site.inflow_pps * _TOLERANCE, f"{site.name}: over inflow capacity")
        if uplink := plan.gateways.get(index):
            require(carried[index] <= uplink.capacity_pps * _TOLERANCE, f"{site.name}: over uplink")
    service = Service(carried, [], [])
    for device, joined in zip(problem.devices, plan.joins, strict=True):
        rates = [spare[hop] for hop in pairwise(plan.routes[joined])]
        rates.append(device.access_rate_pps - device.demand_pps)
        require(rates[-1] > 0, f"{device.id} is over its access rate")
        service.delay_ms.append(sum(1000 / rate for rate in rates))
        service.jitter_ms2.append(sum((1000 / rate) ** 2 for rate in rates))
        require(service.delay_ms[-1] <= problem.delay_ms * _TOLERANCE, f"{device.id}: over delay")
        require(
            service.jitter_ms2[-1] <= problem.jitter_ms2 * _TOLERANCE, f"{device.id}: over jitter"
        )
    return service


def _check_choices(problem: Problem, plan: Plan) -> None:
    for index, site in enumerate(problem.sites):
        if index in plan.gateways:
            require(
                plan.gateways[index] in site.uplinks, f"{site.name}: no such uplink is on offer"
            )
        else:
            require(not site.is_existing, f"{site.name}: an existing gateway is gone")
    require(len(plan.joins) == len(problem.devices), "not every device joins a router")
    for device, joined in zip(problem.devices, plan.joins, strict=True):
        require(joined in device.sites, f"{device.id} joins a router that is out of range")
        route = plan.routes.get(joined, ())
        require(route[:1] == (joined,), f"{device.id} has no route")
        require(len(set(route)) == len(route), f"{device.id} is routed in a loop")
        met = [site for site in route if site in plan.gateways]
        require(met == [route[-1]], f"{device.id}'s route does not end at its first gateway")
