"""A whole controller: its broker, its collector, its history and its web server."""

import asyncio
import contextlib
import fcntl
import gc
import resource
import signal
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import web

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.errors import HostError
from meshtune_controller.monitor.access import Address
from meshtune_controller.monitor.ageing import Retention
from meshtune_controller.monitor.alerts import Recipient
from meshtune_controller.monitor.broker import own_broker, server_tls
from meshtune_controller.monitor.collector import Collector
from meshtune_controller.monitor.layout import Point
from meshtune_controller.monitor.store import Store
from meshtune_controller.web.server import application

# The broker needs a descriptor for each router.
_DESCRIPTORS = 32_768
# A reply about a large mesh makes this many. At the default, collecting takes a third of its time.
_OBJECTS_PER_COLLECTION = 100_000


@dataclass(frozen=True)
class Setup:
    folder: Path
    web_socket: socket.socket
    # Where a broker of our own listens, or the way into someone else's.
    broker: Address | ControllerConfig
    # None: only on loopback.
    token: str | None = None
    # A certificate and its key: for the web server, and for a broker of our own.
    page_tls: tuple[Path, Path] | None = None
    broker_tls: tuple[Path, Path] | None = None
    # None: as the history has it.
    retention_s: float | None = None
    hourly_retention_s: float | None = None
    recipients: Sequence[Recipient] = ()
    alert_after_s: float = 300.0
    positions: Mapping[str, Point] = field(default_factory=dict)
    # What an emulator adds to the web server, for the page to act on its mesh.
    emulator_routes: Sequence[web.RouteDef] = ()


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Makes the folder, and keeps other controllers out of it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise HostError(f"{folder}: {error.strerror}; choose another with --data") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise HostError(f"{folder}: another controller is using it") from None
        yield


async def serve(setup: Setup, on_ready: Callable[[Retention], None]) -> None:
    """Until SIGINT or SIGTERM. The folder must be claimed."""
    least, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(least, min(most, _DESCRIPTORS)), most))
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    tls = server_tls(*setup.page_tls) if setup.page_tls else None
    if setup.broker_tls:
        server_tls(*setup.broker_tls)
    broker, way_in = None, setup.broker
    if isinstance(way_in, Address):
        broker, way_in = own_broker(setup.folder, way_in, setup.broker_tls)
    store = Store(setup.folder / "history.db", setup.retention_s, setup.hourly_retention_s)
    with contextlib.closing(store):
        collector = Collector(way_in, store, setup.recipients, setup.alert_after_s)
        app = application(collector, setup.token, setup.positions, setup.emulator_routes)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
        await runner.setup()
        try:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(collector.run())]
                tasks += [group.create_task(broker.supervise())] if broker else []
                await web.SockSite(runner, setup.web_socket, ssl_context=tls).start()
                gc.freeze()
                gc.set_threshold(_OBJECTS_PER_COLLECTION)
                on_ready(store.retention)
                await stopping.wait()
                for task in tasks:
                    task.cancel()
        finally:
            await runner.cleanup()
