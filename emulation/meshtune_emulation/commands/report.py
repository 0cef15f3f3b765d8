"""`meshtune report`."""

import argparse
import sys

from meshtune_agent.errors import InputError
from meshtune_controller.commands import report
from meshtune_controller.monitor.client import Controller


def configure(parser: argparse.ArgumentParser) -> None:
    report.configure(parser)
    parser.add_argument("--rough", action="store_true", help="do not narrow it by simulating")


def run(args: argparse.Namespace) -> int:
    controller = Controller(args.controller)
    if args.html:
        report.write_page(controller, args)
        return 0
    found = report.fetch(controller, args)
    if found["gain_mbps"] and found.get("busy_at") and not args.rough:
        from meshtune_emulation.forecast import narrowed  # slow to load

        if sys.stderr.isatty():
            print("Simulating the measured mesh; --rough skips this.", file=sys.stderr)
        try:
            found = narrowed(found, controller.get("status", {"at": found["busy_at"]}))
        except InputError as error:
            print(f"note: the forecast is a rough one: {error}", file=sys.stderr)
    report.show(found, args)
    return 0
