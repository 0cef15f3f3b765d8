"""`meshtune plan gateways`."""

import argparse
from collections import Counter
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.commands.plan_terminal import (
    add_planner_arguments,
    refuse_mesh_options,
    searching,
    shown_afterwards,
    table,
)
from meshtune_controller.commands.plan_trial import save, tried
from meshtune_controller.mesh_argument import add_mesh_arguments, bounded, read_arguments, reported
from meshtune_controller.planners.costs import Costs, read_costs
from meshtune_controller.planners.gateways.check import Service
from meshtune_controller.planners.gateways.family import MAX_SIZE, SHAPES, family_problem
from meshtune_controller.planners.gateways.methods import METHODS, TIME_LIMIT_S, plan_gateways
from meshtune_controller.planners.gateways.own_mesh import (
    PPS_PER_MBPS,
    MeshProblem,
    mesh_problem,
    on_the_ground,
)
from meshtune_controller.planners.gateways.problem import Answer
from meshtune_controller.planners.labels import labelled_places
from meshtune_controller.topology.output import refuse_to_overwrite
from meshtune_controller.topology.wording import counted, some_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser, optional=True, planning=True)
    add_planner_arguments(parser, METHODS, TIME_LIMIT_S)
    add = parser.add_argument
    add("--costs", type=Path, metavar="FILE", help="prices, candidates and existing gateways")
    add("--keep-gateways", action="store_true", help="the mesh's gateways exist, and cost nothing")
    limit = bounded(float, 1e-3, 10**6)
    add("--delay", type=limit, metavar="MS", help="limit for each device (default 10)")
    add("--jitter", type=limit, metavar="MS2", help="limit for each device, in ms² (default 30)")
    add("--family", choices=SHAPES, help="in place of a mesh, a benchmark instance of this shape")
    add("--size", type=bounded(int, 1, MAX_SIZE), metavar="N", help="its routers (default 25)")


def run(args: argparse.Namespace) -> int:
    refuse_to_overwrite(args.mesh, args.save)
    refuse_to_overwrite(args.costs, args.save)
    posed = _pose(args)
    with searching(args) as budget:
        answer, service = plan_gateways(posed.problem, args.method, args.seed, budget)
    planned = posed.scenario(answer.plan)
    trial = tried(args, planned, None if args.family else posed.mesh)
    lines = _as_text(posed, answer, service)
    lines[2:2] = trial.lines
    if trial.keys["simulated"] and any(site in answer.plan.gateways for site in answer.plan.joins):
        lines[2] += ". The gateways' own traffic is left out"
    plan = {"method": args.method, **_as_json(posed, answer, service), **trial.keys}
    with shown_afterwards(args.json, plan, lines):
        save(args, planned)
        if args.draw:
            from meshtune_controller.planners.pictures import draw_gateways  # slow to load

            draw_gateways(
                posed.problem, answer.plan, labelled_places(posed.mesh), lines[0], args.draw
            )
    return 0


def _pose(args: argparse.Namespace) -> MeshProblem:
    given = {"delay_ms": args.delay, "jitter_ms2": args.jitter}
    limits = {name: value for name, value in given.items() if value is not None}
    if args.family:
        if args.mesh or args.costs or args.keep_gateways:
            raise InputError("--family makes its own mesh, prices and gateways")
        refuse_mesh_options(args, "--family")
        size = args.size or 25
        problem, points = family_problem(args.family, size, args.seed, **limits)
        return on_the_ground(problem, points, f"{args.family} of {size}, seed {args.seed}")
    if args.size:
        raise InputError("--size goes with --family")
    mesh = reported(read_arguments(args, needs_traffic=False, needs_gateway=False)).mesh
    costs = read_costs(args.costs, mesh) if args.costs else Costs()
    keep = args.keep_gateways or bool(args.gateway)
    return mesh_problem(mesh, costs.model_copy(update=limits), keep_gateways=keep)


def _as_json(posed: MeshProblem, answer: Answer, service: Service) -> dict[str, object]:
    problem, plan = posed.problem, answer.plan
    ids = [router.id for router in posed.mesh.routers]
    return {
        "cost": plan.cost,
        "lower_bound": answer.lower_bound,
        "gap": answer.gap,
        "gateways": [
            {
                "router": ids[site],
                "cost": uplink.cost,
                "uplink_mbps": uplink.capacity_pps / PPS_PER_MBPS,
                "load_mbps": service.carried_pps[site] / PPS_PER_MBPS,
                "existing": problem.sites[site].is_existing,
            }
            for site, uplink in plan.gateways.items()
        ],
        "routes": {ids[site]: [ids[each] for each in route] for site, route in plan.routes.items()},
        "devices": [
            {
                "id": device.id,
                "mbps": device.demand_pps / PPS_PER_MBPS,
                "router": ids[plan.joins[number]],
                "delay_ms": service.delay_ms[number],
                "jitter_ms2": service.jitter_ms2[number],
            }
            for number, device in enumerate(problem.devices)
        ],
    }


def _as_text(posed: MeshProblem, answer: Answer, service: Service) -> list[str]:
    problem, plan = posed.problem, answer.plan
    names = [site.name for site in problem.sites]
    devices = Counter(plan.routes[site][-1] for site in plan.joins)
    rows = [
        (
            names[site] + " (existing)" * problem.sites[site].is_existing,
            f"{uplink.cost:.10g}",
            f"{uplink.capacity_pps / PPS_PER_MBPS:g}",
            f"{service.carried_pps[site] / PPS_PER_MBPS:.1f}",
            devices[site],
            some_of(names[source] for source, route in plan.routes.items() if route[-1] == site),
        )
        for site, uplink in plan.gateways.items()
    ]
    gap = "" if answer.gap is None else f" (gap {answer.gap:.1%})"
    return [
        f"{counted(len(rows), 'gateway')} at a cost of {plan.cost:.10g}; "
        f"no plan costs under {round(answer.lower_bound, 2):.10g}{gap}",
        f"Worst delay {max(service.delay_ms):.2f} of {problem.delay_ms:g} ms, "
        f"worst jitter {max(service.jitter_ms2):.2f} of {problem.jitter_ms2:g} ms²",
        *table(("gateway", "cost", "uplink Mb/s", "load Mb/s", "devices", "serves"), rows),
    ]
