"""Progress on standard error: the agents' decisions as they happen, and a line of throughput."""

import os
import sys
import time

from meshtune_agent.errors import printable
from meshtune_agent.logs import sentence
from meshtune_emulation.emulator.machine import Record
from meshtune_emulation.metrics import MOVES, Metrics

# The other end of each of these is told in a line of its own.
_ROUTINE = (
    "started",
    "reloaded",
    "route found",
    "uplink up",
    "cell opened",
    "next hops chosen",
    "branch followed",
    "mode changed",
)
_BAR_WIDTH = 24
_STATUS_GAP_S = 3.0
_STYLES = {"heading": "1;36", "warning": "33", "error": "31", "status": "1"}


class Display:
    def __init__(self, quiet: bool) -> None:
        # Show only the agents' errors.
        self.quiet = quiet
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._colour = self._terminal and not os.environ.get("NO_COLOR")
        self._started_at = time.monotonic()
        self._lost_a_route: set[str] = set()
        self._status = ""
        self._status_at = -_STATUS_GAP_S

    def say(self, text: str, style: str = "") -> None:
        if not self.quiet or style == "error":
            self._write(f"{self._clock()} {text}", style)

    def record(self, record: Record) -> None:
        router, event, level = record["router"], record.get("event"), record.get("level", "")
        if event == "route lost":
            self._lost_a_route.add(router)
        mended = event == "route found" and router in self._lost_a_route
        if mended or (event not in _ROUTINE and level != "debug"):
            self.say(f"{printable(router):<8} {_headline(record)}", level)

    def throughput(self, metrics: Metrics) -> None:
        filled = round(metrics.delivery * _BAR_WIDTH)
        self.status(f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] {metrics}")

    def status(self, text: str) -> None:
        """On a terminal, the last line, redrawn in place. Elsewhere, a line every few seconds."""
        if self.quiet:
            return
        if self._terminal:
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self._status = self._styled(f"{self._clock()} {text}"[: width - 1], "status")
            print(f"\r\x1b[K{self._status}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= self._status_at + _STATUS_GAP_S:
            self._status_at = time.monotonic()
            self.say(text)

    def clear(self) -> None:
        if self._status:
            self._status = ""
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _write(self, line: str, style: str) -> None:
        erase = "\r\x1b[K" if self._status else ""
        print(
            f"{erase}{self._styled(line, style)}\n{self._status}",
            end="",
            file=sys.stderr,
            flush=True,
        )

    def _styled(self, text: str, style: str) -> str:
        return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if self._colour and style in _STYLES else text

    def _clock(self) -> str:
        return f"{time.monotonic() - self._started_at:5.1f}s"


def _headline(record: Record) -> str:
    """Moves are most of what is shown, so they get a short form."""
    event = record.get("event")
    if event not in MOVES:
        return sentence(record)
    peers = ", ".join(record["peers"])
    what = f"links to {peers}" if event == "link moved" else f"takes {peers} from {record['was']}"
    where = f"{'on' if event == 'link moved' else 'to'} channel {record['channel']}"
    if record.get("width_mhz", 20) != 20:
        where += f" at {record['width_mhz']} MHz"
    gain = f" (+{record['gain_mbps']} Mb/s expected)" if "gain_mbps" in record else ""
    return printable(f"{what} {where}: {record['why']}{gain}")
