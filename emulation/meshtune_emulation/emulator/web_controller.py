"""The controller of an emulated mesh: the real one, plus routes that act on the mesh."""

import asyncio
import json
import socket
import sys

from aiohttp import web

from meshtune_agent import logs
from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import LogConfig
from meshtune_agent.core.commands import Approve, Command, Undo
from meshtune_agent.errors import HostError
from meshtune_agent.telemetry.topics import Document
from meshtune_controller.commands.command import give_to_all
from meshtune_controller.monitor.access import Address
from meshtune_controller.monitor.layout import positions_in
from meshtune_controller.monitor.service import Setup, claimed, serve
from meshtune_controller.web.server import COLLECTOR, body_of, reply
from meshtune_emulation.emulator.job import CONTROL_SOCKET, CONTROLLER_DIR, Job
from meshtune_emulation.emulator.machine import KEY_FILE
from meshtune_emulation.layout import INTERNET_V4

_ACTIONS = ("interferer", "router", "mode")
_ORDERS: dict[str, Command] = {
    "approve": Approve(True),
    "reject": Approve(False),
    "undo": Undo(False),
}
_MAX_REPLY_BYTES = 2**22


async def _control(request: Document) -> Document:
    reader, writer = await asyncio.open_unix_connection(CONTROL_SOCKET, limit=_MAX_REPLY_BYTES)
    try:
        writer.write(json.dumps(request).encode() + b"\n")
        answer = json.loads(await reader.readline())
    finally:
        writer.close()
    if "error" in answer:
        raise web.HTTPBadRequest(text=answer["error"])
    return dict(answer["result"] or {})


async def _world(_request: web.Request) -> web.Response:
    return reply(await _control({"do": "world"}))


async def _act(request: web.Request) -> web.Response:
    body = await body_of(request)
    if body.get("do") not in _ACTIONS:
        raise web.HTTPBadRequest(text=f"do must be one of {', '.join(_ACTIONS)}")
    return reply(await _control(body))


async def _order(request: web.Request) -> web.Response:
    """Signed with the emulated mesh's key, and given as `meshtune command` would."""
    body, collector = await body_of(request), request.app[COLLECTOR]
    order, router = _ORDERS.get(str(body.get("order"))), str(body.get("router"))
    if order is None or router not in collector.picture.entries:
        raise web.HTTPBadRequest(text=f"name a router, and one of {', '.join(_ORDERS)}")
    loop = asyncio.get_running_loop()

    def ask(question: Document) -> Document:
        answer = asyncio.run_coroutine_threadsafe(collector.ask(router, question), loop).result()
        if answer.error:
            raise HostError(answer.error)
        return answer.document()

    (result,) = await asyncio.to_thread(give_to_all, order, read_keys(KEY_FILE)[0], {router: ask})
    if result["outcome"] != "obeyed":
        raise web.HTTPConflict(text=f"{router} says: {result['why']}")
    return reply(result)


def main() -> None:
    job = Job.model_validate_json(sys.stdin.buffer.read())
    assert job.web
    logs.configure(LogConfig(format="text"))
    setup = Setup(
        CONTROLLER_DIR,
        socket.socket(fileno=job.web.socket_fd),
        Address(INTERNET_V4, 1883),
        job.web.token,
        job.web.tls,
        positions=positions_in(job.scenario),
        emulator_routes=[
            web.get("/api/emulator", _world),
            web.post("/api/emulator", _act),
            web.post("/api/order", _order),
        ],
    )
    with claimed(CONTROLLER_DIR):
        asyncio.run(serve(setup, lambda _: None))


if __name__ == "__main__":
    main()
