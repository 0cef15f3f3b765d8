"""Does many tasks at once: on this machine's cores, or on a Dask cluster."""

import argparse
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

from meshtune_agent.errors import HostError, InputError, printable
from meshtune_controller.mesh_argument import bounded

_T = TypeVar("_T")
# Takes tasks that can be pickled, and yields each one's place and result as it finishes.
Workers = Callable[[Sequence[Callable[[], Any]]], Iterator[tuple[int, Any]]]


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=bounded(int, 1, 256), help="runs at a time (default: one for each core)")
    where(
        "--cluster",
        metavar="ADDRESS",
        help="make the runs on this Dask scheduler's workers: tcp://HOST:PORT, or its .json file",
    )


def workers_for(
    args: argparse.Namespace, after_a_loss: str = ""
) -> AbstractContextManager[Workers]:
    """Nothing starts until it is entered. `after_a_loss` is advice, to end a message with."""
    if args.cluster is None:
        return _on_this_machine(args.jobs or os.cpu_count() or 1)
    if not args.cluster.strip():
        raise InputError("--cluster needs a scheduler's address, such as tcp://HOST:8786")
    return _on_cluster(args.cluster, after_a_loss)


def one_by_one(tasks: Sequence[Callable[[], _T]]) -> Iterator[tuple[int, _T]]:
    return enumerate(task() for task in tasks)


@contextmanager
def _on_this_machine(jobs: int) -> Iterator[Workers]:
    # The matrices are small, and each worker has a core's worth of work already.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    # It starts a process only when it has a task for one.
    pool = ProcessPoolExecutor(jobs, context, initializer=_follow, initargs=(lifeline,))

    def work(tasks: Sequence[Callable[[], _T]]) -> Iterator[tuple[int, _T]]:
        if min(jobs, len(tasks)) == 1:
            return one_by_one(tasks)
        places = {pool.submit(task): place for place, task in enumerate(tasks)}
        return ((places[future], future.result()) for future in as_completed(places))

    try:
        yield work
    except BrokenProcessPool:
        raise HostError("a worker died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        our_end.close()
        pool.shutdown()


def _follow(lifeline: Connection) -> None:
    """A worker ends as soon as the command does, however that ends."""

    def watch() -> None:
        wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _on_cluster(address: str, advice: str) -> Iterator[Workers]:
    """`address` is the scheduler's, or the file that `dask scheduler --scheduler-file` wrote."""
    try:
        import distributed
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
        client = distributed.Client(**where, set_as_default=False)
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise InputError(printable(f"--cluster {address}: {error}")) from None
    except OSError:
        raise HostError(f"no Dask scheduler answers at {printable(address)}") from None

    def work(tasks: Sequence[Callable[[], _T]]) -> Iterator[tuple[int, _T]]:
        # In order, so that a study which is cut short has whole seeds.
        places = {
            client.submit(_opaque(task), pure=False, priority=-place): place
            for place, task in enumerate(tasks)
        }
        finished = distributed.as_completed(places, loop=client.loop)
        return ((places[future], future.result()) for future in finished)

    with client:
        if not client.nthreads():
            print("the cluster has no worker yet: waiting for one", file=sys.stderr)
        try:
            yield work
        except distributed.KilledWorker:
            raise HostError(
                f"one run killed several workers, perhaps for lack of memory{advice}"
            ) from None
        except (CancelledError, OSError):
            raise HostError(f"lost the scheduler at {printable(address)}{advice}") from None


def _opaque(task: Callable[[], _T]) -> Callable[[], _T]:
    """Dask would look into a tuple for tasks, and takes a closure as it is."""

    def simulate() -> _T:
        return task()

    return simulate
