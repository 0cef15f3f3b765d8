"""What a network map says, whatever its format, and how that becomes a scenario."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import BaseModel, ConfigDict

from meshtune_agent.errors import InputError
from meshtune_controller.channel_plan import CHANNELS_2GHZ
from meshtune_controller.propagation import HEARD_DBM
from meshtune_controller.scenario import DEFAULT_CHANNELS, MAX_RADIOS, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.wording import counted, some_of, spelling_aside, tidy

Kind = Literal["wifi", "cable", "tunnel"]
Degrees = tuple[float, float]

# A link that loses no probe is taken to be this far above the weakest that can be heard.
_CLEAN_MARGIN_DB = 20.0
_CHANNELS = {2: CHANNELS_2GHZ, 5: DEFAULT_CHANNELS}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("ethernet", "wired", "cable", "lan", "fiber", "fibre"), "cable"),
    **dict.fromkeys(("vpn", "tunnel", "openvpn", "wireguard", "fastd", "l2tp", "gre"), "tunnel"),
}
_WIFI = re.compile(r"(?:wifi|wireless|wlan)(?:(2)4?|(5)|[467]e?)?(?:g|ghz)?")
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
    # It announces the way out to others. With no radio link, and tunnels, it is a VPN server.
    serves: bool = False
    # Where the file lists them. Otherwise its links show them.
    radios: int = 0


@dataclass(frozen=True)
class Edge:
    a: str
    b: str
    kind: Kind
    # The share of frames that arrive and are acknowledged: 1 / ETX.
    delivery: float = 1.0
    signal_dbm: float | None = None
    # In GHz.
    band: int | None = None
    # The addresses of the interfaces at a and at b.
    interfaces: tuple[str | None, str | None] = (None, None)


def link_type(word: str) -> tuple[Kind | None, int | None]:
    """The kind of link that maps mean by `word`, and its band if it names one."""
    word = re.sub(r"[\s._-]", "", word.lower())
    if wifi := _WIFI.fullmatch(word):
        return "wifi", int(wifi[1] or wifi[2] or 0) or None
    return _KINDS.get(word), None


def to_scenario(
    nodes: Sequence[Node], edges: Sequence[Edge], origin: str, notes: list[str]
) -> Scenario:
    for each, count in Counter(node.id for node in nodes).items():
        if count > 1:
            raise InputError(f"{origin}: nodes: the id {each!r} appears {count} times")
    if offline := [node.name or node.id for node in nodes if not node.online]:
        notes.append(f"left out {counted(len(offline), 'offline router')}: {some_of(offline)}")
    online = {node.id: node for node in nodes if node.online}
    listed = {node.id for node in nodes}
    edges = _spelled_as_listed(edges, listed, notes)
    # Some maps list no servers. A tunnel to one is a way out all the same.
    tunnelled = _ends(
        edge
        for edge in edges
        if edge.kind == "tunnel"
        and edge.delivery > 0
        and edge.a != edge.b
        and all(end in online or end not in listed for end in (edge.a, edge.b))
    )
    working = _working(edges, online, notes)
    servers = _servers(online, working, tunnelled)
    if servers:
        names = sorted(online[each].name or each for each in servers)
        notes.append(f"left out {counted(len(servers), 'VPN server')}: {some_of(names)}")
    routers = [node for node in online.values() if node.id not in servers]
    if not routers:
        raise InputError(f"{origin}: there is no router that is online")
    exits = {n.id for n in routers if n.has_uplink or n.serves or n.id in tunnelled}
    if exits:
        notes.append(f"a VPN link or an uplink makes a gateway of {counted(len(exits), 'router')}")
    links = _radio_links([edge for edge in working if edge.kind == "wifi"], notes)
    cables = {tuple(sorted((e.a, e.b))) for e in working if e.kind == "cable"}
    places = _places(routers, notes)
    if links:
        radios = _radios(routers, [edge for edge in edges if edge.kind == "wifi"], notes)
    else:
        # Were there radios but no measured link, the scenario would guess links from positions.
        radios = {node.id: {"radio_count": 0} for node in routers}
        notes.append("the file has no working Wi-Fi link, so its routers get no radios")
    document: dict[str, object] = {
        "routers": [
            {
                "id": node.id,
                "name": name
                if (name := tidy(node.name or "")[:128]) not in ("", node.id)
                else None,
                "gateway": node.id in exits,
                **radios[node.id],
                **dict(zip("xy", places.get(node.id, ()), strict=False)),
            }
            for node in routers
        ],
        "links": links,
        "cables": [{"a": a, "b": b} for a, b in sorted(cables) if servers.isdisjoint((a, b))],
        # As batman-adv and OLSR run, from which the maps come.
        "base_routing": "every_radio",
    }
    if any("radio_channels" in each for each in radios.values()):
        document["channels"] = [channel for band in _CHANNELS.values() for channel in band]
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


def _spelled_as_listed(edges: Sequence[Edge], listed: set[str], notes: list[str]) -> Sequence[Edge]:
    if not (unlisted := sorted(_ends(edges) - listed)):
        return edges
    alike = defaultdict(list)
    for each in listed:
        alike[spelling_aside(each)].append(each)
    meant = {end: ids[0] for end in unlisted if len(ids := alike[spelling_aside(end)]) == 1}
    if meant:
        notes.append(f"in links, took {some_of(f'{a!r} for {b!r}' for a, b in meant.items())}")
    if unknown := [end for end in unlisted if end not in meant]:
        notes.append(f"links name nodes that are not in the file: {some_of(unknown)}")
    return [replace(e, a=meant.get(e.a, e.a), b=meant.get(e.b, e.b)) for e in edges]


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


def _ends(edges: Iterable[Edge]) -> set[str]:
    return {end for edge in edges for end in (edge.a, edge.b)}


def _servers(online: Mapping[str, Node], edges: Sequence[Edge], tunnelled: set[str]) -> set[str]:
    """They stand in a data centre: they have tunnels, and at most cables to each other."""
    serving = {node.id for node in online.values() if node.serves}
    meshed = _ends(
        edge
        for edge in edges
        if edge.kind == "wifi" or (edge.kind == "cable" and not {edge.a, edge.b} <= serving)
    )
    return (serving & tunnelled) - meshed


def _radios(
    routers: Sequence[Node], wifi: Sequence[Edge], notes: list[str]
) -> dict[str, dict[str, object]]:
    """A radio for each interface or band that the map shows, even by a link that is down."""
    interfaces: dict[str, set[str]] = defaultdict(set)
    bands: dict[str, set[int]] = defaultdict(set)
    has_bands = any(edge.band for edge in wifi)
    for edge in wifi:
        for end, interface in zip((edge.a, edge.b), edge.interfaces, strict=True):
            interfaces[end].update([interface.lower()] if interface else [])
            bands[end].update([edge.band or 2] if has_bands else [])
    if has_bands and (unsaid := sum(edge.band is None for edge in wifi)):
        notes.append(f"took {counted(unsaid, 'Wi-Fi link')} of no stated band as 2.4 GHz")
    shown = {n.id: max(n.radios, len(interfaces[n.id]), len(bands[n.id])) for n in routers}
    if unshown := sum(not shown.get(end, 1) for end in _ends(wifi)):
        notes.append(
            f"the file shows no radios: assumed one on {counted(unshown, 'router')} (--radios)"
        )
    radios: dict[str, dict[str, object]] = {}
    for each, count in shown.items():
        count = min(max(count, 1), MAX_RADIOS)
        radios[each] = {"radio_count": count}
        if has_bands:
            own = sorted(bands[each]) or [2]
            own += own[-1:] * (count - len(own))
            radios[each]["radio_channels"] = [_CHANNELS[band] for band in own]
    return radios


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
