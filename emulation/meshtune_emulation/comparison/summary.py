"""Means with their confidence intervals, and the tables that hold them."""

import csv
import io
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from scipy.special import stdtrit

from meshtune_emulation.comparison.ledger import Result
from meshtune_emulation.comparison.studies import Trial
from meshtune_emulation.metrics import Metrics


class Estimate(NamedTuple):
    mean: float
    # Half the width of the 95% interval, by Student's t. None after a single run.
    margin: float | None


class Row(NamedTuple):
    """One policy at one point."""

    study: str
    point: int
    policy: str
    runs: int
    # Those that were still making moves at the end.
    unsettled: int
    # The four metrics, cuts and retunes; and each metric's gain_ over the first policy, by seed.
    figures: dict[str, Estimate]
    # The runs in which the policy crashed or broke a rule. Routers then kept the links they had.
    failed: int = 0

    def flat(self) -> dict[str, object]:
        cells = self._asdict()
        failed = cells.pop("failed")
        for name, (mean, margin) in cells.pop("figures").items():
            cells |= {name: round(mean, 3), f"{name}_ci95": margin and round(margin, 3)}
        return cells | {"failed": failed}


def estimate(values: Sequence[float]) -> Estimate:
    if len(values) < 2:
        return Estimate(values[0], None)
    error = statistics.stdev(values) / math.sqrt(len(values))
    return Estimate(statistics.fmean(values), float(stdtrit(len(values) - 1, 0.975)) * error)


def summarise(results: Mapping[Trial, Result]) -> list[Row]:
    baseline = next(iter(results)).policy
    groups: dict[tuple[str, int, str], list[Trial]] = defaultdict(list)
    for trial in results:
        groups[trial.study, trial.point, trial.policy].append(trial)
    rows = []
    for place, trials in groups.items():
        figures = {
            name: estimate([getattr(results[trial], name) for trial in trials])
            for name in (*Metrics._fields, "longest_cut_s", "cut_s", "retunes")
        }
        pairs = [(results[trial], results[trial._replace(policy=baseline)]) for trial in trials]
        for name in Metrics._fields:
            figures[f"gain_{name}"] = estimate(
                [getattr(a, name) - getattr(b, name) for a, b in pairs]
            )
        unsettled = sum(results[trial].settled_s is None for trial in trials)
        failed = sum(results[trial].failure is not None for trial in trials)
        rows.append(Row(*place, len(trials), unsettled, figures, failed))
    return rows


def cuts_by_flow(results: Mapping[Trial, Result]) -> list[dict[str, object]]:
    return [
        trial._asdict() | {"flow": flow, "longest_cut_s": longest_s, "cut_s": total_s}
        for trial, result in results.items()
        for flow, (longest_s, total_s) in enumerate(result.cuts)
    ]


def as_csv(records: Iterable[Mapping[str, object]]) -> bytes:
    rows = [{key: _inert(cell) for key, cell in record.items()} for record in records]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode(errors="replace")


def _inert(cell: object) -> object:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
