"""Runs a simulation until it has settled, and says how it did."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshtune_emulation.metrics import (
    CUT_MBPS,
    CUT_SHARE,
    FLUCTUATING_S,
    LISTENING,
    STARVED,
    Metrics,
    Patience,
    count_moves,
    measure,
)
from meshtune_emulation.simulator.simulation import TRAFFIC_STEP_S, Simulation
from meshtune_emulation.simulator.traffic import Delivery

_AT_ONCE = Patience(quiet_s=20, longest_s=180)
# Unless told otherwise, the figures are means over the end of the run.
MEASURE_S = 5


class Cuts(NamedTuple):
    """Of one flow."""

    longest_cut_s: float
    cut_s: float


class Outcome(NamedTuple):
    metrics: Metrics
    # When the last move ended. None if the run ended too soon after it to tell.
    settled_s: float | None
    moves: int
    # Sent by the mean router each second, with all headers.
    control_bytes_per_s: int
    simulated_s: int
    # Of the seconds in which a flow is on, the share in which it gets next to nothing.
    starved: float
    moves_per_router_hour: float
    # A move retunes one radio or several.
    retunes: int
    cuts: tuple[Cuts, ...]

    @property
    def worst_cuts(self) -> Cuts:
        """The longest of any flow, and the most seconds of any flow."""
        longest_s = max((each.longest_cut_s for each in self.cuts), default=0.0)
        return Cuts(longest_s, max((each.cut_s for each in self.cuts), default=0.0))


class _CutTally:
    def __init__(self, flows: int) -> None:
        self._running_s, self._longest_s, self._total_s = ([0.0] * flows for _ in range(3))

    def add(self, deliveries: list[Delivery]) -> None:
        for i, each in enumerate(deliveries):
            if each.mbps < CUT_MBPS and each.mbps < CUT_SHARE * each.wanted_mbps:
                self._running_s[i] += TRAFFIC_STEP_S
                self._total_s[i] += TRAFFIC_STEP_S
                self._longest_s[i] = max(self._longest_s[i], self._running_s[i])
            else:
                self._running_s[i] = 0.0

    @property
    def cuts(self) -> tuple[Cuts, ...]:
        return tuple(map(Cuts, self._longest_s, self._total_s))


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
    trace: Callable[[float, list[Delivery]], None] | None = None,
) -> Outcome:
    """Run for `seconds`, or until settled. `measure_from_s` is less, and also counts from now.

    `progress` is called every second, and `trace` at every step of the traffic.
    """
    scenario, began_at, air = simulation.scenario, simulation.now, simulation.air
    patience = _AT_ONCE if scenario.standard == "a" else LISTENING
    quiet_s = max(patience.quiet_s, simulation.base.timers.reroute_s + MEASURE_S)
    count_from, earlier = began_at + (measure_from_s or 0), len(air.retunes)
    last_event_s = max([began_at, *(event.at_s for event in scenario.events)])
    if scenario.fluctuates:
        seconds = seconds or round(last_event_s - began_at) + FLUCTUATING_S
        measure_from_s = seconds // 2 if measure_from_s is None else measure_from_s
    end_s = began_at + seconds if seconds else last_event_s + max(patience.longest_s, quiet_s)
    tally, cuts = _Tally(len(scenario.flows)), _CutTally(len(scenario.flows))
    last: deque[tuple[list[Delivery], int]] = deque(maxlen=MEASURE_S)
    moved_at, settled = 0.0, False
    while simulation.now < end_s and (seconds or not settled):
        sent_before, retuned_before = simulation.control_bytes, len(air.retunes)
        for _ in range(round(1 / TRAFFIC_STEP_S)):
            simulation.run_until(simulation.now + TRAFFIC_STEP_S)
            if simulation.now > count_from:
                cuts.add(simulation.traffic.deliveries)
            if trace:
                trace(simulation.now, simulation.traffic.deliveries)
        last.append((simulation.traffic.deliveries, simulation.control_bytes - sent_before))
        if measure_from_s is not None and round(simulation.now - began_at) > measure_from_s:
            tally.add(*last[-1])
        if progress:
            progress(simulation.now, metrics_now(simulation))
        if simulation.moving or len(air.retunes) > retuned_before:
            moved_at = simulation.now
        settled = simulation.now >= max(last_event_s, moved_at) + quiet_s
    for second in last if measure_from_s is None else ():
        tally.add(*second)
    retunes = [each for each in air.retunes[earlier:] if each.at_s >= count_from]
    moves = count_moves(retunes)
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
        retunes=len(retunes),
        cuts=cuts.cuts,
    )
