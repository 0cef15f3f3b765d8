"""Holds this router's own clients to their share, but only once their way out has overflowed.

A limit ends when their traffic stops filling it, so every burst starts free.
"""

import math
from collections import deque

from meshtune_agent.core.events import Level
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.sensing.throughput import Throughput

# Traffic within this band of its limit is held by it, and is taken to want this many times as much.
_HELD, GUESS = (0.94, 1.12), 1.6
LEAST_GUESS_MBPS = 4.0
# A limit rises by at most this factor at a reading, since what it holds back would come at once.
_RISE = 1.3
# From nothing it would never rise.
_FLOOR_MBPS = 0.01
# It ends at this many times the demand.
_SLACK = 1.45
# A trickle, such as the acknowledgements of the other direction, is under this share of the demand.
TRICKLE = 0.1
# Limits come and go with the traffic. Within this time of the last, one is no news.
_NEWS_GAP_S = 300.0
# A limit fails if for this long the overflow goes on, and the mesh has under this share of the most
# that it has lately carried. Then no overflow sets one for this long.
_TRIAL_S, _KEPT, _ASIDE_S = 15.0, 0.9, 600.0


class LimitTrial:
    """No limit cures an overflow that a jammed link causes. It only holds back the sound links."""

    def __init__(self, throughput: Throughput, outbox: Outbox) -> None:
        self._throughput, self._outbox = throughput, outbox
        self._passed_at = self._aside_until = -math.inf

    def fails(self, limited: bool, overflowing: bool, now: float) -> bool:
        mbps, peak_mbps = self._throughput.mbps, self._throughput.peak_mbps
        if not (limited and overflowing and mbps < _KEPT * peak_mbps):
            self._passed_at = now
        if now > max(self._passed_at + _TRIAL_S, self._aside_until):
            self._aside_until = now + _ASIDE_S
            why = f"under its limit, the mesh fell from {peak_mbps:.1f} to {mbps:.1f} Mb/s"
            self._outbox.log("info", "standing aside", why=why)
        return now < self._aside_until


class Direction:
    """Our own clients' uploads, or their downloads."""

    def __init__(self, name: str, outbox: Outbox) -> None:
        self._name, self._outbox = name, outbox
        self.mbps = self.want_mbps = 0.0
        self.guessed = False
        self.limit_mbps: float | None = None
        # A new limit takes a few readings to show.
        self._recent_limits: deque[float] = deque([math.inf], maxlen=3)
        self._level: Level = "info"
        self._announced_at = -math.inf

    def measure(self, mbps: float, choked: bool = False) -> None:
        """`choked`: much of it may be lost before it is counted."""
        self._recent_limits.append(self.limit_mbps or math.inf)
        limit = min(self._recent_limits)
        # Traffic far above the limit is not backing off, so it shows all that it wants.
        self.guessed = choked or _HELD[0] * limit <= mbps <= _HELD[1] * limit
        self.mbps = self.want_mbps = mbps
        if self.guessed:
            # However little arrives, all that the limit lets through may have been sent.
            self.want_mbps = max(GUESS * mbps, LEAST_GUESS_MBPS, self.limit_mbps or 0.0)

    def limit(self, share_mbps: float, evidence: str | None, now: float) -> None:
        """`evidence` says what has overflowed. `share_mbps` is infinite if no limit may be set."""
        was_mbps, want_mbps = self.limit_mbps, self.want_mbps
        share_mbps = max(share_mbps, _FLOOR_MBPS)
        if was_mbps and share_mbps < math.inf:
            share_mbps = min(share_mbps, _RISE * was_mbps)
        needed = want_mbps >= SOURCE_MBPS and share_mbps <= _SLACK * want_mbps
        self.limit_mbps = share_mbps if needed and (was_mbps or evidence) else None
        if was_mbps and not self.limit_mbps:
            self._outbox.log(self._level, "limit lifted", direction=self._name)
        elif self.limit_mbps and not was_mbps:
            self._level = "debug"
            if now >= self._announced_at + _NEWS_GAP_S:
                self._level, self._announced_at = "info", now
            rates = {"limit_mbps": round(share_mbps, 1), "traffic_mbps": round(self.mbps, 1)}
            why = f"{evidence}, and this is their share"
            self._outbox.log(self._level, "clients limited", direction=self._name, **rates, why=why)
