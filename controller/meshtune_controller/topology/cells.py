"""A table's headings and cells, as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Self

from meshtune_agent.errors import InputError
from meshtune_controller.topology.wording import tidy

# Of those that are ignored.
COLUMNS_NAMED = 100
_HEADINGS = {
    "id": ("id", "router", "node", "site", "routerid", "nodeid", "siteid"),
    "name": ("name", "hostname", "label", "sitename"),
    "x": ("x", "xm", "east", "easting"),
    "y": ("y", "ym", "north", "northing"),
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "lng", "long", "longitude"),
    "gateway": ("gateway", "isgateway", "gw"),
    "radios": ("radios", "radiocount"),
    "agent": ("agent",),
    "exit_group": ("exitgroup",),
    "walls": ("walls", "wall", "wände"),
    "floor": ("floor", "floors", "storey", "story", "etage", "stockwerk"),
}
_COLUMN = {heading: column for column, headings in _HEADINGS.items() for heading in headings}
_UNIT = re.compile(r"\s*[(\[](m|metres|meters|°|deg|degrees|wgs ?84)[)\]]$")
# Columns of rates, each with the words that head it.
RATES = {
    "demand": r"(peak)?(demand|traffic|bedarf)",
    "download": r"(demand)?down(load|stream)?(demand)?",
    "upload": r"(demand)?up(load|stream)(demand)?",
    "uplink": r"(uplink|wan|internet)(down(load)?)?(speed|rate)?",
    "uplink_up": r"(uplink|wan|internet)up(load)?(speed|rate)?",
}
# Without a unit these could be a channel's width, or a processor's load.
_DEMAND_IF_A_RATE = ("", "bandwidth", "load", "rate", "throughput", "need", "needs", "required")
_RATE_UNIT = re.compile(r"[(\[]?\s*([kmg])(bits?/s|bits?|b/s|bps)\s*[)\]]?$", re.IGNORECASE)
_MBPS = {"k": 1e-3, "m": 1.0, "g": 1e3}
_MOST_MBPS = 100_000
# What people, spreadsheets and databases write where they have no value.
_NO_VALUE = re.compile(
    r"#\S+|err:\d+|[-–—?.]*|n[/.]? ?[avd]\.?|k\. ?a\.|null|none|nan|tb[acd]|unknown|not \w+",
    re.IGNORECASE,
)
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

    def value(self, column: str) -> str:
        """Empty if the cell is, or says that it has no value."""
        cell = self.cells.get(column, "")
        return "" if _NO_VALUE.fullmatch(cell) else cell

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
    return next((column for column, words in RATES.items() if re.fullmatch(words, word)), None)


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


def mbps_in(row: Row, column: str, mark: str | None) -> float:
    cell = row.cells[column]
    if cell == "-":
        return 0.0
    unit = _RATE_UNIT.search(cell[-20:]) or _RATE_UNIT.search(_plain(row.headings[column]))
    if unit and unit[2] in ("B/s", "Bps"):
        raise row.error(column, f"is in {unit[1]}{unit[2]}, which may mean bytes: write Mb/s")
    number = number_in(row, column, _RATE_UNIT.sub("", cell[:100]), mark)
    mbps = round(number * (_MBPS[unit[1].lower()] if unit else 1), 9)
    if not 0 <= mbps <= _MOST_MBPS:
        raise row.error(column, f"is not from 0 to {_MOST_MBPS:,} Mb/s")
    return mbps


def decimal_mark(cells: list[str]) -> str | None:
    """The mark that the numbers show beyond doubt, which "1,234" alone does not."""
    for cell in cells:
        if (last := re.search(r"([.,])([0-9]+)$", cell)) and cell.count(last[1]) == 1:
            is_grouped = re.fullmatch(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}", cell)
            if not is_grouped:
                return last[1]
    return None


def coordinate(row: Row, axis: str, mark: str | None) -> float:
    text = row.cells[axis]
    if axis in ("latitude", "longitude"):
        text, mark = text.replace(",", ".").removesuffix("°"), "."
    value = number_in(row, axis, text, mark)
    if abs(value) > _RANGES[axis]:
        raise row.error(axis, f"is beyond ±{_RANGES[axis]:,.0f}")
    return value


def number_in(row: Row, column: str, text: str, mark: str | None) -> float:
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
