"""Reads telemetry from a broker into the picture and the store, and puts questions to routers."""

import asyncio
import contextlib
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, TypeVar

import aiomqtt
import structlog
from pydantic import BaseModel, Field, ValidationError

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.core.wire.fields import Name
from meshtune_agent.errors import HostError, InputError, describe
from meshtune_agent.telemetry import topics
from meshtune_agent.telemetry.connection import client_of
from meshtune_agent.telemetry.schema import Answer, Events, Status
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.monitor.alerts import Recipient
from meshtune_controller.monitor.incidents import Incidents
from meshtune_controller.monitor.picture import TOTALS_GAP_S, Picture
from meshtune_controller.monitor.store import Heard, News, Note, Store, Totals

MAX_UNREAD = MAX_UNWRITTEN = 50_000
MAX_QUESTIONS = 1000
_WRITE_GAP_S, _WATCH_GAP_S, _PRUNE_GAP_S, _RETRY_S = 0.1, 2.0, 60.0, 0.25
_ASK_TRIES, _ASK_WAIT_S = 3, 4.0
_COMPLAINT_GAP_S = 60.0
_log = structlog.get_logger()
_T = TypeVar("_T")


class _AnyVersion(BaseModel):
    router: Name
    agent_version: Annotated[str, Field(max_length=64)] | None = None


