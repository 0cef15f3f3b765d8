"""A CSV of sites, as spreadsheets save it: any usual separator, decimal mark or title rows."""

import csv
import io
import logging
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from bs4 import UnicodeDammit

from meshtune_agent.errors import InputError, printable
from meshtune_agent.textfile import read_bytes
from meshtune_controller.generators import RELIABLE_RANGE_M
from meshtune_controller.scenario import MAX_RADIOS, MAX_ROUTERS, Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.topology.network_map import to_metres
from meshtune_controller.topology.wording import counted, some_of

MAX_BYTES = 4 * 2**20
# As Excel saves a plain CSV in the West. The second has the five bytes that the first lacks.
_WESTERN = ("windows-1252", "latin-1")
# Tried in turn, unless there is a byte-order mark.
_ENCODINGS = ("utf-8", *_WESTERN)
# It warns of lost characters in an empty file. With Latin-1 last, none is ever lost.
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)
_MAX_TITLE_ROWS = 20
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
_YES = ("1", "1.0", "true", "yes", "y", "x", "ja", "wahr")
_NO = ("", "0", "0.0", "false", "no", "n", "-", "nein", "falsch")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|summe|gesamt):?", re.IGNORECASE)
_RANGES = {"x": 1e8, "y": 1e8, "latitude": 90, "longitude": 180}


@dataclass(frozen=True)
class _Row:
    place: str
    cells: dict[str, str]

    def error(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.place}: {column}: {self.cells[column][:40]!r} {cause}")


def read_site_list(path: Path, notes: list[str]) -> Scenario:
    rows, separator = _rows(path, notes)
    axes = ("x", "y") if {"x", "y"} <= rows[0].cells.keys() else ("latitude", "longitude")
    mark = _decimal_mark([row.cells[axis] for row in rows for axis in axes])
    # Spreadsheets that separate by commas write decimal points.
    mark = mark or ("." if separator == "," else None)
    sites: dict[str, dict[str, object]] = {}
    places: dict[str, tuple[float, float]] = {}
    for number, row in enumerate(rows):
        label = next((column for column in ("id", "name") if column in row.cells), None)
        key = row.cells[label] if label else f"r{number}"
        if label and (not key or key in sites):
            raise row.error(label, "appears twice" if key else "is empty")
        sites[key] = _site(key, row)
        if any(row.cells[axis] for axis in axes):
            places[key] = (_coordinate(row, axes[0], mark), _coordinate(row, axes[1], mark))
    if not places:
        raise InputError(f"{path}: no site has a position")
    if unplaced := [key for key in sites if key not in places]:
        notes.append(
            f"left out {counted(len(unplaced), 'site')} with no position: {some_of(unplaced)}"
        )
    if axes[0] == "latitude":
        places = to_metres(places)
    elif len(places) > 1 and all(
        0 < max(c) - min(c) < 1 for c in zip(*places.values(), strict=True)
    ):
        raise InputError(f"{path}: all sites are within a metre; name degrees latitude, longitude")
    notes.append(f"links follow from distance: open ground, up to {RELIABLE_RANGE_M:g} m")
    routers = [sites[key] | {"x": x, "y": y} for key, (x, y) in places.items()]
    return parse_scenario({"routers": routers}, str(path))


def _text(path: Path, notes: list[str]) -> str:
    decoded = UnicodeDammit(read_bytes(path, MAX_BYTES), user_encodings=_ENCODINGS)
    text = io.StringIO(decoded.unicode_markup, newline=None).read()
    if decoded.original_encoding in _WESTERN:
        lines = enumerate(text.split("\n"), 1)
        line = next((number for number, each in lines if not each.isascii()), 1)
        if "\0" in text:
            raise InputError(f"{path}: line {line}: not UTF-8 text; save it as UTF-8")
        notes.append(f"line {line} is not UTF-8, so took the file as Windows-1252; check the names")
    return text


