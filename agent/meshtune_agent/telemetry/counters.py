"""The rate of each network interface, from the kernel's byte counters."""

import time
from pathlib import Path

# Over less time than this, a rate is mostly noise.
_LEAST_S = 1.0

# By interface: Mb/s sent, and received.
Rates = dict[str, tuple[float, float]]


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
                name: (max(sent - was[0], 0) * scale, max(received - was[1], 0) * scale)
                for name, (sent, received) in self._bytes.items()
                if (was := before.get(name))
            }
        return self._rates


def _read_bytes() -> dict[str, tuple[int, int]]:
    lines = Path("/proc/net/dev").read_text(errors="replace").splitlines()[2:]
    rows = ((name.strip(), rest.split()) for name, _, rest in (s.rpartition(":") for s in lines))
    return {name: (int(columns[8]), int(columns[0])) for name, columns in rows}
