"""What the page shows of the whole mesh, kept small enough to fetch every second or two."""

import asyncio
from collections.abc import Mapping

from meshtune_agent.telemetry.schema import Link
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.health import Health
from meshtune_controller.monitor.layout import Point, place
from meshtune_controller.monitor.picture import Entry, Picture

# Beyond this many routers, the faint lines between all neighbours would only be a fog.
_MOST_WITH_NEIGHBOURS = 150


class Overview:
    def __init__(self, positions: Mapping[str, Point]) -> None:
        self._positions = positions
        self._losses: dict[str, Mapping[str, float | None]] = {}
        self._places: dict[str, Point] = {}
        # The routers that had neighbours when they were placed.
        self._linked: set[str] = set()
        self._placing = asyncio.Lock()

    async def document(self, picture: Picture, now: float) -> Document:
        await self._place(picture)
        places = self._places
        healths = {name: picture.health(entry, now) for name, entry in picture.entries.items()}
        entries = {name: entry for name, entry in picture.entries.items() if name in places}
        worst = max(sorted(entries), key=lambda name: healths[name].severity, default=None)
        small = len(entries) <= _MOST_WITH_NEIGHBOURS
        neighbours = {
            tuple(sorted((name, other)))
            for name, entry in (entries.items() if small else ())
            for other in entry.status.neighbours
            if other in entries
        }
        return {
            "now": now,
            "to_scale": any(name in self._positions for name in entries),
            "routers": [
                _router(entries[name], healths[name], places[name], now) for name in sorted(entries)
            ],
            "worst": worst and {"router": worst} | healths[worst].document(),
            "other_versions": picture.other_versions(now),
            "plans": [
                {"author": status.router} | plan.model_dump()
                for status in picture.live(now)
                for plan in status.plans
            ],
            "period": _longest_period(picture, now),
            "links": [
                _link(source, link)
                for source, link in picture.links(now)
                if source in entries and link.neighbour in entries
            ],
            "neighbours": sorted(neighbours),
            "spectrum": picture.spectrum(now),
            "uplink_mbps": picture.uplink_mbps(now),
            "trend": list(picture.trend),
        }

    async def _place(self, picture: Picture) -> None:
        """Only for a router that is new, or newly linked: a map that drifts is hard to read."""
        async with self._placing:
            # Those of the past stay, so that the map is the same at every time.
            losses = self._losses
            losses |= {name: each.status.neighbours for name, each in picture.entries.items()}
            linked = {name for name, neighbours in losses.items() if neighbours}
            if losses.keys() - self._places.keys() or linked - self._linked:
                self._places = await asyncio.to_thread(place, losses, self._positions)
                self._linked |= linked


def _link(source: str, link: Link) -> tuple[object, ...]:
    """A row, since a large mesh has thousands."""
    return source, link.neighbour, link.channel, link.mbps, link.share, link.width_mhz, link.band


def _longest_period(picture: Picture, now: float) -> tuple[float, float] | None:
    periods = (e.period for e in picture.entries.values() if e.period and not e.is_stale(now))
    return max(((p.since, p.until) for p in periods), key=lambda p: p[1] - p[0], default=None)


def _router(entry: Entry, health: Health, point: Point, now: float) -> Document:
    status = entry.status
    return {
        "name": status.router,
        "x": point[0],
        "y": point[1],
        "stale": entry.is_stale(now),
        "gateway": status.gateway is not None,
        "mode": "paused" if status.paused else status.mode,
        "moves": entry.total_moves,
        "last_plan_age_s": status.last_plan_age_s,
        "version": status.agent_version,
        "follower": status.driven_by is not None,
        "state": health.state,
        "severity": health.severity,
        "gets_mbps": health.gets_mbps,
        "wants_mbps": health.wants_mbps,
        "estimated": health.estimated,
        "latency_ms": health.latency_ms,
        "loss": health.loss,
        "demand_mbps": status.demand_mbps,
        "channels": [radio.channel for radio in status.radios],
        "radios": [
            {"channel": radio.channel, "width_mhz": radio.width_mhz, "band": radio.band}
            for radio in status.radios
        ],
    }
