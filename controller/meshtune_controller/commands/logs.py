"""`meshtune logs`."""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.logs import sentence
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.client import Controller, add_source_arguments, print_json
from meshtune_controller.monitor.log_files import read_log
from meshtune_controller.monitor.log_filter import LEVELS, MAX_RECORDS, LogFilter, iso_time, moment

_DEFAULT_LINES = 100
_FOLLOW_GAP_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="saved JSON or syslog files to merge, or -; by default, ask the controller",
    )
    add_source_arguments(parser, agent=False)
    add("-f", "--follow", action="store_true", help="go on printing events as they arrive")
    add(
        "-n",
        "--lines",
        type=int,
        metavar="N",
        help=f"only the last N (default: {_DEFAULT_LINES} from a controller, with no --since)",
    )
    add("--router", action="append", default=[], metavar="NAME", help="repeat it for each")
    add(
        "--event",
        action="append",
        default=[],
        metavar="NAME",
        help="such as 'link moved'; repeat it for each",
    )
    add("--level", choices=LEVELS, default="debug", help="this or worse")
    add("--since", type=moment, metavar="TIME", help="such as 2h, 14:30 or 2026-03-01T14:30")
    add("--until", type=moment, metavar="TIME")
    add("--json", action="store_true", help="one JSON object; with --follow, one for each event")


def run(args: argparse.Namespace) -> int:
    if args.lines is not None and not 1 <= args.lines <= MAX_RECORDS:
        raise InputError(f"--lines must be from 1 to {MAX_RECORDS:,}")
    events = tuple(name.replace("_", " ") for name in args.event)
    wanted = LogFilter(tuple(args.router), events, args.level, args.since, args.until)
    if args.files:
        if args.follow or args.controller:
            raise InputError("--follow and --controller are for a controller, not for files")
        _show(_from_files(args.files, wanted)[-(args.lines or 0) :], args)
        return 0
    controller = Controller(args.controller)
    query = {"router": wanted.routers, "event": wanted.events, "level": wanted.level}
    times = {"since": wanted.since, "until": wanted.until}
    limit = args.lines or (_DEFAULT_LINES if args.since is None else MAX_RECORDS)
    page = controller.get("events", {**query, **times, "limit": limit})
    if len(page["events"]) == MAX_RECORDS:
        print(f"note: these are only the last {MAX_RECORDS:,}; see --until", file=sys.stderr)
    if not page["events"]:
        _note_unknown(controller, wanted.routers)
    _show(page["events"], args)
    if args.follow:
        _follow(controller, {**query, **times, "limit": MAX_RECORDS}, page["cursor"], args)
    return 0


def _note_unknown(controller: Controller, routers: Sequence[str]) -> None:
    """Not an error: a router may have been forgotten, or be yet to start."""
    for name in routers:
        try:
            controller.get("router", {"name": name})
        except InputError as error:
            print(f"note: {error}", file=sys.stderr)


def _from_files(paths: Sequence[Path], wanted: LogFilter) -> list[Document]:
    notes: list[str] = []
    records = [
        record for path in paths for record in read_log(path, notes) if wanted.admits(record)
    ]
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    return sorted(records, key=lambda record: record["time"])


def _follow(controller: Controller, query: Document, cursor: int, args: argparse.Namespace) -> None:
    """Goes on from the same event after the controller restarts."""
    lost = False
    while True:
        time.sleep(_FOLLOW_GAP_S)
        try:
            page = controller.get("events", query | {"after": cursor})
        except HostError:
            if not lost:
                print("note: waiting for the controller to come back", file=sys.stderr)
            lost = True
            continue
        cursor, lost = page["cursor"], False
        _show(page["events"], args)


def _show(records: Sequence[Document], args: argparse.Namespace) -> None:
    if args.json:
        dated = [record | {"time": iso_time(record["time"])} for record in records]
        if not args.follow:
            print_json({"events": dated})
            return
        lines = list(map(json.dumps, dated))
    else:
        names = [printable(record["router"]) for record in records]
        width = min(max([10, *map(len, names)]), 24)
        lines = [
            f"{datetime.fromtimestamp(record['time']):%Y-%m-%d %H:%M:%S} "
            f"{name:<{width}} {record['level']:<7} {sentence(record)}"
            for name, record in zip(names, records, strict=True)
        ]
    if lines:
        print("\n".join(lines), flush=True)
