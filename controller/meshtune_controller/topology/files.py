"""Tells the formats of mesh files apart."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from meshtune_agent.errors import InputError
from meshtune_agent.textfile import decode, read_text
from meshtune_controller.documents import MAX_BYTES, read_document
from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.snapshot import is_snapshot, parse_snapshot
from meshtune_controller.topology import dumps
from meshtune_controller.topology.ffmap import is_node_list, parse_ffmap
from meshtune_controller.topology.geo import GEOJSON_TYPES, parse_geojson, read_kml
from meshtune_controller.topology.meshviewer import parse_meshviewer
from meshtune_controller.topology.netjson import parse_netjson
from meshtune_controller.topology.site_list import read_site_list

# A scenario is taken as it is. A map has measured links, and a list of sites only positions.
Source = Literal["scenario", "map", "sites"]
_Reader = Callable[[Path, list[str]], tuple[Scenario, Source]]

_HEAD_BYTES = 4096
_AS_SITES = "save its sites as CSV, GeoJSON or KML"
_ONE_VIEW = "it is one router's view, without the links between others"
_BATCTL = ("a table of batctl", f"{_ONE_VIEW}; use `batadv-vis -f jsondoc`")
# Formats that are known and not read, each with what to do instead: by suffix,
_UNREAD_SUFFIXES = {
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".numbers"), ("a workbook", "save the sheet as CSV")),
    ".shp": ("a shapefile", _AS_SITES),
    ".gpkg": ("a GeoPackage", _AS_SITES),
    **dict.fromkeys((".gz", ".zip", ".xz", ".bz2", ".zst"), ("an archive", "unpack it")),
}
# by how the file begins,
_UNREAD_HEADS = {
    r"\[B\.A\.T\.M\.A\.N\. adv": _BATCTL,
    r'\{\s*"primary"\s*:': ("batadv-vis's format json", "use `batadv-vis -f jsondoc`"),
    r'\[\s*\{[^}]*"(orig|neigh)_address"': _BATCTL,
    r"BABEL \d|add (interface|neighbour|route) ": ("a dump of babeld", _ONE_VIEW),
    r"HTTP/\d": ("an HTTP answer with its headers", "save only the body, as curl does"),
    r"(?i)<!doctype html|<html": ("a web page", "save the map's data, often data/meshviewer.json"),
    r"(?s)<.*<gpx": ("GPX", _AS_SITES),
    r"(?s)<.*<cnml": ("guifi.net's CNML", "convert it to NetJSON, as netdiff does"),
    r"(?s)<.*<(graphml|gexf)": ("GraphML or GEXF", "save it as node-link JSON, as NetworkX does"),
}
# and by the `type` of a JSON object.
_UNREAD_TYPES = {
    "Topology": ("TopoJSON", _AS_SITES),
    **{
        kind: (f"a NetJSON {kind}", "ask for the NetworkGraph")
        for kind in ("DeviceConfiguration", "DeviceMonitoring", "NetworkRoutes")
    },
}


def is_document(path: Path) -> bool:
    """Whether it is to be read as JSON, TOML or YAML."""
    return _reader(path) is None


def read_mesh(path: Path, notes: list[str]) -> tuple[Scenario, Source]:
    if reader := _reader(path):
        return reader(path, notes)
    return parse_mesh(read_document(path), str(path), notes)


def parse_mesh(document: object, origin: str, notes: list[str]) -> tuple[Scenario, Source]:
    if is_snapshot(document):
        notes.append("this is a snapshot: took its mesh and traffic, without its settings")
        return parse_snapshot(document, origin).scenario(), "scenario"
    if not isinstance(document, dict) or "routers" in document:
        return parse_scenario(document, origin), "scenario"
    if unread := _unread_document(document):
        raise _not_read(origin, *unread)
    if document.get("type") in GEOJSON_TYPES:
        return parse_geojson(document, origin, notes), "sites"
    if "batadv" in document or is_node_list(document):
        return parse_ffmap(document, origin, notes), "map"
    for key, parse in (
        ("type", parse_netjson),
        ("nodes", parse_meshviewer),
        ("vis", dumps.parse_batadv_vis),
        ("topology", dumps.parse_olsr_json),
    ):
        if key in document:
            return parse(document, origin, notes), "map"
    raise InputError(
        f'{origin}: not a scenario (no "routers"), NetJSON or GeoJSON (no "type"), a map '
        '(no "nodes"), or a dump of batman-adv or OLSR (no "vis" or "topology")'
    )


def _reader(path: Path) -> _Reader | None:
    """For all that is not JSON, TOML or YAML."""
    suffix = path.suffix.lower()
    if suffix in _UNREAD_SUFFIXES:
        raise _not_read(str(path), *_UNREAD_SUFFIXES[suffix])
    head = _head(path)
    for start, unread in _UNREAD_HEADS.items():
        if re.match(start, head):
            is_txtinfo = head.startswith("HTTP/") and "Table: " in head
            if not is_txtinfo:
                raise _not_read(str(path), *unread)
    if suffix in (".kml", ".kmz") or re.match(r"(?s)<.*<kml|<kml", head):
        return lambda path, notes: (read_kml(path, notes), "sites")
    if re.search(r"(?m)^\s*Table: (Links|Neighbors|Topology|HNA|MID|Routes)\s*$", head):
        return _of_text(dumps.parse_olsr_text)
    if re.search(r"(?m)^\s*(strict )?(di)?graph\b[^\n:=]*\s*\{", head):
        return _of_text(dumps.parse_dot)
    if suffix in (".csv", ".tsv", ".txt") and not re.match(r'\{\s*"', head):
        return lambda path, notes: (read_site_list(path, notes), "sites")
    return None


def _head(path: Path) -> str:
    """Nothing of a pipe, which can be read only once, or of a file that its reader will refuse."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return decode(file.read(_HEAD_BYTES), "replace").lstrip()
    except OSError:
        return ""


def _of_text(parse: Callable[[str, str, list[str]], Scenario]) -> _Reader:
    return lambda path, notes: (parse(read_text(path, MAX_BYTES), str(path), notes), "map")


def _unread_document(document: dict[str, object]) -> tuple[str, str] | None:
    body, nodes = document.get("JSON", document), document.get("nodes")
    if isinstance(body, dict) and {"rows", "update_seq"} <= body.keys():
        return "an export of OpenWifiMap", "use a router's OLSR dump"
    first = nodes[0] if isinstance(nodes, list) and nodes else None
    if isinstance(first, dict) and "status" in first and not {"links", "edges"} & document.keys():
        return "Freifunk's nodelist.json", "it has no links; use the map's meshviewer.json"
    if "systemTime" in document and "topology" not in document:
        return "olsrd's jsoninfo without the topology", "ask it for /all"
    return _UNREAD_TYPES.get(str(document.get("type")))


def _not_read(origin: str, what: str, advice: str) -> InputError:
    return InputError(f"{origin}: this is {what}, which meshtune does not read: {advice}")
