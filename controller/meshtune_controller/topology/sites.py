"""A table of sites, whatever file it came in, and how that becomes a scenario."""

import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Self

from meshtune_agent.errors import InputError
from meshtune_controller.generators import RELIABLE_RANGE_M
from meshtune_controller.scenario import GATEWAY, MAX_RADIOS, MAX_ROUTERS, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.network_map import to_metres
from meshtune_controller.topology.wording import counted, some_of, tidy

_HEADINGS = {
    "id": ("id", "router", "node", "site", "routerid", "nodeid", "siteid"),
    "name": ("name", "hostname", "label", "sitename"),
    "x": ("x", "xm", "east", "easting"),
    "y": ("y", "ym", "north", "northing"),
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "lng", "long", "longitude"),
    "gateway": ("gateway", "isgateway", "gw"),
    "radios": ("radios", "radiocount"),
}
_COLUMN = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_UNIT = re.compile(r"\s*[(\[](m|metres|meters|°|deg|degrees|wgs ?84)[)\]]$")
# Columns of rates, each with the words that head it.
_RATES = {
    "demand": r"(peak)?(demand|traffic|bedarf)",
    "download": r"(demand)?down(load|stream)?(demand)?",
    "upload": r"(demand)?up(load|stream)(demand)?",
}
# Without a unit these could be a channel's width, or a processor's load.
_DEMAND_IF_A_RATE = ("", "bandwidth", "load", "rate", "throughput", "need", "needs", "required")
_RATE_UNIT = re.compile(r"[(\[]?\s*([kmg])(bits?/s|bits?|b/s|bps)\s*[)\]]?$", re.IGNORECASE)
_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3}
_MOST_MBPS = 100_000
_YES = ("1", "1.0", "true", "yes", "y", "x", "ja", "wahr")
_NO = ("", "0", "0.0", "false", "no", "n", "-", "nein", "falsch")
_RANGES = {"x": 1e8, "y": 1e8, "latitude": 90, "longitude": 180}


@dataclass(frozen=True)
class Row:
    AXES: ClassVar[tuple[str, ...]] = tuple(_RANGES)

    place: str
    # Both by column.
    cells: dict[str, str]
    headings: dict[str, str]

    @classmethod
    def under(cls, place: str, headings: Sequence[str], cells: Sequence[str]) -> Self:
        columns = columns_of(headings, place)
        found = {c: cells[i] if i < len(cells) else "" for c, i in columns.items()}
        return cls(
            place,
            {column: tidy(cell) for column, cell in found.items()},
            {column: headings[index] for column, index in columns.items()},
        )

    def error(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.place}: {column}: {self.cells[column][:40]!r} {cause}")


@lru_cache(maxsize=1024)
def column_of(heading: str) -> str | None:
    heading = _plain(heading).lower()
    if column := _COLUMN.get(re.sub(r"[\s_-]", "", _UNIT.sub("", heading))):
        return column
    word = re.sub(r"[\s_,-]|\bin\b", "", _RATE_UNIT.sub("", heading))
    if word in _DEMAND_IF_A_RATE and _RATE_UNIT.search(heading):
        return "demand"
    return next((column for column, words in _RATES.items() if re.fullmatch(words, word)), None)


def _plain(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading[:100]).strip()


