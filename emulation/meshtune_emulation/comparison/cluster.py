"""Makes runs on a Dask cluster. The ledger stays here, so a lost worker costs only its run."""

import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from pathlib import Path

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_agent.policies.catalogue import file_of, source_of
from meshtune_emulation.comparison.ledger import Result, code_digest
from meshtune_emulation.comparison.runs import Run, make

_RESUME = "the finished runs are kept, so the same command goes on"


def on_cluster(
    address: str, runs: Mapping[str, Run], finish: Callable[[str, Result], None]
) -> None:
    """`address` is the scheduler's, or the file that `dask scheduler --scheduler-file` wrote."""
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.comm import get_address_host_port
    except ImportError:
        raise HostError("--cluster needs Dask: pip install 'meshtune[dask]'") from None
    if address.endswith(".json") and not Path(address).is_file():
        raise InputError(f"--cluster {printable(address)}: there is no such scheduler file")
    where = {"scheduler_file" if address.endswith(".json") else "address": address}
    try:
        if "address" in where:
            # Given a malformed one, Client takes a minute to give up.
            get_address_host_port(address)
        client = Client(**where, set_as_default=False)
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(printable(f"--cluster {address}: {error}")) from None
    except OSError:
        raise HostError(f"no Dask scheduler answers at {printable(address)}") from None
    policies = {run.policy for run in runs.values()}
    sources = {policy: source_of(policy) for policy in policies if file_of(policy)}
    with client:
        if not client.nthreads():
            print("the cluster has no worker yet: waiting for one", file=sys.stderr)
        try:
            # In order, so that a study which is cut short has whole seeds.
            keys = {
                client.submit(_task(run, sources.get(run.policy)), pure=False, priority=-rank): key
                for rank, (key, run) in enumerate(runs.items())
            }
            for future in as_completed(keys, loop=client.loop):
                finish(keys[future], future.result())
        except KilledWorker:
            raise HostError(
                f"one run killed several workers, perhaps for lack of memory; {_RESUME}"
            ) from None
        except (CancelledError, OSError):
            raise HostError(f"lost the scheduler at {printable(address)}; {_RESUME}") from None


def _task(run: Run, source: bytes | None) -> Callable[[], Result]:
    """Dask would look into a tuple for tasks, and takes a closure as it is."""

    def simulate() -> Result:
        return _make_as_sent(run, source)

    return simulate


def _make_as_sent(run: Run, source: bytes | None) -> Result:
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
    try:
        if code_digest(run.policy) != run.code:
            raise HostError(
                "a worker has another version of meshtune or of the policy, "
                "and would give other figures: install this one there"
            )
        return make(run)
    except InputError as error:
        raise HostError(f"on a worker: {error}") from None
