"""Takes a message out of whatever a logging system has put around it."""

import contextlib
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from meshtune_agent.telemetry.topics import Document

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\S*"
_DAY = rf"(?P<month>{'|'.join(_MONTHS)}) +(?P<day>\d\d?) (?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?)"
_TAG = r"(?P<program>[^\s:\[{]+)(?:\[(?P<pid>\d+)\])?: ?"
# OpenWrt's `log_prefix` comes before the tag, and a relay may repeat the tag in the message.
_OF_INTEREST = r"meshtune[\w-]*|procd|systemd|kernel"
_PREFIX = rf"(?:[^:\[{{]{{1,64}}: (?=(?:{_OF_INTEREST})[\[:]))?"
_INNER_TAG = re.compile(rf"{_PREFIX}(?=(?:{_OF_INTEREST})[\[:]){_TAG}")
_CLOCK = re.compile(r"(?<![\d./])(\d\d?)[:.](\d\d)[:.](\d\d)(?![\d.])")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_HEADS = tuple(
    map(
        re.compile,
        (
            # OpenWrt's logread.
            rf"\w\w\w {_DAY} (?P<year>\d{{4}}) (?:\[[\d.]+\] )?\w+\.(?P<severity>\w+) {_TAG}",
            # LuCI's page.
            rf"\[(?P<local>[^\]]{{12,80}})\] \w+\.(?P<severity>\w+):? {_TAG}",
            # RFC 5424.
            rf"(?:<(?P<priority>\d+)>)?1 (?P<iso>{_ISO}) (?P<host>\S+) (?P<program>\S+) "
            r"(?P<pid>\S+) \S+ (?:-|(?:\[[^\]]*\])+) ?",
            # RFC 3164, and its files with either kind of time; BusyBox adds the severity.
            rf"(?:<(?P<priority>\d+)>)?(?:{_DAY}|(?P<iso>{_ISO})) (?P<host>\S+) "
            rf"(?:\w+\.(?P<severity>\w+) )?{_PREFIX}{_TAG}",
            _TAG,
        ),
    )
)
# The keys of the journal, rsyslog, syslog-ng, ubus and Docker.
_MESSAGE_KEYS = ("MESSAGE", "message", "msg", "log")
_PROGRAM_KEYS = ("SYSLOG_IDENTIFIER", "PROGRAM", "programname", "app-name", "syslogtag", "program")
_HOST_KEYS = ("_HOSTNAME", "HOST", "hostname", "host")
_TIME_KEYS = ("timereported", "timestamp", "@timestamp", "ISODATE", "time")
_SEVERITY_KEYS = ("PRIORITY", "priority", "syslogseverity", "severity")
_SEVERITIES = ("emerg", "alert", "crit", "err", "warn", "notice", "info", "debug")


class Line(NamedTuple):
    """Whatever is not known is None."""

    text: str
    program: str | None = None
    pid: str | None = None
    host: str | None = None
    # With no zone if the log gives none.
    time: datetime | None = None
    # The log gives no year, so that of `time` is only a leap year.
    yearless: bool = False
    # From 0, an emergency, to 7.
    severity: int | None = None


def parsed(text: str) -> Line:
    """It may have been copied from a terminal or a web page."""
    text = _COLOUR.sub("", text)
    for head in _HEADS:
        if found := head.match(text.replace("\xa0", " ")):
            parts = found.groupdict()
            line = Line(
                text[found.end() :],
                parts["program"],
                parts["pid"],
                parts.get("host"),
                _time_in(parts),
                yearless=bool(parts.get("month") and not parts.get("year")),
                severity=_severity(parts.get("severity") or parts.get("priority")),
            )
            line = _retagged(line)
            if (local := parts.get("local")) and "meshtune" in text:
                return line._replace(time=_in_any_language(local))
            return line
    return Line(text)


def _retagged(line: Line) -> Line:
    inner = _INNER_TAG.match(line.text)
    # A process that merely quotes another's name has a pid of its own.
    if not inner or (
        line.pid not in (None, "-", inner["pid"]) and inner["program"] != line.program
    ):
        return line
    text, pid = line.text[inner.end() :], inner["pid"] or line.pid
    return line._replace(text=text, program=inner["program"], pid=pid)


def _in_any_language(written: str) -> datetime | None:
    """As a browser writes it. The zone is left out: the agent's own records show what it is."""
    written = " ".join(word for word in written.split() if not (word.isupper() and word[2:]))
    if not (clocks := list(_CLOCK.finditer(written))):
        return None
    clock = clocks[-1]
    hour = _hour_in(f"{written[: clock.start()]}{clock[1]}:00:00{written[clock.end() :]}")
    return hour and hour + timedelta(minutes=int(clock[2]), seconds=int(clock[3]))


@lru_cache(1024)
def _hour_in(written: str) -> datetime | None:
    import dateparser  # slow to load

    # Where the month comes first, browsers give its name.
    order = "YMD" if written[:4].isdigit() else "DMY"
    settings = {"DATE_ORDER": order, "STRICT_PARSING": True, "PARSERS": ["absolute-time"]}
    found: datetime | None = dateparser.parse(written, settings=settings)
    return found and found.replace(tzinfo=None)


def unwrapped(item: Document) -> Iterator[Line]:
    """The lines in a logging system's JSON object."""
    message = _first(item, _MESSAGE_KEYS)
    # The journal gives bytes for what is not plain text.
    if isinstance(message, list) and all(type(b) is int and 0 <= b < 256 for b in message):
        message = bytes(message).decode(errors="replace")
    if not isinstance(message, str):
        return
    program, host = _first(item, _PROGRAM_KEYS), _first(item, _HOST_KEYS)
    for text in message.rstrip("\n").split("\n"):
        line = Line(text, str(program).split("[")[0].rstrip(":")) if program else parsed(text)
        line = _retagged(line) if program and f"{line.program}[" in text else line
        # With no program in front, a word and a colon are part of the message.
        line = line if program or line.pid or line.time or "source" in item else Line(text)
        yield line._replace(
            pid=line.pid or str(item.get("_PID") or item.get("procid") or "") or None,
            host=line.host or (str(host) if host else None),
            time=line.time or _time_of(item),
            severity=line.severity or _severity(_first(item, _SEVERITY_KEYS)),
        )


def _first(item: Document, keys: tuple[str, ...]) -> object:
    return next((item[key] for key in keys if key in item), None)


def _severity(given: object) -> int | None:
    """From its name, its number, or a priority that has the facility too."""
    word = str(given).lower()
    if word.isascii() and word.isdigit() and len(word) <= 3:
        return int(word) % 8
    return next((n for n, name in enumerate(_SEVERITIES) if word.startswith(name)), None)


def _time_in(parts: dict[str, str | None]) -> datetime | None:
    written = parts.get("iso")
    if month := parts.get("month"):
        day = f"{parts.get('year') or 2000}-{_MONTHS.index(month) + 1:02}-{parts['day']:0>2}"
        written = f"{day}T{parts['clock']}"
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(written or "")
    return None


def _time_of(item: Document) -> datetime | None:
    written = _first(item, _TIME_KEYS)
    with contextlib.suppress(ValueError, TypeError, OverflowError, OSError):
        if microseconds := item.get("__REALTIME_TIMESTAMP"):
            return datetime.fromtimestamp(int(microseconds) / 1e6).astimezone()
        if isinstance(written, int | float):
            # ubus counts milliseconds.
            return datetime.fromtimestamp(
                written / 1000 if written > 1e11 else written
            ).astimezone()
        return datetime.fromisoformat(str(written))
    return None
