"""Listens on other channels without moving there: one subchannel at a time, briefly.

First it surveys every subchannel that its radios may use. After that it returns to the one that
has waited longest, seldom while the radio is busy, since a scan takes it away for about 0.1 s.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import Log, Scan, Scanned
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import PEER_SILENCE_S, Survey
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.sensing.load import Loads
from meshtune_agent.core.sensing.occupancy import Occupancy
from meshtune_agent.core.sensing.shares import most_on

# Between scans, after the survey. A busy path loses the scans of every router on it, so those take
# under 0.2% of a radio's time. While one has found something, the next confirms it sooner.
_QUIET_GAP_S, _BUSY_GAP_S, _DOUBT_GAP_S = 11.0, 60.0, 3.0
_QUIET_AIRTIME = 0.2
# A busy radio takes half an hour over a band. Before a move, a scan this old is repeated.
_RECENT_S = 180.0
# Only a scan shows a foreign sender on one of our own secondaries, so those age this much faster.
_OWN_AGEING = 8.0
# Until the neighbours have said what they send, all of it would be taken for foreign.
_INTRODUCTIONS_S = 6.0
# On some chips a scan breaks mesh links. A radio stops once this many in a row have.
_STRIKES = 3


@dataclass(slots=True)
class _Scans:
    """Those of one radio."""

    # By subchannel. A refused scan counts too, or the survey would never end.
    tried_at: dict[int, float]
    untried: set[int]
    # Of a channel that it may move to.
    stale: set[int] = field(default_factory=set)
    last_at: float = -math.inf
    away: bool = False
    refused: bool = False
    # What is left of a search for its own mesh, and whether that has the radio to itself.
    sought: list[int] = field(default_factory=list)
    hurried: bool = False
    # The peers that it had before a scan, and when; and how many scans in a row have lost one.
    peers: set[str] = field(default_factory=set)
    peers_at: float = 0.0
    strikes: int = 0


class Scanner:
    def __init__(
        self,
        radios: list[Port],
        occupancy: Occupancy,
        loads: Loads,
        emit: Callable[[Scan | Log], None],
        now: float,
    ) -> None:
        # By subchannel: since when the first radio's own mesh has been heard there.
        self.mesh_heard: dict[int, float] = {}
        self._begin_at = now + _INTRODUCTIONS_S
        self._radios, self._occupancy, self._loads, self._emit = radios, occupancy, loads, emit
        self._scans = {
            port: _Scans(dict.fromkeys(parts, -math.inf), parts)
            for port in radios
            if port.radio and port.radio.scans and len(port.radio.channels) > 1
            if (parts := {part for each in port.radio.channels for part in each.subchannels})
        }

    @property
    def surveying(self) -> bool:
        """A radio that is up has subchannels that nobody here has listened on yet."""
        return any(port.reading and self._unheard(port) for port in self._scans)

    def has_begun(self, now: float) -> bool:
        return now >= self._begin_at

    def scans(self, port: Port) -> bool:
        return port in self._scans

    def can_listen(self, port: Port) -> bool:
        """Outside Europe, a radio on a DFS channel cannot."""
        return port in self._scans and not self._scans[port].refused

    def search(self, port: Port, hurried: bool) -> None:
        """Listen once on every subchannel: one at each reading, or all in a row."""
        if scans := self._scans.get(port):
            scans.sought, scans.hurried = sorted(scans.tried_at, reverse=True), hurried

    def looks_first(self, port: Port, channel: Channel, now: float) -> bool:
        """Before a move there. True until it has a recent word on every part of the channel."""
        if (scans := self._scans.get(port)) is None or scans.refused:
            return False
        parts = scans.tried_at.keys() & {*channel.subchannels} - {port.channel.subchannel}
        scans.stale = {part for part in parts if self._wait_s(port, part, now) > _RECENT_S}
        return bool(scans.stale) or (scans.away and now < scans.last_at + _QUIET_GAP_S)

    def call_off(self, port: Port) -> None:
        if scans := self._scans.get(port):
            scans.sought.clear()

    def forget_mesh(self, subchannel: int) -> None:
        self.mesh_heard.pop(subchannel, None)

    def tick(self, surveys: bool, now: float) -> None:
        """Without `surveys`, it only searches."""
        asked: set[int] = set()
        for port, scans in list(self._scans.items()):
            if not self._is_harmless(port, scans, now):
                continue
            # A driver that has not answered by then never will.
            if not port.reading or (scans.away and now < scans.last_at + _QUIET_GAP_S):
                continue
            if scans.sought:
                self._scan(port, scans.sought.pop(), now)
            elif surveys and not port.heading and (scans.stale or self._is_due(port, scans, now)):
                parts = scans.stale or scans.tried_at.keys() - asked - {port.channel.subchannel}
                if part := max(sorted(parts), key=lambda p: self._wait_s(port, p, now), default=0):
                    asked.add(part)
                    self._scan(port, part, now)

    def on_scanned(self, port: Port, event: Scanned, now: float) -> None:
        if (scans := self._scans.get(port)) is None:
            return
        scans.away, scans.refused = False, event.survey is None
        channel, survey = event.channel, event.survey or Survey(None)
        if port is self._radios[0] and port.home.mesh_id in survey.mesh_ids:
            self.mesh_heard.setdefault(channel.subchannel, now)
        elif port is self._radios[0] and event.survey:
            self.forget_mesh(channel.subchannel)
        shared = bool(self._loads.nearby_us(channel) or most_on(self._occupancy.heard, channel))
        self._occupancy.learn_survey(port, channel, survey, shared, now)
        if scans.sought and scans.hurried:
            self._scan(port, scans.sought.pop(), now)

    def _scan(self, port: Port, subchannel: int, now: float) -> None:
        scans = self._scans[port]
        if not scans.peers:
            scans.peers, scans.peers_at = set(port.stations), now
        scans.tried_at[subchannel] = scans.last_at = now
        scans.away, scans.untried = True, scans.untried - {subchannel}
        scans.stale.discard(subchannel)
        self._emit(Scan(port.interface, Channel.of(subchannel)))

    def _is_harmless(self, port: Port, scans: _Scans, now: float) -> bool:
        """One peer may come and go by itself. To lose most of them after each scan is no chance."""
        if port.heading or not scans.peers:
            scans.peers = set()
        elif 2 * len(scans.peers - port.stations.keys()) > len(scans.peers):
            scans.peers, scans.strikes = set(), scans.strikes + 1
        elif now > scans.peers_at + PEER_SILENCE_S + 1:
            scans.peers, scans.strikes = set(), 0
        if scans.strikes < _STRIKES:
            return True
        del self._scans[port]
        why = f"it lost its peers after each of {_STRIKES} scans; set radios.scan = false"
        self._emit(Log("warning", "scanning stopped", {"interface": port.interface, "why": why}))
        return False

    def _unheard(self, port: Port) -> bool:
        unheard = self._scans[port].untried - self._occupancy.measured_at.keys()
        return bool(unheard - {port.channel.subchannel})

    def _is_due(self, port: Port, scans: _Scans, now: float) -> bool:
        if not self.has_begun(now):
            return False
        # On a full channel, not even light traffic catches up after a scan.
        quiet = port.airtime + port.client_airtime < _QUIET_AIRTIME and (port.busy or 0) < USABLE
        gap_s = _QUIET_GAP_S if quiet else _BUSY_GAP_S
        if any(map(self._occupancy.is_in_doubt, scans.tried_at.keys() - {port.channel.subchannel})):
            gap_s = _DOUBT_GAP_S
        return now >= scans.last_at + gap_s or self._unheard(port)

    def _wait_s(self, port: Port, subchannel: int, now: float) -> float:
        measured_at = self._occupancy.measured_at.get(subchannel, -math.inf)
        wait_s = now - max(measured_at, self._scans[port].tried_at[subchannel])
        if self._occupancy.is_in_doubt(subchannel):
            return math.inf
        assert port.radio
        own = port.channel.at(port.radio.channel.width_mhz).subchannels
        return wait_s * _OWN_AGEING if subchannel in own else wait_s
