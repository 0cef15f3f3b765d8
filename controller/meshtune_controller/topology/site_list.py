"""A CSV of sites, as spreadsheets save it: any usual separator, decimal mark or title rows."""

import codecs
import csv
import io
import re
from pathlib import Path

from meshtune_agent.errors import InputError, printable
from meshtune_agent.textfile import decode, read_bytes
from meshtune_controller.scenario import MAX_ROUTERS, Scenario
from meshtune_controller.topology.cells import COLUMNS_NAMED, Row, column_of, columns_of
from meshtune_controller.topology.sites import sites_scenario
from meshtune_controller.topology.wording import some_of

MAX_BYTES = 4 * 2**20
_MAX_TITLE_ROWS = 20
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|summe|gesamt):?", re.IGNORECASE)


def _as_excel_means_it(error: UnicodeError) -> tuple[str, int]:
    """In the West, it saves a plain CSV as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("excel", _as_excel_means_it)


def read_site_list(path: Path, notes: list[str]) -> Scenario:
    rows, separator = _rows(path, notes)
    # Spreadsheets that separate by commas write decimal points.
    return sites_scenario(rows, "." if separator == "," else None, str(path), notes)


def _rows(path: Path, notes: list[str]) -> tuple[list[Row], str]:
    raw = read_bytes(path, MAX_BYTES)
    if (text := decode(raw, "excel")) != decode(raw, "ignore"):
        notes.append("the file is not UTF-8, so took it as Windows-1252; check the names")
    separator, header_line = _find_header(text, path)
    lines = io.StringIO(text).readlines()[header_line:]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    try:
        headings = next(reader)
        _check_headings(headings, f"{path}: line {header_line + 1}", notes)
        for cells in reader:
            place = f"{path}: line {header_line + reader.line_num}"
            cells = [cell.strip() for cell in cells]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if any(cells[len(headings) :]):
                raise InputError(f"{place}: {len(cells)} cells under {len(headings)} headings")
            if len(rows) == MAX_ROUTERS:
                raise InputError(f"{place}: more than {MAX_ROUTERS:,} sites")
            row = Row.under(place, headings, cells)
            if _TOTAL.fullmatch(next(filter(None, cells))):
                notes.append(f"left out line {header_line + reader.line_num}, a row of totals")
            elif rows or not _holds_units(row):
                rows.append(row)
    except csv.Error as error:
        raise InputError(f"{path}: line {header_line + reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: there is no site under the headings")
    return rows, separator


def _holds_units(row: Row) -> bool:
    """As under the headings of a surveyor's table: no name, and no digit in the position."""
    position = "".join(row.cells.get(axis, "") for axis in Row.AXES)
    is_named = row.cells.get("id") or row.cells.get("name")
    return bool(position) and not is_named and not re.search(r"\d", position)


def _find_header(text: str, path: Path) -> tuple[str, int]:
    for number, line in enumerate(text.split("\n", _MAX_TITLE_ROWS)[:_MAX_TITLE_ROWS]):
        for separator in ",;\t|":
            found = {column_of(cell.strip().strip('"')) for cell in line.split(separator, 1000)}
            if {"x", "y"} <= found or {"latitude", "longitude"} <= found:
                return separator, number
    raise InputError(
        f"{path}: no line has the headings x and y (metres), or latitude and longitude"
    )


def _check_headings(headings: list[str], place: str, notes: list[str]) -> None:
    columns = columns_of(headings, place)
    if not ({"x", "y"} <= columns.keys() or {"latitude", "longitude"} <= columns.keys()):
        raise InputError(f"{place}: the headings of the position are quoted as one cell")
    unused = ("latitude", "longitude") if {"x", "y"} <= columns.keys() else ("x", "y")
    if unread := [printable(h) for h in headings if h.strip() and column_of(h) in (None, *unused)]:
        notes.append(f"ignored the columns {some_of(unread, COLUMNS_NAMED)}")
