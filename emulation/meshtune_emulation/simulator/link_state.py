"""What the base routing believes of its links, which lags behind what is so.

A lost link stays in use, and loses its traffic, for `reroute_s`. One that is back within
SURVIVES_S carries on as before. Any other, like a new one, carries nothing until it is taken up.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

from meshtune_controller.scenario import BaseRouting as Kind

# A leave and join takes up to 2 s, and the links are looked at twice a second.
SURVIVES_S = 2.5
# batman-adv gives a link up after 5 originator intervals, and takes one up in 1 or 2.
_TAKE_UP_SHARE = 1.5 / 5
# HWMP looks for a path as soon as it has none, or is told by a Close that it has lost one.
_HWMP_S = 0.5

_Key = TypeVar("_Key", bound=Hashable)


class Timers(NamedTuple):
    reroute_s: float
    # The same, where the peer has said that it is leaving.
    closed_s: float
    take_up_s: float

    @classmethod
    def of(cls, kind: Kind, reroute_s: float) -> "Timers":
        if kind == "bridged":
            return cls(reroute_s, min(_HWMP_S, reroute_s), min(_HWMP_S, reroute_s))
        return cls(reroute_s, reroute_s, reroute_s * _TAKE_UP_SHARE)


class Beliefs(Generic[_Key]):
    """Of things that are there or not, each with a value that is learnt at once."""

    def __init__(
        self, there: Mapping[_Key, float], take_up_s: float, give_up_s: Callable[[_Key], float]
    ) -> None:
        self.held = dict(there)
        # When `held` may next change by itself.
        self.due = math.inf
        # Those that are there but not yet taken up, with when they will be.
        self.awaited: dict[_Key, float] = {}
        self._there = there
        self._take_up_s, self._give_up_s = take_up_s, give_up_s
        # Those that were in use until lately: when they went, and when they are given up.
        self._lost: dict[_Key, tuple[float, float]] = {}

    def update(self, there: Mapping[_Key, float], now: float) -> bool:
        """True if `held` has changed."""
        for key in self._there.keys() - there.keys():
            if self.awaited.pop(key, None) is None:
                self._lost[key] = now, now + self._give_up_s(key)
        for key in there.keys() - self._there.keys():
            survives = key in self._lost and now <= self._lost[key][0] + SURVIVES_S
            self.awaited[key] = now if survives else now + self._take_up_s
        self.awaited = {key: at for key, at in self.awaited.items() if at > now}
        held = {key: value for key, value in there.items() if key not in self.awaited}
        self._lost = {
            key: (went_at, until)
            for key, (went_at, until) in self._lost.items()
            if key not in held and now <= max(until, went_at + SURVIVES_S)
        }
        stale = {key: until for key, (_, until) in self._lost.items() if until > now}
        held |= {key: value for key, value in self.held.items() if key in stale}
        self.due = min([*stale.values(), *self.awaited.values()], default=math.inf)
        changed = held != self.held
        self.held, self._there = held, there
        return changed
