"""Files that commands write: named sensibly, and whole or not at all."""

import argparse
import os
from pathlib import Path

import yaml

from meshtune_agent.errors import InputError
from meshtune_controller.documents import MAX_YAML_BYTES, YAML_SUFFIXES
from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_file import scenario_json

_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def picture_path(text: str) -> Path:
    """An argparse type."""
    return _output_path(text, _PICTURE_SUFFIXES)


def json_path(text: str) -> Path:
    """An argparse type."""
    return _output_path(text, (".json",))


def scenario_path(text: str) -> Path:
    """An argparse type."""
    return _output_path(text, (".json", *YAML_SUFFIXES))


def write_scenario(path: Path, scenario: Scenario) -> None:
    if path.suffix.lower() not in YAML_SUFFIXES:
        write_atomically(path, scenario_json(scenario).encode())
        return
    document = scenario.model_dump(mode="json", exclude_none=True)
    text = yaml.safe_dump(
        document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200
    )
    if len(content := text.encode()) > MAX_YAML_BYTES:
        raise InputError(f"{path}: this mesh is too large to be read back as YAML; save it as JSON")
    write_atomically(path, content)


def refuse_to_overwrite(source: str | Path | None, output: Path | None) -> None:
    if source and output and Path(source).exists() and output.exists() and output.samefile(source):
        raise InputError(f"{output}: this is the file being read; save under another name")


def write_atomically(path: Path, content: bytes) -> None:
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def _output_path(text: str, suffixes: tuple[str, ...]) -> Path:
    """Checked before the work starts, so that a slip costs no search."""
    path = Path(text)
    if path.suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path
