"""The mesh as last reported: its routers, the links between them, and the spectrum."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.telemetry.schema import Link, Radio, Status
from meshtune_agent.telemetry.topics import Document, compact

MAX_ROUTERS = 10_000
# A router is stale when it has missed this many statuses, and a moment more.
_MISSED, _GRACE_S = 3, 2.0
_TREND_POINTS = 300


@dataclass(slots=True)
class Entry:
    status: Status
    heard_at: float
    _json: str = ""

    def is_stale(self, now: float) -> bool:
        return now - self.heard_at > _MISSED * self.status.interval_s + _GRACE_S

    def json(self, now: float) -> str:
        """The status with its age. Thousands of these make one reply, so the text is kept."""
        self._json = self._json or self.status.model_dump_json()
        age = {"age_s": round(max(now - self.heard_at, 0.0), 1), "stale": self.is_stale(now)}
        return f"{self._json[:-1]},{compact(age)[1:]}"


class MeshLink(NamedTuple):
    """One link, as the end that sends upstream on it reports it, if either does."""

    source: str
    link: Link


class Picture:
    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        # The time, and the Mb/s through all uplinks.
        self.trend: deque[tuple[float, float]] = deque(maxlen=_TREND_POINTS)

    def learn(self, status: Status, at: float) -> None:
        self.entries[status.router] = Entry(status, at)

    def has_room_for(self, router: str) -> bool:
        return router in self.entries or len(self.entries) < MAX_ROUTERS

    def live(self, now: float) -> list[Status]:
        return [entry.status for entry in self.entries.values() if not entry.is_stale(now)]

    def uplink_mbps(self, now: float) -> float:
        uplinks = [status.gateway for status in self.live(now) if status.gateway]
        return round(sum((u.sent_mbps or 0.0) + (u.received_mbps or 0.0) for u in uplinks), 2)

    def links(self, now: float) -> list[MeshLink]:
        # By the two routers, the primary, and whether that is in 6 GHz.
        found: dict[tuple[frozenset[str], int | None, bool], MeshLink] = {}
        for status in self.live(now):
            for link in status.links:
                ends = frozenset((status.router, link.neighbour))
                key = (ends, link.channel, link.band == 6)
                if len(ends) == 2 and (key not in found or link.share > found[key].link.share):
                    found[key] = MeshLink(status.router, link)
        return list(found.values())

    def spectrum(self, now: float) -> list[Document]:
        """For each 20 MHz that any radio may use. Shares are those of the worst-placed router."""
        tuned: dict[int, list[Radio]] = defaultdict(list)
        covered_by: dict[int, Counter[Channel]] = defaultdict(Counter)
        foreign: dict[int, float] = {}
        allowed, anchors, banned = set[tuple[int, int]](), set[int](), set[int]()
        for status in self.live(now):
            anchors.update(radio.tuned.subchannel for radio in status.radios[:1])
            banned.update(status.banned)
            for radio in status.radios:
                channel = radio.tuned
                tuned[channel.subchannel].append(radio)
                allowed.update((channel.band, primary) for primary in radio.channels)
                for subchannel in channel.subchannels:
                    covered_by[subchannel][channel] += 1
            for subchannel, share in status.foreign.items():
                foreign[subchannel] = max(share, foreign.get(subchannel, 0.0))
        usable = {Channel(band, primary).subchannel for band, primary in allowed}
        return [
            {
                "channel": Channel.of(n).primary,
                "band": Channel.of(n).band,
                "anchor": n in anchors,
                "banned": n in banned,
                "radios": len(tuned[n]),
                "covered_by": [
                    {"channel": each.primary, "width_mhz": each.width_mhz, "radios": count}
                    for each, count in sorted(covered_by[n].items())
                ],
                "busy": max((r.busy for r in tuned[n] if r.busy is not None), default=None),
                "foreign": foreign.get(n),
            }
            for n in sorted(usable | covered_by.keys())
        ]
