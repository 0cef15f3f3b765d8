"""Lists of sites as map programs save them: the points of a GeoJSON, KML or KMZ file."""

import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated
from xml.etree import ElementTree

from pydantic import Field

from meshtune_agent.errors import InputError, printable
from meshtune_agent.textfile import read_bytes
from meshtune_controller.documents import ListOf, validated
from meshtune_controller.scenario import MAX_ITEMS, Scenario
from meshtune_controller.topology.cells import COLUMNS_NAMED, Row, column_of
from meshtune_controller.topology.network_map import ForeignPart
from meshtune_controller.topology.sites import sites_scenario
from meshtune_controller.topology.wording import counted, some_of

MAX_KML_BYTES = 8 * 2**20
GEOJSON_TYPES = ("FeatureCollection", "Feature")
# Where it is in the file, its longitude and latitude, and its properties.
_Point = tuple[str, Sequence[object], Mapping[str, object]]


class _Geometry(ForeignPart):
    type: str
    coordinates: list[object] = Field(default_factory=list)


class _Feature(ForeignPart):
    id: str | None = None
    geometry: _Geometry | None = None
    properties: dict[str, object] | None = None


class _Features(ForeignPart):
    features: Annotated[ListOf[_Feature], Field(max_length=MAX_ITEMS)]


class _WithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, name: str, public_id: str | None, system_id: str | None) -> None:
        raise ValueError("KML has no DOCTYPE: remove that line")


def parse_geojson(document: dict[str, object], origin: str, notes: list[str]) -> Scenario:
    if document["type"] == "Feature":
        document = {"features": [document]}
    features = validated(_Features, document, origin).features
    points: list[_Point] = []
    for number, feature in enumerate(features):
        shape = feature.geometry or _Geometry(type="Point")
        place: object = shape.coordinates
        # QGIS saves a layer of points so, if it came from a shapefile.
        if shape.type == "MultiPoint" and len(shape.coordinates) == 1:
            place = shape.coordinates[0]
        elif shape.type != "Point":
            continue
        said = feature.properties or {}
        if feature.id and not any(column_of(key) in ("id", "name") for key in said):
            said = said | {"id": feature.id}
        points.append((f"features[{number}]", place if isinstance(place, list) else [place], said))
    return _scenario(points, len(features), origin, notes)


def read_kml(path: Path, notes: list[str]) -> Scenario:
    raw = read_bytes(path, MAX_KML_BYTES)
    try:
        kml = _unzipped(raw, path) if raw.startswith(b"PK") else raw.lstrip()
        root = ElementTree.fromstring(kml, ElementTree.XMLParser(target=_WithoutEntities()))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: {printable(str(error))}") from None
    marks = root.findall(".//{*}Placemark")
    if not marks and root.find(".//{*}NetworkLink") is not None:
        raise InputError(f"{path}: it only links to a map elsewhere; export the map's own data")
    points: list[_Point] = []
    for number, mark in enumerate(marks, 1):
        found = mark.findall("{*}Point") or mark.findall("{*}MultiGeometry/{*}Point")
        if len(found) != 1:
            continue
        said: dict[str, object] = {
            **{
                d.get("name", ""): d.findtext("{*}value")
                for d in mark.iterfind("{*}ExtendedData/{*}Data")
            },
            **{d.get("name", ""): d.text for d in mark.iterfind("{*}ExtendedData/*/{*}SimpleData")},
        }
        if name := mark.findtext("{*}name"):
            said = {key: v for key, v in said.items() if column_of(key) != "name"} | {"name": name}
        place = (found[0].findtext("{*}coordinates") or "").strip()
        points.append((f"placemark {number}", place.split(",") if place else [], said))
    return _scenario(points, len(marks), str(path), notes)


def _unzipped(raw: bytes, path: Path) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if not names:
                raise InputError(f"{path}: the archive holds no .kml file")
            with archive.open(names[0]) as file:
                kml = file.read(MAX_KML_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: {printable(str(error))}") from None
    if len(kml) > MAX_KML_BYTES:
        raise InputError(f"{path}: it unpacks to more than {MAX_KML_BYTES:,} bytes")
    return kml


def _scenario(points: Sequence[_Point], features: int, origin: str, notes: list[str]) -> Scenario:
    if not points:
        raise InputError(f"{origin}: it has no point, and each site is a point")
    if others := features - len(points):
        notes.append(f"left out {counted(others, 'line or shape')}: only points are read")
    rows = []
    unread: dict[str, None] = {}
    for where, position, said in points:
        place = f"{origin}: {where}"
        if len(position) not in (0, 2, 3, 4):
            raise InputError(f"{place}: a point is a longitude, a latitude and perhaps a height")
        cells = {str(k): "" if value is None else str(value).strip() for k, value in said.items()}
        unread |= dict.fromkeys(key for key in cells if not column_of(key))
        # The geometry says where it is, whatever the properties repeat.
        cells = {k: v for k, v in cells.items() if column_of(k) not in (None, *Row.AXES)}
        longitude, latitude = position[:2] or ("", "")
        cells |= {"longitude": str(longitude).strip(), "latitude": str(latitude).strip()}
        rows.append(Row.under(place, list(cells), list(cells.values())))
    if unread:
        notes.append(f"ignored the properties {some_of(map(printable, unread), COLUMNS_NAMED)}")
    return sites_scenario(rows, ".", origin, notes)
