"""The agent's configuration as UCI: a section for each TOML table, and an option for each key.

`config agent` holds the top-level keys. A list of tables is a repeated section under the singular
name, as in `config cable`. The schema drives all of this, so a new key needs no change here.
"""

from collections.abc import Iterator
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel

from meshtune_agent.config.schema import Config
from meshtune_agent.errors import InputError
from meshtune_agent.uci import syntax

_TOP = "agent"


class _Table(NamedTuple):
    # Those that lead to it, from the top of the document.
    keys: tuple[str, ...]
    schema: type[BaseModel]
    repeats: bool


# By section type.
_Tables = dict[str, _Table]


def as_tables(text: str, source: str) -> dict[str, Any]:
    """What `tomllib` would give for the same settings. Values are left for pydantic to check."""
    known = _tables(Config, ()) | {_TOP: _Table((), Config, repeats=False)}
    document: dict[str, Any] = {}
    seen = set()
    for section in syntax.parse(text, source):
        place = f"{source}: line {section.line}"
        if section.kind not in known:
            raise InputError(
                f"{place}: unknown section {section.kind}; use {', '.join(sorted(known))}"
            )
        keys, schema, repeats = known[section.kind]
        if section.kind in seen and not repeats:
            raise InputError(f"{place}: a second {section.kind} section")
        seen.add(section.kind)
        table = document
        for key in keys[: -1 if repeats else None]:
            table = table.setdefault(key, {})
        values = {name: _value(section, name, schema, source) for name in section.options}
        if repeats:
            table.setdefault(keys[-1], []).append(values)
        else:
            table.update(values)
    return document


def _tables(schema: type[BaseModel], keys: tuple[str, ...]) -> _Tables:
    tables: _Tables = {}
    for name, field in schema.model_fields.items():
        if inner := _inner_schema(field.annotation):
            repeats = tuple in _types(field.annotation)
            section_type = name.removesuffix("s") if repeats else name
            tables[section_type] = _Table((*keys, name), inner, repeats)
            tables |= _tables(inner, (*keys, name))
    return tables


def _value(section: syntax.Section, name: str, schema: type[BaseModel], source: str) -> object:
    field = schema.model_fields.get(name)
    if field is None or _inner_schema(field.annotation):
        place = f"{source}: line {section.lines[name]}"
        raise InputError(f"{place}: {section.kind}: unknown option {name}")
    types = list(_types(field.annotation))
    if tuple in types:
        return section.words(name)
    if dict in types:
        return dict(pair.partition("=")[::2] for pair in section.words(name))
    if bool in types and section.flag(name) is not None:
        return section.flag(name)
    # pydantic reads "5" as a number, but not as one of a fixed choice of numbers.
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return next((c for c in choices if str(c) == section.options[name]), section.options[name])


def _inner_schema(annotation: object) -> type[BaseModel] | None:
    schemas = (t for t in _types(annotation) if isinstance(t, type) and issubclass(t, BaseModel))
    return next(schemas, None)


def _types(annotation: object) -> Iterator[object]:
    """Every type that an annotation mentions, outermost first."""
    origin = get_origin(annotation)
    if origin not in (Annotated, Union, UnionType):
        yield origin or annotation
    for argument in get_args(annotation):
        yield from _types(argument)
