"""`meshtune simulate`."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from meshtune_agent.core.events import Action, Log
from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.logs import sentence
from meshtune_controller.mesh_argument import add_mesh_arguments, bounded, read_arguments, reported
from meshtune_controller.scenario import Scenario
from meshtune_controller.snapshot import snapshot_json
from meshtune_controller.topology.output import json_path, refuse_to_overwrite, write_atomically
from meshtune_emulation.comparison import contenders
from meshtune_emulation.comparison.failures import PolicyError, stop_at_a_failure
from meshtune_emulation.metrics import NOTHING_ARRIVES, Metrics, describe_moves
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.outcome import Outcome, settle
from meshtune_emulation.simulator.plans import Plans
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.snapshots import take_snapshot
from meshtune_emulation.simulator.traffic import Delivery

# The flows that were cut for longest are listed, up to this many.
_CUTS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add_mesh_arguments(parser)
    add = parser.add_argument
    policies = ", ".join((contenders.NO_AGENT, *contenders.ALL))
    add("--policy", default="auto", help=f"{policies} or your own (default: auto)")
    add("--mode", choices=contenders.MODES, default="full", help="of the agents (default: full)")
    add("--seconds", type=bounded(int, 1, 10**7), help="simulate this long, settled or not")
    add(
        "--measure-from",
        type=bounded(int, 0, 10**7),
        metavar="SECONDS",
        help="give figures and moves from then to the end of --seconds",
    )
    add("--snapshot", type=json_path, metavar="FILE", help="save the final channels and routes")
    add("--trace", type=Path, metavar="FILE", help="save what each flow got, every 0.5 s, as CSV")
    add("--verbose", action="store_true", help="show every agent's log on standard error")
    add("--json", action="store_true", help="print the result as JSON")


def check_measure_from(args: argparse.Namespace) -> None:
    if args.measure_from is not None and args.measure_from >= (args.seconds or 0):
        raise InputError(f"--measure-from {args.measure_from} needs --seconds, and more of them")


def run(args: argparse.Namespace) -> int:
    check_measure_from(args)
    refuse_to_overwrite(args.mesh, args.snapshot)
    refuse_to_overwrite(args.mesh, args.trace)
    scenario, _, warnings, *_ = reported(read_arguments(args))
    simulation = contenders.checked_simulation(scenario, args.policy, args.seed, args.mode)
    simulation.watchers.append(partial(_show_log, simulation, args.verbose))
    simulation.watchers.append(stop_at_a_failure)
    live = sys.stderr.isatty() and not args.verbose
    plans, progress = Plans(simulation), _show_progress if live else None
    try:
        with _tracer(args.trace) as trace:
            outcome = settle(simulation, args.seconds, progress, args.measure_from, trace)
    except PolicyError as error:
        if args.json:
            print(json.dumps({"version": 1, "failure": error.cause, "warnings": warnings}))
        raise HostError(f"the policy failed after {simulation.now:.0f} s, {error}") from None
    finally:
        if live:
            print("\r\x1b[K", end="", file=sys.stderr)
    if not outcome.metrics.delivery:
        warnings.append(NOTHING_ARRIVES)
        print(f"warning: {NOTHING_ARRIVES}", file=sys.stderr)
    if args.snapshot:
        write_atomically(args.snapshot, snapshot_json(take_snapshot(simulation)).encode())
    if args.json:
        said = {"plans": plans.as_json(), "warnings": warnings}
        print(json.dumps({"version": 1} | _figures(scenario, outcome) | said))
        return 0
    settled_s = outcome.settled_s
    ending = "not yet settled" if settled_s is None else f"settled after {settled_s:.0f} s"
    print(f"In the simulator: {outcome.metrics}.")
    control = f"{outcome.control_bytes_per_s} B/s of control traffic per router"
    print(f"{describe_moves(outcome.moves, outcome.retunes)}; {ending}; {control}.")
    if scenario.fluctuates or args.measure_from is not None:
        print(
            f"Flows were starved {outcome.starved:.1%} of the time; "
            f"{outcome.moves_per_router_hour:g} moves per router-hour."
        )
    _show_cuts(scenario, outcome)
    return 0


@contextmanager
def _tracer(path: Path | None) -> Iterator[Callable[[float, list[Delivery]], None] | None]:
    if path is None:
        yield None
        return
    try:
        with path.open("w", encoding="ascii") as file:
            file.write("time_s,flow,wanted_mbps,mbps\n")
            yield lambda now, deliveries: file.writelines(
                f"{now:.1f},{flow},{each.wanted_mbps:.6g},{each.mbps:.6g}\n"
                for flow, each in enumerate(deliveries)
            )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _figures(scenario: Scenario, outcome: Outcome) -> dict[str, object]:
    figures = outcome._asdict()
    flows = [
        {"source": flow.source, "target": flow.target} | cuts._asdict()
        for flow, cuts in zip(scenario.flows, figures.pop("cuts"), strict=True)
    ]
    del figures["metrics"]
    return outcome.metrics._asdict() | figures | outcome.worst_cuts._asdict() | {"flows": flows}


def _show_cuts(scenario: Scenario, outcome: Outcome) -> None:
    cut = [index for index, cuts in enumerate(outcome.cuts) if cuts.cut_s]
    if not cut:
        print("No flow was cut.")
    for index in sorted(cut, key=outcome.cuts.__getitem__, reverse=True)[:_CUTS_SHOWN]:
        flow, (longest_s, total_s) = scenario.flows[index], outcome.cuts[index]
        name = printable(f"Flow {index}, {flow.source} to {flow.target}")
        print(f"{name}: longest cut {longest_s:g} s, {total_s:g} s in all.")
    if len(cut) > _CUTS_SHOWN:
        print(f"{len(cut) - _CUTS_SHOWN} more had no longer cuts; --json lists all flows.")


def _show_progress(now: float, metrics: Metrics) -> None:
    print(f"\r\x1b[K{now:4.0f} s  {metrics}", end="", file=sys.stderr, flush=True)


def _show_log(simulation: Simulation, verbose: bool, host: Host, action: Action) -> None:
    if isinstance(action, Log) and action.level != "debug" and (verbose or action.level == "error"):
        fields = {key: value for key, value in action.fields.items() if key != "traceback"}
        text = sentence({"event": action.event} | fields)
        print(f"{simulation.now:7.2f} {printable(host.node.name):<8} {text}", file=sys.stderr)
