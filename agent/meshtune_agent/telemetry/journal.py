"""The newest log records, numbered, so that a controller can ask again for those it missed."""

import json
import time
from collections import deque
from collections.abc import Callable
from itertools import islice

from structlog.typing import EventDict, WrappedLogger

MAX_BYTES = 256 * 1024
MAX_RECORD_BYTES = 4096
_BATCH_BYTES = 32 * 1024


class Journal:
    def __init__(self) -> None:
        # The serial of the last record. The first is 1.
        self.newest = 0
        self.listeners: list[Callable[[], None]] = []
        self._records: deque[bytes] = deque()
        self._bytes = 0
        self._started_at = time.monotonic()

    @property
    def oldest(self) -> int:
        return self.newest - len(self._records) + 1

    @property
    def uptime_s(self) -> float:
        """Routers often boot with a wrong clock, so telemetry tells the time by this."""
        return round(time.monotonic() - self._started_at, 3)

    def tap(self, _logger: WrappedLogger, _method: str, record: EventDict) -> EventDict:
        fields = {key: value for key, value in record.items() if key not in ("time", "router")}
        text = self._entry(fields)
        if len(text) > MAX_RECORD_BYTES:
            text = self._entry(
                {"level": record["level"], "event": record["event"], "cut_short": True}
            )
        self._records.append(text)
        self.newest, self._bytes = self.newest + 1, self._bytes + len(text)
        while self._bytes > MAX_BYTES:
            self._bytes -= len(self._records.popleft())
        for listener in self.listeners:
            listener()
        return record

    def _entry(self, fields: EventDict) -> bytes:
        """A stray byte in one record must not make its whole batch unreadable."""
        entry = [self.uptime_s, fields]
        text = json.dumps(entry, separators=(",", ":"), default=str, ensure_ascii=False)
        return text.encode(errors="replace")

    def batch(self, after: int) -> tuple[int, list[bytes]]:
        """The next records that are still here, as JSON, and the serial of the first."""
        first, size, records = max(after + 1, self.oldest), 0, []
        for text in islice(self._records, first - self.oldest, None):
            if (size := size + len(text)) > _BATCH_BYTES:
                break
            records.append(text)
        return first, records
