"""Runs a simulation until it has settled, and says how it did."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshtune_agent.core.events import Action, Log
from meshtune_emulation.metrics import (
    BAND_ARRIVALS,
    BAND_MOVES,
    FLUCTUATING_S,
    LISTENING,
    MOVES,
    STARVED,
    Metrics,
    Patience,
    measure,
)
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.traffic import Delivery

_AT_ONCE = Patience(quiet_s=20, longest_s=180)
# Unless told otherwise, the figures are means over the end of the run.
MEASURE_S = 5


class Outcome(NamedTuple):
    metrics: Metrics
    # When the last move was made. None if the run ended too soon after it to tell.
    settled_s: float | None
    moves: int
    # Sent by the mean router each second, with all headers.
    control_bytes_per_s: int
    simulated_s: int
    # Of the seconds in which a flow is on, the share in which it gets next to nothing.
    starved: float
    moves_per_router_hour: float


class _Tally:
    """Sums over the seconds that are measured."""

    def __init__(self, flows: int) -> None:
        self.seconds = self.control_bytes = 0
        self._on_s = self._starved_s = 0
        # By flow: megabits wanted, megabits delivered, and those times their delay.
        self._sums = np.zeros((3, flows))

    def add(self, deliveries: list[Delivery], control_bytes: int) -> None:
        wanted, _, mbps, delay_s = np.array(deliveries).reshape(-1, len(Delivery._fields)).T
        self._sums += (wanted, mbps, mbps * delay_s)
        self._on_s += int(np.count_nonzero(wanted))
        self._starved_s += int(np.count_nonzero(mbps < STARVED * wanted))
        self.seconds += 1
        self.control_bytes += control_bytes

    @property
    def metrics(self) -> Metrics:
        wanted, mbps, waited = self._sums / self.seconds
        return measure(wanted.tolist(), mbps.tolist(), (waited / np.maximum(mbps, 1e-12)).tolist())

    @property
    def starved(self) -> float:
        return self._starved_s / max(self._on_s, 1)


def metrics_now(simulation: Simulation) -> Metrics:
    deliveries = simulation.traffic.deliveries
    return measure(
        [each.wanted_mbps for each in deliveries],
        [each.mbps for each in deliveries],
        [each.delay_s for each in deliveries],
    )


def settle(
    simulation: Simulation,
    seconds: int | None = None,
    progress: Callable[[float, Metrics], None] | None = None,
    measure_from_s: int | None = None,
) -> Outcome:
    """Run for `seconds`, or until settled. `measure_from_s` is less, and also counts from now."""
    scenario, began_at = simulation.scenario, simulation.now
    patience = _AT_ONCE if scenario.standard == "a" else LISTENING
    count_from = began_at + (measure_from_s or 0)
    moves = 0
    moved_at = 0.0

    def count_moves(_host: Host, action: Action) -> None:
        nonlocal moves, moved_at
        if isinstance(action, Log) and action.event in MOVES + BAND_MOVES + BAND_ARRIVALS:
            moved_at = simulation.now
            if action.event not in BAND_ARRIVALS and moved_at >= count_from:
                moves += 1

    simulation.watchers.append(count_moves)
    last_event_s = max([began_at, *(event.at_s for event in scenario.events)])
    if scenario.fluctuates:
        seconds = seconds or round(last_event_s - began_at) + FLUCTUATING_S
        measure_from_s = seconds // 2 if measure_from_s is None else measure_from_s
    end_s = began_at + seconds if seconds else last_event_s + patience.longest_s
    tally = _Tally(len(scenario.flows))
    last: deque[tuple[list[Delivery], int]] = deque(maxlen=MEASURE_S)
    settled = False
    while simulation.now < end_s and (seconds or not settled):
        sent_before = simulation.control_bytes
        simulation.run_until(simulation.now + 1)
        last.append((simulation.traffic.deliveries, simulation.control_bytes - sent_before))
        if measure_from_s is not None and round(simulation.now - began_at) > measure_from_s:
            tally.add(*last[-1])
        if progress:
            progress(simulation.now, metrics_now(simulation))
        settled = simulation.now >= max(last_event_s, moved_at) + patience.quiet_s
        settled &= not simulation.air.checking(simulation.now)
    simulation.watchers.remove(count_moves)
    for second in last if measure_from_s is None else ():
        tally.add(*second)
    return Outcome(
        metrics=tally.metrics,
        settled_s=round(moved_at, 1) if settled else None,
        moves=moves,
        control_bytes_per_s=round(tally.control_bytes / tally.seconds / len(simulation.hosts)),
        simulated_s=round(simulation.now),
        starved=round(tally.starved, 4),
        moves_per_router_hour=round(
            moves / len(scenario.routers) / (simulation.now - count_from) * 3600, 2
        ),
    )
