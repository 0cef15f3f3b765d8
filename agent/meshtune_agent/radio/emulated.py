"""Radios in the emulator. Each call is one line of JSON to the medium, and one line back."""

import asyncio
import json
from pathlib import Path
from typing import Any

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio, RadioReading, Station
from meshtune_agent.radio.driver import RadioError

_MAX_REPLY_BYTES = 2**20


class EmulatedDriver:
    def __init__(self, medium_socket: Path, router: str) -> None:
        self._medium_socket = medium_socket
        self._router = router
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._turn = asyncio.Lock()

    async def open(self) -> list[Radio]:
        radios = await self._ask("radios")
        return [
            Radio(
                **(
                    radio
                    | {
                        "channel": Channel(*radio["channel"]),
                        "channels": tuple(map(Channel._make, radio["channels"])),
                    }
                )
            )
            for radio in radios
        ]

    async def read(self) -> dict[str, RadioReading]:
        return {
            interface: RadioReading(
                Channel(*channel),
                mesh_id,
                dbm,
                busy,
                noise,
                tuple(map(Station._make, stations)),
                *rest,
            )
            for interface, (channel, mesh_id, dbm, busy, noise, stations, *rest) in (
                await self._ask("read")
            ).items()
        }

    async def join(self, interface: str, mesh_id: str, channel: int) -> None:
        await self._ask("join", interface=interface, mesh_id=mesh_id, channel=channel)

    async def switch(self, interface: str, channel: int) -> None:
        await self._ask("switch", interface=interface, channel=channel)

    async def set_power(self, interface: str, power_dbm: int) -> None:
        await self._ask("power", interface=interface, power_dbm=power_dbm)

    async def forget(self, interface: str, mac: str) -> None:
        """The medium's station tables hold no stale peers, so there is nothing to drop."""

    async def keep(self, interface: str, channel: int) -> None:
        await self._ask("keep", interface=interface, channel=channel)

    async def close(self) -> None:
        if self._streams:
            self._streams[1].close()
            self._streams = None

    async def _ask(self, do: str, **arguments: object) -> Any:
        async with self._turn:
            try:
                self._streams = self._streams or await asyncio.open_unix_connection(
                    self._medium_socket, limit=_MAX_REPLY_BYTES
                )
                reader, writer = self._streams
                request = {"do": do, "router": self._router, **arguments}
                writer.write(json.dumps(request).encode() + b"\n")
                reply = json.loads(await reader.readline())
            except (OSError, ValueError) as error:
                await self.close()
                raise RadioError(f"no answer from the medium: {error}") from None
            except asyncio.CancelledError:
                # Its reply would be taken for the next call's.
                await self.close()
                raise
        if "error" in reply:
            raise RadioError(reply["error"])
        return reply["result"]
