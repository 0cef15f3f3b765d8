"""Tells a change that is worth an episode of moves from the mesh's own stirring.

Neighbours move at the same time as we do, and much of what we see then is their doing. So what
counts depends on how long ago our last episode began:

    TUNING    traffic where there was none, or a foreign sender
    CLOSING   also a doubled demand, or other neighbours
    QUIET     the same, while we learn how far the capacity swings by itself
    SETTLED   also a smaller rise in demand, a fall in capacity, or a channel that has gone quiet
"""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from meshtune_agent.core.rates.demand import SOURCE_MBPS

_DEMAND_RISE, _SURGE, _CAPACITY_FALL, _LEAST_CHANGE_MBPS = 1.5, 2.0, 0.6, 1.0
_ENOUGH = 0.85
_FOREIGN_RISE, _BUSY_FALL = 0.25, 0.6
# A neighbour that is back this soon was never away.
_ABSENT_S = 10.0


class Stage(IntEnum):
    TUNING = 0
    CLOSING = 1
    QUIET = 2
    SETTLED = 3


class Conditions(NamedTuple):
    demand_mbps: float
    capacity_mbps: float
    neighbours: frozenset[str]
    # By channel.
    foreign: Mapping[int, float]
    busy: Mapping[int, float]
    # The part of the demand that is its own clients'.
    own_mbps: float = 0.0
    upstream_restless: bool = False
    crowding: float = 0.0


class Change(NamedTuple):
    why: str
    # There is more to carry; and all that is new of it comes from other routers.
    busier: bool
    drafted: bool


class Triggers:
    def __init__(self) -> None:
        self._accustomed = Conditions(0.0, 0.0, frozenset(), {}, {})
        self._seen_at: dict[str, float] = {}

    def notice(self, seen: Conditions, stage: Stage, now: float) -> Change | None:
        self._seen_at.update(dict.fromkeys(seen.neighbours, now))
        self._seen_at = {name: at for name, at in self._seen_at.items() if now - at < _ABSENT_S}
        seen, was = seen._replace(neighbours=frozenset(self._seen_at)), self._accustomed
        why = _foreign_sender(was, seen) or _new_work(was, seen, stage)
        if stage is Stage.SETTLED:
            why = why or _shortfall(was, seen)
        if why:
            self._accustomed = seen
            busier = seen.demand_mbps > _DEMAND_RISE * was.demand_mbps
            drafted = busier and seen.own_mbps <= _DEMAND_RISE * was.own_mbps + SOURCE_MBPS
            return Change(why, busier, drafted)
        if stage is not Stage.SETTLED:
            self._accustomed = _grown_used(was, seen, stage)
        return None


def _foreign_sender(was: Conditions, seen: Conditions) -> str | None:
    for channel, share in seen.foreign.items():
        if share > was.foreign.get(channel, 0.0) + _FOREIGN_RISE:
            return f"a foreign sender takes {share:.0%} of channel {channel}"
    return None


def _new_work(was: Conditions, seen: Conditions, stage: Stage) -> str | None:
    idle = was.demand_mbps < _LEAST_CHANGE_MBPS
    rise = _DEMAND_RISE if idle or stage is Stage.SETTLED else _SURGE
    rise_mbps = max(rise * was.demand_mbps, was.demand_mbps + _LEAST_CHANGE_MBPS)
    if seen.demand_mbps > rise_mbps and (idle or stage > Stage.TUNING):
        return f"demand rose from {was.demand_mbps:.1f} to {seen.demand_mbps:.1f} Mb/s"
    if seen.neighbours != was.neighbours and stage > Stage.TUNING:
        return "the neighbours changed"
    return None


def _shortfall(was: Conditions, seen: Conditions) -> str | None:
    if seen.capacity_mbps >= _ENOUGH * seen.demand_mbps or not seen.demand_mbps:
        return None
    if was.capacity_mbps >= was.demand_mbps:
        return f"its links no longer carry the {seen.demand_mbps:.1f} Mb/s wanted"
    if seen.capacity_mbps < _CAPACITY_FALL * was.capacity_mbps - _LEAST_CHANGE_MBPS:
        return f"capacity fell from {was.capacity_mbps:.1f} to {seen.capacity_mbps:.1f} Mb/s"
    for channel, share in was.busy.items():
        if seen.busy.get(channel, 0.0) < share - _BUSY_FALL:
            return f"channel {channel} has gone quiet"
    return None


def _grown_used(was: Conditions, seen: Conditions, stage: Stage) -> Conditions:
    """What later readings are set against."""
    # A rise that takes several readings is still measured from where it began.
    foreign = {c: min(share, was.foreign.get(c, 0.0)) for c, share in seen.foreign.items()}
    least_mbps = was.capacity_mbps if stage is Stage.QUIET else math.inf
    return seen._replace(
        capacity_mbps=min(seen.capacity_mbps, least_mbps),
        foreign={**was.foreign, **foreign},
        demand_mbps=max(seen.demand_mbps, was.demand_mbps),
        own_mbps=max(seen.own_mbps, was.own_mbps),
    )
