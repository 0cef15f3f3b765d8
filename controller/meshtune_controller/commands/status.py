"""`meshtune status`."""

import argparse
import shutil
import sys
import time

from meshtune_agent.errors import HostError, InputError
from meshtune_agent.telemetry.text import (
    channel_of,
    duration,
    figure,
    plan_lines,
    remarks,
    status_lines,
    table,
)
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.client import (
    Controller,
    add_source_arguments,
    add_time_argument,
    ask_directly,
    print_json,
)
from meshtune_controller.monitor.health_text import health_lines, stretch, wrapped
from meshtune_controller.monitor.log_filter import local_time

_WATCH_GAP_S = 2.0
_HEADINGS = (
    "ROUTER", "STATE", ">GETS", ">OF Mb/s", ">ms", ">LOSS", "UPSTREAM", "CHANNELS", ">BUSY",
    "MODE", ">MOVES", "VERSION", "",
)  # fmt: skip
_WELL = ("idle", "fine")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("router", nargs="?", help="show this router's path, radios and links")
    add_source_arguments(parser)
    add_time_argument(parser)
    add("--json", action="store_true", help="print every figure as JSON; with --watch, a line each")
    add = parser.add_mutually_exclusive_group().add_argument
    add("-w", "--watch", action="store_true", help="keep it up to date until Ctrl-C")
    add("--forget", action="store_true", help="drop ROUTER, which is gone for good, from the list")


def run(args: argparse.Namespace) -> int:
    if args.at is not None and (args.agent or args.watch or args.forget):
        raise InputError("--at needs a controller, and goes with neither --watch nor --forget")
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
        return controller.get("status", {"at": args.at})
    found = controller.get("router", {"name": args.router, "at": args.at})
    return {"routers": [found["status"] | {"health": found["health"]}]}


def _show(document: Document, args: argparse.Namespace) -> None:
    if args.json:
        print_json(document)
        return
    if args.agent or args.router is not None:
        (status,) = document["routers"]
        lines = status_lines(status)
        if status["stale"]:
            lines.insert(0, f"Silent for {duration(status['age_s'])}. This was its last word.")
        if status.get("health"):
            lines = [*health_lines(status, status["health"]), "", *lines]
    else:
        lines = _mesh_lines(document, args.at)
    if args.watch and sys.stdout.isatty():
        rows = shutil.get_terminal_size().lines - 1
        if len(lines) > rows:
            lines[rows - 1 :] = [f"and {len(lines) - rows + 1} more"]
        # Home, with long lines cut rather than wrapped, and each line erased as it is rewritten.
        print("\x1b[H\x1b[?7l" + "".join(f"\x1b[K{s}\n" for s in lines) + "\x1b[?7h\x1b[J", end="")
    else:
        print("\n".join([*lines, ""] if args.watch else lines))
    sys.stdout.flush()


def _mesh_lines(document: Document, at: float | None) -> list[str]:
    """The worst off come first."""
    others = [line for text in document["other_versions"] for line in wrapped(text)]
    others += ["`meshtune fleet upgrade` brings them to one version."] * bool(others)
    if not (routers := document["routers"]):
        if at is not None:
            return [f"The history has nothing as early as {local_time(at)}."]
        return others or [
            "No router has reported yet. `meshtune fleet install --report-to` tells them to."
        ]
    routers = sorted(routers, key=lambda router: -router["health"]["severity"])
    live = [router for router in routers if not router["stale"]]
    lines = [
        f"{len(live)} of {len(routers)} routers report; "
        f"{document['uplink_mbps']:.1f} Mb/s pass through the gateways."
    ]
    if at is not None:
        period = next((router["period"] for router in live if "period" in router), None)
        when = f"From {stretch(period)}, each at its worst" if period else f"At {local_time(at)}"
        lines.insert(0, f"{when}:")
    if (health := routers[0]["health"])["state"] not in _WELL:
        advice = health["help"] or ""
        lines += wrapped(f"Worst off: {routers[0]['router']}. {health['why']} {advice}")
    lines += [*others, "", *table(_HEADINGS, map(_row, routers))]
    plans = (plan_lines(plan, router["router"]) for router in live for plan in router["plans"])
    return lines + [line for plan in plans for line in ("", *plan)]


def _row(status: Document) -> tuple[object, ...]:
    health, version = status["health"], status["agent_version"]
    if status["stale"]:
        silence = f"stale: silent for {duration(status['age_s'])}"
        return (status["router"], health["state"], *[None] * (len(_HEADINGS) - 4), version, silence)
    hops = [
        f"{h['neighbour']}@{channel_of(h)}" for h in status["links"] if h["share"] or h["onward"]
    ]
    busy = [radio["busy"] for radio in status["radios"] if radio["busy"] is not None]
    is_exit = status["gateway"] and status["gateway"]["up"]
    wants = figure(health["wants_mbps"])
    return (
        status["router"],
        health["state"],
        figure(health["gets_mbps"]),
        wants and "~" * health["estimated"] + wants,
        figure(health["latency_ms"], ".0f"),
        figure(health["loss"], ".0%"),
        "(gateway)" if is_exit else " ".join(hops) or "(base routing)",
        " ".join(map(channel_of, status["radios"])) or None,
        figure(max(busy, default=None), ".0%"),
        status["mode"],
        status["total_moves"],
        version,
        "; ".join([*_cause(health), *remarks(status)]),
    )


def _cause(health: Document) -> list[str]:
    return [f"{health['cause']} at {health['at']}"] if health["cause"] else []
