"""Finds foreign networks on a full channel, where one router alone cannot.

A router knows its neighbours' airtime only roughly, so on a full channel it takes all for theirs.
The controller has every radio's own account. Busy time beyond their sum is foreign: senders that
cannot hear each other overlap, so the sum never falls short of what the mesh really takes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from meshtune_agent.telemetry.schema import Status
from meshtune_controller.monitor.path import fresh_foreign

# Foreign senders are a cause where they take this much of the time.
FOREIGN = 0.25
# Airtime is worked out from rates, which miss beacons and some of the waits between frames.
_TOLERANCE = 1.1
# An agent's means are over this long. Statuses much further apart miss whole bursts.
_WINDOW_S = 10.0


class Air(NamedTuple):
    """Shares of time, by 20 MHz channel."""

    # What the router's radios take.
    sending: Mapping[int, float]
    # What they found on their primaries: in its recent statuses, each with its time.
    busy: tuple[tuple[float, Mapping[int, float]], ...] = ()


def sending_of(status: Status) -> dict[int, float]:
    shares: dict[int, float] = defaultdict(float)
    for radio in (radio for radio in status.radios if radio.sending):
        for part in radio.tuned.reach:
            shares[part] += radio.sending or 0.0
    return dict(shares)


def air_of(status: Status, at: float, before: Air | None) -> Air:
    measured = (r for r in status.radios if r.sending is not None)
    busy = {r.tuned.subchannel: r.mean_busy for r in measured if r.mean_busy is not None}
    recent = [each for each in (before.busy if before else ()) if 0 < at - each[0] < 2 * _WINDOW_S]
    # Of those that are a window old, only the latest is of use.
    while recent[1:] and at - recent[1][0] >= _WINDOW_S:
        del recent[0]
    return Air(sending_of(status), (*recent, (at, busy)))


def with_foreign(status: Status, air: Air, air_at: Callable[[str], Air | None]) -> Status:
    """With the busy time that the mesh does not explain: as `foreign` once that is sure.

    A neighbour's burst shows here before its own status comes, so the excess must have been there
    for a whole window. One that does not report may account for any excess.
    """
    (first_at, _), (at, busy) = air.busy[0], air.busy[-1]
    parts = [p for p, share in busy.items() if share - air.sending.get(p, 0.0) >= FOREIGN]
    if not parts:
        return status
    near = [air_at(name) for name in status.neighbours]
    may_be_sure = None not in near and at - first_at >= 0.8 * _WINDOW_S
    unexplained, foreign = {}, {}
    for part in parts:
        own = _TOLERANCE * _sum_on(part, [air, *filter(None, near)])
        lasting = min(shares.get(part, 0.0) for _, shares in air.busy) - own
        if may_be_sure and lasting >= FOREIGN:
            foreign[part] = max(round(lasting, 2), fresh_foreign(status, part) or 0.0)
        elif busy[part] - own >= FOREIGN / 2:
            unexplained[part] = round(busy[part] - own, 2)
    return status.model_copy(
        update={
            "foreign": status.foreign | foreign,
            "foreign_age_s": status.foreign_age_s | dict.fromkeys(foreign, 0.0),
            "unexplained": unexplained,
        }
    )


def _sum_on(part: int, airs: Iterable[Air]) -> float:
    return sum(air.sending.get(part, 0.0) for air in airs)
