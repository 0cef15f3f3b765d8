"""A study's four metrics, in four panels as in the GLCP paper.

Meshes differ more than policies do, and every policy meets the same ones. So an interval is that of
the difference from the first policy, seed by seed. If it misses that policy's mean, the two differ.
"""

import io
from collections.abc import Sequence
from itertools import cycle

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meshtune_agent.errors import printable
from meshtune_controller.topology.lettering import Fonts, shortened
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
    runs, paired = rows[0].runs, len(policies) > 1
    of = f" of the paired difference from {_label(policies[0], 30)}" if paired else ""
    method = f"means of {runs} runs, with 95% intervals{of}" if runs > 1 else "one run"
    heading = [_label(study.title, 90), f"Simulated: {method}"]
    failed = {row.policy for row in rows if row.failed}
    labels = [_label(policy) + _FAILED * (policy in failed) for policy in policies]
    fonts = Fonts("".join(heading + labels))
    labels = [fonts.legible(label) for label in labels]
    figure.suptitle("\n".join(map(fonts.legible, heading)), fontsize=11, family=fonts.families)
    for axes, (metric, title) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        axes.set_title(title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        if len(study.points) > 1:
            _lines(
                axes, study, [[r for r in rows if r.policy == p] for p in policies], metric, paired
            )
        else:
            _bars(axes, rows, metric, paired)
            axes.set_yticks(range(len(labels)), labels, family=fonts.families)
            axes.tick_params(labelleft=axes in figure.axes[::2])
    if len(study.points) > 1:
        handles = [line for line in figure.axes[0].lines if line.get_linestyle() != "None"]
        columns = max(1, 90 // (8 + max(map(len, labels))))
        figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            prop={"family": fonts.families},
        )
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _lines(axes: Axes, study: Study, series: list[list[Row]], metric: str, paired: bool) -> None:
    # Side by side, so that one interval does not hide another.
    step = 0.06 * (max(study.points) - min(study.points)) / len(series)
    for i, (rows, marker) in enumerate(zip(series, cycle("osD^vPX"))):
        x = [row.point + step * (i - (len(series) - 1) / 2) for row in rows]
        means, margins = _values(rows, metric, paired)
        colour = _COLOURS(i % 10)
        axes.errorbar(
            x, means, margins, color=colour, marker=marker, ms=4, elinewidth=0.9, capsize=2
        )
    axes.set_xticks(study.points)
    axes.set_xlabel(study.axis)
    axes.set_ylim(0, _limit([row for rows in series for row in rows], metric))
    axes.grid(axis="y", alpha=0.25)


def _bars(axes: Axes, rows: Sequence[Row], metric: str, paired: bool) -> None:
    means, margins = _values(rows, metric, paired)
    places = range(len(rows))
    axes.barh(places, means, xerr=margins, color=[_COLOURS(i % 10) for i in places])
    axes.axvline(means[0], color="black", linewidth=0.5, linestyle=":")
    axes.invert_yaxis()
    axes.set_xlim(0, _limit(rows, metric))


def _values(rows: Sequence[Row], metric: str, paired: bool) -> tuple[list[float], list[float]]:
    margins = [row.figures["gain_" * paired + metric].margin or 0.0 for row in rows]
    return [row.figures[metric].mean for row in rows], margins


def _limit(rows: Sequence[Row], metric: str) -> float:
    """The wide intervals of a few runs may leave the panel, so that the means stay legible."""
    if metric in ("delivery", "jain"):
        return 1.05
    return 1.3 * max(row.figures[metric].mean for row in rows) or 1.0


def _label(text: str, longest: int = _LONGEST_LABEL) -> str:
    return shortened(printable(text), longest).replace("$", r"\$")
