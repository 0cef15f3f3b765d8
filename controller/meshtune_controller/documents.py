"""JSON, TOML and YAML files as plain data, within limits and with no key silently dropped."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import BaseModel, Field, ValidationError

from meshtune_agent.config.toml import parse_toml
from meshtune_agent.errors import InputError, describe, printable
from meshtune_agent.textfile import read_text, unseen_cause

MAX_BYTES = 32 * 2**20
# The YAML parser is about a hundred times slower than the others.
MAX_YAML_BYTES = 2**20
YAML_SUFFIXES = (".yaml", ".yml")
MAX_DEPTH = 32
# A value of three bytes takes a hundred in memory, and a TOML table nearly a thousand. So these
# limit the marks that begin one. A snapshot of MAX_BYTES, at one value a line, has fewer.
MAX_JSON_MARKS, MAX_TOML_MARKS = 4_000_000, 1_000_000
MAX_KEYS = 100_000
_Model = TypeVar("_Model", bound=BaseModel)
_Item = TypeVar("_Item")
# For every list in a file. Each fault takes about a kilobyte, so only a list's first is sought.
ListOf = Annotated[list[_Item], Field(fail_fast=True)]
TupleOf = Annotated[tuple[_Item, ...], Field(fail_fast=True)]


def read_document(path: Path) -> Any:
    """Parse `path` by its suffix; as JSON if that says nothing."""
    suffix = path.suffix.lower()
    is_yaml = suffix in YAML_SUFFIXES
    text = read_text(path, MAX_YAML_BYTES if is_yaml else MAX_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        if is_yaml:
            return _parse_yaml(text)
        if suffix == ".toml":
            _limit_marks(text, ",[{=.", MAX_TOML_MARKS)
            return parse_toml(text)
        _limit_marks(text, ",[{", MAX_JSON_MARKS)
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = f"line {line}: {error.problem}"
    except RecursionError:
        cause = "nested too deeply"
    except (ValueError, yaml.YAMLError) as error:
        cause = str(error)
    raise InputError(f"{path}: {printable(cause)}{unseen_cause(text)}")


def validated(model: type[_Model], document: object, origin: str) -> _Model:
    _limit_keys(document, origin)
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from None


def _limit_marks(text: str, marks: str, most: int) -> None:
    if sum(map(text.count, marks)) > most:
        raise ValueError(f"too many values: it has more than {most:,} of the marks {marks}")


def _limit_keys(document: object, origin: str) -> None:
    waiting = [document]
    while waiting:
        value = waiting.pop()
        if isinstance(value, list):
            waiting += value
        elif isinstance(value, dict):
            if len(value) > MAX_KEYS:
                raise InputError(f"{origin}: an object has more than {MAX_KEYS:,} keys")
            waiting += value.values()


def _unique_keys(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r} appears twice in one object")
        mapping[key] = value
    return mapping


def _parse_yaml(text: str) -> Any:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise ValueError(f"nested deeper than {MAX_DEPTH} levels")
    return _YamlReader().plain(yaml.compose(text, yaml.BaseLoader))


class _YamlReader:
    """Leaves scalars as text for the model to convert: a router `no` or `010` keeps its id."""

    def __init__(self) -> None:
        self._values_left = MAX_YAML_BYTES

    def plain(self, node: yaml.Node | None) -> Any:
        self._values_left -= 1
        if self._values_left < 0:
            raise ValueError(f"its aliases expand to more than {MAX_YAML_BYTES:,} values")
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            own = _unique_keys((str(self.plain(k)), self.plain(v)) for k, v in node.value)
            merged = own.pop("<<", [])
            for defaults in merged if isinstance(merged, list) else [merged]:
                if not isinstance(defaults, dict):
                    raise ValueError(f"line {node.start_mark.line + 1}: << needs a mapping")
                own = defaults | own
            return own
        if isinstance(node, yaml.ScalarNode) and (
            node.style or node.value not in ("", "~", "null")
        ):
            return node.value
        return None
