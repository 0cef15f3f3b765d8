"""`meshtune plan wcett`."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.commands.plan_terminal import (
    add_planner_arguments,
    note_unused_cables,
    refuse_mesh_options,
    searching,
    show,
    shown_afterwards,
    table,
)
from meshtune_controller.commands.plan_trial import is_simulated, save, tried
from meshtune_controller.mesh_argument import (
    add_mesh_arguments,
    bounded,
    is_live,
    read_arguments,
    reported,
)
from meshtune_controller.planners.labels import labelled_places, labels_by_id
from meshtune_controller.planners.wcett import instances, own_mesh
from meshtune_controller.planners.wcett.check import Service, check_plan
from meshtune_controller.planners.wcett.measure import measure_paths
from meshtune_controller.planners.wcett.methods import METHODS, TIME_LIMIT_S, plan_wcett
from meshtune_controller.planners.wcett.problem import BETA, Plan, Problem
from meshtune_controller.scenario import Scenario
from meshtune_controller.snapshot import Snapshot, read_snapshot
from meshtune_controller.topology.output import refuse_to_overwrite
from meshtune_controller.topology.wording import counted

_HOPS_SHOWN = 12


def configure(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser, optional=True, planning=True)
    add_planner_arguments(parser, METHODS, TIME_LIMIT_S)
    add = parser.add_argument
    add(
        "--beta",
        type=bounded(float, 0, 1),
        default=BETA,
        help="weight of the busiest channel (0.7)",
    )
    add(
        "--grid",
        type=bounded(int, 2, instances.MAX_GRID),
        metavar="N",
        help="in place of a mesh, the paper's N × N grid: by default 1 channel, 4 Mb/s a demand",
    )
    demands = bounded(int, 1, instances.MAX_DEMANDS)
    add("--demands", type=demands, metavar="S", help="from corner to corner of it (default 4)")
    add("--measure", metavar="SNAPSHOT|live|URL", help="plan nothing: rate the paths in use")


def run(args: argparse.Namespace) -> int:
    if sum(bool(source) for source in (args.mesh, args.grid, args.measure)) != 1:
        raise InputError("give one of a mesh, --grid N and --measure SNAPSHOT")
    if args.measure:
        if args.draw or args.save or args.simulate:
            raise InputError("--measure makes no plan to draw, save or simulate")
        refuse_mesh_options(args, "--measure")
        _measure(_snapshot(args.measure), args)
        return 0
    refuse_to_overwrite(args.mesh, args.save)
    # Loading and posing a large problem take seconds, and they count.
    with searching(args, args.started_s) as budget:
        problem, mesh, may_lower = _pose(args)
        problem = replace(problem, beta=args.beta)
        plan, service = plan_wcett(problem, args.method, args.seed, budget, may_overload=may_lower)
    if mesh and may_lower and service.overloaded:
        problem, mesh = _lowered_to_fit(problem, mesh, service)
        service = check_plan(problem, plan)
    planned = mesh
    if mesh and (args.save or is_simulated(args, mesh)):
        planned = own_mesh.planned_mesh(mesh, problem, plan)
    trial = tried(args, planned, mesh)
    lines = _as_text(problem, plan, service)
    lines[1:1] = trial.lines
    ids = [router.id for router in mesh.routers] if mesh else problem.names
    answer = {"method": args.method, **_as_json(problem, ids, plan, service), **trial.keys}
    with shown_afterwards(args.json, answer, lines):
        save(args, planned)
        if args.draw:
            from meshtune_controller.planners.pictures import draw_wcett  # slow to load

            grid = zip(problem.names, instances.grid_places(args.grid or 1), strict=False)
            draw_wcett(
                problem, plan, labelled_places(mesh) if mesh else dict(grid), lines[0], args.draw
            )
    return 0


def _pose(args: argparse.Namespace) -> tuple[Problem, Scenario | None, bool]:
    """With its mesh, and whether its rates are only assumed, so that they may be lowered."""
    if args.grid:
        refuse_mesh_options(args, "--grid", but=("mbps", "channels"))
        if args.save or args.simulate:
            raise InputError("--grid has the paper's radios, which no scenario has; plan grid:N")
        if args.mbps == 0:
            raise InputError("--mbps 0 leaves nothing to plan")
        channels = len(args.channel_list) if args.channel_list else 1
        mbps = args.mbps or instances.GRID_MBPS
        return instances.grid_problem(args.grid, args.demands or 4, channels, mbps), None, False
    if args.demands:
        raise InputError("--demands goes with --grid; a mesh takes --flows")
    reading = reported(read_arguments(args, needs_traffic=False))
    note_unused_cables(reading.mesh)
    may_lower = reading.assumes_rates and args.method != "paper"
    return own_mesh.mesh_problem(reading.mesh), reading.mesh, may_lower


def _lowered_to_fit(problem: Problem, mesh: Scenario, service: Service) -> tuple[Problem, Scenario]:
    """Every site alike still. WCETT does not depend on the rates, so the plan stands."""
    share = min(service.capacity_mbps[link] / load for link, load in service.load_mbps.items())
    asked_mbps = problem.demands[0].mbps
    mbps = float(f"{0.99 * share * asked_mbps:.3g}")
    print(
        f"warning: no plan was found for {asked_mbps:g} Mb/s a router; this one carries {mbps:g}",
        file=sys.stderr,
    )
    demands = tuple(demand._replace(mbps=mbps) for demand in problem.demands)
    flows = tuple(flow.model_copy(update={"mbps": mbps}) for flow in mesh.flows)
    return replace(problem, demands=demands), mesh.model_copy(update={"flows": flows})


def _snapshot(source: str) -> Snapshot:
    if not is_live(source):
        return read_snapshot(Path(source))
    from meshtune_controller.live_mesh import live_snapshot  # slow to load

    # Routers report only their routes to the gateways, which downloads follow backwards.
    return live_snapshot(source, notes=[]).model_copy(update={"flows": ()})


def _measure(snapshot: Snapshot, args: argparse.Namespace) -> None:
    paths = measure_paths(snapshot, args.beta)
    labels = labels_by_id(snapshot)
    rows = [
        (
            " to ".join(labels.get(end, end) for end in (path.source, path.target)),
            f"{path.share:.0%}",
            *("-" if x is None else f"{x:.2f}" for x in (path.etx, path.ett_ms, path.wcett_ms)),
            _chain(
                [labels.get(r, r) for r in path.routers],
                [channel or "cable" for channel in path.channels],
            )
            + (f": {path.fault}" if path.fault else ""),
        )
        for path in paths
    ]
    lines = [f"{counted(len(paths), 'path')}, {sum(bool(p.fault) for p in paths)} broken"]
    lines += table(("flow", "share", "ETX", "ETT ms", "WCETT ms", "path (channel)"), rows)
    show(args.json, {"beta": args.beta, "paths": [asdict(path) for path in paths]}, lines)


def _as_json(
    problem: Problem, ids: Sequence[str], plan: Plan, service: Service
) -> dict[str, object]:
    problem = replace(problem, names=tuple(ids))
    return {
        "total_wcett_ms": plan.total_wcett_ms,
        "beta": problem.beta,
        "demands": [
            {"mbps": demand.mbps, "path": _routers(problem, path), "wcett_ms": wcett_ms}
            for demand, path, wcett_ms in zip(
                problem.demands, plan.paths, service.wcett_ms, strict=True
            )
        ],
        "links": [
            {
                "source": problem.names[problem.sender[link]],
                "target": problem.names[problem.receiver[link]],
                "channel": problem.carriers[problem.channel[link]].name,
                "power_mw": power_mw,
                "load_mbps": service.load_mbps.get(link, 0.0),
                "capacity_mbps": service.capacity_mbps.get(link),
                "ett_ms": service.ett_ms.get(link),
            }
            for link, power_mw in plan.power_mw.items()
        ],
        "overloaded_links": len(service.overloaded),
    }


def _as_text(problem: Problem, plan: Plan, service: Service) -> list[str]:
    def channel(link: int) -> int:
        return problem.carriers[int(problem.channel[link])].name

    lines = [f"Total WCETT {plan.total_wcett_ms:.2f} ms for {counted(len(plan.paths), 'demand')}"]
    if service.overloaded:
        lines.append(
            f"The demands do not fit: {counted(len(service.overloaded), 'link')} overloaded"
        )
    demands = [
        (
            number,
            f"{problem.demands[number].mbps:g}",
            f"{service.wcett_ms[number]:.3f}",
            _chain(_routers(problem, path), [channel(link) for link in path]),
        )
        for number, path in enumerate(plan.paths)
    ]
    links = [
        (
            " to ".join(_routers(problem, (link,))),
            f"{plan.power_mw[link]:.1f}",
            f"{load:g}",
            f"{service.capacity_mbps[link]:.1f}",
            f"{service.ett_ms[link]:.3f}",
            channel(link),
        )
        for link, load in service.load_mbps.items()
    ]
    lines += table(("demand", "Mb/s", "WCETT ms", "path (channel)"), demands)
    return lines + table(("link", "mW", "load Mb/s", "capacity", "ETT ms", "channel"), links)


def _routers(problem: Problem, path: tuple[int, ...]) -> list[str]:
    nodes = [problem.sender[path[0]], *problem.receiver[list(path)]]
    return [problem.names[node] for node in nodes]


def _chain(routers: Sequence[str], channels: Sequence[object]) -> str:
    hops = [f"({channel}) {router}" for channel, router in zip(channels, routers[1:], strict=True)]
    if len(hops) > _HOPS_SHOWN:
        hops[_HOPS_SHOWN - 2 : -1] = [f"and {len(hops) - _HOPS_SHOWN + 1} hops more, then"]
    return " ".join([routers[0], *hops])
