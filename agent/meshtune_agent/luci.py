"""Answers LuCI's page. rpcd runs `python3 -m meshtune_agent.luci METHOD`, with JSON in and out."""

import asyncio
import contextlib
import io
import json
import secrets
import sys
from pathlib import Path

import aiomqtt

from meshtune_agent import cli
from meshtune_agent.config.edit import Setting
from meshtune_agent.config.file import UCI_PATH, read_config
from meshtune_agent.config.schema import BrokerConfig
from meshtune_agent.errors import HostError, InputError
from meshtune_agent.programs import run_program
from meshtune_agent.setup.draft import Draft
from meshtune_agent.telemetry.moves import last_moves
from meshtune_agent.telemetry.text import channel_of
from meshtune_agent.telemetry.topics import LOCAL_ASK, Document, compact, decode, encode, every
from meshtune_agent.transport.broker import local_port
from meshtune_agent.transport.mqtt import local_tls
from meshtune_agent.transport.mqtt_client import Client

SERVICE = "/etc/init.d/meshtune"
# All that the page may set, with the table of each.
_SETTINGS = {"mode": None, "quiet_hours": "plan", "approve": "plan"}
_TIMEOUT_S = 5.0


def answer(method: str, arguments: Document, path: Path = UCI_PATH) -> Document:
    try:
        if method == "status":
            return _report(path)
        if method == "configure":
            return _configure(path, arguments)
        if method in ("approve", "reject"):
            _confirm(path, arguments.get("plans"))
        elif method != "undo":
            raise InputError(f"there is no method {method}")
        return _command(method, path)
    except (InputError, HostError) as error:
        return {"error": str(error)}


def _report(path: Path) -> Document:
    config = read_config(path)
    report = {"settings": {"mode": config.mode, **config.plan.model_dump()}}
    try:
        status, records = _ask(config.broker, with_journal=True)
    except HostError as error:
        return report | {"error": str(error)}
    for part in (*status["radios"], *status["links"]):
        part["label"] = channel_of(part)
    return report | {"status": status, "moves": last_moves(records, status["uptime_s"])}


def _configure(path: Path, arguments: Document) -> Document:
    draft = Draft(path)
    if draft.lacks_key:
        raise InputError("This router has no mesh key yet. Run meshtune-agent setup.")
    rules = draft.config.plan
    for key, table in _SETTINGS.items():
        if key in arguments:
            draft.set(Setting(table, key, arguments[key]))
    draft.save()
    try:
        asyncio.run(run_program(SERVICE, "running"))
    except HostError:
        return {"said": "Saved. The agent is stopped."}
    # A reload takes the mode, but not the rules for plans.
    restarts = draft.config.plan != rules
    asyncio.run(run_program(SERVICE, "restart" if restarts else "reload"))
    return {"said": "Saved. The agent is starting again." if restarts else "Saved."}


def _confirm(path: Path, shown: object) -> None:
    """A page may have been open for hours, and a verdict is for the plans that it shows."""
    status, _ = _ask(read_config(path).broker, with_journal=False)
    if shown != [plan["id"] for plan in status["plans"]]:
        raise InputError("The waiting plans have changed. Look at them again.")


def _command(name: str, path: Path) -> Document:
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        failed = cli.main([name, "--config", str(path)])
    return {"error": output.getvalue().strip()} if failed else {}


def _ask(broker: BrokerConfig, with_journal: bool) -> tuple[Document, list[tuple[float, Document]]]:
    async def ask() -> tuple[Document, list[tuple[float, Document]]]:
        client = Client("127.0.0.1", local_port(broker), tls_context=local_tls(broker))
        async with asyncio.timeout(_TIMEOUT_S), client:
            await client.subscribe([(every("answer"), 0), (every("events"), 0)])
            status = await _status(client)
            return status, await _journal(client, status) if with_journal else []

    try:
        return asyncio.run(ask())
    except (aiomqtt.MqttError, TimeoutError):
        raise HostError("The agent does not answer. See: logread -e meshtune") from None


async def _status(client: Client) -> Document:
    question = {"ask": "status", "id": secrets.token_hex(8)}
    await client.publish(LOCAL_ASK, encode(question))
    while (heard := await _hear(client)).get("id") != question["id"]:
        pass
    status: Document = heard["status"]
    return status


async def _journal(client: Client, status: Document) -> list[tuple[float, Document]]:
    """The agent sends it again from its oldest record, in batches."""
    await client.publish(LOCAL_ASK, encode({"ask": "events", "boot": status["boot"], "after": 0}))
    records: dict[int, tuple[float, Document]] = {}
    newest = status["journal"][1]
    while newest and newest not in records:
        if (batch := await _hear(client)).get("boot") == status["boot"]:
            records |= enumerate(batch["events"], batch["first"])
    return [records[serial] for serial in sorted(records)]


async def _hear(client: Client) -> Document:
    while True:
        with contextlib.suppress(ValueError):
            return decode((await anext(client.messages)).payload)


if __name__ == "__main__":
    print(compact(answer(sys.argv[1], json.loads(sys.stdin.read() or "{}"))))
