"""Sets a key in the text of a configuration, and leaves all else as it was typed.

tomlkit edits TOML. OpenWrt's `uci` would drop every comment, so each place where an option may go
gives a candidate edit. The parser then picks the one that says what was meant.
"""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from meshtune_agent.config.file import parse_config
from meshtune_agent.config.schema import Config
from meshtune_agent.errors import InputError, describe
from meshtune_agent.uci import syntax

Value = bool | float | str

# A boolean, a number or a word, with or without quotes.
_VALUE = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w.:+-]+)"""


class Setting(NamedTuple):
    # None for a key at the top.
    table: str | None
    key: str
    # None takes the key out.
    value: Value | None

    def __str__(self) -> str:
        return f"{self.table or ''}.{self.key} = {json.dumps(self.value)}".lstrip(".")

    def holds_in(self, config: Config) -> bool:
        found = getattr(getattr(config, self.table) if self.table else config, self.key, None)
        return (str(found) if isinstance(found, Path) else found) == self.value

    def is_stated_in(self, config: Config) -> bool:
        """Whether the file has this key, with any value."""
        table = getattr(config, self.table) if self.table else config
        return table is not None and self.key in table.model_fields_set


def edited(text: str, source: str, setting: Setting) -> str:
    """Raises InputError if `text` or the value is faulty, or if no edit changes this key alone."""
    tables = parse_config(text, source).model_dump()
    pair = {setting.key: setting.value}
    tables |= {setting.table: (tables[setting.table] or {}) | pair} if setting.table else pair
    try:
        wanted = Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(describe(error)) from None
    text = text if text.endswith("\n") else f"{text}\n"
    candidates = _in_uci(text, setting) if syntax.looks_like_uci(text) else _in_toml(text, setting)
    for candidate in candidates:
        with contextlib.suppress(InputError):
            config = parse_config(candidate, source)
            if config == wanted and setting.is_stated_in(config) == (setting.value is not None):
                return candidate
    raise InputError(f"{source}: cannot edit it safely; set {setting} by hand")


def _in_toml(text: str, setting: Setting) -> Iterator[str]:
    # Imported late, since a router with a UCI config never needs it.
    import tomlkit

    document = tomlkit.parse(text)
    table = document.setdefault(setting.table, {}) if setting.table else document
    if setting.value is None:
        table.pop(setting.key, None)
    else:
        table[setting.key] = setting.value
    yield tomlkit.dumps(document)


def _in_uci(text: str, setting: Setting) -> Iterator[str]:
    if setting.value is None:
        yield from _replaced(text, rf"""(?P<here>^.*\b{setting.key}["']?[ \t].*\n)""", "")
        return
    value = f"'{setting.value}'"
    if isinstance(setting.value, bool):
        value = "'1'" if setting.value else "'0'"
    option = f"\toption {setting.key} {value}\n"
    yield from _replaced(text, rf"""\b{setting.key}["']?[ \t]+(?P<here>{_VALUE})""", value)
    table = setting.table or "agent"
    header = rf"""^[ \t]*c(?:onfig)?[ \t]+["']?{table}\b.*\n"""
    options = r"(?:(?:[ \t]*#.*\n)*[ \t]*(?:option|list)\b.*\n)*"
    yield from _replaced(text, rf"{header}{options}(?P<here>)", option)
    yield from _replaced(text, rf"{header}(?P<here>)", option)
    yield f"{text}\nconfig {table} '{table}'\n{option}"


def _replaced(text: str, pattern: str, new: str) -> Iterator[str]:
    """For each match, `text` with `new` in place of the group called `here`."""
    for match in re.finditer(pattern, text, re.MULTILINE):
        yield text[: match.start("here")] + new + text[match.end("here") :]
