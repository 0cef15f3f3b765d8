"""What a network map says, whatever its format, and how that becomes a scenario."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict

from meshtune_agent.errors import InputError
from meshtune_controller.propagation import HEARD_DBM
from meshtune_controller.scenario import MAX_RADIOS, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.wording import counted, some_of

Kind = Literal["wifi", "cable", "tunnel"]
Degrees = tuple[float, float]

# A link that loses no probe is taken to be this far above the weakest that can be heard.
_CLEAN_MARGIN_DB = 20.0
# With fewer there is no radio to tune, and a map shows only the radios that have a link now.
_LEAST_RADIOS = 2
_EARTH_RADIUS_M = 6_371_000.0


class ForeignPart(BaseModel):
    """Part of another project's format, which is free to hold more than meshtune reads."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, coerce_numbers_to_str=True)


@dataclass(frozen=True)
class Node:
    id: str
    name: str | None = None
    latitude_longitude: Degrees | None = None
    online: bool = True
    has_uplink: bool = False
    radios_seen: int = 0


@dataclass(frozen=True)
class Edge:
    a: str
    b: str
    kind: Kind
    # The share of frames that arrive and are acknowledged: 1 / ETX.
    delivery: float = 1.0
    signal_dbm: float | None = None


def to_scenario(
    nodes: Sequence[Node], edges: Sequence[Edge], origin: str, notes: list[str]
) -> Scenario:
    for each, count in Counter(node.id for node in nodes).items():
        if count > 1:
            raise InputError(f"{origin}: nodes: the id {each!r} appears {count} times")
    if offline := [node.name or node.id for node in nodes if not node.online]:
        notes.append(f"left out {counted(len(offline), 'offline router')}: {some_of(offline)}")
    online = {node.id: node for node in nodes if node.online}
    edges = _working(edges, online, notes)
    servers = _tunnel_servers(online, edges)
    if servers:
        notes.append(f"left out {counted(len(servers), 'VPN server')}: {some_of(sorted(servers))}")
    routers = [node for node in online.values() if node.id not in servers]
    if not routers:
        raise InputError(f"{origin}: there is no router that is online")
    tunnelled = {end for edge in edges if edge.kind == "tunnel" for end in (edge.a, edge.b)}
    exits = {node.id for node in routers if node.has_uplink or node.id in tunnelled}
    if exits:
        notes.append(f"a VPN link or an uplink makes a gateway of {counted(len(exits), 'router')}")
    links = _radio_links([edge for edge in edges if edge.kind == "wifi"], notes)
    cables = sorted({tuple(sorted((e.a, e.b))) for e in edges if e.kind == "cable"})
    places = _places(routers, notes)
    # Were there radios but no measured link, the scenario would guess links from positions.
    least_radios = _LEAST_RADIOS if links else 0
    if not links:
        notes.append("the file has no working Wi-Fi link, so its routers get no radios")
    elif guessed := sum(node.radios_seen < least_radios for node in routers):
        notes.append(f"assumed {least_radios} radios on {counted(guessed, 'router')} (--radios)")
    document = {
        "routers": [
            {
                "id": node.id,
                "name": node.name[:128] if node.name and node.name != node.id else None,
                "gateway": node.id in exits,
                "radio_count": min(max(node.radios_seen, least_radios), MAX_RADIOS) if links else 0,
                **dict(zip("xy", places.get(node.id, ()), strict=False)),
            }
            for node in routers
        ],
        "links": links,
        "cables": [{"a": a, "b": b} for a, b in cables],
    }
    return parse_scenario(document, origin)


def to_metres(places: Mapping[str, Degrees]) -> dict[str, tuple[float, float]]:
    """East and north of the median place, by the azimuthal equidistant projection."""
    if not places:
        return {}
    lat0, lon0 = (
        math.radians(statistics.median_low(c)) for c in zip(*places.values(), strict=True)
    )
    projected = {}
    for key, (latitude, longitude) in places.items():
        lat, lon = math.radians(latitude), math.radians(longitude) - lon0
        east = math.cos(lat) * math.sin(lon)
        north = math.cos(lat0) * math.sin(lat) - math.sin(lat0) * math.cos(lat) * math.cos(lon)
        up = math.sin(lat0) * math.sin(lat) + math.cos(lat0) * math.cos(lat) * math.cos(lon)
        across = math.hypot(east, north)
        scale = _EARTH_RADIUS_M * math.atan2(across, up) / across if across else 0.0
        projected[key] = (round(east * scale, 1), round(north * scale, 1))
    return projected


def _working(edges: Sequence[Edge], online: Mapping[str, Node], notes: list[str]) -> list[Edge]:
    kept = []
    dropped: Counter[str] = Counter()
    for edge in edges:
        if edge.a not in online or edge.b not in online:
            dropped["whose end is offline or not in the file"] += 1
        elif edge.a == edge.b:
            dropped["from a router to itself"] += 1
        elif edge.delivery <= 0:
            dropped["carrying nothing in at least one direction"] += 1
        else:
            kept.append(edge)
    notes.extend(f"left out {counted(count, 'link')} {cause}" for cause, count in dropped.items())
    return kept


def _tunnel_servers(online: Mapping[str, Node], edges: Sequence[Edge]) -> set[str]:
    """Nodes that have an uplink, tunnels and nothing else: they stand in a data centre."""
    tunnelled = {end for edge in edges if edge.kind == "tunnel" for end in (edge.a, edge.b)}
    meshed = {end for edge in edges if edge.kind != "tunnel" for end in (edge.a, edge.b)}
    return {each for each in tunnelled - meshed if online[each].has_uplink}


def _radio_links(edges: Sequence[Edge], notes: list[str]) -> list[dict[str, object]]:
    best: dict[tuple[str, str], float] = {}
    for edge in edges:
        estimate = HEARD_DBM + _CLEAN_MARGIN_DB * edge.delivery
        signal_dbm = round(estimate if edge.signal_dbm is None else edge.signal_dbm, 1)
        pair = (min(edge.a, edge.b), max(edge.a, edge.b))
        best[pair] = max(signal_dbm, best.get(pair, signal_dbm))
    if len(best) < len(edges):
        notes.append(
            f"left out {counted(len(edges) - len(best), 'Wi-Fi link')} beside a better one"
        )
    if estimated := sum(edge.signal_dbm is None for edge in edges):
        notes.append(
            f"estimated the signal of {counted(estimated, 'Wi-Fi link')} from link quality, "
            f"between {HEARD_DBM:g} and {HEARD_DBM + _CLEAN_MARGIN_DB:g} dBm"
        )
    return [{"a": a, "b": b, "signal_dbm": signal_dbm} for (a, b), signal_dbm in best.items()]


def _places(routers: Sequence[Node], notes: list[str]) -> dict[str, tuple[float, float]]:
    # Firmware whose owner gave no position often reports 0, 0.
    places = {
        node.id: place
        for node in routers
        if (place := node.latitude_longitude)
        and any(place)
        and abs(place[0]) <= 90
        and abs(place[1]) <= 180
    }
    if len(places) < len(routers):
        notes.append(f"kept {counted(len(routers) - len(places), 'router')} with no position")
    return to_metres(places)
