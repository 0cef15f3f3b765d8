"""What a gateway learns from the traffic on its uplink: whether it works, and how fast it is."""

import math
from collections import deque
from dataclasses import replace

from meshtune_agent.core.model.readings import UplinkReading
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.rates.demand import MEMORY_S
from meshtune_agent.core.rates.max_min import Duplex
from meshtune_agent.core.settings import Exit, Settings

# The ISP is dead if nothing answers, while this many hosts are asked, in this many readings.
_HOSTS, _READINGS, _EVIDENCE_S = 3, 5, 30.0
# Traffic that has left for another gateway cannot show that it is back, so it is tried again.
_FIRST_HOLD_S, _LONGEST_HOLD_S = 60.0, 900.0

# Gigabit Ethernet. Too high a guess throttles nobody, and too low one would.
_UNKNOWN_MBPS, _LEAST_MBPS = 1000.0, 0.25
# A plateau is this many readings, some with loss, that are all within this share of the peak.
_PLATEAU, _LOSSY, _LEVEL = 10, 2, 0.85
# More is offered than was learnt, and traffic that takes half of that disproves it.
_HEADROOM, _DISPROVED = 1.1, 1.05
# The mesh holds traffic back if its routers want this many times what the uplink carries.
_HELD_BACK = 1.15


class Rate:
    """One direction. A stream is level too, but only a full queue also loses packets."""

    def __init__(self, given_mbps: float) -> None:
        """Infinite if the operator has given none."""
        self._given_mbps = given_mbps
        self.learnt_mbps: float | None = None
        self._offered_mbps = self._peak_mbps = 0.0
        self._recent: deque[tuple[float, bool]] = deque(maxlen=_PLATEAU)

    @property
    def mbps(self) -> float:
        if self._given_mbps < math.inf:
            return self._given_mbps
        return self._offered_mbps if self.learnt_mbps else max(_UNKNOWN_MBPS, 2 * self._peak_mbps)

    def learn(self, mbps: float, lossy: bool, held_back: bool) -> None:
        if self._given_mbps < math.inf:
            return
        self._recent.append((mbps, lossy))
        rates = [rate for rate, _ in self._recent]
        self._peak_mbps = max(sum(rates) / _PLATEAU, self._peak_mbps * (1 - 1 / MEMORY_S))
        if held_back:
            # The mesh is the limit, or a share of this very rate is.
            self._recent.clear()
            self._offered_mbps = min(_HEADROOM * self._offered_mbps, _UNKNOWN_MBPS)
        if mbps > _DISPROVED * (self.learnt_mbps or 0.0) or self._offered_mbps == _UNKNOWN_MBPS:
            self.learnt_mbps = None
        level = min(rates) >= max(_LEVEL * max(*rates, self._peak_mbps), _LEAST_MBPS)
        if level and len(self._recent) == _PLATEAU and sum(x for _, x in self._recent) >= _LOSSY:
            self.learnt_mbps, self._offered_mbps = max(rates), _HEADROOM * max(rates)


class UplinkWatch:
    def __init__(self, way_out: Exit, outbox: Outbox) -> None:
        self.up, self.down = Rate(way_out.uplink_up_mbps), Rate(way_out.uplink_mbps)
        self.is_silent = False
        self._outbox = outbox
        self._unanswered: deque[tuple[float, frozenset[str]]] = deque()
        self._hold_s, self._retry_at = _FIRST_HOLD_S, -math.inf

    @property
    def supply(self) -> Duplex:
        return Duplex(self.up.mbps, self.down.mbps)

    def known(self, settings: Settings) -> Settings:
        """With the rates as they are known now."""
        down, up = (rate.learnt_mbps or rate.mbps for rate in (self.down, self.up))
        return replace(settings, exit=settings.exit and Exit(settings.exit.group, down, up))

    def observe(self, seen: UplinkReading, wanted_mbps: float, crowded: bool, now: float) -> None:
        """`wanted_mbps` is by all who use this exit. `crowded`: a radio on their way is full."""
        self._listen(seen, now)
        held_back = crowded or wanted_mbps > _HELD_BACK * (seen.sent_mbps + seen.received_mbps)
        self.up.learn(seen.sent_mbps, seen.lost_up or seen.dropped, held_back and not seen.dropped)
        self.down.learn(seen.received_mbps, seen.lost_down, held_back)

    def _listen(self, seen: UplinkReading, now: float) -> None:
        unanswered = self._unanswered
        if seen.answered:
            unanswered.clear()
            self._hold_s, self._retry_at = _FIRST_HOLD_S, -math.inf
        elif seen.asked:
            unanswered.append((now, seen.asked))
        while unanswered and unanswered[0][0] < now - _EVIDENCE_S:
            unanswered.popleft()
        hosts = {host for _, asked in unanswered for host in asked}
        if len(unanswered) >= _READINGS and len(hosts) >= _HOSTS:
            if not self.is_silent:
                self._outbox.log("warning", "uplink silent", hosts_asked=len(hosts))
                self._hold_s *= 2 if self._retry_at > -math.inf else 1
            unanswered.clear()
            self._retry_at = now + min(self._hold_s, _LONGEST_HOLD_S)
        self.is_silent = now < self._retry_at
