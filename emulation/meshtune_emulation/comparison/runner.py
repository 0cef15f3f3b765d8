"""Makes the runs that the ledger lacks. It stays here, so a lost worker costs only its run."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial

from meshtune_agent.core.settings import Mode
from meshtune_agent.policies.catalogue import file_of, source_of
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.ledger import Ledger, Result, code_digest, run_key
from meshtune_emulation.comparison.runs import Run, make, make_as_sent
from meshtune_emulation.comparison.studies import Trial
from meshtune_emulation.workers import Workers


def run_trials(
    trials: Iterable[tuple[Trial, Scenario]],
    ledger: Ledger,
    *,
    seconds: int | None,
    measure_from_s: int | None,
    mode: Mode,
    workers: AbstractContextManager[Workers],
    are_remote: bool,
    progress: Callable[[int, int], None],
) -> dict[Trial, Result]:
    """`progress` is told the runs that are done, and all that there are."""
    keys: dict[Trial, str] = {}
    codes: dict[str, str] = {}
    missing: dict[str, Run] = {}
    for trial, mesh in trials:
        if trial.policy not in codes:
            codes[trial.policy] = code_digest(trial.policy)
        run = Run(
            mesh, trial.policy, codes[trial.policy], trial.seed, seconds, mode, measure_from_s
        )
        key = keys[trial] = run_key(*run)
        if key not in ledger.results:
            missing[key] = run
    total = len(set(keys.values()))
    done = total - len(missing)
    progress(done, total)
    if missing:
        sources = {policy: source_of(policy) for policy in codes if file_of(policy)}
        tasks = [
            partial(make_as_sent, run, sources.get(run.policy))
            if are_remote
            else partial(make, run)
            for run in missing.values()
        ]
        missing_keys = list(missing)
        with workers as work:
            for place, result in work(tasks):
                ledger.add(missing_keys[place], result)
                done += 1
                progress(done, total)
    return {trial: ledger.results[key] for trial, key in keys.items()}
