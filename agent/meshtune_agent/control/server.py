"""The daemon's one contact with the operator: it reports, answers, and takes commands."""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial

import structlog

from meshtune_agent.config.schema import Config
from meshtune_agent.control.commands import CommandRejectedError, Verifier, command_fields
from meshtune_agent.control.overrides import Overrides
from meshtune_agent.core.commands import Command, OrderRefusedError, Pin
from meshtune_agent.core.router import Router
from meshtune_agent.kernel.base_route import BaseHop, base_hop
from meshtune_agent.telemetry import followers, inspection
from meshtune_agent.telemetry.connection import client_of
from meshtune_agent.telemetry.counters import Counters
from meshtune_agent.telemetry.feed import MAX_UNREAD, Feed, Proxy, Source
from meshtune_agent.telemetry.journal import Journal
from meshtune_agent.telemetry.meter import Meter
from meshtune_agent.telemetry.pings import Pings, Target
from meshtune_agent.telemetry.topics import LOCAL_ASK, Document, topic
from meshtune_agent.transport.broker import local_port
from meshtune_agent.transport.mqtt import local_tls
from meshtune_agent.transport.mqtt_client import Client

_LOCAL_INTERVAL_S = 30.0
_FLUSH_S = 1.0
# A router that has just booted has no route yet, which is no news.
_OUTAGE_S = 20.0
_REJECTION_GAP_S = 10.0
# A stored pin waits this long for its radio to be measured and its neighbours to be met.
_PIN_PATIENCE_S = 60.0
# Finding it reads the whole routing table.
_BASE_HOP_GAP_S = 4.0
_log = structlog.get_logger()


class ControlServer:
    def __init__(
        self,
        config: Config,
        router: Router,
        journal: Journal,
        overrides: Overrides,
        on_command: Callable[[Command], None],
    ) -> None:
        """`on_command` is called with each command that the core has taken."""
        self._router, self._journal, self._on_command = router, journal, on_command
        self._name, self._boot = inspection.identity(router)
        self._verifier = Verifier(self._name, self._boot, self._execute)
        # The first is read for each status, and the second at each tick.
        self._counters, self._tick_counters = Counters(), Counters()
        self._meter, self._pings = Meter(router), Pings()
        self._base_hop: BaseHop | None = None
        self._base_hop_at = -math.inf
        self._way_out: str | None = None
        self._weighing = inspection.last_weighing(router)
        self._weighed_at: float | None = None
        self._rejected_at = -math.inf
        self._rejected = 0
        self._waiting = overrides.restrictions()
        self._reinstate()
        source = Source(self._name, self._boot, journal, self._status, self._answer)
        own_broker = partial(
            Client,
            "127.0.0.1",
            local_port(config.broker),
            max_queued_incoming_messages=MAX_UNREAD,
            tls_context=local_tls(config.broker),
        )
        self._feeds = [Feed(source, own_broker, LOCAL_ASK, _LOCAL_INTERVAL_S, math.inf)]
        self._controller_feed: Feed | None = None
        if far := config.controller:
            connect = partial(client_of, far, MAX_UNREAD)
            asks = topic(self._name, "ask")
            proxy = Proxy(
                router.settings.followers,
                lambda: followers.statuses(router, time.monotonic()),
                lambda name, request: followers.answer(router, name, request, time.monotonic()),
            )
            self._controller_feed = Feed(source, connect, asks, far.interval_s, _OUTAGE_S, proxy)
            self._feeds.append(self._controller_feed)
        self._tasks: list[asyncio.Task[None]] = []

    def open(self) -> None:
        self._tasks = [asyncio.create_task(feed.run()) for feed in self._feeds]

    async def close(self) -> None:
        """The controller gets a moment to hear why the agent stopped."""
        self._pings.close()
        if self._controller_feed:
            await self._controller_feed.flush(_FLUSH_S)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def tick(
        self, way_out: str | None, client_mbps: tuple[float, float], device: Callable[[str], str]
    ) -> None:
        """Call after each round of readings. `device` names an interface, or its bridge."""
        self._way_out = way_out
        self._measure(client_mbps, device)
        if (weighing := inspection.last_weighing(self._router)) is not self._weighing:
            self._weighing, self._weighed_at = weighing, time.monotonic()
        if self._waiting:
            self._reinstate()

    def _measure(self, client_mbps: tuple[float, float], device: Callable[[str], str]) -> None:
        meter, pings, now = self._meter, self._pings, time.monotonic()
        if not meter.routing and now >= self._base_hop_at + _BASE_HOP_GAP_S:
            self._base_hop, self._base_hop_at = base_hop(), now
        meter.read(self._tick_counters.rates(), client_mbps, self._base_hop)
        targets = {
            k: Target(device(to.port.interface), to.address)
            for k, to in meter.onward.items()
            if to.address
        }
        meter.learn_round_trips(
            {link: trip for link, target in targets.items() if (trip := pings.round_trip(target))}
        )
        pings.send(targets.values())

    def _reinstate(self) -> None:
        commands, self._waiting = self._waiting, []
        for command in commands:
            try:
                self._router.obey(command, time.monotonic())
                _log.info("order reinstated", **command_fields(command))
            except OrderRefusedError as error:
                if self._journal.uptime_s < _PIN_PATIENCE_S:
                    self._waiting.append(command)
                else:
                    _log.warning("order not reinstated", **command_fields(command), why=str(error))

    def _status(self) -> Document:
        journal, rates, now = self._journal, self._counters.rates(), time.monotonic()
        return {
            "router": self._name,
            "boot": self._boot,
            "uptime_s": journal.uptime_s,
            "commands": self._verifier.counter,
            "commands_rejected": self._rejected,
            "journal": (journal.oldest, journal.newest),
            **inspection.status(self._router, self._meter, rates, self._way_out, now),
        }

    def _answer(self, request: Document) -> Document:
        ask, now = request.get("ask"), time.monotonic()
        if ask == "status":
            return {"status": self._status()}
        if ask == "explain":
            ago_s = None if self._weighed_at is None else now - self._weighed_at
            return {"explanation": inspection.explanation(self._router, ago_s, now)}
        if ask != "command":
            return {"error": "this agent does not know that request"}
        try:
            return self._verifier.admit(
                request, inspection.keys(self._router), self._journal.uptime_s
            )
        except CommandRejectedError as error:
            self._rejected += 1
            if now >= self._rejected_at + _REJECTION_GAP_S:
                self._rejected_at = now
                _log.warning("command rejected", why=str(error), so_far=self._rejected)
            return {"error": f"the command was rejected: {error}"}

    def _execute(self, command: Command, by: str) -> None:
        try:
            self._router.obey(command, time.monotonic())
        except OrderRefusedError as error:
            _log.warning("command refused", **command_fields(command), by=by, why=str(error))
            raise
        _log.info("command obeyed", **command_fields(command), by=by)
        if isinstance(command, Pin):
            self._waiting = [
                old
                for old in self._waiting
                if not (isinstance(old, Pin) and old.interface == command.interface)
            ]
        self._on_command(command)
