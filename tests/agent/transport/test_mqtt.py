"""Frames through a router's real Mosquitto, on loopback."""

import asyncio
import contextlib
import getpass
import socket
import subprocess

import aiomqtt
import pytest

from meshtune_agent.config.schema import BrokerConfig
from meshtune_agent.core.events import Publish
from meshtune_agent.telemetry.topics import LOCAL_ASK
from meshtune_agent.transport.broker import INBOX, router_broker
from meshtune_agent.transport.mqtt import MqttPeers


def free_ports():
    """The first of two in a row."""
    while True:
        with socket.socket() as first, socket.socket() as second, contextlib.suppress(OSError):
            first.bind(("127.0.0.1", 0))
            second.bind(("127.0.0.1", first.getsockname()[1] + 1))
            return first.getsockname()[1]


def self_signed(folder, name):
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    command = ["openssl", *words.split(), "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return {"ca_file": cert, "cert_file": cert, "key_file": key}


@contextlib.asynccontextmanager
async def router(folder, tls):
    """Yields its config, and a queue of what its agent reads."""
    config, inbox = (
        BrokerConfig(port=free_ports(), user=getpass.getuser(), tls=tls),
        asyncio.Queue(),
    )
    jobs = (
        router_broker(config, folder).supervise(),
        MqttPeers(config, str).read(inbox.put_nowait),
    )
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield config, inbox
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def arrivals(inbox, writers, count):
    """Every writer keeps sending its own name, until `count` frames have been read."""
    sessions = {name: MqttPeers(config, str) for name, config in writers.items()}
    async with asyncio.timeout(30):
        while inbox.qsize() < count:
            for name, peers in sessions.items():
                peers.send(Publish("a", "1", "::1", name.encode()))
            await asyncio.sleep(0.05)
    for peers in sessions.values():
        await peers.close()
    return {inbox.get_nowait().data.decode() for _ in range(inbox.qsize())}


def test_with_tls_only_holders_of_the_meshs_certificate_get_a_letter_through(tmp_path):
    ours, theirs = (self_signed(tmp_path, name) for name in ("mesh", "stranger"))

    async def run():
        async with router(tmp_path, ours) as (config, inbox):
            writers = {
                "member": config,
                "stranger": BrokerConfig(
                    port=config.port, tls=theirs | {"ca_file": ours["ca_file"]}
                ),
                "plain": BrokerConfig(port=config.port),
            }
            return await arrivals(inbox, writers, 30)

    assert asyncio.run(run()) == {"member"}


def test_a_neighbour_may_write_to_the_inbox_and_reaches_nothing_else(tmp_path):
    async def run():
        async with router(tmp_path, None) as (config, inbox):
            assert await arrivals(inbox, {"b": config}, 1) == {"b"}
            async with aiomqtt.Client("::1", config.port) as nosy:
                for pattern in (INBOX, "#", "$share/all/#"):
                    await nosy.subscribe(pattern)
                async with aiomqtt.Client("127.0.0.1", config.port + 1) as local:
                    await local.subscribe(LOCAL_ASK)
                    await nosy.publish(LOCAL_ASK, "from afar", qos=1)
                    await local.publish(LOCAL_ASK, "from here")
                    assert (await anext(local.messages)).payload == b"from here"
                await arrivals(inbox, {"b": config}, 5)
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(nosy.messages), 0.3)

    asyncio.run(run())
    # Mosquitto 2.1 deprecates it.
    assert "per_listener_settings" not in (tmp_path / "mosquitto.conf").read_text()
