"""A review as one printable page that needs no other file, for people who run no routers."""

import io
from collections import Counter
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from meshtune_agent.errors import printable
from meshtune_agent.telemetry.text import duration
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.plans import changes_text, cuts_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _GREY, _PALE = "#1565b0", "#7a8496", "#d9dee7"


def report_page(review: Document) -> str:
    """Names go only through the template, which escapes them. None is in a plot."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters |= {
        "duration": duration,
        "day": lambda at: f"{(then := datetime.fromtimestamp(at)).day} {then:%B %Y}",
        "when": lambda at: f"{(then := datetime.fromtimestamp(at)).day} {then:%b %H:%M}",
        "percent": lambda share: "–" if share is None else f"{share:.0%}",
        "mbps": lambda mbps: "–" if mbps is None else f"{mbps:.1f}",
        "changes": changes_text,
        "cuts": cuts_text,
    }
    days = [day for day in review["days"] if day["wants_mbps"] is not None]
    hours = review["comparison"]["hours"]
    return templates.get_template("report.html.j2").render(
        review,
        outcomes=Counter(plan["outcome"] for plan in review["plans"]),
        longest_cut_s=max((s for p in review["plans"] for s in p["cuts_s"].values()), default=0),
        by_day=days and _by_day(days),
        by_hour=hours and _by_hour(hours),
    )


def _by_day(days: list[Document]) -> str:
    axes, places = _axes(), range(len(days))
    axes.bar(places, [day["wants_mbps"] for day in days], color=_PALE, label="wanted")
    for tuned, colour, label in ((False, _GREY, "got, untuned"), (True, _BLUE, "got, tuned")):
        if some := {n: d["gets_mbps"] for n, d in enumerate(days) if (d["tuning"] >= 0.5) == tuned}:
            axes.bar(list(some), list(some.values()), color=colour, label=label)
    ticks = places[:: len(days) // 8 + 1]
    axes.set_xticks(ticks, [f"{date.fromisoformat(days[n]['day']):%d %b}" for n in ticks])
    axes.set_xlim(-1, max(len(days), 7))
    return _svg(axes)


def _by_hour(hours: list[Document]) -> str:
    axes = _axes()
    for side, shift, colour in (("before", -0.2, _GREY), ("after", 0.2, _BLUE)):
        places = [each["hour"] + shift for each in hours]
        wants, gets = ([h[side][key] for h in hours] for key in ("wants_mbps", "gets_mbps"))
        axes.bar(places, wants, 0.4, color=_PALE, label="wanted" if side == "before" else None)
        axes.bar(places, gets, 0.4, color=colour, label=f"got {side}")
    axes.set_xticks(range(0, 24, 3), [f"{hour:02}:00" for hour in range(0, 24, 3)])
    axes.set_xlim(-1, 24)
    return _svg(axes)


def _axes() -> "Axes":
    from matplotlib.figure import Figure  # slow to load

    axes = Figure((8, 2.3), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("Mb/s, on average")
    return axes


def _svg(axes: "Axes") -> str:
    axes.legend(ncols=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    drawn = io.StringIO()
    axes.figure.canvas.print_figure(
        drawn, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return drawn.getvalue()[drawn.getvalue().index("<svg") :]
