"""Before against after: a home's untuned samples and its tuned ones, at like hours of the day."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.samples import Sample, mean_of

# Of each side, only its latest fortnight counts, and only hours with this much in them.
_SPAN_S, _LEAST_S = 14 * 86_400.0, 20.0
_IDLE_MBPS = 0.1
# Demand is alike within this factor.
_LIKE_DEMAND = 1.5
# The least changes that count: in the share served, in the time held back, and in speed.
_SERVED, _HELD_BACK, _SPEED = 0.05, 0.1, 0.1
_MOSTLY = 0.5
_FIGURES = ("wants_mbps", "gets_mbps", "held_back", "latency_ms")


class _Side(NamedTuple):
    wants_mbps: float
    gets_mbps: float
    held_back: float | None
    latency_ms: float | None

    @property
    def served(self) -> float:
        return min(self.gets_mbps / self.wants_mbps, 1.0) if self.wants_mbps else 1.0


def compared(samples: Sequence[Sample]) -> Document:
    """`verdict` is better, worse, same or unknown."""
    sides = [_by_hour([s for s in samples if bool(s.tuning) == on]) for on in (False, True)]
    hours = sorted(sides[0].keys() & sides[1].keys())
    if not hours:
        why = "No hour of the day has been seen both untuned and tuned."
        if not all(sides):
            why = f"It has not been measured {'untuned' if sides[1] else 'tuned'} yet."
        return {"verdict": "unknown", "why": why, "before": None, "after": None, "hours": []}
    # An hour weighs the same on both sides.
    weights = [min(side[hour]["seconds"] for side in sides) for hour in hours]
    before, after = (
        _Side._make(mean_of([side[hour][key] for hour in hours], weights) for key in _FIGURES)
        for side in sides
    )
    verdict, why = _verdict(before, after)
    return {
        "verdict": verdict,
        "why": why,
        "before": before._asdict() | {"served": round(before.served, 3)},
        "after": after._asdict() | {"served": round(after.served, 3)},
        "hours": [{"hour": h, "before": sides[0][h], "after": sides[1][h]} for h in hours],
    }


def _by_hour(samples: Sequence[Sample]) -> dict[int, Document]:
    measured = [s for s in samples if s.wants_mbps is not None and s.gets_mbps is not None]
    by_hour = defaultdict(list)
    for sample in measured:
        if sample.time >= measured[-1].time - _SPAN_S:
            by_hour[time.localtime(sample.time).tm_hour].append(sample)
    found = {}
    for hour, some in by_hour.items():
        if sum(weights := [sample.seconds for sample in some]) >= _LEAST_S:
            means = {key: mean_of([getattr(s, key) for s in some], weights) for key in _FIGURES}
            found[hour] = means | {"seconds": round(sum(weights))}
    return found


def _verdict(before: _Side, after: _Side) -> tuple[str, str]:
    if max(before.wants_mbps, after.wants_mbps) < _IDLE_MBPS:
        return "unknown", "It was idle at those hours."
    change, told = _change(before, after)
    more = after.wants_mbps > _LIKE_DEMAND * before.wants_mbps
    less = before.wants_mbps > _LIKE_DEMAND * after.wants_mbps
    # Doing better under more load, or worse under less, cannot be the load's doing.
    if (more and change <= 0) or (less and change >= 0):
        wanted = f"{before.wants_mbps:.1f} Mb/s was wanted before, and {after.wants_mbps:.1f} after"
        return "unknown", f"Demand differed too much to tell: {wanted}."
    return {1: "better", 0: "same", -1: "worse"}[change], told


def _change(before: _Side, after: _Side) -> tuple[int, str]:
    held = (
        None
        if before.held_back is None or after.held_back is None
        else (before.held_back, after.held_back)
    )
    served = f"It got {before.served:.0%} of what it wanted before, and {after.served:.0%} after."
    if sign := _sign(after.served - before.served, _SERVED):
        return sign, served
    if held and (sign := _sign(held[0] - held[1], _HELD_BACK)):
        return sign, f"It was held back {held[0]:.0%} of the time before, and {held[1]:.0%} after."
    # TCP asks for no more than it gets, so while it is held back its speed is the mesh's.
    if held and min(held) >= _MOSTLY and before.gets_mbps:
        speeds = f"{before.gets_mbps:.1f} Mb/s before, and {after.gets_mbps:.1f} after"
        return _sign(after.gets_mbps / before.gets_mbps - 1, _SPEED), f"Held back, it got {speeds}."
    return 0, served


def _sign(change: float, least: float) -> int:
    return (change >= least) - (change <= -least)
