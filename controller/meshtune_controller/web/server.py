"""The routes. docs/monitoring.md lists them."""

import asyncio
import difflib
import json
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from meshtune_agent.errors import HostError, InputError
from meshtune_agent.telemetry.schema import Status
from meshtune_agent.telemetry.text import remarks
from meshtune_agent.telemetry.topics import Document, compact, encode
from meshtune_controller.monitor.assessment import assess
from meshtune_controller.monitor.collector import Collector
from meshtune_controller.monitor.exports import metrics_text, network_graph
from meshtune_controller.monitor.layout import Point
from meshtune_controller.monitor.log_filter import LEVELS, MAX_RECORDS, LogFilter
from meshtune_controller.monitor.picture import Entry
from meshtune_controller.web.guard import add_headers, guard
from meshtune_controller.web.overview import Overview

MAX_REQUEST_BYTES = 16 * 1024
_STATIC = Path(__file__).with_name("static")
_HISTORY_POINTS = 400
_ADVICE_GAP_S = 300.0
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"


def application(
    collector: Collector,
    token: str | None,
    positions: Mapping[str, Point],
    emulator_routes: Sequence[web.RouteDef] = (),
) -> web.Application:
    api = _Api(collector, positions, bool(emulator_routes))
    app = web.Application(
        middlewares=[guard(token), _explain_faults], client_max_size=MAX_REQUEST_BYTES
    )
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", api.page),
            web.static("/static", _STATIC),
            web.get("/metrics", api.metrics),
            web.get("/netjson", api.netjson),
            web.get("/api/overview", api.overview),
            web.get("/api/status", api.status),
            web.get("/api/router", api.router),
            web.get("/api/events", api.events),
            web.get("/api/report", api.report),
            web.post("/api/ask", api.ask),
            web.post("/api/forget", api.forget),
            *emulator_routes,
        ]
    )
    return app


@web.middleware
async def _explain_faults(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The live picture needs no history, so the other routes go on working."""
    try:
        return await handler(request)
    except (HostError, InputError) as error:
        raise web.HTTPServiceUnavailable(text=str(error)) from None


def reply(document: Document) -> web.Response:
    return web.Response(body=encode(document), content_type="application/json")


async def body_of(request: web.Request) -> Document:
    try:
        body = await request.json()
    except (ValueError, LookupError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise web.HTTPBadRequest(text="send one JSON object")
    return body


class _Api:
    def __init__(
        self, collector: Collector, positions: Mapping[str, Point], emulated: bool
    ) -> None:
        self._collector, self._picture, self._store = collector, collector.picture, collector.store
        self._positions, self._emulated = positions, emulated
        self._overview = Overview(collector.picture, positions)

    async def page(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def metrics(self, _request: web.Request) -> web.Response:
        counts, connected = self._collector.counts, self._collector.connected.is_set()
        text = metrics_text(self._picture, counts, connected, time.time())
        return web.Response(body=text.encode(), headers={"Content-Type": _PROMETHEUS})

    async def netjson(self, _request: web.Request) -> web.Response:
        return web.json_response(network_graph(self._picture, time.time()), dumps=compact)

    async def overview(self, _request: web.Request) -> web.Response:
        facts = {"emulated": self._emulated, "connected": self._collector.connected.is_set()}
        return reply(await self._overview.document() | facts)

    async def status(self, _request: web.Request) -> web.Response:
        now, entries = time.time(), sorted(self._picture.entries.items())
        positions = {name: self._positions[name] for name, _ in entries if name in self._positions}
        start = encode({"uplink_mbps": self._picture.uplink_mbps(now), "positions": positions})
        routers = ",".join(entry.json(now) for _, entry in entries).encode()
        body = b'%b,"routers":[%b]}' % (start.removesuffix(b"}"), routers)
        return web.Response(body=body, content_type="application/json")

    async def router(self, request: web.Request) -> web.Response:
        now, entry = time.time(), self._entry(request.query.get("name"))
        status, span_s = json.loads(entry.json(now)), _number(request, "span_s")
        samples = []
        if span_s:
            name = entry.status.router
            samples = await asyncio.to_thread(self._store.samples, name, now - span_s, now)
        history = [
            sample._asdict() | {"radios": _radios(sample.radios)}
            for sample in samples[:: len(samples) // _HISTORY_POINTS + 1]
        ]
        return reply({"status": status, "remarks": remarks(status), "history": history})

    async def events(self, request: web.Request) -> web.Response:
        query = request.query
        if (level := query.get("level", "debug")) not in LEVELS:
            raise web.HTTPBadRequest(text=f"level must be one of {', '.join(LEVELS)}")
        routers, events = (tuple(query.getall(key, ())) for key in ("router", "event"))
        wanted = LogFilter(
            routers, events, level, _number(request, "since"), _number(request, "until")
        )
        limit = min(max(int(_number(request, "limit") or 200), 1), MAX_RECORDS)
        after = _number(request, "after")
        cursor = None if after is None else int(after)
        return reply(await asyncio.to_thread(self._store.events, wanted, limit, cursor))

    async def report(self, request: web.Request) -> web.Response:
        statuses = [entry.status for entry in self._picture.entries.values()]
        return reply(await asyncio.to_thread(self._assess, statuses, _number(request, "since")))

    def _assess(self, statuses: list[Status], since: float | None) -> Document:
        now, store = time.time(), self._store
        since = max(since or 0.0, store.first_sample_at() or now)
        histories = ((each.router, store.samples(each.router, since, now)) for each in statuses)
        # Advice is logged only every few minutes, and holds until the next.
        wanted = LogFilter(events=("would move",), since=since - _ADVICE_GAP_S)
        return assess(statuses, histories, store.events(wanted, MAX_RECORDS)["events"])

    async def ask(self, request: web.Request) -> web.Response:
        body = await body_of(request)
        router, question = self._entry(body.get("router")).status.router, body.get("request")
        if not isinstance(question, dict):
            raise web.HTTPBadRequest(text="request must be an object")
        try:
            return reply((await self._collector.ask(router, question)).document())
        except HostError as error:
            raise web.HTTPGatewayTimeout(text=str(error)) from None

    async def forget(self, request: web.Request) -> web.Response:
        entry = self._entry((await body_of(request)).get("router"))
        if not entry.is_stale(time.time()):
            raise web.HTTPBadRequest(text="that router is still reporting")
        await self._collector.forget(entry.status.router)
        return reply({"forgotten": entry.status.router})

    def _entry(self, name: object) -> Entry:
        entries = self._picture.entries
        if isinstance(name, str) and name in entries:
            return entries[name]
        close = difflib.get_close_matches(str(name)[:128], entries, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise web.HTTPNotFound(text=f"the controller knows no router {str(name)[:128]!r}{hint}")


def _radios(stored: str) -> object:
    try:
        return json.loads(stored)
    except (ValueError, TypeError):
        raise InputError("the history is damaged; move it away to start a new one") from None


def _number(request: web.Request, key: str) -> float | None:
    if key not in request.query:
        return None
    try:
        value = float(request.query[key])
    except ValueError:
        value = math.nan
    if not abs(value) < 2**53:
        raise web.HTTPBadRequest(text=f"{key} must be a number")
    return value
