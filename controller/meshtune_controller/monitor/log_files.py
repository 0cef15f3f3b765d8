"""Reads agents' logs from files: JSON lines, syslog in its usual forms, or a saved export.

A log is often shared with other programs, cut off by rotation, or gzipped. Whatever is left out is
counted in a note.
"""

import gzip
import io
import json
import re
import sys
import unicodedata
import zlib
from datetime import datetime
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.topics import Document
from meshtune_agent.textfile import decode
from meshtune_controller.monitor.log_filter import LEVELS

MAX_BYTES = 256 * 2**20
MAX_DEPTH = 8
# What marks a line as ours even when it is too damaged to read.
_OURS = re.compile(r'\{\s*\\?"(time|level|router|event)\\?"\s*:')
_INDENTED = re.compile(r"\s*[\[{]\s*\n")
_ALIASES = {"warn": "warning", "err": "error", "critical": "error", "notice": "info"}
_DECODER = json.JSONDecoder(parse_constant=str)
_YEARS = range(1970, 9999)


def read_log(path: Path, notes: list[str]) -> list[Document]:
    """`-` is standard input. A record's `time` is in seconds since 1970."""
    records, damaged, foreign = [], [], 0
    for place, item in _items(path):
        try:
            found = _records(item, path.name)
        except (ValueError, RecursionError) as error:
            cause = "nested too deeply" if isinstance(error, RecursionError) else str(error)
            damaged.append(f"{place}: {cause}")
            continue
        records += found
        foreign += not found
    if not records and (damaged or foreign):
        cause = (
            damaged[0] if damaged else 'no agent\'s records; its format must be "json" or "syslog"'
        )
        raise InputError(f"{path}: {cause}")
    if not records:
        notes.append(f"{path}: it is empty")
    if damaged:
        notes.append(f"{path}: left out {len(damaged)} damaged records; the first is {damaged[0]}")
    if foreign:
        notes.append(f"{path}: left out {foreign} lines that are not an agent's records")
    return records


def _read(path: Path) -> str:
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES:,} bytes")
    # Another program's stray bytes are no reason to refuse a syslog, nor are the zeros that a log
    # starts with once it has been rotated under its writer.
    return decode(raw.lstrip(b"\0"), errors="replace")


def _items(path: Path) -> list[tuple[str, object]]:
    """Each line, or each element of a file that is one JSON document, with its place."""
    text = _read(path)
    try:
        whole = _DECODER.decode(text)
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and _INDENTED.match(text):
            raise InputError(f"{path}: line {error.lineno}: {error.msg}") from None
        lines = enumerate(re.split(r"\r\n|\r|\n", text), 1)
        return [(f"line {number}", line) for number, line in lines if line.strip()]
    if isinstance(whole, dict):
        whole = whole.get("events", [whole])
    elements = whole if isinstance(whole, list) else [whole]
    return [(f"record {number}", element) for number, element in enumerate(elements, 1)]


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
        found, end = _DECODER.raw_decode(line, start)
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
