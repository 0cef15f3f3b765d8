"""Reads and writes scenario files."""

from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_controller.documents import read_document, validated
from meshtune_controller.scenario import Scenario


def read_scenario(path: Path) -> Scenario:
    return parse_scenario(read_document(path), str(path))


def parse_scenario(document: object, origin: str) -> Scenario:
    if not isinstance(document, dict):
        raise InputError(f"{origin}: a scenario is an object with a list of routers")
    return validated(Scenario, document, origin)


def scenario_json(scenario: Scenario) -> str:
    return scenario.model_dump_json(indent=1, exclude_none=True) + "\n"
