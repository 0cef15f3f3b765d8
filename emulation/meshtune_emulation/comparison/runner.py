"""Makes the runs that the ledger lacks, on this machine's cores unless told otherwise."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection, wait

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import HostError
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.ledger import Ledger, Result, code_digest, run_key
from meshtune_emulation.comparison.runs import Run, Workers, make
from meshtune_emulation.comparison.studies import Trial


def run_trials(
    trials: Iterable[tuple[Trial, Scenario]],
    ledger: Ledger,
    *,
    seconds: int | None,
    mode: Mode,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> dict[Trial, Result]:
    """`progress` is told the runs that are done, and all that there are."""
    keys: dict[Trial, str] = {}
    codes: dict[str, str] = {}
    missing: dict[str, Run] = {}
    for trial, mesh in trials:
        if trial.policy not in codes:
            codes[trial.policy] = code_digest(trial.policy)
        key = keys[trial] = run_key(
            mesh, trial.policy, codes[trial.policy], trial.seed, seconds, mode
        )
        if key not in ledger.results:
            missing[key] = Run(mesh, trial.policy, codes[trial.policy], trial.seed, seconds, mode)
    total = len(set(keys.values()))
    done = total - len(missing)
    progress(done, total)

    def finish(key: str, result: Result) -> None:
        nonlocal done
        ledger.add(key, result)
        done += 1
        progress(done, total)

    if missing:
        workers(missing, finish)
    return {trial: ledger.results[key] for trial, key in keys.items()}


def on_this_machine(
    jobs: int, runs: Mapping[str, Run], finish: Callable[[str, Result], None]
) -> None:
    if (jobs := min(jobs, len(runs))) == 1:
        for key, run in runs.items():
            finish(key, make(run))
        return
    # The matrices are small, and each worker has a core's worth of work already.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, initializer=_follow, initargs=(lifeline,))
    try:
        keys = {pool.submit(make, run): key for key, run in runs.items()}
        for future in as_completed(keys):
            finish(keys[future], future.result())
    except BrokenProcessPool:
        raise HostError("a worker died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        our_end.close()
        pool.shutdown()


def _follow(lifeline: Connection) -> None:
    """A worker ends as soon as the comparison does, however that ends."""

    def watch() -> None:
        wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
