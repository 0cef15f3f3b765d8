"""What a log says in plain text when an agent fails: its traceback, and its supervisor's words.

Such a line names no router, and its time often has no zone or year. The agent's own records in
the same file supply those.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.log_lines import Line

# Of those that wait for their host's first record; and of one traceback, from its end.
_MOST_WAITING, _TRACEBACK_LINES = 10_000, 200
_MOST_HOSTS = 10_000
_TRACEBACK = re.compile(r"\s*(\+ Exception Group )?Traceback \(most recent call last\)")
_CHAINED = ("During handling of the above exception", "The above exception was the direct cause")
# The agent's `text` format, which is not read back.
_TEXT_RECORD = re.compile(r"\d\d:\d\d:\d\d (debug|info|warning|error) ")
_FAILING = r"(Main process exited|Failed with result|Start request repeated|Watchdog timeout)"
_SUPERVISORS = {
    "procd": re.compile(r"Instance meshtune\S* .*(crash loop|not stopped on SIGTERM)"),
    "systemd": re.compile(rf"meshtune\S*\.service: {_FAILING}(?!.*status=0/)"),
}
_KILLED = re.compile(r"Killed process (\d+) \(([^)]*)\)")
_WARNING = 4
_ZONE_STEP_S = 900


def is_agent(line: Line) -> bool:
    return "meshtune" in (line.program or "")


@dataclass
class _Host:
    """As of its agent's last record."""

    router: str | None = None
    pid: str | None = None
    time: float | None = None
    # What to add to the log's zoneless times, read as UTC.
    offset_s: float | None = None
    # The first line of a traceback that may go on, and its text.
    crash: tuple[Line, list[str]] | None = None
    waiting: list[tuple[Line, Document]] = field(default_factory=list)


class Failures:
    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._hosts: dict[str | None, _Host] = {}

    def learn(self, line: Line, record: Document) -> Iterator[Document]:
        """From a record of the agent's. Yields the failures that waited for it."""
        host = self._host(line)
        self._end_crash(host)
        if host.router:
            yield from self._release(host)
        host.pid, host.time = line.pid, record["time"]
        if host.router is None or record["router"] != self._file_name:
            host.router = record["router"]
        if line.time and line.time.tzinfo is None:
            apart_s = record["time"] - _as_utc(line, record["time"])
            host.offset_s = round(apart_s / _ZONE_STEP_S) * _ZONE_STEP_S
        yield from self._release(host)

    def take(self, line: Line) -> bool:
        """A line with no record in it. False if it has nothing to do with the agent."""
        host, text = self._host(line), line.text.rstrip().replace("\xa0", " ")
        if len(host.waiting) >= _MOST_WAITING:
            return False
        own = is_agent(line) or (line.pid is not None and line.pid == host.pid)
        # A file of the agent's own output has no heads, and its last line looks like one.
        bare = line.time is None and line.pid is None and host.time is not None
        if _TRACEBACK.match(text) and (own or bare):
            self._end_crash(host)
            host.crash = (line, [text])
        elif host.crash and (own or bare) and _goes_on(host.crash[1], text):
            whole = f"{line.program}: {text}" if bare and line.program else text
            host.crash[1][:] = [*host.crash[1][1 - _TRACEBACK_LINES :], whole]
        elif is_agent(line) and not _TEXT_RECORD.match(text):
            self._end_crash(host)
            if text and not text.startswith(_CHAINED):
                level = "error" if (line.severity or 0) < _WARNING or bare else "warning"
                # The journal files all of a service's output as information.
                level = "error" if text.startswith("meshtune-agent: ") else level
                host.waiting.append((line, {"level": level, "event": "agent output", "why": text}))
        elif _reports_death(line._replace(text=text), host):
            self._end_crash(host)
            why = {"why": text, "by": line.program}
            host.waiting.append((line, {"level": "error", "event": "agent failing"} | why))
        else:
            return False
        return True

    def rest(self) -> Iterator[Document]:
        for host in self._hosts.values():
            self._end_crash(host)
            yield from self._release(host)

    def _host(self, line: Line) -> _Host:
        known = line.host in self._hosts or len(self._hosts) < _MOST_HOSTS
        name = line.host if known else None
        return self._hosts.get(name) or self._hosts.setdefault(name, _Host())

    def _end_crash(self, host: _Host) -> None:
        if host.crash:
            line, texts = host.crash
            last = next((t for t in reversed(texts) if any(map(str.isalpha, t))), "")
            fields = {"why": last.strip(" |+"), "traceback": texts}
            host.waiting.append((line, {"level": "error", "event": "agent crashed"} | fields))
            host.crash = None

    def _release(self, host: _Host) -> Iterator[Document]:
        waiting, host.waiting = host.waiting, []
        for line, fields in waiting:
            router = host.router or line.host or self._file_name
            head = {"time": _seconds(line, host), "level": fields["level"], "router": router}
            yield head | fields


def _goes_on(texts: list[str], text: str) -> bool:
    """A traceback is indented up to its last line, which names the exception."""
    return len(texts) == 1 or texts[-1].startswith(" ") or text.startswith(" ")


def _reports_death(line: Line, host: _Host) -> bool:
    if line.program == "kernel" and (killed := _KILLED.search(line.text)):
        return killed[1] == host.pid or "meshtune" in killed[2]
    words = _SUPERVISORS.get(line.program or "")
    return bool(words and words.search(line.text))


def _as_utc(line: Line, near: float) -> float:
    """With no year, the one that brings it nearest to `near`."""
    assert line.time
    moment = line.time.replace(tzinfo=UTC)
    if not line.yearless:
        return moment.timestamp()
    year = datetime.fromtimestamp(near, UTC).year
    into_month = timedelta(days=moment.day - 1)
    firsts = (moment.replace(year=each, day=1) for each in (year - 1, year, year + 1))
    return min(((first + into_month).timestamp() for first in firsts), key=lambda s: abs(s - near))


def _seconds(line: Line, host: _Host) -> float:
    if line.time is None or not 1971 <= line.time.year <= 9000:
        return host.time or 0.0
    if line.time.tzinfo:
        return line.time.timestamp()
    now = datetime.now().astimezone()
    local_s = -(now.utcoffset() or timedelta()).total_seconds()
    # With nothing to go by, a log is of the past year and of this machine's zone.
    near = host.time or (now - timedelta(days=181)).timestamp()
    return _as_utc(line, near) + (local_s if host.offset_s is None else host.offset_s)
