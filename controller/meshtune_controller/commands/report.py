"""`meshtune report`, but for its simulation, which the emulation package adds."""

import argparse
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from meshtune_agent.errors import InputError, printable
from meshtune_agent.telemetry.text import duration, figure, subchannel_label, table
from meshtune_agent.telemetry.topics import Document
from meshtune_agent.textfile import write_text
from meshtune_controller.monitor.client import Controller, add_source_arguments, print_json
from meshtune_controller.monitor.log_filter import local_time, past_moment
from meshtune_controller.monitor.plans import changes_text, cuts_text

_VERDICTS = {"yes": "Yes", "maybe": "Perhaps", "no": "No", "unknown": "Cannot tell yet"}
_HELPED = {
    "better": "Yes",
    "worse": "No, it is worse",
    "same": "Not clearly",
    "unknown": "Cannot tell",
}
_ROWS_SHOWN = 10


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser, agent=False)
    add = parser.add_argument
    add("--since", type=past_moment, metavar="TIME", help="such as 2d (default: all the history)")
    add("--until", "--at", type=past_moment, metavar="TIME", help="as it would have been then")
    add("--mode", choices=("radios", "full"), default="full", help="to forecast (default: full)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--html", type=Path, metavar="FILE", help="write a printable page, of 30 days by default")
    add("--json", action="store_true", help="print it as JSON")


def fetch(controller: Controller, args: argparse.Namespace) -> Document:
    """The forecast is as yet a rough one, which holds for either mode."""
    report, review = (controller.get(path, _times(args)) for path in ("report", "review"))
    return report | {"mode": args.mode, "review": review}


def write_page(controller: Controller, args: argparse.Namespace) -> None:
    from meshtune_controller.monitor.report_page import report_page  # slow to load

    write_text(args.html, report_page(controller.get("review", _times(args))))


def _times(args: argparse.Namespace) -> Document:
    if None not in (args.since, args.until) and args.since >= args.until:
        raise InputError("--since must be before --until")
    return {"since": args.since, "until": args.until}


def show(report: Document, args: argparse.Namespace) -> None:
    if args.json:
        print_json(report)
    else:
        print("\n".join(map(printable, lines_of(report))))


def lines_of(report: Document) -> list[str]:
    sections = [
        _measured(report),
        *(_helped(report["review"]) if report["tuning"] and "review" in report else ()),
        _forecast(report),
        _uplinks(report),
        _strained(report),
        _worst_off(report),
    ]
    if channels := report["unmeasured_channels"]:
        listed = ", ".join(map(subchannel_label, channels))
        sections.append(
            _wrapped(
                f"No radio has lately listened on channels {listed}. Others may be using them."
            )
        )
    return [line for section in sections if section for line in ("", *section)][1:]


def _measured(report: Document) -> list[str]:
    before, after = report["observing"], report["tuning"]
    if not after:
        return []
    rows = [
        (name, each["routers"], duration(each["seconds"]), each["mean_mbps"], each["busy_mbps"])
        for name, each in (("observing", before), ("tuning", after))
        if each
    ]
    headings = ("", ">ROUTERS", ">FOR", ">MEAN Mb/s", ">AT BUSY TIMES")
    return ["Measured at the gateways:", *table(headings, rows)]


def _helped(review: Document) -> list[list[str]]:
    mesh = review["comparison"]
    answer = _wrapped(f"Did it help? {_HELPED[mesh['verdict']]}. {mesh['why']}")
    homes = [
        (home["router"], *(_served(each[side]) for side in ("before", "after")), each["verdict"])
        for home in review["homes"]
        if (each := home["comparison"])["before"]
    ]
    plans = [
        (
            local_time(plan["time"]),
            changes_text(plan),
            figure(plan["gain_mbps"], "+.1f"),
            figure(plan["gained_mbps"], "+.1f"),
            cuts_text(plan),
            plan["outcome"],
        )
        for plan in reversed(review["plans"])
    ]
    return [
        answer,
        _shortened(("HOME", ">GOT BEFORE", ">AFTER, Mb/s", ""), homes),
        _shortened(("PLAN AT", "CHANNEL", ">EXPECTED", ">MEASURED", "CUT OFF", ""), plans),
    ]


def _served(side: Document) -> str:
    return f"{side['gets_mbps']:.1f} of {side['wants_mbps']:.1f}"


def _forecast(report: Document) -> list[str]:
    before = report["observing"]
    if report["tuning"] and report["verdict"] == "unknown":
        return _wrapped(f"There is no forecast to compare with: {report['why']}.")
    question = "Did observing favour tuning?" if report["tuning"] else "Is tuning worth enabling?"
    text = f"{question} {_VERDICTS[report['verdict']]}: {report['why']}."
    if report["verdict"] in ("yes", "maybe"):
        low, high = report["gain_mbps"]
        text += (
            f" In mode {report['mode']} the mesh could carry {low:g} to {high:g} Mb/s more at "
            f"busy times, on top of {before['busy_mbps']:g} Mb/s"
        )
        text += "." if report.get("simulated") else ", if its users want that much."
    if simulated := report.get("simulated"):
        tuned = " to ".join(f"{mbps:g}" for mbps in dict.fromkeys(simulated["tuned_mbps"]))
        text += (
            f" That is from simulating the mesh as measured at {local_time(report['busy_at'])}, "
            f"when its users wanted {simulated['wanted_mbps']:g} Mb/s. The simulator carries "
            f"{simulated['untuned_mbps']:g} untuned, and {tuned} tuned."
        )
    if before and report["provisional"]:
        text += f" This rests on {duration(before['seconds'])}; a day would show the busy hours."
    return _wrapped(text)


def _uplinks(report: Document) -> list[str]:
    uplinks = sorted(report["uplinks"], key=lambda uplink: -uplink["busy_use"])
    rows = [
        (u["router"], f"{u['capacity_mbps']:g}", f"{u['busy_use']:.0%}", "full" * u["full"])
        for u in uplinks
    ]
    return _shortened(("UPLINK OF", ">Mb/s", ">USE AT BUSY TIMES", ""), rows)


def _strained(report: Document) -> list[str]:
    advice = {
        move["router"]: f"{move['to']}, for {move['gain_mbps']:+.1f} Mb/s"
        for move in report["advised_moves"]
    }
    rows = [(name, f"{share:.0%}", advice.get(name)) for name, share in report["strained"].items()]
    return _shortened(("SHORT OF AIRTIME", ">OF THE TIME", "WOULD MOVE TO"), rows)


def _worst_off(report: Document) -> list[str]:
    rows = [
        (
            each["router"],
            each["state"],
            local_time(math.ceil(each["at"])),
            figure(each["served"], ".0%"),
            figure(each["latency_ms"], ".0f"),
        )
        for each in report["worst_off"]
    ]
    lines = _shortened(("WORST OFF", "WAS", "AT", ">GOT", ">ms"), rows)
    return lines and [*lines, "`meshtune explain ROUTER --at TIME` says why."]


def _shortened(headings: tuple[str, ...], rows: Sequence[Sequence[object]]) -> list[str]:
    more = [f"and {len(rows) - _ROWS_SHOWN} more; --json has them all"] * (len(rows) > _ROWS_SHOWN)
    return table(headings, rows[:_ROWS_SHOWN]) + more if rows else []


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 88)
