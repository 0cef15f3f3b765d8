"""What the planners share in the terminal: options, progress, Ctrl-C and output."""

import argparse
import json
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Event, Thread

from rich.console import Console
from rich.text import Text

from meshtune_agent.errors import InputError, printable
from meshtune_agent.telemetry import text
from meshtune_controller.commands.plan_trial import SIMULATED_ROUTERS
from meshtune_controller.mesh_argument import bounded
from meshtune_controller.planners.budget import Budget, stopping_on_ctrl_c
from meshtune_controller.scenario import Scenario
from meshtune_controller.topology.output import picture_path, scenario_path

_ROWS_SHOWN = 40
_REDRAW_S = 0.2
_LOG_INTERVAL_S = 2.0
# By their place in the parsed arguments.
_MESH_OPTIONS = {
    **{name: name for name in ("island", "gateway", "gateways", "spacing", "flows", "mbps")},
    "downloads": "downloads",
    "radio_count": "radios",
    "channel_list": "channels",
    "standard": "standard",
    "width_mhz": "width",
    "dual_band": "dual-band",
    "base_routing": "base-routing",
    "country": "country",
}


def add_planner_arguments(
    parser: argparse.ArgumentParser, methods: Sequence[str], time_limit_s: float
) -> None:
    parser.add_argument("--method", choices=methods, default="default")
    parser.add_argument(
        "--time-limit",
        type=bounded(float, 0, 86_400),
        default=time_limit_s,
        metavar="SECONDS",
        help=f"then, or on Ctrl-C, give the best plan so far (default {time_limit_s:g})",
    )
    parser.add_argument(
        "--simulate",
        action=argparse.BooleanOptionalAction,
        help=f"try the plan in the simulator (default: with up to {SIMULATED_ROUTERS} routers)",
    )
    add_output_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save", type=scenario_path, metavar="FILE", help="as .json or .yaml")
    parser.add_argument("--draw", type=picture_path, metavar="FILE", help="as .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the whole plan as JSON")


def refuse_mesh_options(args: argparse.Namespace, source: str, but: Sequence[str] = ()) -> None:
    """For a `source` that is no mesh, and would pass them over in silence."""
    for place, option in _MESH_OPTIONS.items():
        value = getattr(args, place)
        if option not in but and value is not False and value not in (None, []):
            raise InputError(f"--{option} is for a mesh, and does not go with {source}")


@contextmanager
def reporting(started_s: float | None = None, limit: str = "") -> Iterator[Callable[[str], None]]:
    """Progress goes to standard error: a live line on a terminal, and a slow log elsewhere."""
    console = Console(stderr=True)
    news, started, finished = deque(["starting"], maxlen=1), started_s or time.monotonic(), Event()

    def tell() -> None:
        told = None
        while not finished.wait(_REDRAW_S if console.is_terminal else _LOG_INTERVAL_S):
            line = f"{time.monotonic() - started:.0f}{limit} s: {printable(news[0])}"
            if console.is_terminal:
                status.update(Text(line))
            elif told != news[0]:
                print(line, file=sys.stderr)
            told = news[0]

    with console.status("starting") as status:
        teller = Thread(target=tell, daemon=True)
        teller.start()
        try:
            yield news.append
        finally:
            finished.set()
            teller.join()


@contextmanager
def searching(args: argparse.Namespace, started_s: float | None = None) -> Iterator[Budget]:
    started_s = started_s or time.monotonic()
    with reporting(started_s, f" of {args.time_limit:g}") as report:
        budget = Budget(started_s + args.time_limit, time.monotonic, report)
        with stopping_on_ctrl_c(budget):
            yield budget
    if budget.stop.is_set():
        args.simulate = False
        print("interrupted: this is the best plan so far", file=sys.stderr)


def note_unused_cables(mesh: Scenario) -> None:
    if mesh.cables:
        print("note: left out the cables: this model has only Wi-Fi", file=sys.stderr)


def show(as_json: bool, answer: Mapping[str, object], lines: Iterable[str]) -> None:
    if as_json:
        print(json.dumps({"version": 1, **answer}, allow_nan=False))
    else:
        print("\n".join(map(printable, lines)))


@contextmanager
def shown_afterwards(
    as_json: bool, answer: Mapping[str, object], lines: Iterable[str]
) -> Iterator[None]:
    """Around the writing of files: a closed pipe cannot lose them, nor a full disk the answer."""
    try:
        yield
    finally:
        show(as_json, answer, lines)


def table(
    headings: Sequence[str], rows: Sequence[Sequence[object]], most: int = _ROWS_SHOWN
) -> list[str]:
    """After an empty line. All columns but the first and the last hold numbers."""
    first, *numbers, last = headings
    lines = text.table([first, *(f">{each}" for each in numbers), last], rows[:most])
    if len(rows) > most:
        lines.append(f"and {len(rows) - most} more; --json has them all")
    return ["", *lines]
