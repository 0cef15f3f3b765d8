"""The airtime that a radio's links may take.

While the channel has idle time, they may take that. A busy reading cannot say how much more a full
channel would give, but a queue can: the airtime that a radio wins while its queue overflows is its
*knee*. It stays just under that, and then probes ever faster for more, as TCP CUBIC does.
"""

import math
from collections import deque

# Queues grow quickly on a channel that is busier than this.
FULL = 1.0
# The anchor keeps room for control traffic and the base routing.
_ANCHOR_FULL = 0.95
# A radio that takes more airtime stops sooner, so neighbours drift toward equal shares.
_YIELD = 0.06
# Where loads are known, radios aim at this, and drift toward airtime in proportion to their loads.
# But none yields time that would then lie idle.
_AIMED, _DRIFT, _LEAST_AIM = 0.98, 0.2, 0.92
# Others in hearing do not all take turns with us, so a channel that reads full has some room left.
_REUSE, _SHARED = 0.14, 0.25
# However busy a channel is, contention wins a radio some of it.
_LEAST = 0.06
# Shares of the knee: how far under it a radio stays, and its first probe, which doubles.
_BACK_OFF, _FIRST_PROBE = 0.005, 0.001
# A probe goes no further than this many times the airtime that is taken.
_REACH = 1.25


class Budget:
    def __init__(self, is_anchor: bool) -> None:
        self.airtime = 1.0
        # What may be offered where more is wanted. A lossy link never takes all of its offer.
        self.most = 1.0
        # A queue is dropping packets: one of the radio's own; or that, or one at a link's far end.
        self.overflows = self.keeps_overflowing = self.congested = False
        # It takes more than its share of the load, on a channel with no time to spare.
        self.exceeds_due = False
        self._full = _ANCHOR_FULL if is_anchor else FULL
        self._knee, self._probe = math.inf, 0.0
        self._taken: deque[float] = deque(maxlen=3)

    def update(
        self, own: float, busy: float, due: float | None, overflows: bool, peer_overflows: bool
    ) -> None:
        """`own` is the airtime that it takes, and `due` its share of the load around it."""
        self._taken.append(own)
        if overflows:
            self._knee, self._probe = own, 0.0
        elif peer_overflows and not self.congested:
            # A peer's report is late, so the overflow may have been dealt with already. And if it
            # goes on after we have yielded, we are not its cause.
            self._knee, self._probe = max(self._taken), 0.0
        else:
            self._probe = min(2 * self._probe or _FIRST_PROBE, _REACH)
        self.keeps_overflowing = overflows and self.overflows
        self.overflows, self.congested = overflows, overflows or peer_overflows
        probing = max(self._knee, own) * (1 - _BACK_OFF + self._probe)
        if beyond_due := due is not None and own > due * max(busy, own):
            # What it won beyond its due would be taken from those who have less.
            probing = 0.0
        idle = self._by_idle_time(min(own, 1.0), busy, due)
        self.airtime = max(idle, min(probing, _REACH * own), _LEAST)
        self.exceeds_due = beyond_due and own > self.airtime
        self.most = max(self.airtime, min(probing, _REACH**3 * own))

    def _by_idle_time(self, own: float, busy: float, due: float | None) -> float:
        """What it takes now, moved toward the point where the channel is just full."""
        busy = max(busy, own)
        if due is None:
            room = self._full - _YIELD * max(own, 1 - busy + own) - busy
        else:
            aim = _AIMED + _REUSE * min((1 - due) / _SHARED, 1.0)
            room = max(aim - _DRIFT * (own / max(due, 0.01) - busy), _LEAST_AIM) - busy
        if room < 0:
            return own + room * own / busy
        # The others on the channel see the same room, so where there are any, take half.
        return own + room * (1 - min((busy - own) / 0.6, 0.5))
