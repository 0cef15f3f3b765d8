"""One run of a comparison, wherever it is made."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from meshtune_agent.core.events import Action
from meshtune_agent.core.settings import Mode
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import start_simulation
from meshtune_emulation.comparison.failures import Failure, failure_in
from meshtune_emulation.comparison.ledger import Result
from meshtune_emulation.simulator.host import Host
from meshtune_emulation.simulator.outcome import settle


class Run(NamedTuple):
    mesh: Scenario
    policy: str
    # The digest of the code that is to make it.
    code: str
    seed: int
    seconds: int | None
    mode: Mode


# Makes runs, which come by their keys in the ledger, and reports each as it finishes.
Workers = Callable[[Mapping[str, Run], Callable[[str, Result], None]], None]


def make(run: Run) -> Result:
    failures: list[Failure] = []

    def watch(_host: Host, action: Action) -> None:
        if not failures and (failure := failure_in(action)):
            failures.append(failure)

    simulation = start_simulation(run.mesh, run.policy, run.seed, run.mode)
    simulation.watchers.append(watch)
    outcome = settle(simulation, run.seconds)
    return Result(
        **outcome.metrics._asdict(),
        settled_s=outcome.settled_s,
        moves=outcome.moves,
        retunes=outcome.retunes,
        **outcome.worst_cuts._asdict(),
        cuts=outcome.cuts,
        failure=failures[0].cause if failures else None,
        traceback=failures[0].traceback if failures else None,
    )
