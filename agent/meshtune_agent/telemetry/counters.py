"""The rate of each network interface, from the kernel's byte counters."""

import time
from pathlib import Path
from typing import NamedTuple

# Over less time than this, a rate is mostly noise.
_LEAST_S = 1.0
# Of /proc/net/dev.
_RECEIVED_COLUMN, _SENT_COLUMN = 0, 8

# By interface: Mb/s sent, and received.
Rates = dict[str, tuple[float, float]]


class _Bytes(NamedTuple):
    sent: int
    received: int


class Counters:
    def __init__(self) -> None:
        self._rates: Rates = {}
        self._read_at, self._bytes = time.monotonic(), _read_bytes()

    def rates(self) -> Rates:
        """Averaged since the previous call."""
        now = time.monotonic()
        if now - self._read_at >= _LEAST_S:
            before, scale = self._bytes, 8e-6 / (now - self._read_at)
            self._read_at, self._bytes = now, _read_bytes()
            self._rates = {
                name: (
                    max(count.sent - was.sent, 0) * scale,
                    max(count.received - was.received, 0) * scale,
                )
                for name, count in self._bytes.items()
                if (was := before.get(name))
            }
        return self._rates


def _read_bytes() -> dict[str, _Bytes]:
    lines = Path("/proc/net/dev").read_text(errors="replace").splitlines()[2:]
    rows = ((name.strip(), rest.split()) for name, _, rest in (s.rpartition(":") for s in lines))
    return {name: _Bytes(int(row[_SENT_COLUMN]), int(row[_RECEIVED_COLUMN])) for name, row in rows}
