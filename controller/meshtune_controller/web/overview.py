"""What the page shows of the whole mesh, kept small enough to fetch every second or two."""

import asyncio
import time
from collections.abc import Mapping

from meshtune_agent.telemetry.schema import Link
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.layout import Point, place
from meshtune_controller.monitor.picture import Entry, Picture

# Beyond this many routers, the faint lines between all neighbours would only be a fog.
_MOST_WITH_NEIGHBOURS = 150


class Overview:
    def __init__(self, picture: Picture, positions: Mapping[str, Point]) -> None:
        self._picture, self._positions = picture, positions
        self._places: dict[str, Point] = {}
        # The routers that had neighbours when they were placed.
        self._linked: set[str] = set()
        self._placing = asyncio.Lock()

    async def document(self) -> Document:
        await self._place()
        picture, places, now = self._picture, self._places, time.time()
        entries = {name: entry for name, entry in picture.entries.items() if name in places}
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
            "routers": [_router(entries[name], places[name], now) for name in sorted(entries)],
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

    async def _place(self) -> None:
        """Only for a router that is new, or newly linked: a map that drifts is hard to read."""
        async with self._placing:
            losses = {name: each.status.neighbours for name, each in self._picture.entries.items()}
            linked = {name for name, neighbours in losses.items() if neighbours}
            if losses.keys() - self._places.keys() or linked - self._linked:
                self._places = await asyncio.to_thread(place, losses, self._positions)
                self._linked |= linked


def _link(source: str, link: Link) -> tuple[object, ...]:
    """A row, since a large mesh has thousands."""
    return source, link.neighbour, link.channel, link.mbps, link.share, link.width_mhz, link.band


def _router(entry: Entry, point: Point, now: float) -> Document:
    status = entry.status
    unrouted = not status.routed and not status.standing_aside
    uplink_down = status.gateway is not None and not status.gateway.up
    return {
        "name": status.router,
        "x": point[0],
        "y": point[1],
        "stale": entry.is_stale(now),
        "gateway": status.gateway is not None,
        "troubled": unrouted or uplink_down or not all(radio.up for radio in status.radios),
        "mode": "paused" if status.paused else status.mode,
        "moves": status.moves,
        "demand_mbps": status.demand_mbps,
        "channels": [radio.channel for radio in status.radios],
        "radios": [
            {"channel": radio.channel, "width_mhz": radio.width_mhz, "band": radio.band}
            for radio in status.radios
        ],
    }
