"""`meshtune explain`."""

import argparse

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.logs import sentence
from meshtune_agent.telemetry.text import explanation_lines
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.client import (
    Controller,
    add_source_arguments,
    add_time_argument,
    ask_directly,
    print_json,
)
from meshtune_controller.monitor.health_text import health_lines
from meshtune_controller.monitor.log_filter import iso_time, local_time

_REQUEST = {"ask": "explain"}
# In the past, the events of this long before stand for its decisions.
_LEAD_UP_S, _EVENTS_SHOWN = 3600.0, 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("router", nargs="?", help="its name; not needed with --agent")
    add_source_arguments(parser)
    add_time_argument(parser)
    parser.add_argument("--all", action="store_true", help="show every pair, not only the best")
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def run(args: argparse.Namespace) -> int:
    if args.agent:
        if args.at is not None:
            raise InputError("--at needs a controller: an agent keeps no history")
        explanation = ask_directly(args.agent, _REQUEST)["explanation"]
        if args.router not in (None, explanation["router"]):
            raise InputError(f"the agent at {args.agent} is {explanation['router']!r}")
        _show(explanation, explanation_lines(explanation, args.all), args)
        return 0
    if args.router is None:
        raise InputError("name a router; `meshtune status` lists them")
    controller = Controller(args.controller)
    found = controller.get("router", {"name": args.router, "at": args.at})
    status, health = found["status"], found["health"]
    facts = {"router": args.router, "health": health}
    if not args.json:
        # The router may be slow to answer, or never do so.
        print("\n".join([*health_lines(status, health), ""]), flush=True)
    if args.at is not None:
        _show_lead_up(controller, facts | {"period": status.get("period")}, args)
        return 0
    try:
        explanation = controller.ask(args.router, _REQUEST)["explanation"]
    except HostError as error:
        raise HostError(f"its own reasons are missing: {error}") from None
    _show(explanation | facts, explanation_lines(explanation, args.all), args)
    return 0


def _show_lead_up(controller: Controller, facts: Document, args: argparse.Namespace) -> None:
    until = facts["period"]["until"] if facts["period"] else args.at
    query = {"router": args.router, "peers": 1, "level": "info", "limit": _EVENTS_SHOWN}
    times = {"since": args.at - _LEAD_UP_S, "until": until}
    events = controller.get("events", query | times)["events"]
    lines = [f"{local_time(e['time'])} {printable(e['router'])}: {sentence(e)}" for e in events]
    heading = "Its last events by then:" if events else "It logged nothing in the hour before."
    dated = [event | {"time": iso_time(event["time"])} for event in events]
    _show(facts | {"at": args.at, "events": dated}, [heading, *lines], args)


def _show(document: Document, lines: list[str], args: argparse.Namespace) -> None:
    if args.json:
        print_json(document)
    else:
        print("\n".join(lines))