class Collector:
    def __init__(
        self,
        broker: ControllerConfig,
        store: Store,
        recipients: Sequence[Recipient] = (),
        alert_after_s: float = math.inf,
    ) -> None:
        self.store = store
        self.picture = Picture()
        # Messages, by what became of them: status, events, answer, or refused.
        self.counts: Counter[str] = Counter()
        self.connected = asyncio.Event()
        self._broker = broker
        self._client: aiomqtt.Client | None = None
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: list[News] = []
        self._questions: dict[tuple[str, str], asyncio.Future[Answer]] = {}
        # Of the routers heard since the start: whether each has been reported as silent.
        self._silent: dict[str, bool] = {}
        self._complained_at: dict[str, float] = {}
        self.picture.recall(list(store.last_statuses()))
        self._recipients = recipients
        ongoing = (each for each in store.incidents(0, math.inf) if each.open)
        self._incidents = Incidents(ongoing, alert_after_s if recipients else math.inf)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for job in (self._listen, self._write, self._watch, self._sum_up, self._prune):
                    group.create_task(job())
                for recipient in self._recipients:
                    group.create_task(recipient.run())
        finally:
            self._writer.shutdown()
            with contextlib.suppress(HostError, InputError):
                self.store.write(self._unwritten)

    async def ask(self, router: str, request: Document) -> Answer:
        """Every request is safe to repeat, so one that gets no answer is sent again."""
        if len(self._questions) >= MAX_QUESTIONS:
            raise HostError("too many questions are waiting for answers")
        key = (topics.topic(router, "answer"), secrets.token_hex(8))
        answer = self._questions[key] = asyncio.Future[Answer]()
        try:
            for _ in range(_ASK_TRIES):
                await self._send(router, request | {"id": key[1]})
                await asyncio.wait([answer], timeout=_ASK_WAIT_S)
                if answer.done():
                    return answer.result()
        finally:
            del self._questions[key]
        raise HostError(f"no answer in {_ASK_TRIES * _ASK_WAIT_S:.0f} s")

    async def forget(self, router: str) -> None:
        self.picture.entries.pop(router, None)
        self._silent.pop(router, None)
        await self._in_writer(lambda: self.store.forget(router))

    async def _send(self, router: str, request: Document) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            if self._client:
                await self._client.publish(topics.topic(router, "ask"), topics.encode(request))

    async def _listen(self) -> None:
        began_at = time.monotonic()
        while True:
            try:
                async with client_of(self._broker, MAX_UNREAD) as client:
                    # Gaps are found and mended from end to end, so the broker need keep nothing.
                    for kind in ("answer", "events", "status"):
                        await client.subscribe(topics.every(kind))
                    self._client = client
                    self.connected.set()
                    async for message in client.messages:
                        self._receive(message.topic.value, message.payload)
            except (aiomqtt.MqttError, InputError, UnicodeError) as error:
                if time.monotonic() > began_at + _WATCH_GAP_S:
                    self._complain("broker unreachable", host=self._broker.host, cause=str(error))
            self._client = None
            self.connected.clear()
            await asyncio.sleep(_RETRY_S)

    def _receive(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        try:
            if len(payload) > topics.MAX_PAYLOAD_BYTES:
                raise ValueError("it is too large")
            if kind == "answer":
                answer = Answer.model_validate_json(payload)
                waiting = self._questions.get((topic, answer.id))
                if waiting and not waiting.done():
                    waiting.set_result(answer)
            elif kind == "status":
                self._take(topic, self._status_in(topic, payload))
            else:
                self._take(topic, Events.model_validate_json(payload))
        except ValueError as error:
            kind = "refused"
            cause = describe(error) if isinstance(error, ValidationError) else str(error)
            self._complain("message refused", topic=topic[:200], cause=cause[:500])
        self.counts[kind] += 1

    def _status_in(self, topic: str, payload: bytes) -> Status:
        try:
            return Status.model_validate_json(payload)
        except ValidationError as error:
            # A figure out of range is a faulty status. One of another shape is another version's.
            if any(each["type"] in ("missing", "literal_error") for each in error.errors()):
                sender = _AnyVersion.model_validate_json(payload)
                if topic == topics.topic(sender.router, "status"):
                    now = time.time()
                    self.picture.note_other_version(sender.router, sender.agent_version, now)
            raise

    def _take(self, topic: str, message: Status | Events) -> None:
        name, now = message.router, time.time()
        if topic != topics.topic(name, "status" if isinstance(message, Status) else "events"):
            raise ValueError("it names another router than its topic does")
        if not self.picture.has_room_for(name) or len(self._unwritten) >= MAX_UNWRITTEN:
            raise ValueError("the controller is full")
        if isinstance(message, Events):
            self._unwritten.append(Heard(now, message))
        else:
            self._unwritten.append(self.picture.learn(message, now))
            if self._silent.get(name):
                self._unwritten.append(Note(now, name, "info", "router heard again", {}))
            self._silent[name] = False

    async def _write(self) -> None:
        while True:
            await asyncio.sleep(_WRITE_GAP_S)
            if not self._unwritten:
                continue
            news, self._unwritten = self._unwritten, []
            for gap in await self._in_writer(partial(self.store.write, news)) or ():
                await self._send(
                    gap.router, {"ask": "events", "boot": gap.boot, "after": gap.after}
                )

    async def _watch(self) -> None:
        picture = self.picture
        while True:
            await asyncio.sleep(_WATCH_GAP_S)
            now = time.time()
            picture.trend.append((round(now, 1), picture.uplink_mbps(now)))
            for name, entry in list(picture.entries.items()):
                if entry.heard_at < self.store.stale_before:
                    await self.forget(name)
                elif self._silent.get(name) is False and entry.is_stale(now):
                    self._silent[name] = True
                    why = {"why": f"no status for {now - entry.heard_at:.0f} s"}
                    self._unwritten.append(Note(now, name, "warning", "router silent", why))
            # With no broker, every router looks silent.
            if self.connected.is_set():
                self._unwritten += self._incidents.review(picture, now)
                for recipient in self._recipients:
                    recipient.tell(self._incidents.alerts)
                self._incidents.alerts.clear()

    async def _sum_up(self) -> None:
        while True:
            await asyncio.sleep(TOTALS_GAP_S)
            if self._silent:
                self._unwritten.append(Totals(self.picture.totals(time.time())))

    async def _prune(self) -> None:
        pruned_at = time.monotonic()
        while True:
            now, ran_s = time.time(), time.monotonic() - pruned_at
            pruned_at += ran_s
            more = await self._in_writer(partial(self.store.prune, now, ran_s))
            await asyncio.sleep(_WRITE_GAP_S if more else _PRUNE_GAP_S)

    async def _in_writer(self, work: Callable[[], _T]) -> _T | None:
        """With a full disk the picture stays live, and events are asked for again later."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._writer, work)
        except (HostError, InputError) as error:
            self._complain("history not saved", cause=str(error))
            return None

    def _complain(self, event: str, **fields: object) -> None:
        now = time.monotonic()
        if now >= self._complained_at.get(event, now):
            self._complained_at[event] = now + _COMPLAINT_GAP_S
            _log.warning(event, **fields)
