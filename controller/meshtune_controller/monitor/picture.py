"""The mesh as last reported: its routers, the links between them, and the spectrum."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from statistics import fmean
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.telemetry.schema import Link, Status
from meshtune_agent.telemetry.topics import Document, compact
from meshtune_controller.monitor.airtime import Air, air_of, with_foreign
from meshtune_controller.monitor.health import (
    HELD_BACK,
    STARTING_S,
    Health,
    behind_dead,
    health_of,
    of_returning,
    of_silent,
)
from meshtune_controller.monitor.path import FRESH_S
from meshtune_controller.monitor.samples import Moment, Sample

MAX_ROUTERS = 10_000
# A router is stale when it has missed this many statuses, and a moment more.
_MISSED, _GRACE_S = 3, 2.0
_TREND_POINTS = 300
TOTALS_GAP_S = 4.0
# A neighbour that is up is heard this often, even with two hellos lost.
_HEARD_S = 8.0
_NEWS_S = 600.0
# A radio that leaves one channel for another is back on the air within this.
_REJOIN_S = 15.0


class Period(NamedTuple):
    """The stretch of history that a status stands for, as its worst moment."""

    since: float
    until: float
    worst_at: float
    sample: Sample

    def document(self) -> Document:
        figures = self.sample._asdict()
        del figures["time"], figures["last_at"], figures["radios"], figures["moment"]
        return {"since": self.since, "until": self.until, "worst_at": self.worst_at} | figures


@dataclass(slots=True)
class Entry:
    status: Status
    heard_at: float
    # As of this status. `Picture.health` allows for silence since.
    health: Health
    earlier_moves: int = 0
    # Only in a picture of the past.
    period: Period | None = None
    # There too: it was out of contact then, whatever the samples around that time say.
    outage: Health | None = None
    # The routers on the last way to a gateway that it had.
    way: Sequence[str] = ()
    # Its status is late, and its neighbours have lost it.
    gone: bool = False
    # When no neighbour last heard it.
    unheard_at: float = -math.inf
    # By interface: since when each radio that is off the air has been.
    off_air: Mapping[str, float] = field(default_factory=dict)
    air: Air | None = None
    _json: str = ""

    @property
    def total_moves(self) -> int:
        """Its agent's own count starts again with each run."""
        return self.earlier_moves + self.status.moves

    @property
    def missed_at(self) -> float:
        return self.heard_at + self.status.interval_s + _GRACE_S

    def is_stale(self, now: float) -> bool:
        silent = now - self.heard_at > _MISSED * self.status.interval_s + _GRACE_S
        return silent or self.gone or self.outage is not None

    def json(self, now: float, health: Health) -> str:
        """The status with its age. Thousands of these make one reply, so the text is kept."""
        if not self._json or health is not self.health:
            period = {"period": self.period.document()} if self.period else {}
            more = {"total_moves": self.total_moves, "health": health.document()} | period
            text = f"{self.status.model_dump_json()[:-1]},{compact(more)[1:-1]}"
            self._json = text if health is self.health else ""
        else:
            text = self._json
        age_s = round(max(now - self.heard_at, 0.0), 1)
        return f'{text},"age_s":{age_s},"stale":{"true" if self.is_stale(now) else "false"}}}'


class MeshLink(NamedTuple):
    """One link, as the end that sends upstream on it reports it, if either does."""

    source: str
    link: Link


