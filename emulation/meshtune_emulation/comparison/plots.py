"""A study's four metrics, in four panels as in the GLCP paper."""

import io
from collections.abc import Sequence
from itertools import cycle

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meshtune_agent.errors import printable
from meshtune_controller.topology.lettering import Fonts
from meshtune_emulation.comparison.studies import Study
from meshtune_emulation.comparison.summary import Row

_PANELS = {
    "mbps": "(a) throughput, Mb/s",
    "delivery": "(b) share of the offer delivered",
    "delay_ms": "(c) delay, ms",
    "jain": "(d) Jain's fairness index",
}
_COLOURS = colormaps["tab10"]
_LONGEST_LABEL = 40
_FAILED = " (failed)"


def draw(study: Study, rows: Sequence[Row]) -> bytes:
    """A PNG: lines along the study's axis, or bars if it has one point."""
    figure = Figure(figsize=(9, 6.6), layout="constrained")
    rows = [row for row in rows if row.study == study.name]
    policies = list(dict.fromkeys(row.policy for row in rows))
    runs = rows[0].runs
    method = f"mean of {runs} runs, with 95% intervals" if runs > 1 else "one run"
    fonts = Fonts(title := _label(study.title, 90))
    heading = f"{fonts.legible(title)}\nSimulated: {method}"
    figure.suptitle(heading, fontsize=11, family=fonts.families)
    for axes, (metric, title) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        if len(study.points) > 1:
            _lines(axes, study, [[r for r in rows if r.policy == p] for p in policies], metric)
        else:
            _bars(axes, rows, metric)
    if len(study.points) > 1:
        handles = [line for line in figure.axes[0].lines if line.get_linestyle() != "None"]
        failed = {row.policy for row in rows if row.failed}
        labels = [_label(policy) + _FAILED * (policy in failed) for policy in policies]
        columns = max(1, 90 // (8 + max(map(len, labels))))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _lines(axes: Axes, study: Study, series: list[list[Row]], metric: str) -> None:
    # Side by side, so that one interval does not hide another.
    step = 0.06 * (max(study.points) - min(study.points)) / len(series)
    for i, (rows, marker) in enumerate(zip(series, cycle("osD^vPX"))):
        x = [row.point + step * (i - (len(series) - 1) / 2) for row in rows]
        means, margins = _values(rows, metric)
        colour = _COLOURS(i % 10)
        axes.errorbar(x, means, margins, color=colour, marker=marker, ms=4, elinewidth=0.4)
    axes.set_xticks(study.points)
    axes.set_xlabel(study.axis)
    axes.set_ylim(0, _limit([row for rows in series for row in rows], metric))
    axes.grid(axis="y", alpha=0.25)


def _bars(axes: Axes, rows: Sequence[Row], metric: str) -> None:
    means, margins = _values(rows, metric)
    places = range(len(rows))
    axes.barh(places, means, xerr=margins, color=[_COLOURS(i % 10) for i in places])
    axes.set_yticks(places, [_label(row.policy) + _FAILED * bool(row.failed) for row in rows])
    axes.invert_yaxis()
    axes.set_xlim(0, _limit(rows, metric))


def _values(rows: Sequence[Row], metric: str) -> tuple[list[float], list[float]]:
    estimates = [row.figures[metric] for row in rows]
    return [each.mean for each in estimates], [each.margin or 0.0 for each in estimates]


def _limit(rows: Sequence[Row], metric: str) -> float:
    """The wide intervals of a few runs may leave the panel, so that the means stay legible."""
    if metric in ("delivery", "jain"):
        return 1.05
    return 1.3 * max(row.figures[metric].mean for row in rows) or 1.0


def _label(text: str, longest: int = _LONGEST_LABEL) -> str:
    text = printable(text)
    return (text if len(text) <= longest else "…" + text[1 - longest :]).replace("$", r"\$")
