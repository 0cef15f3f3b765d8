"""The links to our next hops, each proved by probes before and while it carries traffic.

Invariant: a hop holds a promise no longer than the neighbour keeps it. We count from when the
probe left, and the neighbour from when it arrived.

    probing   --echo-->            verified
    verified  --echo-->            verified   the promise is renewed
    verified  --no echo in time--> probing    its traffic moves at once
    probing   --no echo in 4 s-->  failed     barred for a while, twice as long each time

Under overload, timeouts make work: a late echo loses a link, which sends news to every neighbour,
whose echoes are then late in turn. So after any lateness, a hop is trusted for its whole promise.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from meshtune_agent.core.events import ForgetStation
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.wire.messages import UNREACHABLE, Echo, Probe

# A promise ends before the lease of a dead neighbour's routes does.
PROMISE_S = 2.0
FAST_TIMEOUT_S = 1.0
# An echo or a wake-up that is this late shows an overload, which is taken to last this long.
LATE_S, OVERLOAD_S = 0.3, 6.0
# Between probes: with traffic, under overload, and at most.
_FAST_GAP_S, _PATIENT_GAP_S, _SLOW_GAP_S = 0.33, 0.5, 1.4
# An unanswered probe is repeated after two round trips, within these bounds.
_RETRY_GAP_S = (0.12, 0.5)
_SMOOTHING = 0.2
# With this little time left on a hop, others are probed in case it fails.
_FAILING_S = 0.35
_GIVE_UP_S = 4.0
# The first bar, and the longest.
_BAR_S = (4.0, 600.0)
# The anchor may be all that there is, so it is tried again soon.
_BASE_BAR_S = (1.0, 16.0)

LinkKey = tuple[Port, Neighbour]


class _Sent(NamedTuple):
    at: float
    timeout_s: float
    # The least distance that has been released since.
    released: int = 0


@dataclass(slots=True, eq=False)
class Hop:
    port: Port
    neighbour: Neighbour
    address: str
    give_up_at: float
    probe_at: float
    # From the policy: its part of the traffic, and the power that it needs.
    share: float = 0.0
    power_dbm: int | None = None
    # Its part of the traffic in the routes now.
    weight: float = 0.0
    # What it can carry; an estimate until the neighbour makes an offer.
    capacity_mbps: float = 0.0
    # What repeats leave of its rate, smoothed, and the Mb/s that others lose for each of its own.
    efficiency: float = 1.0
    toll: float = 0.0
    verified: bool = False
    late: bool = False
    promise: int = UNREACHABLE
    group: int = 0
    # When the last probe to be answered left, and how long that keeps the hop verified.
    proved_at: float = -math.inf
    expires_at: float = math.inf
    round_trip_s: float = 0.0
    gap_s: float = _PATIENT_GAP_S
    release: int = 0
    # Those that are unanswered, by serial.
    probes: dict[int, _Sent] = field(default_factory=dict)

    def assign(self, share: float, power_dbm: int | None) -> None:
        self.share, self.power_dbm = share, power_dbm

    def set_capacity(self, mbps: float) -> None:
        self.capacity_mbps = mbps

    def trust_for(self, timeout_s: float) -> None:
        self.expires_at = self.proved_at + timeout_s
        self.give_up_at = self.expires_at + _GIVE_UP_S


class Hops:
    def __init__(self, outbox: Outbox) -> None:
        self.table: dict[LinkKey, Hop] = {}
        self.fast = False
        # Set on any change that bears on the routes.
        self.changed = False
        self._outbox, self._serial = outbox, 0
        # The overload may be ours, a neighbour's or the link's.
        self._patient_until = -math.inf
        # Until when, and for how long the last time.
        self._barred: dict[LinkKey, tuple[float, float]] = {}

    def open(self, port: Port, neighbour: Neighbour, address: str, now: float) -> Hop:
        if (hop := self.table.get((port, neighbour))) is None:
            hop = self.table[port, neighbour] = Hop(port, neighbour, address, now + _GIVE_UP_S, now)
        hop.address = address
        return hop

    def close(self, hop: Hop) -> None:
        self.table.pop((hop.port, hop.neighbour), None)
        self.changed = True

    def drop(self, gone: Port | Neighbour) -> None:
        for key in [key for key in self.table if gone in key]:
            self.close(self.table[key])
        self._barred = {key: bar for key, bar in self._barred.items() if gone not in key}

    def barred(self, port: Port, neighbour: Neighbour, now: float) -> bool:
        return bool(self._barred) and self._barred.get((port, neighbour), (0.0, 0.0))[0] > now

    def be_patient(self, now: float) -> None:
        self._patient_until = now + OVERLOAD_S
        for hop in self.table.values():
            if hop.verified:
                hop.trust_for(PROMISE_S)

    def on_echo(self, port: Port, neighbour: Neighbour, echo: Echo, now: float) -> None:
        if (hop := self.table.get((port, neighbour))) is None:
            return
        distance = min(echo.distance, UNREACHABLE)
        if echo.serial == 0:
            hop.release, hop.probe_at = distance, now
            hop.promise = max(hop.promise, distance)
            hop.probes = {
                serial: sent._replace(released=max(sent.released, distance))
                for serial, sent in hop.probes.items()
            }
            self.changed = True
        elif sent := hop.probes.get(echo.serial):
            hop.round_trip_s += _SMOOTHING * (now - sent.at - hop.round_trip_s)
            if now > sent.at + LATE_S:
                self.be_patient(now)
            if now < sent.at + PROMISE_S:
                # Only a link that loses no probe may be left so little time to repeat one.
                clean = len(hop.probes) == 1
                hop.gap_s = min(1.1 * hop.gap_s, _SLOW_GAP_S) if clean else _PATIENT_GAP_S
                hop.probes = {n: later for n, later in hop.probes.items() if n > echo.serial}
                self._verify(hop, sent, max(distance, sent.released), echo.group, now)

    def expire(self, now: float) -> None:
        for hop in list(self.table.values()):
            if hop.verified and not hop.late and now >= hop.expires_at - _FAILING_S:
                hop.late = self.changed = True
            if now >= hop.expires_at:
                hop.neighbour.set_silent(hop.neighbour.heard_at < now - FAST_TIMEOUT_S + _FAILING_S)
                hop.verified, hop.promise, hop.expires_at = False, UNREACHABLE, math.inf
                self.changed = True
                if hop.weight and not hop.port.heading:
                    self._log("link lost", hop, "no echo to our probes")
            if now >= hop.give_up_at:
                self._give_up(hop, now)

    def probe(self, now: float) -> None:
        fast = self.fast and now >= self._patient_until
        for hop in self.table.values():
            if now < hop.probe_at:
                continue
            self._serial += 1
            hop.probes = {n: sent for n, sent in hop.probes.items() if now < sent.at + _GIVE_UP_S}
            hop.probes[self._serial] = _Sent(now, FAST_TIMEOUT_S if fast else PROMISE_S)
            seen = hop.neighbour.state.serial % 256 if hop.neighbour.state else 0
            probe = Probe(self._serial, hop.port.index, hop.release, fast, hop.verified, seen)
            self._outbox.datagram(hop.port, hop.address, hop.neighbour.boot, probe)
            least_s, most_s = _RETRY_GAP_S
            hop.release, hop.probe_at = 0, now + min(max(2 * hop.round_trip_s, least_s), most_s)

    def deadline(self) -> float:
        soonest = math.inf
        for hop in self.table.values():
            watch_at = hop.expires_at if hop.late else hop.expires_at - _FAILING_S
            soonest = min(soonest, hop.probe_at, watch_at)
        return soonest

    def _verify(self, hop: Hop, sent: _Sent, promise: int, group: int, now: float) -> None:
        if not hop.verified or hop.late or (promise, group) != (hop.promise, hop.group):
            self.changed = True
            self._barred.pop((hop.port, hop.neighbour), None)
        hop.verified, hop.late, hop.promise, hop.group = True, False, promise, group
        patient = now < self._patient_until
        hop.proved_at = sent.at
        hop.trust_for(PROMISE_S if patient else sent.timeout_s)
        # A neighbour that has just lost its route should soon have another.
        fast = sent.timeout_s < PROMISE_S or promise == UNREACHABLE
        gap_s = _PATIENT_GAP_S if patient else _FAST_GAP_S if fast else hop.gap_s
        if not hop.release:
            hop.probe_at = max(sent.at + gap_s, hop.probe_at if hop.probes else now)

    def _give_up(self, hop: Hop, now: float) -> None:
        key = (hop.port, hop.neighbour)
        first_s, longest_s = _BASE_BAR_S if hop.port.base else _BAR_S
        bar_s = min(2 * self._barred[key][1], longest_s) if key in self._barred else first_s
        self._barred[key] = (now + bar_s, bar_s)
        self.close(hop)
        self._log("link failed", hop, f"no echo; not tried again for {bar_s:.0f} s")
        if not hop.port.base and (station := hop.neighbour.station(hop.port)):
            self._outbox.add(ForgetStation(hop.port.interface, station.mac))

    def _log(self, event: str, hop: Hop, why: str) -> None:
        self._outbox.log(
            "warning", event, neighbour=hop.neighbour.name, interface=hop.port.interface, why=why
        )
