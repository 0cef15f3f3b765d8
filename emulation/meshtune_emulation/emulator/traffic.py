"""Sends the scenario's flows, and counts them where they arrive. It runs as a process.

Its input is an `Order`, as a line of JSON. Twice a second it prints the time and each flow's
`Totals`. Each flow goes between many addresses and ports, as the connections of many clients would.
"""

import json
import resource
import selectors
import signal
import sys
import time
from typing import NamedTuple

from pydantic import BaseModel

from meshtune_controller.scenario import Scenario
from meshtune_emulation.demand import Demand
from meshtune_emulation.emulator.route import Route
from meshtune_emulation.emulator.tcp_flow import TcpFlow
from meshtune_emulation.emulator.udp_flow import UdpFlow, burst_packets

REPORT_S = 0.5
_FIRST_PORT = 20000
_TICK_S = 0.004


class Order(BaseModel):
    # With the rates at which real packets flow.
    scenario: Scenario
    routes: list[Route]
    seed: int
    congestion: str | None


class Totals(NamedTuple):
    wanted_bytes: float
    received_bytes: float
    # Those received, times their delay.
    byte_seconds: float


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    order = Order.model_validate_json(sys.stdin.readline())
    described, demand = order.scenario.flows, Demand(order.scenario, order.seed)
    selector, buffer = selectors.DefaultSelector(), bytearray(2**18)
    burst = burst_packets(sum(flow.mbps for flow in described if not flow.tcp))
    flows = [
        TcpFlow(route, port, order.congestion, selector)
        if flow.tcp
        else UdpFlow(route, port, burst, selector)
        for port, (flow, route) in enumerate(zip(described, order.routes, strict=True), _FIRST_PORT)
    ]
    wanted_bytes = [0.0] * len(flows)
    began_at = now = report_at = time.monotonic()
    while True:
        before, now = now, time.monotonic()
        demand.advance(now - began_at)
        for i, flow in enumerate(flows):
            mbps = described[i].mbps * demand.share(i)
            wanted_bytes[i] += mbps * 1e6 / 8 * (now - before)
            flow.send(now, mbps)
        for key, _ in selector.select(0):
            key.data(buffer)
        if now >= report_at:
            report_at = now + REPORT_S
            totals = [
                Totals(wanted, flow.received_bytes, flow.byte_seconds)
                for wanted, flow in zip(wanted_bytes, flows, strict=True)
            ]
            print(json.dumps([now, totals]), flush=True)
            for flow in flows:
                flow.tend()
        time.sleep(max(now + _TICK_S - time.monotonic(), 0))


if __name__ == "__main__":
    # The emulator may end between two reports.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    main()
