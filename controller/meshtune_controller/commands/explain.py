"""`meshtune explain`."""

import argparse

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.text import explanation_lines
from meshtune_controller.monitor.client import (
    Controller,
    add_source_arguments,
    ask_directly,
    print_json,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("router", nargs="?", help="its name; not needed with --agent")
    add_source_arguments(parser)
    parser.add_argument("--all", action="store_true", help="show every pair, not only the best")
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def run(args: argparse.Namespace) -> int:
    request = {"ask": "explain"}
    if args.agent:
        explanation = ask_directly(args.agent, request)["explanation"]
        if args.router not in (None, explanation["router"]):
            raise InputError(f"the agent at {args.agent} is {explanation['router']!r}")
    elif args.router is None:
        raise InputError("name a router; `meshtune status` lists them")
    else:
        explanation = Controller(args.controller).ask(args.router, request)["explanation"]
    if args.json:
        print_json(explanation)
    else:
        print("\n".join(explanation_lines(explanation, args.all)))
    return 0
