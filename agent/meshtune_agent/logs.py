"""Log lines, for programs or for people. Both carry the same fields."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from meshtune_agent.errors import printable

# `meshtune status` needs only the wording, and these would double its time to start.
if TYPE_CHECKING:
    from structlog.typing import EventDict, Processor, WrappedLogger

    from meshtune_agent.config.schema import LogConfig

_HEAD = ("time", "level", "router", "event")


def sentence(record: Mapping[str, Any]) -> str:
    """What happened, why, and on what figures."""
    fields = {key: value for key, value in record.items() if key not in (*_HEAD, "why")}
    if "channel" in fields:
        band = fields.pop("band", None)
        for key, width_key in (("channel", "width_mhz"), ("was", "was_width_mhz")):
            if key in fields:
                fields[key] = channel_label(fields[key], fields.pop(width_key, None), band)
    figures = " ".join(f"{key}={_plain(value)}" for key, value in fields.items())
    why = f": {record['why']}" if record.get("why") else ""
    return printable(f"{record.get('event')}{why}  {figures}".rstrip())


def channel_label(primary: object, width_mhz: object, band: object) -> str:
    """`36`; `36/80` if it is wide; and `6g37`, since 6 GHz repeats the other bands' numbers."""
    name = f"6g{primary}" if band == 6 else _plain(primary)
    return name if width_mhz in (None, 20) else f"{name}/{width_mhz}"


def _plain(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _as_text(_logger: WrappedLogger, _method: str, record: EventDict) -> str:
    clock = datetime.fromisoformat(record["time"])
    return f"{clock:%H:%M:%S} {record['level']:<7} {sentence(record)}"


def _as_json(_logger: WrappedLogger, _method: str, record: EventDict) -> str:
    head = {key: record[key] for key in _HEAD if key in record}
    return json.dumps(head | dict(record), default=str, separators=(",", ":"))


class _Syslog:
    def __init__(self) -> None:
        import syslog

        syslog.openlog("meshtune", syslog.LOG_PID, syslog.LOG_DAEMON)
        self.debug = lambda line: syslog.syslog(syslog.LOG_DEBUG, line)
        self.info = lambda line: syslog.syslog(syslog.LOG_INFO, line)
        self.warning = lambda line: syslog.syslog(syslog.LOG_WARNING, line)
        self.error = lambda line: syslog.syslog(syslog.LOG_ERR, line)


class _Output:
    def _write(self, line: str) -> None:
        """A full disk, or a reader that has gone, costs the line and nothing more."""
        with contextlib.suppress(OSError):
            sys.stdout.write(line + "\n")
            sys.stdout.flush()

    debug = info = warning = error = _write


def configure(config: LogConfig, *taps: Processor) -> None:
    """Each of `taps` sees every record before it is written."""
    import structlog

    text = config.format == "text" or (config.format == "auto" and sys.stdout.isatty())
    sink = _Syslog() if config.format == "syslog" else _Output()
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", key="time"),
            *taps,
            _as_text if text else _as_json,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(config.level),
        logger_factory=lambda *_: sink,
    )
