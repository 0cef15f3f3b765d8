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
from meshtune_controller.monitor.log_failures import Failures, is_agent
from meshtune_controller.monitor.log_filter import LEVELS
from meshtune_controller.monitor.log_lines import Line, parsed, unwrapped
from meshtune_controller.monitor.log_text import DECODER, pieces

MAX_DEPTH = 8
# What marks a line as ours even when it is too damaged to read.
_OURS = re.compile(r'\{\s*\\?"(time|level|router|event)\\?"\s*:')
_HEAD = ["time", "level", "router", "event"]
_ALIASES = {"warn": "warning", "err": "error", "critical": "error", "notice": "info"}
_YEARS = range(1970, 9999)


def read_log(path: Path, notes: list[str]) -> Iterator[Document]:
    """`-` is standard input. A record's `time` is in seconds since 1970."""
    records = damaged = foreign = 0
    first_damage, failures = "", Failures(path.name)
    for place, content, damage in pieces(path):
        try:
            if damage:
                raise ValueError(damage)
            found = [(line, item and _record(item, path.name)) for line, item in _items(content)]
        except (ValueError, RecursionError) as error:
            cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
            damaged, first_damage = damaged + 1, first_damage or f"{place}: {cause}"
            continue
        foreign += not found
        for line, record in found:
            if record:
                yield from failures.learn(line, record)
                yield record
            if record or failures.take(line):
                records += 1
            else:
                foreign += 1
    yield from failures.rest()
    if not records and (damaged or foreign):
        cause = first_damage or 'no agent\'s records; its format must be "json" or "syslog"'
        raise InputError(f"{path}: {cause}")
    if not records:
        notes.append(f"{path}: it is empty")
    if damaged:
        notes.append(f"{path}: left out {damaged} damaged records; the first is {first_damage}")
    if foreign:
        notes.append(f"{path}: left out {foreign} lines that are not an agent's records")


def _items(content: object) -> Iterator[tuple[Line, Document | None]]:
    """Each line, with the agent's record in it if it has one. Raises ValueError for damage."""
    if isinstance(content, str):
        yield from _in_line(parsed(content))
    elif not isinstance(content, dict):
        return
    elif "event" in content or {"time", "level", "router"} <= content.keys():
        yield Line(""), content
    # What `meshtune logs --json` and ubus put around records.
    elif isinstance(inner := content.get("events") or content.get("log"), list):
        for each in inner:
            yield from _items(each)
    else:
        for line in unwrapped(content):
            yield from _in_line(line)


def _in_line(line: Line) -> Iterator[tuple[Line, Document | None]]:
    """Under another program's name, a record must begin just as the agent's do."""
    ours = line.program is None or is_agent(line)
    try:
        found = _embedded(line.text)
    except ValueError:
        if ours or line.time is None:
            raise
        found = None
    if not isinstance(found, dict) or not (ours or list(found)[: len(_HEAD)] == _HEAD):
        yield line, None
    elif inner := list(_items(found)):
        yield from ((line if record and not each.text else each, record) for each, record in inner)
    else:
        yield line, None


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
