import asyncio
import socket

from meshtune_agent.config.schema import ControllerConfig
from meshtune_agent.telemetry.connection import client_of

TCP_SAVE_SYN, TCP_SAVED_SYN = 27, 28


def test_telemetry_is_network_control_from_its_first_packet():
    async def first_packet(server):
        config = ControllerConfig(host="127.0.0.1", port=server.getsockname()[1])
        attempt = asyncio.create_task(client_of(config, 1).__aenter__())
        connection, _ = await asyncio.to_thread(server.accept)
        attempt.cancel()
        with connection:
            return connection.getsockopt(socket.IPPROTO_TCP, TCP_SAVED_SYN, 128)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.IPPROTO_TCP, TCP_SAVE_SYN, 1)
        assert asyncio.run(first_packet(server))[1] >> 2 == 48
