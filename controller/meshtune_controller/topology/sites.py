"""A table of sites, whatever file it came in, and how that becomes a scenario."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from meshtune_agent.errors import InputError
from meshtune_controller.generators import RELIABLE_RANGE_M
from meshtune_controller.scenario import GATEWAY, MAX_RADIOS, MAX_ROUTERS, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.cells import RATES, Row, coordinate, decimal_mark, mbps_in
from meshtune_controller.topology.indoors import indoor_links
from meshtune_controller.topology.network_map import to_metres
from meshtune_controller.topology.wording import counted, some_of

_YES = ("1", "1.0", "true", "yes", "y", "x", "ja", "wahr")
_NO = ("", "0", "0.0", "false", "no", "n", "-", "nein", "falsch")
# "250", "50 Mb/s", or down and up as "250/40".
_LINE = re.compile(r"([-+]?[\d.,' ]+(?:[kmg]b[a-z]*(?:/s)?)?)(?:/([\d.,' ]+[a-z/]*))?", re.I)


def sites_scenario(
    rows: Sequence[Row], usual_mark: str | None, origin: str, notes: list[str]
) -> Scenario:
    """`usual_mark` is the decimal mark to take if the numbers leave that in doubt."""
    if len(rows) > MAX_ROUTERS:
        raise InputError(f"{origin}: more than {MAX_ROUTERS:,} sites")
    axes = ("x", "y") if {"x", "y"} <= rows[0].cells.keys() else ("latitude", "longitude")
    numbers = [row.cells.get(column, "") for column in (*axes, *RATES) for row in rows]
    mark = decimal_mark(numbers) or usual_mark
    keyed = _by_id(rows, notes)
    places = {key: place for key, row in keyed.items() if (place := _place(row, axes, mark))}
    sites = {key: _site(key, row) for key, row in keyed.items()}
    if not places:
        raise InputError(f"{origin}: no site has a position in numbers")
    if unplaced := [key for key in sites if key not in places]:
        notes.append(
            f"left out {counted(len(unplaced), 'site')} with no position: {some_of(unplaced)}"
        )
    if axes[0] == "latitude":
        places = to_metres(places)
    elif len(places) > 1 and all(
        0 < max(c) - min(c) < 1 for c in zip(*places.values(), strict=True)
    ):
        raise InputError(
            f"{origin}: all sites are within a metre; name degrees latitude, longitude"
        )
    placed = {key: keyed[key] for key in places}
    for key, uplink in _uplinks(placed, mark, notes).items():
        sites[key] |= uplink
    gateways = {key for key in places if sites[key]["gateway"]}
    links = indoor_links(placed, places, gateways, origin, notes)
    if not links:
        notes.append(f"links follow from distance: open ground, up to {RELIABLE_RANGE_M:g} m")
    routers = [sites[key] | {"x": x, "y": y} for key, (x, y) in places.items()]
    flows = [
        flow
        for column in ("demand", "download", "upload")
        for flow in _flows(placed, gateways, column, mark, notes)
    ]
    return parse_scenario({"routers": routers, "links": links, "flows": flows}, origin)


def _by_id(rows: Sequence[Row], notes: list[str]) -> dict[str, Row]:
    """A site with no id goes by its name, which need not be its alone."""
    wishes = [
        row.cells.get("id") or row.cells.get("name") or f"r{number}"
        for number, row in enumerate(rows)
    ]
    ids: set[str] = set()
    for row in (row for row in rows if row.cells.get("id")):
        if row.cells["id"] in ids:
            raise row.error("id", "appears twice")
        ids.add(row.cells["id"])
    keyed: dict[str, Row] = {}
    wished, copies, renamed = set(wishes), Counter[str](), []
    for wish, row in zip(wishes, rows, strict=True):
        key = wish
        if key == GATEWAY or key in keyed or (key in ids and not row.cells.get("id")):
            while key in wished:
                copies[wish] += 1
                key = f"{wish[:120]} ({copies[wish] + 1})"
            renamed.append(key)
        keyed[key] = row
    if renamed:
        notes.append(f"numbered the sites whose name is taken: {some_of(renamed)}")
    return keyed


def _place(row: Row, axes: tuple[str, str], mark: str | None) -> tuple[float, float] | None:
    """None where words stand for it, or the 0°, 0° of a device that had no fix."""
    place = [coordinate(row, axis, mark) for axis in axes if re.search(r"\d", row.value(axis))]
    if len(place) < 2 or (axes[0] == "latitude" and not any(place)):
        return None
    return place[0], place[1]


def _site(key: str, row: Row) -> dict[str, object]:
    site: dict[str, object] = {"id": key, "gateway": _says_yes(row, "gateway")}
    if (name := row.cells.get("name")) and name != key and row.cells.get("id"):
        site["name"] = name
    if radios := row.value("radios"):
        if not re.fullmatch(rf"0*[0-{MAX_RADIOS}]([.,]0+)?", radios):
            raise row.error("radios", f"is not a whole number from 0 to {MAX_RADIOS}")
        site["radio_count"] = int(float(radios.replace(",", ".")))
    if (agent := row.cells.get("agent", "").lower()) == "none":
        site["agent"] = False
    elif row.value("agent") and agent != "agent":
        site["agent"] = agent if agent == "follower" else _says_yes(row, "agent", ", nor follower")
    if group := row.value("exit_group"):
        site["exit_group"] = group
    return site


def _says_yes(row: Row, column: str, nor: str = "") -> bool:
    word = row.value(column).lower()
    if word not in _YES + _NO:
        raise row.error(column, f"is neither yes nor no{nor}")
    return word in _YES


def _uplinks(
    rows: dict[str, Row], mark: str | None, notes: list[str]
) -> dict[str, dict[str, object]]:
    """A site with an uplink is a gateway, unless its row says that it is none."""
    found: dict[str, dict[str, object]] = {}
    unread, unused = [], []
    for key, row in ((key, row) for key, row in rows.items() if row.value("uplink")):
        # Such a column may as well name the next router, or the provider.
        if not (line := _LINE.fullmatch(row.cells["uplink"][:100])):
            unread.append(key)
            continue
        parts = {"uplink": line[1], "uplink_up": line[2] or row.value("uplink_up")}
        split = replace(row, cells=parts, headings={"uplink_up": ""} | row.headings)
        down, up = (mbps_in(split, column, mark) if parts[column] else 0.0 for column in parts)
        if down and row.value("gateway") and not _says_yes(row, "gateway"):
            unused.append(key)
        elif down:
            found[key] = {"gateway": True, "uplink_mbps": down, "uplink_up_mbps": up or None}
    for cause, keys in (("is not a rate", unread), ("is at a site marked as no gateway", unused)):
        if keys:
            notes.append(f"ignored the uplink where it {cause}: {some_of(keys)}")
    return found


def _flows(
    rows: dict[str, Row], gateways: set[str], column: str, mark: str | None, notes: list[str]
) -> list[dict[str, object]]:
    filled = {
        key: row for key, row in rows.items() if row.value(column) or row.cells.get(column) == "-"
    }
    if not filled:
        return []
    heading = next(iter(filled.values())).headings[column]
    if not any(re.search(r"\d", row.cells[column]) for row in filled.values()):
        notes.append(f"ignored the column {heading}, which has no number")
        return []
    notes.append(f"took each site's {column} from the column {heading}")
    rates = {key: mbps_in(row, column, mark) for key, row in filled.items()}
    blank = [key for key in rows if key not in rates and key not in gateways]
    if blank and any(rates.values()):
        usual = statistics.median_low(filter(None, rates.values()))
        rates |= dict.fromkeys(blank, usual)
        notes.append(
            f"took the list's median {column}, {usual:g} Mb/s, for {some_of(blank)}; "
            "write 0 for a site that only relays"
        )
    own, far = ("target", "source") if column == "download" else ("source", "target")
    return [{own: key, far: GATEWAY, "mbps": rates[key]} for key in rows if key in rates]
