"""Which log records are wanted, and times as people write them."""

import argparse
import math
import re
import time
from datetime import UTC, date, datetime
from typing import NamedTuple

from meshtune_agent.telemetry.topics import Document

LEVELS = ("debug", "info", "warning", "error")
MAX_RECORDS = 100_000
_SPAN = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)(?: ago)?")
_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


class LogFilter(NamedTuple):
    # Empty: any.
    routers: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    # This or worse.
    level: str = "debug"
    since: float | None = None
    until: float | None = None

    def admits(self, record: Document) -> bool:
        until = math.inf if self.until is None else self.until
        return (
            record["router"] in (self.routers or (record["router"],))
            and record["event"] in (self.events or (record["event"],))
            and LEVELS.index(record["level"]) >= LEVELS.index(self.level)
            and (self.since is None or self.since <= record["time"])
            and record["time"] <= until
        )


def moment(text: str) -> float:
    """An argparse type: a span back from now, a time today, or an ISO date, local if zoneless."""
    written = text.strip()
    if span := _SPAN.fullmatch(written):
        return time.time() - float(span[1]) * _UNITS_S[span[2]]
    if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", written):
        hour, _, rest = written.partition(":")
        written = f"{date.today()} {hour:0>2}:{rest}"
    try:
        return datetime.fromisoformat(written).timestamp()
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time like 90s, 2h, 7d, 14:30 or 2026-03-01T14:30"
        ) from None


def iso_time(seconds: float) -> str:
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")
