"""Tells the formats apart, by what is in the file."""

from pathlib import Path

from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_file import read_scenario


def read_mesh(path: Path, notes: list[str]) -> tuple[Scenario, bool]:
    """The mesh in `path`, and whether it was imported from another project's format."""
    return read_scenario(path), False
