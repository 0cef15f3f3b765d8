"""When each flow is on, and how much of its rate it wants. Only the seed and the time decide."""

import heapq
from random import Random

from meshtune_controller.scenario import Scenario

_DAY_S = 86_400


class Demand:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._flows, self._daily = scenario.flows, scenario.daily
        self._rng = Random(f"demand {seed}")
        self._activity = self._activity_at(0.0)
        # Of each flow that comes and goes: whether it is on, and when that may next change.
        self._on: dict[int, bool] = {}
        self._changes: list[tuple[float, int]] = []
        for index, flow in enumerate(self._flows):
            if flow.on_s and flow.off_s:
                on_s = flow.on_s * self._activity
                self._begin(index, self._rng.random() < on_s / (on_s + flow.off_s), 0.0)

    def share(self, index: int) -> float:
        """Of the flow's `mbps`."""
        return float(self._on.get(index, self._activity))

    def advance(self, now: float) -> bool:
        """`now` counts from the start of the traffic. True if any flow may want something else."""
        before, self._activity = self._activity, self._activity_at(now)
        changed = before != self._activity
        while self._changes and self._changes[0][0] <= now:
            at, index = heapq.heappop(self._changes)
            # In a quiet hour, most of the starts that a busy one would see do not happen.
            starts = not self._on[index] and self._rng.random() < self._activity_at(at)
            changed |= starts != self._on[index]
            self._begin(index, starts, at)
        return changed

    def time_of_day_s(self, now: float) -> float | None:
        """Since midnight, on a clock that keeps pace with a shortened day."""
        if self._daily is None:
            return None
        return (self._daily.start_h * 3600 + now * _DAY_S / self._daily.day_s) % _DAY_S

    def _begin(self, index: int, on: bool, now: float) -> None:
        flow = self._flows[index]
        assert flow.on_s and flow.off_s
        self._on[index] = on
        lasts_s = self._rng.expovariate(1 / (flow.on_s if on else flow.off_s))
        heapq.heappush(self._changes, (now + lasts_s, index))

    def _activity_at(self, now: float) -> float:
        if self._daily is None:
            return 1.0
        levels = self._daily.activity
        days = self._daily.start_h / 24 + now / self._daily.day_s
        return levels[int(days * len(levels)) % len(levels)]
