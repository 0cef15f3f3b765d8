"""Cuts a log file into lines, or into the elements of its JSON list, a piece at a time."""

import contextlib
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.errors import InputError
from meshtune_agent.textfile import as_text

MAX_CHARACTERS = 256 * 2**20
# Of one line or element. A file that is no longer than this is parsed whole.
PIECE_CHARACTERS = 2 * 2**20
DECODER = json.JSONDecoder(parse_constant=str)
_INDENTED = re.compile(r"\s*[\[{]\s*\n")
# A bare list, or the one that `meshtune logs --json`, the controller's API or ubus gives.
_LIST_START = re.compile(r'\s*(\{\s*("\w+"\s*:\s*\d+\s*,\s*)*"(events|log)"\s*:\s*)?\[\s*(?=[{"])')
_LIST_END = re.compile(r'\s*\]\s*(,\s*"\w+"\s*:\s*\d+\s*)*\}?')
# Of an indented object at the top level, as `journalctl -o json-pretty` writes one after another.
_OBJECT_START = re.compile(r"\s*(?=\{\s*\n)")
_NEXT_OBJECT = re.compile(r"\n\{\s*\n")
_COMMA = re.compile(r"\s*,\s*")


class Piece(NamedTuple):
    place: str
    # A line, or an element's value.
    content: object
    # Why it cannot be read, if it cannot.
    damage: str = ""


def pieces(path: Path) -> Iterator[Piece]:
    """`-` is standard input."""
    try:
        with contextlib.ExitStack() as stack:
            file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            window = _Window(_unpacked(io.BufferedReader(file)))  # type: ignore[arg-type]
            yield from _whole(window) if window.ended else _streamed(window)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _unpacked(file: io.BufferedReader) -> io.TextIOWrapper:
    if file.peek().startswith(b"\x1f\x8b"):
        file = io.BufferedReader(gzip.GzipFile(fileobj=file))
    # A log starts with zeros once it has been rotated under its writer.
    skipped = 0
    while skipped < MAX_CHARACTERS and (start := file.peek()).startswith(b"\0"):
        skipped += len(file.read(len(start) - len(start.lstrip(b"\0"))))
    # Another program's stray bytes are no reason to refuse a syslog.
    return as_text(file, errors="replace")


class _Window:
    """From `at`, `text` holds a piece's length of the file, or all the rest."""

    def __init__(self, file: io.TextIOWrapper) -> None:
        self._file = file
        self._characters = 0
        self.text, self.at, self.ended = "", 0, False
        self.move_to(0)

    def move_to(self, at: int) -> None:
        self.at = at
        while not self.ended and len(self.text) - self.at <= PIECE_CHARACTERS:
            more = self._file.read(PIECE_CHARACTERS + 1)
            self._characters += len(more)
            if self._characters > MAX_CHARACTERS:
                raise ValueError(f"larger than the limit of {MAX_CHARACTERS:,} characters")
            self.text, self.at = self.text[self.at :] + more, 0
            self.ended = len(more) <= PIECE_CHARACTERS

    def skip(self, pattern: re.Pattern[str]) -> bool:
        if found := pattern.match(self.text, self.at):
            self.move_to(found.end())
        return found is not None


def _whole(window: _Window) -> Iterator[Piece]:
    try:
        whole = DECODER.decode(window.text)
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and _INDENTED.match(window.text):
            if _NEXT_OBJECT.search(window.text.lstrip()):
                return _streamed(window)
            raise ValueError(f"line {error.lineno}: {error.msg}") from None
        return _lines(window)
    if isinstance(whole, dict):
        whole = next(
            (v for key in ("events", "log") if isinstance(v := whole.get(key), list)), [whole]
        )
    elements = whole if isinstance(whole, list) else [whole]
    return (Piece(f"record {number}", each) for number, each in enumerate(elements, 1))


def _streamed(window: _Window) -> Iterator[Piece]:
    numbers = count(1)
    while window.skip(_LIST_START):
        for number in numbers:
            try:
                element, end = DECODER.raw_decode(window.text, window.at)
            except (ValueError, RecursionError):
                raise ValueError(f"record {number}: it is cut short, or is not JSON") from None
            window.move_to(end)
            yield Piece(f"record {number}", element)
            if window.skip(_LIST_END):
                break
            window.skip(_COMMA)
    while window.skip(_OBJECT_START):
        place = f"record {next(numbers)}"
        try:
            element, end = DECODER.raw_decode(window.text, window.at)
            yield Piece(place, element)
        except (ValueError, RecursionError):
            yield Piece(place, "", "it is cut short, or is not JSON")
            following = _NEXT_OBJECT.search(window.text, window.at)
            end = following.start() if following else len(window.text)
        window.move_to(end)
    yield from _lines(window)


def _lines(window: _Window) -> Iterator[Piece]:
    for number in count(1):
        too_long = False
        while (end := window.text.find("\n", window.at)) < 0 and not window.ended:
            too_long = True
            window.move_to(len(window.text))
        line = window.text[window.at : None if end < 0 else end]
        if too_long or len(line) > PIECE_CHARACTERS:
            yield Piece(f"line {number}", "", f"it is longer than {PIECE_CHARACTERS:,} characters")
        elif line.strip():
            yield Piece(f"line {number}", line)
        if end < 0:
            return
        window.move_to(end + 1)
