"""Starts the traffic, and keeps what its receivers have counted."""

import asyncio
import json
import sys
from collections import deque

from meshtune_controller.scenario import GATEWAY, Flow
from meshtune_emulation.emulator import traffic
from meshtune_emulation.emulator.namespaces import INTERNET, namespace_of, uses_nat
from meshtune_emulation.layout import INTERNET_V4, Node
from meshtune_emulation.metrics import Metrics, measure

_HISTORY_S = 120


class Meter:
    def __init__(self, flows: tuple[Flow, ...], nodes: list[Node], rate_share: float) -> None:
        """`flows` are sent as they are, and figures are scaled back up from `rate_share`."""
        self._rate_share = rate_share
        ends = {node.name: (namespace_of(node), node.client_v4(0)[:-1]) for node in nodes}
        ends[GATEWAY] = (INTERNET, INTERNET_V4)
        self._routes = [
            traffic.Route(
                ends[flow.source][0],
                ends[flow.target][0],
                ends[flow.source][1],
                ends[flow.target][1],
                flow.mbps,
                flow.source == GATEWAY and uses_nat(nodes),
            )
            for flow in flows
        ]
        # The time, and for each flow the bytes received and those bytes times their delay.
        self._totals: deque[tuple[float, list[tuple[int, float]]]]
        self._totals = deque(maxlen=int(_HISTORY_S / traffic.REPORT_S))

    async def run(self) -> None:
        if not self._routes:
            return
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-m",
            traffic.__name__,
            stdin=pipe,
            stdout=pipe,
            process_group=0,
            limit=2**24,
        )
        assert process.stdin and process.stdout
        process.stdin.write(json.dumps(self._routes).encode() + b"\n")
        async for line in process.stdout:
            self._totals.append(json.loads(line))
        raise RuntimeError("the traffic generator has stopped")

    def flows(self, seconds: float) -> list[tuple[float, float]]:
        """Each flow's rate and mean delay over the last `seconds`."""
        if len(self._totals) < 2:
            return [(0.0, 0.0)] * len(self._routes)
        now, last = self._totals[-1]
        older = [sample for sample in self._totals if sample[0] <= now - seconds]
        then, first = older[-1] if older else self._totals[0]
        spans = [(b[0] - a[0], b[1] - a[1]) for a, b in zip(first, last, strict=True)]
        mbps_per_byte = 8e-6 / (now - then) / self._rate_share
        return [(size * mbps_per_byte, wait / size if size else 0.0) for size, wait in spans]

    def metrics(self, seconds: float) -> Metrics:
        flows = self.flows(seconds)
        offered = [route.mbps / self._rate_share for route in self._routes]
        return measure(offered, [mbps for mbps, _ in flows], [delay_s for _, delay_s in flows])
