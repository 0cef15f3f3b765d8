"""aiomqtt's client, made safe to cancel and quiet about lost connections.

Four things have no public way in aiomqtt 2.5: to reach the socket, to look at a failure that
nobody waits for, to wake less often, and to mend a race with a closing socket.
"""

import asyncio
import contextlib
import logging
import math
import socket
from collections.abc import AsyncIterator, Callable
from typing import Any, Self

import aiomqtt
from paho.mqtt import client as paho

# Lost connections are routine, and are logged once, by their owners.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)
# A broker waits for half a keep-alive period more.
_CHECKS_PER_KEEP_ALIVE = 8


class Client(aiomqtt.Client):
    """Each is for one connection."""

    def __init__(self, host: str, port: int, keepalive: int = 60, **options: Any) -> None:
        super().__init__(host, port, logger=_SILENT, keepalive=keepalive, **options)
        self._check_gap_s = keepalive / _CHECKS_PER_KEEP_ALIVE
        self._home_loop = asyncio.get_running_loop()
        for outcome in (self._connected, self._disconnected):
            outcome.add_done_callback(_retrieve)

    def connect_by(self, dial: Callable[[], socket.socket]) -> None:
        """`dial` makes the TCP connection. Options that aiomqtt sets come too late for the SYN."""
        self._client._create_socket_connection = dial  # type: ignore[method-assign]

    @property
    def own_address(self) -> str | None:
        connection = self._client.socket()
        with contextlib.suppress(OSError):
            if isinstance(connection, socket.socket):
                return str(connection.getsockname()[0])
        return None

    async def __aenter__(self) -> Self:
        """The thread that connects cannot be stopped, so a connection that comes late is closed."""
        attempt = asyncio.ensure_future(super().__aenter__())
        try:
            return await asyncio.shield(attempt)
        except BaseException:
            attempt.add_done_callback(_retrieve)
            attempt.add_done_callback(lambda _: self._hang_up())
            raise

    async def __aexit__(self, *failure: Any) -> None:
        """A failed goodbye must not replace a cancellation, or the owner would connect again."""
        with contextlib.suppress(aiomqtt.MqttError):
            await asyncio.shield(self._hang_up())

    def _hang_up(self) -> asyncio.Future[None]:
        goodbye = asyncio.ensure_future(super().__aexit__(None, None, None))
        goodbye.add_done_callback(_retrieve)
        return goodbye

    async def publish(self, *arguments: Any, **options: Any) -> None:
        async with self._in_time():
            await super().publish(*arguments, timeout=math.inf, **options)

    async def subscribe(self, *arguments: Any, **options: Any) -> Any:
        async with self._in_time():
            return await super().subscribe(*arguments, timeout=math.inf, **options)

    @contextlib.asynccontextmanager
    async def _in_time(self) -> AsyncIterator[None]:
        """On Python 3.11, aiomqtt's own timeout swallows a cancellation that comes with a reply."""
        try:
            async with asyncio.timeout(self.timeout):
                yield
        except TimeoutError:
            raise aiomqtt.MqttError("Operation timed out") from None

    async def _misc_loop(self) -> None:
        """aiomqtt's wakes every second, only for keep-alives.

        With 20 neighbours that took 0.37% of an x86-64 core, beside an idle agent's 0.5%.
        """
        while self._client.loop_misc() == paho.MQTT_ERR_SUCCESS:  # noqa: ASYNC110
            await asyncio.sleep(self._check_gap_s)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """The socket is watched from the loop's next turn, and a read may close it before then.

        aiomqtt would then watch whatever has got that descriptor meanwhile, and spin.
        """
        fileno = sock.fileno()

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._home_loop.add_writer(fileno, write)

        self._home_loop.call_soon_threadsafe(watch)


def _retrieve(outcome: asyncio.Future[Any]) -> None:
    """asyncio prints a traceback for a failure that nobody has looked at."""
    if not outcome.cancelled():
        outcome.exception()