class Picture:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        # Routers whose telemetry does not fit the schema: when each last sent any, and its version.
        self._strangers: dict[str, tuple[float, str | None]] = {}
        # The time, and the Mb/s through all uplinks.
        self.trend: deque[tuple[float, float]] = deque(maxlen=_TREND_POINTS)

    def learn(self, status: Status, at: float) -> Moment:
        earlier_moves = 0
        self._strangers.pop(status.router, None)
        if before := self.entries.get(status.router):
            restarted = before.status.boot != status.boot
            earlier_moves = before.total_moves if restarted else before.earlier_moves
        since = before.off_air if before else {}
        off_air = {r.interface: since.get(r.interface, at) for r in status.radios if not r.up}
        status = _with_rejoins(status, [i for i, off in off_air.items() if at - off < _REJOIN_S])
        air = air_of(status, at, before.air if before else None)
        status = with_foreign(status, air, partial(self._air, at))
        health = health_of(status, partial(self.reporting, at))
        way = [hop.neighbour for hop in health.path] or (before.way if before else ())
        entry = Entry(status, at, health, earlier_moves, way=way, off_air=off_air, air=air)
        self.entries[status.router] = entry
        return Moment(at, status, health, earlier_moves)

    def note_other_version(self, router: str, version: str | None, at: float) -> None:
        """It counts as a router with no agent, and not as one that is down."""
        if router in self._strangers or len(self._strangers) < MAX_ROUTERS:
            self._strangers[router] = (at, version)
            self.entries.pop(router, None)

    def other_versions(self, now: float) -> list[str]:
        """A sentence for each agent that the controller, or a neighbour, cannot understand."""
        self._strangers = {n: s for n, s in self._strangers.items() if now - s[0] < _NEWS_S}
        found = [
            f"{name} runs {f'version {version}' if version else 'another version'}, "
            "whose reports this controller cannot read."
            for name, (_, version) in sorted(self._strangers.items())
        ]
        heard_by = defaultdict(list)
        for status in self.live(now):
            for address in status.other_versions:
                heard_by[address].append(status.router)
        return found + [
            f"The agent at {address}, beside {', '.join(sorted(names))}, is of another version, "
            "and counts as a router with no agent."
            for address, names in sorted(heard_by.items())
        ]

    def recall(self, statuses: Sequence[tuple[float, Status, int]]) -> None:
        """Each with its time, and the moves of earlier runs."""
        by_name = {status.router: status for _, status, _ in statuses}
        for at, status, earlier_moves in statuses:
            health = health_of(status, by_name.get)
            self.entries[status.router] = Entry(status, at, health, earlier_moves)

    def reporting(self, now: float, router: str) -> Status | None:
        entry = self.entries.get(router)
        return entry.status if entry and not entry.is_stale(now) else None

    def _air(self, now: float, router: str) -> Air | None:
        return self.entries[router].air if self.reporting(now, router) else None

    def health(self, entry: Entry, now: float) -> Health:
        if not entry.is_stale(now):
            return entry.health
        if entry.outage:
            return entry.outage
        silent_s, (heard_by, witnesses) = now - entry.heard_at, self._witnesses(entry, now)
        if heard_by and now - entry.unheard_at < STARTING_S:
            return of_returning(heard_by[0])
        if not witnesses and (dead := self._dead_ahead(entry, now)):
            return behind_dead(silent_s, dead)
        return of_silent(entry.status.router, silent_s, heard_by, witnesses)

    def note_unheard(self, now: float) -> None:
        """Of routers whose status is late. One that its neighbours have lost is stale at once.

        This also tells a router that comes back from one whose reports were only lost.
        """
        for entry in (each for each in self.entries.values() if now > each.missed_at):
            name, (_, near) = entry.status.router, self._witnesses(entry, now)
            witnesses = [self.entries[each] for each in near if now <= self.entries[each].missed_at]
            if not any(_hears(each, name, -math.inf) for each in witnesses):
                entry.unheard_at = now
                lost = any(each.heard_at > entry.heard_at + _HEARD_S for each in witnesses)
                entry.gone |= lost or self._dead_ahead(entry, now) is not None

    def _dead_ahead(self, entry: Entry, now: float) -> str | None:
        for name in entry.way:
            if (ahead := self.entries.get(name)) and ahead.is_stale(now):
                heard_by, witnesses = self._witnesses(ahead, now)
                if witnesses and not heard_by:
                    return name
        return None

    def _witnesses(self, entry: Entry, now: float) -> tuple[list[str], list[str]]:
        """Its neighbours that have heard it since it missed a status, and all that report."""
        name = entry.status.router
        witnesses = [n for n in entry.status.neighbours if self.reporting(now, n)]
        return [n for n in witnesses if _hears(self.entries[n], name, entry.missed_at)], witnesses

    def totals(self, now: float) -> Sample:
        """The whole mesh as one sample, whose peaks are those of its worst router."""
        healths = [self.health(entry, now) for entry in self.entries.values()]
        served = [h for h in healths if h.gets_mbps is not None and h.wants_mbps is not None]
        # A router that has been gone for long would paint all of the history as trouble.
        recent = [now - entry.heard_at < _NEWS_S for entry in self.entries.values()]
        wants_mbps = sum(health.wants_mbps or 0.0 for health in served) if served else None
        uplink_mbps = self.uplink_mbps(now)
        return Sample(
            time=now,
            last_at=now,
            seconds=TOTALS_GAP_S,
            tuning=any(status.mode != "observe" for status in self.live(now)),
            demand_mbps=0.0,
            capacity_mbps=0.0,
            strained=0.0,
            uplink_mbps=uplink_mbps,
            uplink_use=None,
            radios="[]",
            wants_mbps=wants_mbps,
            gets_mbps=sum(health.gets_mbps or 0.0 for health in served) if served else None,
            peak_uplink_mbps=uplink_mbps,
            peak_wants_mbps=wants_mbps,
            severity=max((h.severity for h in compress(healths, recent)), default=None),
            held_back=fmean([h.state in HELD_BACK for h in served if h.state != "idle"] or [0]),
            peak_trouble=round(sum(h.trouble for h in compress(healths, recent)), 3),
        )

    def has_room_for(self, router: str) -> bool:
        return router in self.entries or len(self.entries) < MAX_ROUTERS

    def live(self, now: float) -> list[Status]:
        return [entry.status for entry in self.entries.values() if not entry.is_stale(now)]

    def uplink_mbps(self, now: float) -> float:
        uplinks = [status.gateway for status in self.live(now) if status.gateway]
        return round(sum((u.sent_mbps or 0.0) + (u.received_mbps or 0.0) for u in uplinks), 2)

    def links(self, now: float) -> list[MeshLink]:
        # By the two routers, the primary and the band.
        found: dict[tuple[frozenset[str], int | None, int | None], MeshLink] = {}
        for status in self.live(now):
            for link in status.links:
                ends = frozenset((status.router, link.neighbour))
                key = (ends, link.channel, link.band)
                if len(ends) == 2 and (key not in found or link.share > found[key].link.share):
                    found[key] = MeshLink(status.router, link)
        return list(found.values())

    def spectrum(self, now: float) -> list[Document]:
        """For each 20 MHz that any radio may use. Shares are those of the worst-placed router."""
        tuned = Counter[int]()
        covered_by: dict[int, Counter[Channel]] = defaultdict(Counter)
        readings: dict[int, _Reading] = {}
        allowed, anchors, banned = set[tuple[int, int]](), set[int](), set[int]()
        for status in self.live(now):
            banned.update(status.banned)
            busy: dict[int, float | None] = {}
            for radio in status.radios:
                channel = radio.tuned
                if not busy:
                    anchors.add(channel.subchannel)
                busy[channel.subchannel] = radio.busy
                tuned[channel.subchannel] += 1
                allowed.update((channel.band, primary) for primary in radio.channels)
                for subchannel in channel.subchannels:
                    covered_by[subchannel][channel] += 1
            for n in busy.keys() | status.foreign.keys():
                reading = _reading(status, n, busy)
                readings[n] = max(reading, readings.get(n, reading), key=_Reading.rank)
        usable = {Channel(band, primary).subchannel for band, primary in allowed}
        return [
            {
                "channel": Channel.of(n).primary,
                "band": Channel.of(n).band,
                "anchor": n in anchors,
                "banned": n in banned,
                "radios": tuned[n],
                "covered_by": [
                    {"channel": each.primary, "width_mhz": each.width_mhz, "radios": count}
                    for each, count in sorted(covered_by[n].items())
                ],
                **readings.get(n, _Reading())._asdict(),
            }
            for n in sorted(usable | covered_by.keys())
        ]


