"""Tells the formats of mesh files apart."""

from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.documents import read_document
from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_file import parse_scenario
from meshtune_controller.snapshot import is_snapshot, parse_snapshot
from meshtune_controller.topology.meshviewer import parse_meshviewer
from meshtune_controller.topology.netjson import parse_netjson
from meshtune_controller.topology.site_list import read_site_list


def is_site_list(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def read_mesh(path: Path, notes: list[str]) -> tuple[Scenario, bool]:
    """The mesh in `path`, and whether it was imported from another project's format."""
    if is_site_list(path):
        return read_site_list(path, notes), True
    return parse_mesh(read_document(path), str(path), notes)


def parse_mesh(document: object, origin: str, notes: list[str]) -> tuple[Scenario, bool]:
    if is_snapshot(document):
        notes.append("this is a snapshot: took its mesh and traffic, without its settings")
        return parse_snapshot(document, origin).scenario(), False
    if not isinstance(document, dict) or "routers" in document:
        return parse_scenario(document, origin), False
    if "type" in document:
        return parse_netjson(document, origin, notes), True
    if "nodes" in document:
        return parse_meshviewer(document, origin, notes), True
    raise InputError(
        f'{origin}: not a scenario (no "routers"), a NetJSON graph (no "type") '
        'or a meshviewer.json (no "nodes")'
    )
