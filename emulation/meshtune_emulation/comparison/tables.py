"""A comparison in the terminal: its tables, and a verdict."""

from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meshtune_agent.errors import printable
from meshtune_emulation.comparison import contenders
from meshtune_emulation.comparison.studies import Study
from meshtune_emulation.comparison.summary import Estimate, Row

# Less would print as 0%.
_LEAST_GAIN = 0.005
# A delay is much worse if it is this many times as long, and longer by this much.
_MUCH_LONGER, _NOTICED_MS = 1.5, 5.0
# A heading and the decimals shown.
_COLUMNS = {
    "mbps": ("Mb/s", 1),
    "gain_mbps": ("gain", 1),
    "delivery": ("delivery", 2),
    "delay_ms": ("delay ms", 0),
    "jain": ("Jain", 2),
}


def show_study(study: Study, rows: list[Row]) -> None:
    print(f"In the simulator: {printable(study.title)}.")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    has_axis = len(study.points) > 1
    for heading in [study.axis] * has_axis + ["policy"]:
        table.add_column(heading, overflow="fold")
    for heading, _ in _COLUMNS.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        cells = [_figure(row.figures[name], decimals) for name, (_, decimals) in _COLUMNS.items()]
        policy = Text(printable(row.policy) + " *" * bool(row.unsettled))
        if row.failed:
            policy.append(" FAILED", style="bold red")
        table.add_row(*[str(row.point)] * has_axis, policy, *cells)
    Console().print(table)
    first, runs = rows[0].policy, rows[0].runs
    baseline = "the mesh with no agent" if first == contenders.NO_AGENT else printable(first)
    method = f"Means of {runs} runs ± their 95% intervals" if runs > 1 else "One run"
    print(f"{method}. Gain: Mb/s over {baseline} on the same seed.")
    for row in () if has_axis else rows:
        longest_s, total_s, retunes = (
            row.figures[name].mean for name in ("longest_cut_s", "cut_s", "retunes")
        )
        print(
            f"{printable(row.policy)}: longest cut {longest_s:.1f} s; "
            f"a flow was cut for up to {total_s:.1f} s in all; {retunes:.0f} retunes."
        )
    if any(row.unsettled for row in rows):
        print("* Some of its runs ended before they had settled.")
    if any(row.failed for row in rows):
        print("FAILED: it crashed or broke a rule, so these figures are not its own.")
    if not has_axis and not rows[0].failed:
        print(end=_verdict([row for row in rows if not row.failed], baseline))


def show_bound(mbps: float | None, rows: Sequence[Row]) -> None:
    if mbps and (sound := [row for row in rows if not row.failed]):
        best = max(sound, key=lambda row: row.figures["mbps"].mean)
        print(
            f"No channels, powers or routes could carry more than {mbps:.1f} Mb/s; "
            f"{printable(best.policy)} has {best.figures['mbps'].mean / mbps:.0%} of that."
        )


def show_meshes(meshes: Mapping[str, str], rows: Sequence[Row]) -> None:
    """`meshes` has what the user called each study."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Mb/s", overflow="fold")
    first = {row.policy: row.figures["mbps"].mean for row in rows if row.study == rows[0].study}
    for policy in first:
        table.add_column(Text(printable(policy)), justify="right", overflow="fold")

    def cell(row: Row) -> str:
        mbps, before = row.figures["mbps"].mean, first[row.policy]
        gain = f" ({mbps / before - 1:+.0%})" if before and row.study != rows[0].study else ""
        return "FAILED" if row.failed else f"{mbps:.1f}{gain}"

    for study, mesh in meshes.items():
        table.add_row(Text(printable(mesh)), *(cell(row) for row in rows if row.study == study))
    Console().print(table)
    print("Gains are over the first mesh, under the same policy.")


def _verdict(rows: Sequence[Row], baseline: str) -> str:
    best = max(rows, key=lambda row: row.figures["mbps"].mean)
    before, gain = rows[0].figures["mbps"].mean, best.figures["gain_mbps"]
    if not before or len(rows) == 1:
        return ""
    if gain.mean / before < _LEAST_GAIN:
        return f"Nothing carries more than {baseline}.\n"
    doubt = "" if gain.margin is not None and gain.margin < gain.mean else ", maybe by chance"
    delay_ms, was_ms = (row.figures["delay_ms"].mean for row in (best, rows[0]))
    if delay_ms >= max(_MUCH_LONGER * was_ms, was_ms + _NOTICED_MS):
        doubt += f", but its delay is {delay_ms:.0f} ms in place of {was_ms:.0f}"
    return (
        f"{printable(best.policy)} carries the most: "
        f"{gain.mean / before:.0%} more than {baseline}{doubt}.\n"
    )


def _figure(figure: Estimate, decimals: int) -> str:
    mean = f"{figure.mean:.{decimals}f}"
    return mean if figure.margin is None else f"{mean}±{figure.margin:.{decimals}f}"