class _Reading(NamedTuple):
    """What one router finds on one 20 MHz."""

    busy: float | None = None
    foreign: float | None = None
    # Of `foreign`.
    age_s: float | None = None
    fresh: bool = False
    router: str | None = None

    def rank(self) -> tuple[bool, float, float]:
        """Of fresh ones the busiest counts, and of old ones the latest."""
        share = max(self.busy or 0.0, self.foreign or 0.0)
        if self.fresh:
            return True, share, self.foreign or 0.0
        return False, -math.inf if self.age_s is None else -self.age_s, share


def _reading(status: Status, subchannel: int, busy: dict[int, float | None]) -> _Reading:
    foreign, taken = status.foreign.get(subchannel), busy.get(subchannel)
    age_s = status.foreign_age_s.get(subchannel)
    fresh = age_s is not None and age_s <= FRESH_S
    if taken is None:
        return _Reading(None, foreign, age_s, fresh, status.router)
    # What it remembers from an earlier visit is no part of what it finds there now.
    if foreign is None or not fresh:
        return _Reading(taken, None, None, True, status.router)
    return _Reading(taken, foreign, age_s, True, status.router)


def _with_rejoins(status: Status, interfaces: Sequence[str]) -> Status:
    """The agent knows of its own moves, but not of every reason for a radio to join anew."""
    if not interfaces:
        return status
    radios = [
        radio.model_copy(update={"retuning": True}) if radio.interface in interfaces else radio
        for radio in status.radios
    ]
    return status.model_copy(update={"radios": radios})


def _hears(witness: Entry, router: str, since: float) -> bool:
    """A follower gives no time, but soon drops a neighbour that it does not hear."""
    status = witness.status
    ago_s = status.heard_s.get(router, _HEARD_S)
    return router in status.neighbours and ago_s <= _HEARD_S and witness.heard_at - ago_s > since
