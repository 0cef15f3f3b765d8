"""aiomqtt's client, made safe to cancel and quiet about lost connections.

Two things have no public way: to reach the paho client inside aiomqtt's, and to mark a SYN.
"""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any, Self

import aiomqtt
from paho.mqtt import client as paho

# Lost connections are routine, and are logged once, by their owners.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)
# A broker waits for half a keep-alive period more.
_CHECKS_PER_KEEP_ALIVE = 8


class Client(aiomqtt.Client):
    """Each is for one connection."""

    def __init__(self, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, logger=_SILENT, **options)
        _Watcher(self._client)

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


class _Watcher:
    """Runs a paho client on the event loop, by the callbacks that paho has for that.

    aiomqtt's own callbacks wake every second, only for keep-alives. With 20 neighbours that took
    0.37% of an x86-64 core, beside an idle agent's 0.5%. They also watch a socket from the loop's
    next turn even if a read has closed it, and then spin on whatever has got its descriptor.
    """

    def __init__(self, client: paho.Client) -> None:
        self._client, self._loop = client, asyncio.get_running_loop()
        client.on_socket_open = partial(self._soon, self._opened)
        client.on_socket_register_write = partial(self._soon, self._has_more)
        # aiomqtt would keep a loss as an exception, which asyncio prints if nobody waits for it.
        ended: Any = client.on_disconnect
        client.on_disconnect = lambda *call: ended(*call[:3], paho.MQTT_ERR_SUCCESS, None)

    def _soon(self, then: Callable[[Any], None], _: paho.Client, __: Any, sock: Any) -> None:
        """paho calls from the thread that connects, too."""
        self._loop.call_soon_threadsafe(self._if_open, then, sock)

    def _if_open(self, then: Callable[[Any], None], sock: Any) -> None:
        if self._client.socket() is sock:
            then(sock)

    def _opened(self, sock: socket.socket) -> None:
        self._loop.add_reader(sock.fileno(), self._read, sock)
        self._keep_alive()

    def _has_more(self, sock: socket.socket) -> None:
        self._loop.add_writer(sock.fileno(), self._client.loop_write)

    def _read(self, sock: socket.socket) -> None:
        try:
            self._client.loop_read()
        except Exception:
            # paho raises all sorts at a malformed packet, and would read the same one again.
            self._if_open(self._give_up, sock)
        else:
            if isinstance(sock, ssl.SSLSocket) and sock.pending():
                self._loop.call_soon(self._if_open, self._read, sock)

    def _give_up(self, sock: socket.socket) -> None:
        self._loop.remove_reader(sock.fileno())
        self._client.disconnect()

    def _keep_alive(self) -> None:
        if self._client.loop_misc() == paho.MQTT_ERR_SUCCESS:
            self._loop.call_later(self._client.keepalive / _CHECKS_PER_KEEP_ALIVE, self._keep_alive)


def _retrieve(outcome: asyncio.Future[Any]) -> None:
    """asyncio prints a traceback for a failure that nobody has looked at."""
    if not outcome.cancelled():
        outcome.exception()
