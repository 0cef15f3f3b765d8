"""How long the base routing takes to find a way round a lost link."""

import math
from collections.abc import Sequence, Set

from meshtune_agent.programs import running_programs
from meshtune_agent.radio.batman import originator_interval_s

# batman-adv IV averages over so many originator messages, and V waits for as many.
_BATMAN_INTERVALS = 5
# With their default timers.
_DAEMONS_S = {"babeld": 15.0, "olsrd": 25.0, "olsrd2": 25.0}
# The lifetime of an 802.11s path.
_OTHERWISE_S = 5.0
_LOOK_S = 60.0


class Reroute:
    """The routing may start after the agent, so it is looked for now and then."""

    def __init__(self, interfaces: Sequence[str]) -> None:
        self._interfaces = interfaces
        self._seconds, self._looked_at = _OTHERWISE_S, -math.inf

    def seconds(self, now: float) -> float:
        if now >= self._looked_at + _LOOK_S:
            self._seconds, self._looked_at = reroute_s(self._interfaces, running_programs()), now
        return self._seconds


def reroute_s(interfaces: Sequence[str], programs: Set[str]) -> float:
    """The slowest's, where several run, as on LibreMesh."""
    intervals_s = filter(None, map(originator_interval_s, interfaces))
    batman_s = (_BATMAN_INTERVALS * interval_s for interval_s in intervals_s)
    daemons_s = (seconds for name, seconds in _DAEMONS_S.items() if name in programs)
    return max((*batman_s, *daemons_s), default=_OTHERWISE_S)
