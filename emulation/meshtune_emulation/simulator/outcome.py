"""Runs a simulation until it has settled, and says how it did."""

from collections.abc import Callable
from typing import NamedTuple

from meshtune_agent.core.events import Action, Log
from meshtune_emulation.metrics import (
    BAND_ARRIVALS,
    BAND_MOVES,
    LISTENING,
    MOVES,
    Metrics,
    Patience,
    measure,
)
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.simulation import Simulation

_AT_ONCE = Patience(quiet_s=20, longest_s=180)
# The figures are means over the end of the run.
MEASURE_S = 5


class Outcome(NamedTuple):
    metrics: Metrics
    # When the last move was made. None if the run ended too soon after it to tell.
    settled_s: float | None
    moves: int
    # Sent by the mean router each second, with all headers, at the end of the run.
    control_bytes_per_s: int
    simulated_s: int


def metrics_now(simulation: Simulation) -> Metrics:
    deliveries = simulation.traffic.deliveries
    offered = [flow.mbps for flow in simulation.scenario.flows]
    return measure(
        offered, [each.mbps for each in deliveries], [each.delay_s for each in deliveries]
    )


def settle(
    simulation: Simulation,
    seconds: int | None = None,
    progress: Callable[[float, Metrics], None] = lambda *_: None,
) -> Outcome:
    """Run for `seconds`, or until settled."""
    patience = _AT_ONCE if simulation.scenario.standard == "a" else LISTENING
    moves = 0
    moved_at = 0.0

    def count_moves(_host: Host, action: Action) -> None:
        nonlocal moves, moved_at
        if isinstance(action, Log) and action.event in MOVES + BAND_MOVES:
            moves += 1
        if isinstance(action, Log) and action.event in MOVES + BAND_MOVES + BAND_ARRIVALS:
            moved_at = simulation.now

    simulation.watchers.append(count_moves)
    last_event_s = max([simulation.now, *(event.at_s for event in simulation.scenario.events)])
    end_s = simulation.now + seconds if seconds else last_event_s + patience.longest_s
    sent = [simulation.control_bytes]
    samples: list[Metrics] = []
    settled = False
    while simulation.now < end_s and (seconds or not settled):
        simulation.run_until(simulation.now + 1)
        samples.append(metrics_now(simulation))
        sent.append(simulation.control_bytes)
        progress(simulation.now, samples[-1])
        settled = simulation.now >= max(last_event_s, moved_at) + patience.quiet_s
        settled &= not simulation.air.checking(simulation.now)
    simulation.watchers.remove(count_moves)
    last = samples[-MEASURE_S:]
    means = (sum(values) / len(last) for values in zip(*last, strict=True))
    return Outcome(
        Metrics._make(map(round, means, (2, 3, 1, 3))),
        round(moved_at, 1) if settled else None,
        moves,
        round((sent[-1] - sent[-1 - len(last)]) / len(last) / len(simulation.hosts)),
        round(simulation.now),
    )
