"""`meshtune compare`."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from statistics import fmean

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import InputError, printable
from meshtune_controller.mesh_argument import (
    add_mesh_arguments,
    bounded,
    mesh_with_notes,
    read_arguments,
    reported,
)
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.output import refuse_to_overwrite, write_atomically
from meshtune_emulation.commands.simulate import check_measure_from
from meshtune_emulation.comparison import contenders, studies, tables
from meshtune_emulation.comparison.bound import upper_bound
from meshtune_emulation.comparison.ledger import Ledger, Result
from meshtune_emulation.comparison.plots import draw
from meshtune_emulation.comparison.runner import run_trials
from meshtune_emulation.comparison.studies import Study, Trial
from meshtune_emulation.comparison.summary import as_csv, cuts_by_flow, summarise
from meshtune_emulation.metrics import NOTHING_ARRIVES
from meshtune_emulation.workers import add_worker_arguments, workers_for

_PAPER_RUNS, _OWN_MESH_RUNS = 50, 5
_OWN_MESH_POLICIES = (contenders.NO_AGENT, "static", "glcp", "auto")
_MAX_RUNS, _MAX_POINTS = 1000, 32
_MESH_OPTIONS = (
    *("island", "gateway", "gateways", "spacing", "flows", "mbps", "downloads"),
    *("radio_count", "channel_list", "standard", "width_mhz", "dual_band", "base_routing"),
    "country",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without a mesh, it draws the two figures of the GLCP paper."
    add_mesh_arguments(parser, optional=True)
    add = parser.add_argument
    add("others", nargs="*", metavar="mesh", help="further meshes, to weigh against the first")
    add(
        "--policy",
        action="append",
        default=[],
        help=f"repeat for each; gains are over the first (default: {', '.join(contenders.ALL)}; "
        f"for a mesh, {', '.join(_OWN_MESH_POLICIES)})",
    )
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="POLICY:KEY=A,B",
        help="add a policy once for each value, as in glcp:tau=1,2,3",
    )
    add(
        "--mode",
        choices=contenders.MODES,
        help="what the agents may change (default: full); "
        f"gains are then over `{contenders.NO_AGENT}`, the mesh with no agent",
    )
    add(
        "--runs",
        type=bounded(int, 1, _MAX_RUNS),
        help=f"seeds at each point (default {_PAPER_RUNS}; for a mesh, {_OWN_MESH_RUNS})",
    )
    add("--seconds", type=bounded(int, 1, 10**7), help="simulate this long, settled or not")
    add(
        "--measure-from",
        type=bounded(int, 0, 10**7),
        metavar="SECONDS",
        help="take the figures from then to the end of --seconds",
    )
    add_worker_arguments(parser)
    add(
        "--out",
        type=Path,
        default=Path("comparison"),
        metavar="FOLDER",
        help="for plots, tables and finished runs, which are not made again (default: comparison)",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add = parser.add_argument_group("the paper's figures").add_argument
    add("--figure", type=int, choices=(1, 2), help="only Fig. 1, by flows, or Fig. 2, by routers")
    add("--flow-counts", type=_counts(1, 46), metavar="A,B", help="Fig. 1's (default 5 to 25)")
    add("--router-counts", type=_counts(2, 500), metavar="A,B", help="Fig. 2's (default 20 to 80)")


def run(args: argparse.Namespace) -> int:
    check_measure_from(args)
    workers = workers_for(args, "; the finished runs are kept, so the same command goes on")
    policies = _policies(args)
    mode: Mode = args.mode or "full"
    meshes = [args.mesh, *args.others] if args.mesh else []
    if len(meshes) > _MAX_POINTS:
        raise InputError(f"{len(meshes)} meshes are named; the most is {_MAX_POINTS}")
    each_args = [argparse.Namespace(**vars(args) | {"mesh": mesh}) for mesh in meshes]
    readings = [reported(read_arguments(each)) for each in each_args]
    names = ["mesh", *(f"mesh{number}" for number in range(2, len(meshes) + 1))]
    chosen = list(map(_own_mesh, names, each_args, (r.mesh for r in readings))) or _figures(args)
    if args.mode or contenders.NO_AGENT in policies:
        chosen = [_as_it_runs_today(study) for study in chosen]
    for study, policy in product(chosen, policies):
        contenders.check_applies(policy, study.mesh(study.points[0], args.seed), mode)
    runs = args.runs or (_OWN_MESH_RUNS if args.mesh else _PAPER_RUNS)
    seeds = range(args.seed, args.seed + runs)
    trials = studies.trials(chosen, policies, seeds)
    for mesh, name in product(meshes, ("runs.csv", "summary.csv", "cuts.csv")):
        refuse_to_overwrite(mesh, args.out / name)
    ledger = Ledger(args.out / "ledger.jsonl")
    with _progress_bar() as progress:
        results = run_trials(
            trials,
            ledger,
            seconds=args.seconds,
            measure_from_s=args.measure_from,
            mode=mode,
            workers=workers,
            are_remote=bool(args.cluster),
            progress=progress,
        )
    rows = summarise(results)
    files = {
        "summary.csv": as_csv(row.flat() for row in rows),
        "runs.csv": as_csv(
            trial._asdict() | result.model_dump(exclude={"traceback", "cuts"})
            for trial, result in results.items()
        ),
        "cuts.csv": as_csv(cuts_by_flow(results)),
    } | {f"{study.name}.png": draw(study, rows) for study in chosen}
    for name, content in files.items():
        write_atomically(args.out / name, content)
    warnings = [line for each in readings for line in each.warnings] + _warn_of_results(results)
    bounds = {study.name: _bound_mbps(study, seeds) for study in chosen if meshes}
    status = int(any(row.failed for row in rows))
    if args.json:
        paths = [str(args.out / name) for name in files]
        answer: dict[str, object] = {
            "rows": [row.flat() for row in rows],
            "bound_mbps": bounds,
            "files": paths,
            "warnings": warnings,
        }
        answer["meshes"] = dict(zip(names, meshes, strict=False))
        print(json.dumps({"version": 1} | answer))
        return status
    for study in chosen:
        its_rows = [row for row in rows if row.study == study.name]
        tables.show_study(study, its_rows)
        tables.show_bound(bounds.get(study.name), its_rows)
    if len(meshes) > 1:
        tables.show_meshes(dict(zip(names, meshes, strict=True)), rows)
    print(f"Saved in {printable(str(args.out))}: {', '.join(files)}.")
    return status


def _bound_mbps(study: Study, seeds: range) -> float | None:
    """The mean over the seeds, each of which may draw another mesh."""
    found = (upper_bound(study.mesh(study.points[0], seed)) for seed in seeds)
    mbps = [each.mbps for each in found if each]
    return round(fmean(mbps), 2) if mbps else None


def _counts(least: int, most: int) -> Callable[[str], list[int]]:
    def parse(text: str) -> list[int]:
        counts = sorted(set(map(bounded(int, least, most), text.split(","))))
        if len(counts) > _MAX_POINTS:
            raise argparse.ArgumentTypeError(f"a figure has at most {_MAX_POINTS} points")
        return counts

    return parse


def _policies(args: argparse.Namespace) -> Sequence[str]:
    swept = [spec for sweep in args.sweep for spec in contenders.expand_sweep(sweep)]
    named = list(dict.fromkeys(args.policy + swept))
    if len(named) > contenders.MAX_POLICIES:
        raise InputError(f"{len(named)} policies are named; the most is {contenders.MAX_POLICIES}")
    for spec in named:
        contenders.check_policy(spec)
    if not args.mode:
        return named or (_OWN_MESH_POLICIES if args.mesh else contenders.ALL)
    return list(dict.fromkeys([contenders.NO_AGENT, *(named or _OWN_MESH_POLICIES)]))


def _as_it_runs_today(study: Study) -> Study:
    return study._replace(mesh=lambda *place: contenders.as_it_runs_today(study.mesh(*place)))


def _figures(args: argparse.Namespace) -> list[Study]:
    if any(getattr(args, option) for option in _MESH_OPTIONS):
        raise InputError("the paper's figures have their own meshes; to change one, name it too")
    both = [
        studies.by_flows(args.flow_counts or studies.FLOW_COUNTS),
        studies.by_routers(args.router_counts or studies.ROUTER_COUNTS),
    ]
    return [both[args.figure - 1]] if args.figure else both


def _own_mesh(name: str, args: argparse.Namespace, first: Scenario) -> Study:
    if args.figure or args.flow_counts or args.router_counts:
        raise InputError("--figure, --flow-counts and --router-counts do not go with a mesh")
    contenders.check_size(first)
    offered_mbps = sum(flow.mbps for flow in first.flows)
    if not offered_mbps:
        raise InputError(f"{printable(args.mesh)}: it has no traffic; add some with --flows")

    def mesh(_point: int, seed: int) -> Scenario:
        return mesh_with_notes(argparse.Namespace(**vars(args) | {"seed": seed}))[0]

    routers = len(first.routers)
    title = f"{Path(args.mesh).name}: {routers} routers, {offered_mbps:g} Mb/s offered"
    return Study(name, title, "routers", [routers], mesh)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total: print(f"{done} of {total} runs", file=sys.stderr, flush=True)
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, speed_estimate_period=3600) as bar:
        task = bar.add_task("Simulating", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _warn_of_results(results: Mapping[Trial, Result]) -> list[str]:
    """Also returns the warnings, without the tracebacks."""
    failed = {
        trial.policy: (trial, each) for trial, each in [*results.items()][::-1] if each.failure
    }
    warnings = []
    for policy, (trial, result) in failed.items():
        warnings.append(f"policy {policy} failed at times: {result.failure}")
        print(printable(f"warning: {warnings[-1]}"), file=sys.stderr)
        if result.traceback:
            print(f"With --seed {trial.seed}:", result.traceback, sep="\n", file=sys.stderr)
    if not any(result.delivery for result in results.values()):
        warnings.append(NOTHING_ARRIVES)
        print(f"warning: {NOTHING_ARRIVES}", file=sys.stderr)
    return warnings
