"""Which log records are wanted, and times as people write them."""

import argparse
import contextlib
import math
import re
import time
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from meshtune_agent.telemetry.topics import Document

LEVELS = ("debug", "info", "warning", "error")
MAX_RECORDS = 100_000
_SPAN = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)(?: ago)?")
_CLOCK = re.compile(r"(?=.)(yesterday|today)?(?:\s*(?:at )?(\d\d?)(:\d\d(?::\d\d)?))?")
_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class LogFilter(NamedTuple):
    # Empty: any.
    routers: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    # This or worse.
    level: str = "debug"
    since: float | None = None
    until: float | None = None
    # Also what others logged of those routers: moves made with them, and a follower's events.
    as_peer: bool = False

    def admits(self, record: Document) -> bool:
        until = math.inf if self.until is None else self.until
        named, peers = [record["router"]], record.get("peers")
        if self.as_peer:
            named += [record.get("follower"), *(peers if isinstance(peers, list) else ())]
        return (
            (not self.routers or any(name in self.routers for name in named))
            and record["event"] in (self.events or (record["event"],))
            and LEVELS.index(record["level"]) >= LEVELS.index(self.level)
            and (self.since is None or self.since <= record["time"])
            and record["time"] <= until
        )


def moment(text: str) -> float:
    """An argparse type: a span back from now, a time of day, or an ISO date, local if zoneless."""
    written = text.strip()
    if span := _SPAN.fullmatch(written.lower()):
        return time.time() - float(span[1]) * _UNITS_S[span[2]]
    if clock := _CLOCK.fullmatch(written.lower()):
        day = date.today() - timedelta(days=1 if clock[1] == "yesterday" else 0)
        written = f"{day} {clock[2] or 0:0>2}{clock[3] or ':00'}"
    try:
        return datetime.fromisoformat(written).timestamp()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time like 90s, 2h, 7d, 14:30, 'yesterday 20:00' or 2026-03-01T14:30"
        ) from None


def past_moment(text: str) -> float:
    """The same, but a time of day that is yet to come is yesterday's."""
    if (seconds := moment(text)) > time.time():
        with contextlib.suppress(argparse.ArgumentTypeError):
            seconds = moment(f"yesterday {text.strip()}")
    if seconds > time.time():
        raise argparse.ArgumentTypeError(f"{text!r} is in the future")
    return seconds


def local_time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"


def iso_time(seconds: float) -> str:
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")
