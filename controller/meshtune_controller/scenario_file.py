"""Reads and writes scenario files."""

from pathlib import Path

from pydantic import ValidationError

from meshtune_agent.errors import InputError, describe
from meshtune_controller.documents import read_document
from meshtune_controller.scenario import Scenario


def read_scenario(path: Path) -> Scenario:
    return parse_scenario(read_document(path), str(path))


def parse_scenario(document: object, origin: str) -> Scenario:
    if not isinstance(document, dict):
        raise InputError(f"{origin}: a scenario is an object with a list of routers")
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from None


def scenario_json(scenario: Scenario) -> str:
    return scenario.model_dump_json(indent=1, exclude_none=True) + "\n"
