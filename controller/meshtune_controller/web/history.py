"""Samples as the page draws them: a few hundred points, none of which hides a peak."""

import json
from collections.abc import Sequence

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.health import STATES
from meshtune_controller.monitor.samples import Sample, in_steps
from meshtune_controller.monitor.store import DAMAGED

_POINTS = 300
# Those beyond a minute are whole numbers of the steps that are stored.
_STEPS_S = (2, 5, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21_600, 86_400, 604_800)


def points(samples: Sequence[Sample]) -> list[Document]:
    if len(samples) <= _POINTS:
        return [_point(sample, sample.time) for sample in samples]
    extent_s = samples[-1].last_at - samples[0].time
    step_s = next((s for s in _STEPS_S if s * _POINTS >= extent_s), _STEPS_S[-1])
    worst: dict[float, Sample] = {}
    for sample in samples:
        start = sample.time // step_s * step_s
        worst[start] = max(worst.get(start, sample), sample, key=_badness)
    return [_point(each, worst[each.time].time) for each in in_steps(samples, step_s)]


def _badness(sample: Sample) -> tuple[float, float]:
    return sample.peak_trouble or 0.0, sample.severity or 0.0


def _point(sample: Sample, worst_at: float) -> Document:
    """`worst_at` is a time within the stored sample that holds its worst moment.

    For each radio, `radios` has its channel and busy time, and `widths` its width and band.
    """
    point = sample._asdict()
    del point["moment"]
    try:
        state = None if sample.severity is None else STATES[int(sample.severity)]
        stored = json.loads(sample.radios)
        radios = {"radios": [each[:2] for each in stored], "widths": [each[2:] for each in stored]}
        return point | radios | {"state": state, "worst_at": worst_at}
    except (ValueError, TypeError, LookupError):
        raise InputError(DAMAGED) from None
