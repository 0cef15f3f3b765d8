"""Column generation: HiGHS mixes known slot patterns, and its prices say which to seek next."""

import math
import random
from collections import Counter
from collections.abc import Sequence

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.program import Program, Solution
from meshtune_controller.planners.schedule.filling import take
from meshtune_controller.planners.schedule.packing import Packer
from meshtune_controller.planners.schedule.problem import Pattern, slots_of
from meshtune_controller.planners.schedule.slot import Air, Placed

_TRIES_PER_SEARCH = 8
_SEARCHES_PER_ROUND = 4
_IDLE_ROUNDS = 150
_IDLE_ROUNDS_IN_A_DIVE = 8
_DIVES_WITHOUT_GAIN = 12
_EPSILON = 1e-6


def improve(
    air: Air, packer: Packer, best: list[Pattern], bound: int, rng: random.Random, budget: Budget
) -> list[Pattern]:
    master = _Master(air, packer, rng)
    for pattern in best:
        master.add([air.placed(air.route(p.request, p.nodes), p.channels) for p in pattern.paths])
    packets = [request.packets for request in air.problem.requests]
    stale = 0
    while slots_of(best) > bound and stale < _DIVES_WITHOUT_GAIN and not budget.is_spent():
        budget.report(f"{slots_of(best)} slots, lower bound {bound}")
        master.generate(packets, _IDLE_ROUNDS, budget.share(0.3))
        found = master.dive(packets, slots_of(best), budget)
        best, stale = (found, 0) if found else (best, stale + 1)
    return best


class _Master:
    """Least slots, fractions allowed, such that the patterns deliver what is left."""

    def __init__(self, air: Air, packer: Packer, rng: random.Random) -> None:
        self._air, self._packer, self._rng = air, packer, rng
        self._program = Program(presolve="off", simplex_strategy=4)
        self._rows = [self._program.row([], lower=0) for _ in air.problem.requests]
        self._patterns: list[list[Placed]] = []
        self._known: set[frozenset[tuple[int, int]]] = set()

    def add(self, pattern: list[Placed]) -> bool:
        copies = frozenset(Counter(each.route.request for each in pattern).items())
        if copies in self._known:
            return False
        self._known.add(copies)
        self._patterns.append(pattern)
        self._program.variable(1.0, rows=sorted(copies))
        return True

    def generate(self, left: Sequence[int], idle_rounds: int, budget: Budget) -> Solution:
        """Add patterns until `idle_rounds` in a row find none that would shorten the schedule."""
        for row, packets in zip(self._rows, left, strict=True):
            self._program.set_row_range(row, packets)
        caps = [min(packets, 1) for packets in left] if self._air.problem.one_path else left
        solution, idle = self._solve(), 0
        while idle < idle_rounds and not budget.is_spent():
            values = solution.row_duals.clip(0).round(9).tolist()
            used = self._used(solution)
            idle += 1
            for _ in range(_SEARCHES_PER_ROUND):
                start = self._patterns[self._rng.choice(used)[1]]
                value, pattern = self._packer.improve(start, values, caps, _TRIES_PER_SEARCH)
                if value > 1 + _EPSILON and self.add(self._packer.topped_up(pattern, caps)):
                    idle = 0
            solution = solution if idle else self._solve()
        return solution

    def dive(self, packets: Sequence[int], to_beat: int, budget: Budget) -> list[Pattern] | None:
        """Whole slots: fix the most used pattern, solve for the rest, and so on."""
        left = list(packets)
        fixed: list[Pattern] = []
        while any(left):
            solution = self.generate(left, _IDLE_ROUNDS_IN_A_DIVE, budget.share(0.02))
            if slots_of(fixed) + solution.objective > to_beat - 1 + _EPSILON:
                return None
            used = sorted(self._used(solution), reverse=True)
            whole = [(math.floor(share + _EPSILON), index) for share, index in used]
            for repeat, index in [each for each in whole if each[0]] or [(1, used[0][1])]:
                paths = [placed.path() for placed in self._patterns[index]]
                while repeat and (pattern := take(paths, left, repeat)).repeat:
                    fixed.append(pattern)
                    repeat -= pattern.repeat
                if not budget.is_spent():
                    break
        return fixed if slots_of(fixed) < to_beat else None

    def _solve(self) -> Solution:
        # Always to the end: it takes milliseconds, and a dive must finish.
        return self._program.solve(Budget.of(math.inf))

    @staticmethod
    def _used(solution: Solution) -> list[tuple[float, int]]:
        assert solution.values is not None, "the first patterns are a whole schedule"
        return [(solution.values[i], int(i)) for i in (solution.values > _EPSILON).nonzero()[0]]
