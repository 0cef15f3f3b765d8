"""aiomqtt's client, made safe to cancel and quiet about lost connections."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable
from typing import Any, Self, TypeVar

import aiomqtt
from paho.mqtt import client as paho

# Lost connections are routine, and are logged once, by their owners.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)
# A broker waits for half a keep-alive period more.
_CHECKS_PER_KEEP_ALIVE = 8
_T = TypeVar("_T")


class Client(aiomqtt.Client):
    """Each is for one connection."""

    def __init__(self, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, logger=_SILENT, **options)
        for outcome in (self._connected, self._disconnected):
            outcome.add_done_callback(_retrieve)

    async def __aenter__(self) -> Self:
        """The thread that connects cannot be stopped, so a connection that comes late is closed."""
        attempt = asyncio.ensure_future(super().__aenter__())
        try:
            return await asyncio.shield(attempt)
        except BaseException:
            attempt.add_done_callback(_retrieve)
            attempt.add_done_callback(lambda _: self._client.disconnect())
            raise

    async def __aexit__(self, *failure: Any) -> None:
        """A failed goodbye must not replace a cancellation, or the owner would connect again."""
        with contextlib.suppress(aiomqtt.MqttError):
            await super().__aexit__(*failure)

    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:  # noqa: ASYNC109
        """Python 3.11's `wait_for` swallows a cancellation that comes together with the reply."""
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                # paho's callbacks raise if they find one of the client's futures cancelled.
                return await (asyncio.shield(fut) if asyncio.isfuture(fut) else fut)
        except TimeoutError:
            raise aiomqtt.MqttError("Operation timed out") from None

    async def _misc_loop(self) -> None:
        """It only sends keep-alives, which need no wake-up every second for each neighbour."""
        while self._client.loop_misc() == paho.MQTT_ERR_SUCCESS:  # noqa: ASYNC110
            await asyncio.sleep(self._keepalive / _CHECKS_PER_KEEP_ALIVE)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        """The socket is watched from the loop's next turn, and a read may close it before then."""

        fileno = sock.fileno()

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(fileno, write)

        self._loop.call_soon_threadsafe(watch)


def _retrieve(outcome: asyncio.Future[Any]) -> None:
    """asyncio prints a traceback for a failure that nobody has looked at."""
    if not outcome.cancelled():
        outcome.exception()
