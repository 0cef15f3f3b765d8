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
from meshtune_agent.telemetry.text import remarks
from meshtune_agent.telemetry.topics import Document, compact, encode
from meshtune_controller.monitor.assessment import report_on
from meshtune_controller.monitor.collector import Collector
from meshtune_controller.monitor.exports import metrics_text, network_graph
from meshtune_controller.monitor.layout import Point
from meshtune_controller.monitor.log_filter import LEVELS, MAX_RECORDS, LogFilter
from meshtune_controller.monitor.past import picture_at
from meshtune_controller.monitor.picture import Entry, Picture
from meshtune_controller.monitor.report_page import report_page
from meshtune_controller.monitor.review import MONTH_S, plans_between, review
from meshtune_controller.monitor.store import MESH
from meshtune_controller.web.guard import add_headers, guard
from meshtune_controller.web.history import points
from meshtune_controller.web.overview import Overview

MAX_REQUEST_BYTES = 16 * 1024
_STATIC = Path(__file__).with_name("static")
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
_INLINE_STYLES = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
}
COLLECTOR = web.AppKey("collector", Collector)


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
    app[COLLECTOR] = collector
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", api.page),
            web.get("/report.html", api.printed),
            web.static("/static", _STATIC),
            web.get("/metrics", api.metrics),
            web.get("/netjson", api.netjson),
            web.get("/api/overview", api.overview),
            web.get("/api/status", api.status),
            web.get("/api/router", api.router),
            web.get("/api/history", api.history),
            web.get("/api/events", api.events),
            web.get("/api/plans", api.plans),
            web.get("/api/incidents", api.incidents),
            web.get("/api/report", api.report),
            web.get("/api/review", api.review),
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
        self._overview = Overview(positions)

    async def page(self, _request: web.Request) -> web.StreamResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def metrics(self, _request: web.Request) -> web.Response:
        counts, connected = self._collector.counts, self._collector.connected.is_set()
        text = metrics_text(self._picture, counts, connected, time.time())
        return web.Response(body=text.encode(), headers={"Content-Type": _PROMETHEUS})

    async def netjson(self, _request: web.Request) -> web.Response:
        return web.json_response(network_graph(self._picture, time.time()), dumps=compact)

    async def overview(self, request: web.Request) -> web.Response:
        facts = {"emulated": self._emulated, "connected": self._collector.connected.is_set()}
        return reply(await self._overview.document(*await self._picture_at(request)) | facts)

    async def status(self, request: web.Request) -> web.Response:
        picture, now = await self._picture_at(request)
        entries = sorted(picture.entries.items())
        positions = {name: self._positions[name] for name, _ in entries if name in self._positions}
        head = {"at": now, "uplink_mbps": picture.uplink_mbps(now), "positions": positions}
        start = encode(head | {"other_versions": picture.other_versions(now)})
        routers = ",".join(entry.json(now, picture.health(entry, now)) for _, entry in entries)
        body = b'%b,"routers":[%b]}' % (start.removesuffix(b"}"), routers.encode())
        return web.Response(body=body, content_type="application/json")

    async def router(self, request: web.Request) -> web.Response:
        picture, now = await self._picture_at(request)
        name = request.query.get("name")
        if name in self._picture.entries and name not in picture.entries:
            raise web.HTTPNotFound(text=f"the history has nothing of {name!r} by that time")
        entry = _entry(picture, name)
        health = picture.health(entry, now)
        status = json.loads(entry.json(now, health))
        return reply(
            {
                "status": status,
                "health": health.document(with_path=True),
                "remarks": remarks(status),
                "history": await self._points(entry.status.router, request),
            }
        )

    async def history(self, request: web.Request) -> web.Response:
        return reply({"now": time.time(), "history": await self._points(MESH, request)})

    async def _points(self, router: str, request: web.Request) -> list[Document]:
        until, span_s = _number(request, "until") or time.time(), _number(request, "span_s")
        if not span_s:
            return []
        read = self._store.samples
        return await asyncio.to_thread(lambda: points(read(router, until - span_s, until)))

    async def _picture_at(self, request: web.Request, key: str = "at") -> tuple[Picture, float]:
        """Now, unless the request names a time in the past."""
        at, now = _number(request, key), time.time()
        if at is None or at >= now:
            return self._picture, now
        latest = {name: entry.status for name, entry in self._picture.entries.items()}
        return await asyncio.to_thread(picture_at, self._store, at, latest), at

    async def events(self, request: web.Request) -> web.Response:
        query = request.query
        if (level := query.get("level", "debug")) not in LEVELS:
            raise web.HTTPBadRequest(text=f"level must be one of {', '.join(LEVELS)}")
        routers, events = (tuple(query.getall(key, ())) for key in ("router", "event"))
        times = (_number(request, "since"), _number(request, "until"))
        wanted = LogFilter(routers, events, level, *times, as_peer="peers" in query)
        after = _number(request, "after")
        cursor = None if after is None else int(after)
        return reply(await asyncio.to_thread(self._store.events, wanted, _limit(request), cursor))

    async def plans(self, request: web.Request) -> web.Response:
        times = (_number(request, "since"), _number(request, "until"))
        plans = await asyncio.to_thread(plans_between, self._store, *times, _limit(request))
        return reply({"plans": plans})

    async def incidents(self, request: web.Request) -> web.Response:
        times = (_number(request, "since") or 0.0, _number(request, "until") or math.inf)
        found = await asyncio.to_thread(self._store.incidents, *times, (), _limit(request))
        return reply({"incidents": [each.document() for each in found]})

    async def review(self, request: web.Request) -> web.Response:
        return reply(await self._review(request))

    async def printed(self, request: web.Request) -> web.Response:
        page = await asyncio.to_thread(report_page, await self._review(request))
        return web.Response(text=page, content_type="text/html", headers=_INLINE_STYLES)

    async def _review(self, request: web.Request) -> Document:
        picture, until = await self._picture_at(request, "until")
        since = _number(request, "since") or until - MONTH_S
        return await asyncio.to_thread(review, self._store, sorted(picture.entries), since, until)

    async def report(self, request: web.Request) -> web.Response:
        picture, until = await self._picture_at(request, "until")
        statuses = [entry.status for entry in picture.entries.values()]
        since = _number(request, "since") or 0.0
        return reply(await asyncio.to_thread(report_on, self._store, statuses, since, until))

    async def ask(self, request: web.Request) -> web.Response:
        body = await body_of(request)
        router, question = (
            _entry(self._picture, body.get("router")).status.router,
            body.get("request"),
        )
        if not isinstance(question, dict):
            raise web.HTTPBadRequest(text="request must be an object")
        try:
            return reply((await self._collector.ask(router, question)).document())
        except HostError as error:
            raise web.HTTPGatewayTimeout(text=str(error)) from None

    async def forget(self, request: web.Request) -> web.Response:
        entry = _entry(self._picture, (await body_of(request)).get("router"))
        if not entry.is_stale(time.time()):
            raise web.HTTPBadRequest(text="that router is still reporting")
        await self._collector.forget(entry.status.router)
        return reply({"forgotten": entry.status.router})


def _entry(picture: Picture, name: object) -> Entry:
    if isinstance(name, str) and name in picture.entries:
        return picture.entries[name]
    close = difflib.get_close_matches(str(name)[:128], picture.entries, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else ""
    raise web.HTTPNotFound(text=f"the controller knows no router {str(name)[:128]!r}{hint}")


def _limit(request: web.Request) -> int:
    return min(max(int(_number(request, "limit") or 200), 1), MAX_RECORDS)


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
