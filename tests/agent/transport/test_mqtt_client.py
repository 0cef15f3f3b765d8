"""Clients against a scripted broker, at the moments when a connection begins and ends."""

import asyncio
import gc
import json
import socket

import aiomqtt
import pytest

from meshtune_agent.control.console import _ask
from meshtune_agent.telemetry.topics import encode, topic
from meshtune_agent.transport.mqtt_client import Client

ACCEPTED, PING, GOODBYE = b"\x20\x02\x00\x00", b"\xc0\x00", b"\xe0\x00"


class Broker:
    """One connection. Its packets are all shorter than 128 bytes."""

    def __init__(self, server):
        self.server, self.port = server, server.getsockname()[1]
        self.loop = asyncio.get_running_loop()

    async def hear_hello(self):
        self.peer, _ = await self.loop.sock_accept(self.server)
        await self.hear()

    async def hear(self):
        head = await self.loop.sock_recv(self.peer, 2)
        return head + (await self.loop.sock_recv(self.peer, head[1]) if head[1] else b"")

    async def admit(self):
        await self.hear_hello()
        self.peer.send(ACCEPTED)

    async def client(self, **options):
        client = Client("127.0.0.1", self.port, **options)
        await asyncio.gather(client.__aenter__(), self.admit())
        return client


def played(scene):
    """What asyncio would have printed meanwhile."""
    printed = []

    async def play():
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: printed.append(fault))
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.setblocking(False)
            broker = Broker(server)
            async with asyncio.timeout(20):
                await scene(broker)
            broker.peer.close()
        await asyncio.sleep(0.05)
        gc.collect()

    asyncio.run(play())
    return printed


def test_a_broker_that_dies_as_the_client_leaves_prints_nothing():
    async def scene(broker):
        client = await broker.client()
        broker.peer.close()
        # The goodbye is queued in the turn of the loop that then reads the end of the stream.
        await asyncio.sleep(0)
        await client.__aexit__(None, None, None)

    assert played(scene) == []


def test_a_connection_that_is_lost_while_idle_prints_nothing():
    async def scene(broker):
        client = await broker.client()
        broker.peer.close()
        await asyncio.sleep(0.05)
        await client.__aexit__(None, None, None)

    assert played(scene) == []


def test_an_idle_connection_is_kept_alive():
    async def scene(broker):
        await broker.client(keepalive=1)
        assert await broker.hear() == PING

    assert played(scene) == []


def test_a_malformed_packet_ends_the_connection():
    async def scene(broker):
        client = await broker.client()
        broker.peer.send(b"\x30\x01\x00")
        with pytest.raises(aiomqtt.MqttError):
            await anext(client.messages)

    assert played(scene) == []


def test_a_connection_that_is_cancelled_half_made_is_closed():
    async def scene(broker):
        entering = asyncio.create_task(Client("127.0.0.1", broker.port).__aenter__())
        await broker.hear_hello()
        entering.cancel()
        await asyncio.wait([entering])
        broker.peer.send(ACCEPTED)
        assert await broker.hear() == GOODBYE

    assert played(scene) == []


@pytest.mark.parametrize("turns", range(6))
def test_a_cancellation_that_comes_with_a_reply_is_not_lost(turns):
    async def talk(client):
        await client.publish("news", qos=1)
        await asyncio.sleep(5)

    async def scene(broker):
        talking = asyncio.create_task(talk(await broker.client()))
        broker.peer.send(b"\x40\x02" + (await broker.hear())[-2:])
        for _ in range(turns):
            await asyncio.sleep(0)
        talking.cancel()
        await asyncio.wait([talking])
        assert talking.cancelled()

    assert played(scene) == []


def test_a_question_that_the_agent_was_too_late_for_is_put_again():
    async def scene(broker):
        asking = asyncio.create_task(_ask("127.0.0.1", broker.port, {"ask": "status"}, None))
        await broker.admit()
        broker.peer.send(b"\x90\x03" + (await broker.hear())[2:4] + b"\x00")
        missed, again = await broker.hear(), await broker.hear()
        assert again == missed
        question, name = json.loads(again[again.index(b"{") :]), topic("a", "answer").encode()
        body = bytes([0, len(name)]) + name + encode({"id": question["id"], "error": "heard"})
        broker.peer.send(bytes([0x30, len(body)]) + body)
        assert (await asking)["error"] == "heard"

    assert played(scene) == []
