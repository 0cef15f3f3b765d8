"""How fast this machine can send to each router, all at once. It takes nothing but SSH."""

import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from statistics import geometric_mean

from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.fleet import READ_S, Fleet, say
from meshtune_controller.fleet.ssh import RouterError

_SINK = "cat /proc/uptime; cat >/dev/null; cat /proc/uptime"
_CHUNK_BYTES = 32 << 10
# More than the pipes take before the connection is open.
_BUFFERED_BYTES = 256 << 10

Speeds = dict[Router, float]


async def measure(fleet: Fleet, routers: Sequence[Router], seconds: float) -> Speeds:
    """In Mb/s. One that cannot be measured is left out."""
    speeds: Speeds = {}

    async def pour(router: Router) -> None:
        sent = 0

        def noise() -> Iterator[bytes]:
            nonlocal sent
            chunk, ends_at = os.urandom(_CHUNK_BYTES), time.monotonic() + seconds
            while sent < _BUFFERED_BYTES or time.monotonic() < ends_at:
                yield chunk
                if (sent := sent + len(chunk)) == _BUFFERED_BYTES:
                    ends_at = time.monotonic() + seconds

        with suppress(RouterError):
            said = await fleet.ssh.send(router.host, _SINK, noise(), READ_S + seconds)
            times = [float(each) for each in re.findall(r"^[0-9]{1,10}\.[0-9]+", said, re.M)]
            if len(times) == 2 and times[1] > times[0]:
                speeds[router] = sent * 8e-6 / (times[1] - times[0])

    if seconds:
        say(f"Measuring for {seconds:g} s")
        await fleet.each(routers, pour)
    return speeds


def ratio(before: Mapping[Router, float], after: Mapping[Router, float]) -> float | None:
    """A mean in which each router counts alike, however fast it is."""
    ratios = [after[router] / mbps for router, mbps in before.items() if router in after]
    return geometric_mean(ratios) if ratios else None
