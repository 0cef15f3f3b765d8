"""Sends status and events to one broker, and answers what is asked there.

The agent forwards for itself because Mosquitto's bridge forgets a message once the far broker has
it, which is before the controller has stored it. Here events stay in the journal until newer ones
push them out, and a controller that finds a gap asks for them again.
"""

import asyncio
import contextlib
import random
import time
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt
import structlog

from meshtune_agent.errors import InputError
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.telemetry.topics import Document, decode, encode, topic
from meshtune_agent.transport.mqtt_client import Client

MAX_UNREAD = 32
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 20.0
_MOST_COMPLAINTS = 5
# News is gathered for this long, so that a burst of events is one message.
_GATHER_S = 0.3
_ANSWER_GAP_S = 0.05
_MAX_ID = 64
_log = structlog.get_logger()


class Source(NamedTuple):
    router: str
    boot: str
    journal: Journal
    status: Callable[[], Document]
    answer: Callable[[Document], Document]


class Proxy(NamedTuple):
    """Speaks for followers."""

    names: tuple[str, ...] = ()
    statuses: Callable[[], list[Document]] = list
    # Given a name and a request. None: another agent answers.
    answer: Callable[[str, Document], Document | None] = lambda *_: None


class Feed:
    def __init__(
        self,
        source: Source,
        connect: Callable[[], Client],
        ask_topic: str,
        interval_s: float,
        patience_s: float,
        proxy: Proxy | None = None,
    ) -> None:
        """An outage is logged once it has lasted `patience_s`."""
        self._source = source
        self._proxy = proxy or Proxy()
        self._followers = {topic(name, "ask"): name for name in self._proxy.names}
        self._connect = connect
        self._ask_topic = ask_topic
        self._interval_s = interval_s
        self._patience_s = patience_s
        # The serial of the last event that the broker has taken.
        self._sent = 0
        self._news = asyncio.Event()
        self._connected = False
        # The causes that have been logged since it last got through.
        self._complaints: set[str] = set()
        source.journal.listeners.append(self._news.set)

    async def run(self) -> None:
        """Never fails: no fault in telemetry may stop the agent."""
        pause_s, reached_at = _FIRST_PAUSE_S, time.monotonic()
        while True:
            began_at = time.monotonic()
            try:
                await self._converse()
            except* (aiomqtt.MqttError, InputError) as errors:
                reached_at = time.monotonic() if self._connected else reached_at
                if time.monotonic() >= reached_at + self._patience_s:
                    self._complain("controller unreachable", str(errors.exceptions[0]))
            except* Exception as errors:
                self._complain("telemetry failed", repr(errors.exceptions[0]))
            self._connected = False
            lasted = time.monotonic() - began_at > _LONGEST_PAUSE_S
            pause_s = _FIRST_PAUSE_S if lasted else min(1.5 * pause_s, _LONGEST_PAUSE_S)
            # A whole mesh loses its controller at once, and must not come back at once.
            await asyncio.sleep(pause_s * random.uniform(0.5, 1.0))

    async def flush(self, seconds: float) -> None:
        give_up_at = time.monotonic() + seconds
        while self._connected and time.monotonic() < give_up_at:
            if self._sent == self._source.journal.newest:
                return
            await asyncio.sleep(0.05)

    def _complain(self, event: str, cause: str) -> None:
        if cause not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(cause)
            _log.warning(event, cause=cause)

    async def _converse(self) -> None:
        async with self._connect() as client, asyncio.TaskGroup() as group:
            await client.subscribe([(each, 1) for each in (self._ask_topic, *self._followers)])
            self._connected = True
            group.create_task(self._listen(client))
            await self._report(client)
            if self._complaints:
                self._complaints.clear()
                _log.info("telemetry resumed")
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._interval_s):
                        await self._news.wait()
                    await asyncio.sleep(_GATHER_S)
                await self._report(client)

    async def _report(self, client: Client) -> None:
        source, journal = self._source, self._source.journal
        self._news.clear()
        while (after := self._sent) < journal.newest:
            first, records = journal.batch(after)
            head = {"router": source.router, "boot": source.boot, "uptime_s": journal.uptime_s}
            # The records are JSON already.
            start = encode(head | {"first": first}).removesuffix(b"}")
            payload = b'%b,"events":[%b]}' % (start, b",".join(records))
            await client.publish(topic(source.router, "events"), payload, qos=1)
            if self._sent == after:
                self._sent = first + len(records) - 1
        await self._publish_status(client)
        for status in self._proxy.statuses():
            payload = encode(status | {"interval_s": self._interval_s})
            await client.publish(topic(status["router"], "status"), payload)

    async def _publish_status(self, client: Client) -> None:
        status = (
            {"address": client.own_address}
            | self._source.status()
            | {"interval_s": self._interval_s}
        )
        await client.publish(topic(self._source.router, "status"), encode(status), qos=1)

    async def _listen(self, client: Client) -> None:
        async for message in client.messages:
            with contextlib.suppress(ValueError):
                if follower := self._followers.get(message.topic.value):
                    await self._serve_for(follower, client, decode(message.payload))
                else:
                    await self._serve(client, decode(message.payload))
            await asyncio.sleep(_ANSWER_GAP_S)

    async def _serve_for(self, follower: str, client: Client, request: Document) -> None:
        if answer := self._proxy.answer(follower, request):
            payload = encode({"id": str(request.get("id"))[:_MAX_ID]} | answer)
            await client.publish(topic(follower, "answer"), payload, qos=1)

    async def _serve(self, client: Client, request: Document) -> None:
        source = self._source
        if request.get("ask") == "events":
            after = request.get("after")
            if request.get("boot") == source.boot and isinstance(after, int):
                self._sent = min(self._sent, max(after, 0))
                self._news.set()
            return
        answer = {"id": str(request.get("id"))[:_MAX_ID]} | source.answer(request)
        if "mac" in answer:
            # Whoever hears the verdict may sign the next command at once, from the new counter.
            await self._publish_status(client)
        await client.publish(topic(source.router, "answer"), encode(answer), qos=1)
