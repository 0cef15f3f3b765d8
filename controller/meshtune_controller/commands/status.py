"""`meshtune status`."""

import argparse
import shutil
import sys
import time

from meshtune_agent.errors import HostError, InputError
from meshtune_agent.telemetry.text import channel_of, duration, figure, remarks, status_lines, table
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.client import (
    Controller,
    add_source_arguments,
    ask_directly,
    print_json,
)

_WATCH_GAP_S = 2.0
_HEADINGS = ("ROUTER", "MODE", "CHANNELS", "UPSTREAM", ">WANTS", ">OF Mb/s", ">BUSY", ">MOVES", "")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("router", nargs="?", help="show this router's radios and links")
    add_source_arguments(parser)
    add("--json", action="store_true", help="print every figure as JSON; with --watch, a line each")
    add = parser.add_mutually_exclusive_group().add_argument
    add("-w", "--watch", action="store_true", help="keep it up to date until Ctrl-C")
    add("--forget", action="store_true", help="drop ROUTER, which is gone for good, from the list")


def run(args: argparse.Namespace) -> int:
    if args.forget:
        if args.router is None or args.agent:
            raise InputError("--forget needs a router's name, and a controller")
        done = Controller(args.controller).post("forget", {"router": args.router})
        if args.json:
            print_json(done)
        return 0
    _show(_fetch(args), args)
    while args.watch:
        time.sleep(_WATCH_GAP_S)
        try:
            _show(_fetch(args), args)
        except HostError as error:
            print(f"meshtune: {error}", file=sys.stderr)
    return 0


def _fetch(args: argparse.Namespace) -> Document:
    if args.agent:
        status = ask_directly(args.agent, {"ask": "status"})["status"]
        if args.router not in (None, status["router"]):
            raise InputError(f"the agent at {args.agent} is {status['router']!r}")
        return {"routers": [status | {"age_s": 0.0, "stale": False}]}
    controller = Controller(args.controller)
    if args.router is None:
        return controller.get("status")
    return {"routers": [controller.get("router", {"name": args.router})["status"]]}


def _show(document: Document, args: argparse.Namespace) -> None:
    if args.json:
        print_json(document)
        return
    if args.agent or args.router is not None:
        (status,) = document["routers"]
        lines = status_lines(status)
        if status["stale"]:
            lines.insert(0, f"Silent for {duration(status['age_s'])}. This was its last word.")
    else:
        lines = _mesh_lines(document)
    if args.watch and sys.stdout.isatty():
        rows = shutil.get_terminal_size().lines - 1
        if len(lines) > rows:
            lines[rows - 1 :] = [f"and {len(lines) - rows + 1} more"]
        # Home, with long lines cut rather than wrapped, and each line erased as it is rewritten.
        print("\x1b[H\x1b[?7l" + "".join(f"\x1b[K{s}\n" for s in lines) + "\x1b[?7h\x1b[J", end="")
    else:
        print("\n".join([*lines, ""] if args.watch else lines))
    sys.stdout.flush()


def _mesh_lines(document: Document) -> list[str]:
    """Routers that need attention come first."""
    routers = document["routers"]
    if not routers:
        return ["No router has reported yet. Each needs a [controller] table in its configuration."]
    stale = sum(router["stale"] for router in routers)
    summary = (
        f"{len(routers) - stale} of {len(routers)} routers report; "
        f"{document['uplink_mbps']:.1f} Mb/s pass through the gateways."
    )
    rows = sorted(map(_row, routers), key=lambda row: (row[1] != "stale", not row[-1]))
    return [summary, "", *table(_HEADINGS, rows)]


def _row(status: Document) -> tuple[object, ...]:
    if status["stale"]:
        silence = f"silent for {duration(status['age_s'])}"
        return (status["router"], "stale", *[None] * (len(_HEADINGS) - 3), silence)
    hops = [f"{h['neighbour']}@{channel_of(h)}" for h in status["links"] if h["share"]]
    busy = [radio["busy"] for radio in status["radios"] if radio["busy"] is not None]
    is_exit = status["gateway"] and status["gateway"]["up"]
    return (
        status["router"],
        status["mode"],
        " ".join(map(channel_of, status["radios"])) or None,
        "(gateway)" if is_exit else " ".join(hops) or "(base routing)",
        figure(status["demand_mbps"]),
        figure(status["capacity_mbps"]),
        figure(max(busy, default=None), ".0%"),
        status["moves"],
        "; ".join(remarks(status)),
    )
