"""Starts the traffic, and keeps what its receivers have counted."""

import asyncio
import json
import sys
from collections import defaultdict, deque
from collections.abc import AsyncIterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from meshtune_controller.scenario import GATEWAY
from meshtune_emulation.emulator import traffic
from meshtune_emulation.emulator.job import Job
from meshtune_emulation.emulator.namespaces import INTERNET, namespace_of, uses_nat
from meshtune_emulation.emulator.route import Route
from meshtune_emulation.layout import INTERNET_V4, Node
from meshtune_emulation.medium.rates import Floats
from meshtune_emulation.metrics import STARVED, Metrics, measure

_HISTORY_S = 120
_REPORTS_PER_S = round(1 / traffic.REPORT_S)


class _Sample(NamedTuple):
    at: float
    # A row for each field of `traffic.Totals`, and a column for each flow.
    totals: Floats
    # So far, summed over the flows.
    on_s: int
    starved_s: int


class Reading(NamedTuple):
    """By flow, at the scenario's rates."""

    wanted_mbps: list[float]
    mbps: list[float]
    delay_s: list[float]
    starved: float = 0.0

    @property
    def metrics(self) -> Metrics:
        return measure(self.wanted_mbps, self.mbps, self.delay_s)


async def reports_of(module: ModuleType, order: str) -> AsyncIterator[Any]:
    """Run it as a process that reads one line, and prints lines of JSON for ever."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", module.__name__, stdin=pipe, stdout=pipe, process_group=0, limit=2**24
    )
    assert process.stdin and process.stdout
    process.stdin.write(order.encode() + b"\n")
    async for line in process.stdout:
        yield json.loads(line)
    raise RuntimeError(f"{module.__name__} has stopped")


class Meter:
    def __init__(self, job: Job, nodes: list[Node]) -> None:
        self._rate_share, self._flows = job.rate_share, job.scenario.flows
        ends = {node.name: (namespace_of(node), node.client_v4(0)[:-1]) for node in nodes}
        ends[GATEWAY] = (INTERNET, INTERNET_V4)
        routes = [
            Route(
                sender_namespace=ends[flow.source][0],
                receiver_namespace=ends[flow.target][0],
                source=ends[flow.source][1],
                target=ends[flow.target][1],
                download=flow.source == GATEWAY,
                behind_nat=flow.source == GATEWAY and uses_nat(nodes),
            )
            for flow in self._flows
        ]
        self._order = traffic.Order(
            scenario=job.slowed(), routes=routes, seed=job.seed, congestion=job.congestion
        )
        self._samples: deque[_Sample] = deque(maxlen=_HISTORY_S * _REPORTS_PER_S)
        self._mark: _Sample | None = None
        # Its process takes a moment to start.
        self.flowing = asyncio.Event()

    async def run(self) -> None:
        if not self._flows:
            self.flowing.set()
            return
        reports = on_s = starved_s = 0
        async for at, by_flow in reports_of(traffic, self._order.model_dump_json()):
            totals = np.array(by_flow).T
            if reports and reports % _REPORTS_PER_S == 0:
                wanted, received, _ = totals - self._samples[-_REPORTS_PER_S].totals
                # A second counts for a flow that was on in both halves of it.
                on = totals[0] > self._samples[-1].totals[0]
                on &= self._samples[-1].totals[0] > self._samples[-_REPORTS_PER_S].totals[0]
                on_s += int(on.sum())
                starved_s += int((on & (received < STARVED * wanted)).sum())
            self._samples.append(_Sample(at, totals, on_s, starved_s))
            self.flowing.set()
            reports += 1

    def mark(self) -> None:
        """Remember this moment, however long ago it may become."""
        self._mark = self._samples[-1] if self._samples else None

    def read(self, seconds: float) -> Reading:
        """Over the last `seconds`, or as far back as it remembers."""
        samples = [*filter(None, [self._mark]), *self._samples]
        if len(self._samples) < 2:
            nothing = [0.0] * len(self._flows)
            return Reading([flow.mbps for flow in self._flows], nothing, nothing)
        last = samples.pop()
        earlier = (each for each in samples if each.at < last.at)
        first = min(earlier, key=lambda each: abs(last.at - seconds - each.at))
        wanted, received, byte_seconds = last.totals - first.totals
        mbps_per_byte = 8e-6 / (last.at - first.at) / self._rate_share
        return Reading(
            wanted_mbps=(wanted * mbps_per_byte).tolist(),
            mbps=(received * mbps_per_byte).tolist(),
            delay_s=(byte_seconds / np.maximum(received, 1)).tolist(),
            starved=(last.starved_s - first.starved_s) / max(last.on_s - first.on_s, 1),
        )

    def metrics(self, seconds: float) -> Metrics:
        return self.read(seconds).metrics

    def by_home(self, reading: Reading) -> dict[str, Metrics]:
        flows: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        for i, flow in enumerate(self._flows):
            flows[flow.home].append((reading.wanted_mbps[i], reading.mbps[i], reading.delay_s[i]))
        return {home: measure(*zip(*rows, strict=True)) for home, rows in flows.items()}
