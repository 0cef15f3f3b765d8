"""`meshtune logs`."""

import argparse
import contextlib
import json
import sqlite3
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.logs import sentence
from meshtune_agent.telemetry.topics import VERSION, Document
from meshtune_controller.monitor.client import Controller, add_source_arguments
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
    add("--peers", action="store_true", help="with --router, also the moves that neighbours led")
    add(
        "--event",
        action="append",
        default=[],
        metavar="NAME",
        help="such as 'link moved'; repeat it for each",
    )
    add("--level", choices=LEVELS, default="debug", help="this or worse")
    add(
        "--since",
        type=moment,
        metavar="TIME",
        help="such as 2h, 14:30, 'yesterday 20:00' or 2026-03-01T14:30",
    )
    add("--until", type=moment, metavar="TIME")
    add("--json", action="store_true", help="one JSON object; with --follow, one for each event")


def run(args: argparse.Namespace) -> int:
    if args.lines is not None and not 1 <= args.lines <= MAX_RECORDS:
        raise InputError(f"--lines must be from 1 to {MAX_RECORDS:,}")
    events = tuple(name.replace("_", " ") for name in args.event)
    wanted = LogFilter(tuple(args.router), events, args.level, args.since, args.until, args.peers)
    if args.files:
        if args.follow or args.controller:
            raise InputError("--follow and --controller are for a controller, not for files")
        _show_files(args.files, wanted, args)
        return 0
    controller = Controller(args.controller)
    query = {"router": wanted.routers, "event": wanted.events, "level": wanted.level}
    query |= {"peers": "1"} if args.peers else {}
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


def _show_files(paths: Sequence[Path], wanted: LogFilter, args: argparse.Namespace) -> None:
    """SQLite sorts them in a temporary file, so that memory does not grow with the logs."""
    notes: list[str] = []
    rows = (
        (record["time"], json.dumps(record["router"]), json.dumps(record))
        for path in paths
        for record in read_log(path, notes)
        if wanted.admits(record)
    )
    try:
        with contextlib.closing(sqlite3.connect("")) as db:
            db.execute("CREATE TABLE log (time REAL, router TEXT, record TEXT)")
            db.executemany("INSERT INTO log VALUES (?, ?, ?)", rows)
            for note in notes:
                print(f"note: {printable(note)}", file=sys.stderr)
            if args.lines:
                last = "SELECT rowid FROM log ORDER BY time DESC, rowid DESC LIMIT ?"
                db.execute(f"DELETE FROM log WHERE rowid NOT IN ({last})", (args.lines,))
            records = db.execute("SELECT record FROM log ORDER BY time, rowid")
            routers = db.execute("SELECT DISTINCT router FROM log")
            _write(_parsed(records), _parsed(routers), args)
    except sqlite3.Error as error:
        raise HostError(f"cannot sort the logs: {error}; set TMPDIR to a disk with room") from None


def _parsed(rows: sqlite3.Cursor) -> Iterator[Any]:
    return (json.loads(text) for (text,) in rows)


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
    _write(records, (record["router"] for record in records), args)


def _text(record: Document) -> str:
    """A traceback keeps its lines."""
    if not isinstance(lines := record.get("traceback"), list):
        return sentence(record)
    rest = {key: value for key, value in record.items() if key != "traceback"}
    return "\n    ".join([sentence(rest), *(printable(str(line)) for line in lines)])


def _write(records: Iterable[Document], routers: Iterable[str], args: argparse.Namespace) -> None:
    dated = (json.dumps(record | {"time": iso_time(record["time"])}) for record in records)
    if args.json and args.follow:
        sys.stdout.writelines(f"{record}\n" for record in dated)
    elif args.json:
        sys.stdout.write(f'{{"version": {VERSION}, "events": [')
        sys.stdout.writelines(f", {record}" if at else record for at, record in enumerate(dated))
        sys.stdout.write("]}\n")
    else:
        longest = max((len(printable(name)) for name in routers), default=0)
        width = min(max(longest, 10), 24)
        sys.stdout.writelines(
            f"{datetime.fromtimestamp(record['time']):%Y-%m-%d %H:%M:%S} "
            f"{printable(record['router']):<{width}} {record['level']:<7} {_text(record)}\n"
            for record in records
        )
    sys.stdout.flush()
