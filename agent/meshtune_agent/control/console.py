"""Asks one running agent a question, through its broker's loopback listener."""

import asyncio
import contextlib
import secrets
import ssl
from functools import partial

import aiomqtt
from pydantic import ValidationError

from meshtune_agent.config.keys import read_keys
from meshtune_agent.config.schema import BrokerConfig, Config
from meshtune_agent.control.commands import sign
from meshtune_agent.core.commands import Command
from meshtune_agent.errors import HostError, describe, printable
from meshtune_agent.telemetry.schema import Answer
from meshtune_agent.telemetry.text import explanation_lines, status_lines
from meshtune_agent.telemetry.topics import LOCAL_ASK, Document, decode, encode, every
from meshtune_agent.transport.broker import local_port
from meshtune_agent.transport.mqtt import local_tls
from meshtune_agent.transport.mqtt_client import Client

_TIMEOUT_S, _REPEAT_S = 5.0, 1.0


def ask_own_agent(broker: BrokerConfig, question: str, as_json: bool) -> str:
    """The status or the explanation of this router's agent, ready to print."""
    answer = ask_agent("127.0.0.1", local_port(broker), {"ask": question}, local_tls(broker))
    status, explanation = answer["status"], answer["explanation"]
    if as_json:
        return encode(status or explanation).decode()
    return "\n".join(status_lines(status) if status else explanation_lines(explanation))


def order_own_agent(config: Config, order: Command) -> None:
    """Raises HostError if it refuses."""
    ask = partial(ask_agent, "127.0.0.1", local_port(config.broker), tls=local_tls(config.broker))
    status = ask({"ask": "status"})["status"]
    answer = ask(sign(order, status, read_keys(config.key_file)[0], "the router's console"))
    if answer["refusal"]:
        raise HostError(f"refused: {printable(answer['refusal'])}")


def ask_agent(
    host: str, port: int, request: Document, tls: ssl.SSLContext | None = None
) -> Document:
    place = printable(f"{host}:{port}")
    try:
        answer = Answer.model_validate(asyncio.run(_ask(host, port, request, tls)))
    except aiomqtt.MqttError as error:
        raise HostError(f"no broker at {place} ({error}); is the agent running?") from None
    except TimeoutError:
        raise HostError(
            f"the broker at {place} works, but no agent answers; "
            "the agent listens on its broker's loopback port, 1885 by default"
        ) from None
    except ValidationError as error:
        raise HostError(f"{place}: a faulty answer: {describe(error)}") from None
    if answer.error:
        raise HostError(printable(answer.error))
    return answer.document()


async def _ask(host: str, port: int, request: Document, tls: ssl.SSLContext | None) -> Document:
    request = request | {"id": secrets.token_hex(8)}
    client = Client(host, port, timeout=_TIMEOUT_S, tls_context=tls)
    async with client, asyncio.timeout(_TIMEOUT_S):
        await client.subscribe(every("answer"))
        # An agent that has just started is not listening yet. Every request is safe to repeat.
        while True:
            await client.publish(LOCAL_ASK, encode(request))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REPEAT_S):
                    return await _answer_to(request["id"], client)


async def _answer_to(request_id: str, client: Client) -> Document:
    while True:
        message = await anext(client.messages)
        with contextlib.suppress(ValueError):
            if (answer := decode(message.payload)).get("id") == request_id:
                return answer