def columns_of(headings: Sequence[str], place: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if column := column_of(heading):
            if column in columns:
                other = headings[columns[column]]
                raise InputError(f"{place}: both {other!r} and {heading!r} give the {column}")
            columns[column] = index
    return columns


def sites_scenario(
    rows: Sequence[Row], usual_mark: str | None, origin: str, notes: list[str]
) -> Scenario:
    """`usual_mark` is the decimal mark to take if the numbers leave that in doubt."""
    if len(rows) > MAX_ROUTERS:
        raise InputError(f"{origin}: more than {MAX_ROUTERS:,} sites")
    axes = ("x", "y") if {"x", "y"} <= rows[0].cells.keys() else ("latitude", "longitude")
    numbers = [row.cells.get(column, "") for column in (*axes, *_RATES) for row in rows]
    mark = _decimal_mark(numbers) or usual_mark
    keyed: dict[str, Row] = {}
    places: dict[str, tuple[float, float]] = {}
    for number, row in enumerate(rows):
        label = next((column for column in ("id", "name") if column in row.cells), None)
        key = row.cells[label] if label else f"r{number}"
        if label and (not key or key in keyed):
            raise row.error(label, "appears twice" if key else "is empty")
        keyed[key] = row
        place = [_coordinate(row, axis, mark) for axis in axes if row.cells[axis]]
        if len(place) == 2:
            places[key] = (place[0], place[1])
    sites = {key: _site(key, row) for key, row in keyed.items()}
    if not places:
        raise InputError(f"{origin}: no site has a position")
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
    notes.append(f"links follow from distance: open ground, up to {RELIABLE_RANGE_M:g} m")
    routers = [sites[key] | {"x": x, "y": y} for key, (x, y) in places.items()]
    placed = {key: keyed[key] for key in places}
    flows = [flow for column in _RATES for flow in _flows(placed, column, mark, notes)]
    return parse_scenario({"routers": routers, "flows": flows}, origin)


def _site(key: str, row: Row) -> dict[str, object]:
    site: dict[str, object] = {"id": key, "gateway": _is_gateway(row)}
    if (name := row.cells.get("name")) and name != key:
        site["name"] = name
    if radios := row.cells.get("radios"):
        if not re.fullmatch(rf"0*[0-{MAX_RADIOS}]([.,]0+)?", radios):
            raise row.error("radios", f"is not a whole number from 0 to {MAX_RADIOS}")
        site["radio_count"] = int(float(radios.replace(",", ".")))
    return site


def _is_gateway(row: Row) -> bool:
    word = row.cells.get("gateway", "").lower()
    if word not in _YES + _NO:
        raise row.error("gateway", "is neither yes nor no")
    return word in _YES


def _flows(
    rows: dict[str, Row], column: str, mark: str | None, notes: list[str]
) -> list[dict[str, object]]:
    filled = {key: row for key, row in rows.items() if row.cells.get(column)}
    if not filled:
        return []
    heading = next(iter(filled.values())).headings[column]
    if not any(re.search(r"\d", row.cells[column]) for row in filled.values()):
        notes.append(f"ignored the column {heading}, which has no number")
        return []
    notes.append(f"took each site's {column} from the column {heading}")
    rates = {key: _mbps(row, column, mark) for key, row in filled.items()}
    blank = [key for key, row in rows.items() if key not in rates and not _is_gateway(row)]
    if blank and any(rates.values()):
        usual = statistics.median_low(filter(None, rates.values()))
        rates |= dict.fromkeys(blank, usual)
        notes.append(
            f"took the list's median {column}, {usual:g} Mb/s, for {some_of(blank)}; "
            "write 0 for a site that only relays"
        )
    own, far = ("target", "source") if column == "download" else ("source", "target")
    return [{own: key, far: GATEWAY, "mbps": rates[key]} for key in rows if key in rates]


def _mbps(row: Row, column: str, mark: str | None) -> float:
    cell = row.cells[column]
    if cell == "-":
        return 0.0
    unit = _RATE_UNIT.search(cell[-20:]) or _RATE_UNIT.search(_plain(row.headings[column]))
    if unit and unit[2] in ("B/s", "Bps"):
        raise row.error(column, f"is in {unit[1]}{unit[2]}, which may mean bytes: write Mb/s")
    number = _number(row, column, _RATE_UNIT.sub("", cell[:100]), mark)
    mbps = round(number * (_MBPS[unit[1].lower()] if unit else 1), 9)
    if not 0 <= mbps <= _MOST_MBPS:
        raise row.error(column, f"is not from 0 to {_MOST_MBPS:,} Mb/s")
    return mbps


def _decimal_mark(cells: list[str]) -> str | None:
    """The mark that the numbers show beyond doubt, which "1,234" alone does not."""
    for cell in cells:
        if (last := re.search(r"([.,])([0-9]+)$", cell)) and cell.count(last[1]) == 1:
            is_grouped = re.fullmatch(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}", cell)
            if not is_grouped:
                return last[1]
    return None


def _coordinate(row: Row, axis: str, mark: str | None) -> float:
    text = row.cells[axis]
    if axis in ("latitude", "longitude"):
        text, mark = text.replace(",", ".").removesuffix("°"), "."
    value = _number(row, axis, text, mark)
    if abs(value) > _RANGES[axis]:
        raise row.error(axis, f"is beyond ±{_RANGES[axis]:,.0f}")
    return value


def _number(row: Row, column: str, text: str, mark: str | None) -> float:
    text = re.sub(r"[\s'\u2019]", "", text).replace("−", "-")
    if mark is None and re.fullmatch(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}", text):
        raise row.error(column, "is ambiguous: drop the thousands mark, or a decimal")
    mark = mark or "."
    group = "," if mark == "." else "."
    if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{mark}][0-9]*)?", text):
        text = text.replace(group, "")
    text = text.replace(mark, ".")
    if not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        raise row.error(column, "is not a number")
    return float(text)
