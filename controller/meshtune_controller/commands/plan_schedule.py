"""`meshtune plan schedule`."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.commands.plan_terminal import (
    add_planner_arguments,
    note_unused_cables,
    refuse_mesh_options,
    searching,
    shown_afterwards,
    table,
)
from meshtune_controller.commands.plan_trial import save, tried
from meshtune_controller.documents import read_document
from meshtune_controller.mesh_argument import (
    Reading,
    add_mesh_arguments,
    bounded,
    read_arguments,
    reported,
)
from meshtune_controller.planners.labels import labelled_places
from meshtune_controller.planners.schedule import instances, own_mesh
from meshtune_controller.planners.schedule.methods import METHODS, TIME_LIMIT_S, plan_schedule
from meshtune_controller.planners.schedule.problem import Answer, Problem
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.files import is_document
from meshtune_controller.topology.output import refuse_to_overwrite
from meshtune_controller.topology.wording import counted, some_of


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The mesh may also be a file of links, requests, radios and channels."
    add_mesh_arguments(parser, radio_options=False, planning=True)
    add_planner_arguments(parser, METHODS, TIME_LIMIT_S)
    add = parser.add_argument
    add("--radios", type=bounded(int, 1, instances.MAX_RADIOS), metavar="R", help="on each router")
    add("--channels", type=bounded(int, 1, instances.MAX_CHANNELS), metavar="C", help="how many")
    add("--one-path", action="store_true", help="a request may use only one path in a slot")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--requests", type=Path, metavar="FILE", help="the transfers (default: 1 s of each flow)")
    packets = bounded(int, 1, instances.MAX_PACKETS)
    add("--all-pairs", type=packets, metavar="PACKETS", help="from each router to each other")


def run(args: argparse.Namespace) -> int:
    refuse_to_overwrite(args.mesh, args.save)
    refuse_to_overwrite(args.requests, args.save)
    problem, mesh = _pose(args)
    planned = _as_scenario(args, problem, mesh)
    with searching(args) as budget:
        answer = plan_schedule(problem, args.method, args.seed, budget)
    lines = _as_text(problem, answer)
    seconds = own_mesh.duration_s(planned, answer) if planned else None
    if planned and seconds:
        mbps = sum(each.packets for each in problem.requests) / instances.PACKETS_PER_MBPS / seconds
        lines.insert(1, f"At the links' rates that is {seconds:.3g} s, or {mbps:.1f} Mb/s in all")
    has_flows = mesh and not (args.requests or args.all_pairs)
    if planned and not has_flows:
        planned = own_mesh.with_requests(planned, problem, seconds or 1.0)
    trial = tried(args, planned, mesh)
    headlines = lines.index("")
    lines[headlines:headlines] = trial.lines
    ids = [router.id for router in mesh.routers] if mesh else problem.names
    plan = {"method": args.method, **_as_json(problem, ids, answer), "seconds": seconds}
    with shown_afterwards(args.json, plan | trial.keys, lines):
        save(args, planned)
        if args.draw:
            from meshtune_controller.planners.pictures import draw_schedule  # slow to load

            places = labelled_places(mesh) if mesh else dict.fromkeys(map(str, problem.names))
            draw_schedule(problem, answer, places, counted(answer.slots, "slot"), args.draw)
    return 0


def _pose(args: argparse.Namespace) -> tuple[Problem, Scenario | None]:
    path = Path(args.mesh)
    document = read_document(path) if path.is_file() and is_document(path) else None
    mesh = None
    if instances.is_transfers(document):
        refuse_mesh_options(args, "a file of transfers")
        # What the command line gives, the file may leave out.
        given = {key: value for key in ("radios", "channels") if (value := getattr(args, key))}
        if args.requests or args.all_pairs:
            given["requests"] = []
        problem = instances.parse_transfers(document | given, args.mesh)
    else:
        has_requests = bool(args.requests or args.all_pairs)
        if has_requests:
            args.flows = 0
        reading = read_arguments(args, needs_traffic=not has_requests)
        if reading.source == "map" and not args.radios:
            reading = _able_to_relay(reading)
        mesh = reported(reading).mesh
        note_unused_cables(mesh)
        problem = instances.mesh_problem(mesh)
        if not has_requests:
            problem = replace(problem, requests=instances.flow_requests(mesh, problem))
    if args.requests:
        problem = replace(problem, requests=instances.read_requests(args.requests, problem, mesh))
    if args.all_pairs:
        problem = replace(problem, requests=instances.all_pairs(problem, args.all_pairs))
    if args.radios:
        problem = replace(problem, radios=tuple(own and args.radios for own in problem.radios))
    channels = args.channels or problem.channels
    return replace(problem, channels=channels, one_path=args.one_path), mesh


def _as_scenario(
    args: argparse.Namespace, problem: Problem, mesh: Scenario | None
) -> Scenario | None:
    """None where the problem has more than Wi-Fi has, and nobody asked for a scenario."""
    if not (mesh or args.save or args.simulate):
        return None
    try:
        return own_mesh.as_mesh(problem, mesh)
    except InputError:
        if args.save or args.simulate:
            raise
        return None


def _able_to_relay(reading: Reading) -> Reading:
    """In this model a relay receives and sends at once, which most routers of a map could not."""
    routers = reading.mesh.routers
    if not (single := sum(router.radio_count == 1 for router in routers)):
        return reading
    reading.notes.append(
        f"a relay needs 2 radios in this model: "
        f"assumed a second on {counted(single, 'router')} (--radios)"
    )
    two = {"radio_count": 2, "radio_channels": None}
    routers = tuple(r.model_copy(update=two) if r.radio_count == 1 else r for r in routers)
    return reading._replace(mesh=reading.mesh.model_copy(update={"routers": routers}))


def _as_json(problem: Problem, ids: Sequence[int | str], answer: Answer) -> dict[str, object]:
    return {
        "slots": answer.slots,
        "lower_bound": answer.lower_bound,
        "requests": [
            {"source": ids[source], "target": ids[target], "packets": packets}
            for source, target, packets in problem.requests
        ],
        "patterns": [
            {
                "repeat": repeat,
                "paths": [
                    {"request": request, "nodes": [ids[n] for n in nodes], "channels": channels}
                    for request, nodes, channels in paths
                ],
            }
            for repeat, paths in answer.patterns
        ],
    }


def _as_text(problem: Problem, answer: Answer) -> list[str]:
    rows = []
    done = 0
    for pattern in answer.patterns:
        links = pattern.link_patterns()
        rows.append(
            (
                f"{done + 1}-{done + pattern.repeat}" if pattern.repeat > 1 else done + 1,
                len(pattern.paths),
                sum(map(len, links.values())),
                len(links),
                some_of(">".join(str(problem.names[n]) for n in p.nodes) for p in pattern.paths),
            )
        )
        done += pattern.repeat
    packets = sum(request.packets for request in problem.requests)
    return [
        f"{counted(answer.slots, 'slot')} for {counted(packets, 'packet')} "
        f"of {counted(len(problem.requests), 'request')}; "
        f"no schedule takes under {answer.lower_bound:,}",
        *table(("slots", "paths", "links", "channels", "routes"), rows),
    ]