def _rows(path: Path, notes: list[str]) -> tuple[list[_Row], str]:
    text = _text(path, notes)
    separator, header_line = _find_header(text, path)
    lines = io.StringIO(text).readlines()[header_line:]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[_Row] = []
    try:
        headings = next(reader)
        columns = _columns(headings, f"{path}: line {header_line + 1}", notes)
        for cells in reader:
            place = f"{path}: line {header_line + reader.line_num}"
            cells = [unicodedata.normalize("NFC", cell).strip() for cell in cells]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if any(cells[len(headings) :]):
                raise InputError(f"{place}: {len(cells)} cells under {len(headings)} headings")
            if len(rows) == MAX_ROUTERS:
                raise InputError(f"{place}: more than {MAX_ROUTERS:,} sites")
            row = _Row(place, {c: cells[i] if i < len(cells) else "" for c, i in columns.items()})
            if _TOTAL.fullmatch(next(filter(None, cells))):
                notes.append(f"left out line {header_line + reader.line_num}, a row of totals")
            elif rows or not _holds_units(row):
                rows.append(row)
    except csv.Error as error:
        raise InputError(f"{path}: line {header_line + reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: there is no site under the headings")
    return rows, separator


def _holds_units(row: _Row) -> bool:
    """As under the headings of a surveyor's table: no name, and no digit in the position."""
    position = "".join(row.cells.get(axis, "") for axis in _RANGES)
    is_named = row.cells.get("id") or row.cells.get("name")
    return bool(position) and not is_named and not re.search(r"\d", position)


def _find_header(text: str, path: Path) -> tuple[str, int]:
    for number, line in enumerate(text.split("\n", _MAX_TITLE_ROWS)[:_MAX_TITLE_ROWS]):
        for separator in ",;\t|":
            found = {_column(cell.strip().strip('"')) for cell in line.split(separator, 1000)}
            if {"x", "y"} <= found or {"latitude", "longitude"} <= found:
                return separator, number
    raise InputError(
        f"{path}: no line has the headings x and y (metres), or latitude and longitude"
    )


def _column(heading: str) -> str | None:
    return _COLUMN.get(re.sub(r"[\s_-]", "", _UNIT.sub("", heading[:100].strip().lower())))


def _columns(headings: list[str], place: str, notes: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if column := _column(heading):
            if column in columns:
                other = headings[columns[column]]
                raise InputError(f"{place}: both {other!r} and {heading!r} give the {column}")
            columns[column] = index
    if not ({"x", "y"} <= columns.keys() or {"latitude", "longitude"} <= columns.keys()):
        raise InputError(f"{place}: the headings of the position are quoted as one cell")
    if unread := [printable(h) for h in headings if h.strip() and not _column(h)]:
        notes.append(f"ignored the columns {some_of(unread)}")
    return columns


def _site(key: str, row: _Row) -> dict[str, object]:
    site: dict[str, object] = {"id": key}
    if (name := row.cells.get("name")) and name != key:
        site["name"] = name
    gateway = row.cells.get("gateway", "").lower()
    if gateway not in _YES + _NO:
        raise row.error("gateway", "is neither yes nor no")
    site["gateway"] = gateway in _YES
    if radios := row.cells.get("radios"):
        if not re.fullmatch(rf"0*[0-{MAX_RADIOS}]([.,]0+)?", radios):
            raise row.error("radios", f"is not a whole number from 0 to {MAX_RADIOS}")
        site["radio_count"] = int(float(radios.replace(",", ".")))
    return site


def _decimal_mark(cells: list[str]) -> str | None:
    """The mark that the numbers show beyond doubt, which "1,234" alone does not."""
    for cell in cells:
        if (last := re.search(r"([.,])([0-9]+)$", cell)) and cell.count(last[1]) == 1:
            is_grouped = re.fullmatch(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}", cell)
            if not is_grouped:
                return last[1]
    return None


def _coordinate(row: _Row, axis: str, mark: str | None) -> float:
    text = re.sub(r"[\s'\u2019]", "", row.cells[axis]).replace("−", "-")
    if axis in ("latitude", "longitude"):
        text = text.replace(",", ".").removesuffix("°")
    elif mark is None and re.fullmatch(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}", text):
        raise row.error(axis, "is ambiguous: drop the thousands mark, or a decimal")
    else:
        mark = mark or "."
        group = "," if mark == "." else "."
        if re.fullmatch(rf"[-+]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{mark}][0-9]*)?", text):
            text = text.replace(group, "")
        text = text.replace(mark, ".")
    if not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        raise row.error(axis, "is not a number")
    if abs(float(text)) > _RANGES[axis]:
        raise row.error(axis, f"is beyond ±{_RANGES[axis]:,.0f}")
    return float(text)
