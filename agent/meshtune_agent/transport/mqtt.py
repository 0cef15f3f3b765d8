"""MQTT: we read the inbox on our own broker, and write to the inbox on each neighbour's."""

import asyncio
import contextlib
import socket
import ssl
from collections import deque
from collections.abc import Callable

import aiomqtt

from meshtune_agent.config.schema import BrokerConfig, TlsConfig
from meshtune_agent.core.events import Delivery, Publish
from meshtune_agent.errors import InputError
from meshtune_agent.transport.broker import INBOX, OWN_INBOX, READER, local_port
from meshtune_agent.transport.datagrams import TRAFFIC_CLASS
from meshtune_agent.transport.mqtt_client import Client

MAX_UNREAD = 2048
# The core repeats whatever matters, so the oldest may go.
MAX_UNSENT = 8
_TIMEOUT_S = 3.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
# A session with nothing to say is closed before it needs a keep-alive.
_IDLE_S, _KEEP_ALIVE_S = 100.0, 120
_OPTIONS = (
    (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
    # After an outage, a new connection is quicker than TCP's back-off.
    (socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(_TIMEOUT_S * 1000)),
    (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, TRAFFIC_CLASS),
)


def tls_context(config: TlsConfig) -> ssl.SSLContext:
    """Brokers are reached by link-local address, so the mesh's own CA is all that is checked."""
    for key, path in config:
        if not path.is_file():
            raise InputError(f"broker.tls.{key}: there is no file {path}")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    try:
        context.load_verify_locations(config.ca_file)
        context.load_cert_chain(config.cert_file, config.key_file)
    except OSError as error:
        raise InputError(f"broker.tls: cannot load the certificates and key: {error}") from None
    return context


def local_tls(config: BrokerConfig) -> ssl.SSLContext | None:
    """The loopback listener of the agent's own broker has no TLS."""
    return tls_context(config.tls) if config.tls and config.external else None


class MqttPeers:
    def __init__(self, config: BrokerConfig, device: Callable[[str], str]) -> None:
        """`device` gives the interface that holds a radio's address."""
        self._config = config
        self._device = device
        self._tls = tls_context(config.tls) if config.tls else None
        self._sessions: dict[str, _Session] = {}

    async def read(self, deliver: Callable[[Delivery], None]) -> None:
        user, inbox = (None, INBOX) if self._config.external else (READER, OWN_INBOX)
        while True:
            client = Client(
                "127.0.0.1",
                local_port(self._config),
                username=user,
                max_queued_incoming_messages=MAX_UNREAD,
                tls_context=local_tls(self._config),
            )
            with contextlib.suppress(aiomqtt.MqttError):
                async with client:
                    await client.subscribe(inbox)
                    async for message in client.messages:
                        deliver(Delivery(message.payload))
            await asyncio.sleep(_FIRST_PAUSE_S)

    def send(self, frame: Publish) -> None:
        host = f"{frame.address}%{self._device(frame.interface)}"
        session = self._sessions.get(frame.neighbour)
        if session is None or session.host != host or session.task.done():
            self.disconnect(frame.neighbour)
            session = self._sessions[frame.neighbour] = _Session(host, self._config.port, self._tls)
        session.post(frame.data)

    def disconnect(self, neighbour: str) -> None:
        if session := self._sessions.pop(neighbour, None):
            session.task.cancel()

    async def close(self) -> None:
        tasks = [session.task for session in self._sessions.values()]
        for neighbour in list(self._sessions):
            self.disconnect(neighbour)
        await asyncio.gather(*tasks, return_exceptions=True)


class _Session:
    def __init__(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        self.host = host
        self._unsent: deque[bytes] = deque(maxlen=MAX_UNSENT)
        self._posted = asyncio.Event()
        self._pause_s = _FIRST_PAUSE_S
        self.task = asyncio.create_task(self._run(port, tls))

    def post(self, data: bytes) -> None:
        self._unsent.append(data)
        self._posted.set()

    async def _run(self, port: int, tls: ssl.SSLContext | None) -> None:
        while self._unsent:
            client = Client(
                self.host,
                port,
                timeout=_TIMEOUT_S,
                keepalive=_KEEP_ALIVE_S,
                socket_options=_OPTIONS,
                tls_context=tls,
            )
            with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
                async with client:
                    await self._write(client)
            await asyncio.sleep(self._pause_s)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    async def _write(self, client: Client) -> None:
        while True:
            while self._unsent:
                data = self._unsent[0]
                await client.publish(INBOX, data)
                if self._unsent[0] is data:
                    self._unsent.popleft()
                self._pause_s = _FIRST_PAUSE_S
            self._posted.clear()
            async with asyncio.timeout(_IDLE_S):
                await self._posted.wait()
