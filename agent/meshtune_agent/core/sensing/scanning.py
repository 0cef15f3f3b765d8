"""Listens on other channels without moving there: one subchannel at a time, briefly.

First it surveys every subchannel that its radios may use. After that it returns to the one that
has waited longest, seldom while the radio is busy, since a scan takes it away for about 0.1 s.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Scan, Scanned
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.sensing.load import Loads
from meshtune_agent.core.sensing.occupancy import Occupancy

# Between scans, after the survey. These take 1% of a quiet radio's time, and 0.3% of a busy one's.
_QUIET_GAP_S, _BUSY_GAP_S = 10.0, 30.0
_QUIET_AIRTIME = 0.2
# And while one has found something that the next must confirm.
_DOUBT_GAP_S = 6.0
# Only a scan shows a foreign sender on one of our own secondaries, so those age this much faster.
_OWN_AGEING = 8.0
# A driver that has not answered by then never will.
_ANSWER_S = 10.0
# Until the neighbours have said what they send, all of it would be taken for foreign.
_INTRODUCTIONS_S = 6.0


class Scanner:
    def __init__(
        self,
        radios: list[Port],
        occupancy: Occupancy,
        loads: Loads,
        order: Callable[[Scan], None],
        now: float,
    ) -> None:
        self._begin_at = now + _INTRODUCTIONS_S
        self._radios = radios
        self._occupancy = occupancy
        self._loads = loads
        self._order = order
        # By radio and subchannel. A refused scan counts too, or the survey would never end.
        self._tried_at = {
            port: {part: -math.inf for each in port.radio.channels for part in each.subchannels}
            for port in radios
            if port.radio and port.radio.scans and len(port.radio.channels) > 1
        }
        self._scanned_at = dict.fromkeys(self._tried_at, -math.inf)
        self._away: set[Port] = set()
        # When the anchor last got to listen on each subchannel.
        self._listened_at: dict[int, float] = defaultdict(lambda: -math.inf)

    @property
    def surveying(self) -> bool:
        """A radio that is up has subchannels that nobody here has listened on yet."""
        return any(port.reading and self._unheard(port) for port in self._tried_at)

    def tick(self, searching: bool, now: float) -> None:
        """`searching`: the anchor is looking for the mesh, and so scans at every reading."""
        asked: set[int] = set()
        for port, tried_at in self._tried_at.items() if now >= self._begin_at else ():
            seeks = searching and port.base
            free = seeks or not port.heading
            if port.reading and free and self._is_due(port, seeks or self._unheard(port), now):
                parts = sorted(tried_at.keys() - asked - {port.channel.subchannel})
                if seeks:
                    # From a DFS channel scans are refused, so the few that work must not repeat.
                    part = min(parts, key=lambda p: (self._listened_at[p], tried_at[p]), default=0)
                else:
                    part = max(parts, key=lambda p: self._wait_s(port, p, now), default=0)
                if part:
                    asked.add(part)
                    tried_at[part] = self._scanned_at[port] = now
                    self._away.add(port)
                    self._order(Scan(port.interface, Channel.of(part)))

    def on_scanned(self, port: Port, event: Scanned, now: float) -> None:
        self._away.discard(port)
        if event.survey:
            if port.base:
                self._listened_at[event.channel.subchannel] = now
            others = [each for each in self._radios if each is not port]
            shared = bool(
                self._loads.nearby_us(event.channel) or self._occupancy.heard_on(event.channel)
            )
            self._occupancy.learn_survey(event.channel, event.survey, others, shared, now)

    def _unheard(self, port: Port) -> bool:
        measured, primary = self._occupancy.measured_at, port.channel.subchannel
        return any(
            at == -math.inf and part not in measured and part != primary
            for part, at in self._tried_at[port].items()
        )

    def _is_due(self, port: Port, eager: bool, now: float) -> bool:
        since_s = now - self._scanned_at[port]
        if port in self._away and since_s < _ANSWER_S:
            return False
        if any(map(self._occupancy.is_in_doubt, self._tried_at[port])):
            return eager or since_s >= _DOUBT_GAP_S
        quiet = port.airtime + port.client_airtime < _QUIET_AIRTIME
        unknown = not self._occupancy.knows(port.channel)
        return eager or since_s >= (_QUIET_GAP_S if quiet or unknown else _BUSY_GAP_S)

    def _wait_s(self, port: Port, subchannel: int, now: float) -> float:
        measured_at = self._occupancy.measured_at.get(subchannel, -math.inf)
        wait_s = now - max(measured_at, self._tried_at[port][subchannel])
        pressing = subchannel in port.channel.subchannels or self._occupancy.is_in_doubt(subchannel)
        return wait_s * _OWN_AGEING if pressing else wait_s
