"""One run of a comparison, wherever it is made."""

import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.core.events import Action
from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import printable
from meshtune_agent.policies.catalogue import file_of
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import start_simulation
from meshtune_emulation.comparison.failures import Failure, failure_in
from meshtune_emulation.comparison.ledger import Result, with_same_code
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
    measure_from_s: int | None = None


def make(run: Run) -> Result:
    failures: list[Failure] = []

    def watch(_host: Host, action: Action) -> None:
        if not failures and (failure := failure_in(action)):
            failures.append(failure)

    simulation = start_simulation(run.mesh, run.policy, run.seed, run.mode)
    simulation.watchers.append(watch)
    outcome = settle(simulation, run.seconds, measure_from_s=run.measure_from_s)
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


def make_as_sent(run: Run, source: bytes | None) -> Result:
    """On a worker. `source` is the policy's file, which is not there."""
    file = file_of(run.policy)
    if file is None or source is None:
        return _make_with_same_code(run)
    with tempfile.TemporaryDirectory(prefix="meshtune-") as folder:
        copy = Path(folder, Path(file).name)
        copy.write_bytes(source)
        result = _make_with_same_code(run._replace(policy=str(copy) + run.policy[len(file) :]))
    traceback = result.traceback and result.traceback.replace(str(copy), printable(file))
    return result.model_copy(update={"traceback": traceback})


def _make_with_same_code(run: Run) -> Result:
    return with_same_code(run.policy, run.code, partial(make, run))
