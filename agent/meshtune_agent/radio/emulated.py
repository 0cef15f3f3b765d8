"""Radios in the emulator. Each call is one line of JSON to the medium, and one line back."""

import asyncio
import json
from pathlib import Path
from typing import Any

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio, RadioReading, Station, Survey
from meshtune_agent.radio.driver import RadioError

_MAX_REPLY_BYTES = 2**20


class EmulatedDriver:
    def __init__(self, medium_socket: Path, router: str) -> None:
        self._medium_socket = medium_socket
        self._router = router
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._turn = asyncio.Lock()

    async def open(self) -> list[Radio]:
        return [_radio(fields) for fields in await self._ask("radios")]

    async def read(self) -> dict[str, RadioReading]:
        return {name: _reading(fields) for name, fields in (await self._ask("read")).items()}

    async def join(self, interface: str, mesh_id: str, channel: Channel) -> None:
        await self._ask("join", interface=interface, mesh_id=mesh_id, **_keys(channel))

    async def scan(self, interface: str, channel: Channel) -> Survey:
        heard = await self._ask("scan", interface=interface, channel=channel.subchannel)
        return Survey(heard["busy"], tuple(heard["mesh_ids"]))

    async def set_power(self, interface: str, power_dbm: int) -> None:
        await self._ask("power", interface=interface, power_dbm=power_dbm)

    async def drain(self, interface: str, draining: bool) -> None:
        """The emulator's babeld cannot be told to avoid an interface."""

    async def clear(self, interface: str, channel: Channel) -> None:
        await self._ask("clear", interface=interface, **_keys(channel))

    async def forget(self, interface: str, mac: str) -> None:
        await self._ask("forget", interface=interface, mac=mac)

    async def forget_departed(self) -> None:
        """The medium has no block-ack windows to go stale."""

    async def keep(self, interface: str, channel: Channel) -> None:
        await self._ask("keep", interface=interface, **_keys(channel))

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


def _keys(channel: Channel) -> dict[str, int]:
    return {"channel": channel.subchannel, "width_mhz": channel.width_mhz}


def _radio(fields: dict[str, Any]) -> Radio:
    """`tunings` lists where it may go. `channels` has only their primaries."""
    tunings = {Channel.of(each["channel"], each["width_mhz"]): each for each in fields["tunings"]}
    return Radio(
        interface=fields["interface"],
        mac=fields["mac"],
        channel=Channel.of(fields["channel"], fields["width_mhz"]),
        mesh_id=fields["mesh_id"],
        power_dbm=fields["power_dbm"],
        channels=tuple(tunings),
        min_power_dbm=fields["min_power_dbm"],
        max_power_dbm=fields["max_power_dbm"],
        curves={int(mhz): tuple(map(tuple, curve)) for mhz, curve in fields["curves"].items()},
        keeps_mesh=fields["keeps_mesh"],
        dfs_channels=frozenset(channel for channel, each in tunings.items() if each["dfs"]),
        legal_dbm={c: each["legal_dbm"] for c, each in tunings.items() if each["legal_dbm"]},
        access_point_mhz=fields["access_point_mhz"],
        scans=fields["scans"],
        keeps_cleared=fields["keeps_cleared"],
        checks_in_background=fields["checks_in_background"],
    )


def _reading(fields: list[Any]) -> RadioReading:
    """A reading's own fields, with the primary for its channel, and then the width."""
    *own, cleared, width_mhz = fields
    reading = RadioReading._make([*own, frozenset(cleared)])
    return reading._replace(
        channel=Channel.of(own[0], width_mhz),
        stations=tuple(map(Station._make, reading.stations)),
    )
