"""The links of a house, from the walls and floors that its list of sites names."""

import cmath
import re
from collections.abc import Collection, Mapping
from itertools import combinations

from meshtune_agent.errors import InputError
from meshtune_controller.generators import Point
from meshtune_controller.propagation import HEARD_DBM, MAX_POWER_DBM, path_loss_db
from meshtune_controller.topology.cells import Row

# Between a plasterboard wall and a brick one, and a concrete floor, in 5 GHz.
WALL_DB, FLOOR_DB = 6.0, 13.0
_STOREY_M = 3.0
# Sites that are further apart are in different buildings, with no floor between them.
_BUILDING_M = 30.0
_MAX_SITES = 300
_FLOOR_NAMES = {r"ground|main|g|gf|eg|erdgeschoss": 0, r"basement|cellar|b|ug|keller": -1}


def indoor_links(
    rows: Mapping[str, Row],
    places: Mapping[str, Point],
    gateways: Collection[str],
    origin: str,
    notes: list[str],
) -> list[dict[str, object]]:
    """None if the list names no wall and only one floor. `walls` counts from the gateway."""
    walls = {key: _walls(row) for key, row in rows.items()}
    floors = {key: _floor(row) for key, row in rows.items()}
    if len(rows) < 2 or (not any(walls.values()) and len(set(floors.values())) == 1):
        return []
    if len(rows) > _MAX_SITES:
        notes.append(f"ignored walls and floors, which are read for up to {_MAX_SITES} sites")
        return []
    points = {key: complex(*place) for key, place in places.items()}
    centre = points[min(rows, key=lambda key: (walls[key], key not in gateways))]
    # Sites on one side of the gateway share their walls, and those on opposite sides add them.
    depth = {key: cmath.rect(walls[key], cmath.phase(points[key] - centre)) for key in rows}
    links: list[dict[str, object]] = []
    for a, b in combinations(rows, 2):
        across_m = abs(points[a] - points[b])
        storeys = abs(floors[a] - floors[b])
        loss_db = float(path_loss_db(abs(complex(across_m, storeys * _STOREY_M))))
        loss_db += WALL_DB * abs(depth[a] - depth[b])
        loss_db += FLOOR_DB * storeys * (across_m <= _BUILDING_M)
        if (signal_dbm := round(MAX_POWER_DBM - loss_db, 1)) >= HEARD_DBM:
            links.append({"a": a, "b": b, "signal_dbm": signal_dbm})
    if not links:
        raise InputError(f"{origin}: through these walls and floors, no two sites hear each other")
    notes.append(
        f"links follow from distance, with {WALL_DB:g} dB for a wall and {FLOOR_DB:g} for a floor"
    )
    return links


def _walls(row: Row) -> float:
    cell = row.value("walls") or "0"
    if not re.fullmatch(r"[0-9]{1,2}([.,][0-9]{1,9})?", cell):
        raise row.error("walls", "is not the number of walls between the site and the gateway")
    return float(cell.replace(",", "."))


def _floor(row: Row) -> int:
    cell = re.sub(r"floor|\s", "", row.value("floor").lower().replace("−", "-")) or "0"
    if number := re.fullmatch(r"([-+]?[0-9]{1,3})(st|nd|rd|th|[.,]0+|\.?(og)?)", cell):
        return int(number[1])
    for names, floor in _FLOOR_NAMES.items():
        if re.fullmatch(names, cell):
            return floor
    raise row.error("floor", "is not a floor's number, such as 0, 1 or -1")
