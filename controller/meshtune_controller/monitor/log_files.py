"""Reads agents' logs from files: JSON lines, syslog in its usual forms, or a saved export.

A log is often shared with other programs, cut off by rotation, or gzipped. Whatever is left out is
counted in a note.
"""

import re
import unicodedata
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.log_filter import LEVELS
from meshtune_controller.monitor.log_text import DECODER, PIECE_CHARACTERS, pieces

MAX_DEPTH = 8
# What marks a line as ours even when it is too damaged to read.
_OURS = re.compile(r'\{\s*\\?"(time|level|router|event)\\?"\s*:')
_ALIASES = {"warn": "warning", "err": "error", "critical": "error", "notice": "info"}
_YEARS = range(1970, 9999)


def read_log(path: Path, notes: list[str]) -> Iterator[Document]:
    """`-` is standard input. A record's `time` is in seconds since 1970."""
    records = damaged = foreign = 0
    first_damage = ""
    for place, content, too_long in pieces(path):
        try:
            if too_long:
                raise ValueError(f"it is longer than {PIECE_CHARACTERS:,} characters")
            found = _records(content, path.name)
        except (ValueError, RecursionError) as error:
            cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
            damaged, first_damage = damaged + 1, first_damage or f"{place}: {cause}"
            continue
        records += len(found)
        if not found:
            foreign += 1
        yield from found
    if not records and (damaged or foreign):
        cause = first_damage or 'no agent\'s records; its format must be "json" or "syslog"'
        raise InputError(f"{path}: {cause}")
    if not records:
        notes.append(f"{path}: it is empty")
    if damaged:
        notes.append(f"{path}: left out {damaged} damaged records; the first is {first_damage}")
    if foreign:
        notes.append(f"{path}: left out {foreign} lines that are not an agent's records")


def _records(item: object, file_name: str) -> list[Document]:
    """None in another program's line. Raises ValueError for one of ours that is damaged."""
    if isinstance(item, str):
        item = _embedded(item)
    if not isinstance(item, dict):
        return []
    if "event" in item or {"time", "level", "router"} <= item.keys():
        return [_record(item, file_name)]
    # What `meshtune logs --json`, `journalctl -o json` and Docker put around records.
    inner = item.get("events") or item.get("MESSAGE") or item.get("log")
    wrapped = inner if isinstance(inner, list) else [inner]
    return [record for each in wrapped for record in _records(each, file_name)]


def _record(item: Document, file_name: str) -> Document:
    level = str(item.get("level")).strip().lower()
    level = _ALIASES.get(level, level)
    if level not in LEVELS:
        raise ValueError(f"the level must be one of {', '.join(LEVELS)}")
    if not item.get("event"):
        raise ValueError("it names no event")
    if _depth(item) > MAX_DEPTH:
        raise ValueError("nested too deeply")
    head = {
        "time": _seconds(item.get("time")),
        "level": level,
        "router": unicodedata.normalize("NFC", str(item.get("router") or file_name)),
        "event": " ".join(str(item["event"]).split()),
    }
    return head | item | head


def _embedded(line: str) -> object:
    """The JSON object in a line, after whatever syslog has put before it."""
    ours = _OURS.search(line)
    if (start := line.find("{")) < 0:
        return None
    try:
        found, end = DECODER.raw_decode(line, start)
    except ValueError:
        if ours:
            raise ValueError("it is cut short, or is not JSON") from None
        return None
    if _OURS.search(line, end):
        raise ValueError("it holds more than one record")
    if ours and "\N{REPLACEMENT CHARACTER}" in line[start:end]:
        raise ValueError("it is not UTF-8 text")
    return found


def _seconds(time: object) -> float:
    try:
        moment = datetime.fromisoformat(str(time).strip())
        if moment.year in _YEARS:
            return moment.timestamp()
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"the time {str(time)[:40]!r} is not like 2026-03-01T12:00:00Z")


def _depth(value: object) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0
