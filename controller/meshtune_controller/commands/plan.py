"""`meshtune plan`: the planners. Its caller supplies `args.simulator`, a Simulator."""

import argparse
import importlib
import time
from typing import Any

_PLANNERS = {
    "gateways": "the cheapest wired uplinks within capacity, delay and jitter limits",
    "wcett": "the powers and paths of least total transmission time",
    "schedule": "the routes, channels and slots that finish transfers soonest",
}


class _PlannerParser(argparse.ArgumentParser):
    """Imports its planner only once that is chosen: each needs a different, slow part of SciPy."""

    module: str

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        self.set_defaults(started_s=time.monotonic())
        module = importlib.import_module(self.module)
        module.configure(self)
        self.set_defaults(run_planner=module.run)
        return super().parse_known_args(*args, **kwargs)


def configure(parser: argparse.ArgumentParser, caller: str, its_planners: dict[str, str]) -> None:
    """The module `caller` adds planners, each in a module named like `caller`_channels."""
    planners = parser.add_subparsers(metavar="PLANNER", required=True, parser_class=_PlannerParser)
    for stem, summaries in ((caller, its_planners), (__name__, _PLANNERS)):
        for name, summary in summaries.items():
            planner = planners.add_parser(name, help=summary, description=f"Find {summary}.")
            planner.module = f"{stem}_{name}"


def run(args: argparse.Namespace) -> int:
    return int(args.run_planner(args))
