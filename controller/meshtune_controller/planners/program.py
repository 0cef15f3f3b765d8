"""A linear or mixed-integer program to minimise, solved by HiGHS within a budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from meshtune_controller.planners.budget import Budget

Terms = Iterable[tuple[int, float]]


@dataclass(frozen=True)
class Solution:
    # None if no feasible point was found.
    values: NDArray[np.float64] | None
    objective: float
    # What no feasible point can beat: infinite if there is none.
    bound: float
    # Of a linear program that was solved to the end.
    row_duals: NDArray[np.float64]


class Program:
    """All variables are non-negative. After a change, `solve` starts from the last basis."""

    def __init__(self, **options: float | str) -> None:
        self._highs = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            self._highs.setOptionValue(name, value)
        self._rows: list[tuple[float, float, list[tuple[int, float]]]] = []
        self._has_integers = False

    def variable(
        self, cost: float = 0.0, upper: float = math.inf, *, integer: bool = False, rows: Terms = ()
    ) -> int:
        """Adds a variable, with coefficients in the `rows` that exist, and returns its index."""
        terms = list(rows)
        if terms:
            self._flush_rows()
        indices, values = [i for i, _ in terms], [value for _, value in terms]
        self._highs.addCol(cost, 0.0, upper, len(terms), indices, values)
        index = int(self._highs.getNumCol()) - 1
        if integer:
            self._has_integers = True
            self._highs.changeColIntegrality(index, highspy.HighsVarType.kInteger)
        return index

    def row(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        self._rows.append((lower, upper, list(terms)))
        return int(self._highs.getNumRow()) + len(self._rows) - 1

    def set_range(self, variable: int, lower: float, upper: float) -> None:
        self._highs.changeColBounds(variable, lower, upper)

    def set_row_range(self, row: int, lower: float, upper: float = math.inf) -> None:
        self._flush_rows()
        self._highs.changeRowBounds(row, lower, upper)

    def solve(self, budget: Budget) -> Solution:
        self._flush_rows()
        highs = self._highs

        def poll(event: Any) -> None:
            event.interrupt(budget.is_spent())

        if self._has_integers:
            # Branch and bound does not poll while it solves one relaxation.
            highs.setOptionValue("time_limit", highs.getRunTime() + budget.left_s())
        hooks = [highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        for hook in hooks:
            hook.subscribe(poll)
        try:
            highs.run()
        finally:
            for hook in hooks:
                hook.unsubscribe(poll)
        return self._solution()

    def _solution(self) -> Solution:
        info, found = self._highs.getInfo(), self._highs.getSolution()
        status = self._highs.getModelStatus()
        is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        objective = info.objective_function_value if is_feasible else math.inf
        if status == highspy.HighsModelStatus.kInfeasible:
            bound = math.inf
        elif self._has_integers:
            bound = info.mip_dual_bound
        else:
            bound = objective if status == highspy.HighsModelStatus.kOptimal else -math.inf
        values = np.array(found.col_value) if is_feasible else None
        return Solution(values, objective, bound, np.array(found.row_dual))

    def _flush_rows(self) -> None:
        if not self._rows:
            return
        lower, upper, terms = zip(*self._rows, strict=True)
        starts = [0, *accumulate(map(len, terms))]
        indices = [index for row in terms for index, _ in row]
        values = [value for row in terms for _, value in row]
        status = self._highs.addRows(len(terms), lower, upper, starts[-1], starts, indices, values)
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused a row")
        self._rows = []
