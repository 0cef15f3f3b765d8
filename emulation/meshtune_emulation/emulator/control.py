"""The control socket: a line of JSON in, a line out. docs/simulator.md lists the requests.

The agents' emulated radios use it, and so may any program that runs inside the mesh.
"""

import asyncio
import contextlib
import inspect
import json
import time

from pydantic import ValidationError

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio, RadioReading
from meshtune_agent.errors import describe
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.channel_plan import from_text, widest_around
from meshtune_controller.scenario import Interferer
from meshtune_emulation.emulator.job import CONTROL_SOCKET
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.medium.air import SCAN_S
from meshtune_emulation.medium.antenna import Antenna

_RADIO_FIELDS = (
    "interface",
    "mac",
    "mesh_id",
    "power_dbm",
    "min_power_dbm",
    "max_power_dbm",
    "keeps_mesh",
    "access_point_mhz",
    "scans",
    "keeps_cleared",
    "checks_in_background",
)


class Control:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._air = mesh.air

    async def listen(self) -> asyncio.Server:
        return await asyncio.start_unix_server(self._serve, CONTROL_SOCKET, backlog=1024)

    async def _answer(self, line: bytes) -> dict[str, object]:
        try:
            arguments = json.loads(line)
            if not isinstance(arguments, dict):
                return {"error": "a request is a JSON object"}
            name = arguments.pop("do")
            handler = getattr(self, f"_do_{name}", None)
            if handler is None:
                return {"error": f"there is no request {name!r}"}
            result = handler(**arguments)
            return {"result": await result if inspect.isawaitable(result) else result}
        except KeyError as error:
            return {"error": f"unknown or missing: {error}"}
        except TypeError as error:
            # Python words a missing or unknown key well enough, but for the method's name.
            return {"error": str(error).rpartition("() ")[2]}
        except ValidationError as error:
            return {"error": describe(error)}
        except (RadioError, ValueError) as error:
            return {"error": str(error)}

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, ValueError):
            async for line in reader:
                writer.write(json.dumps(await self._answer(line)).encode() + b"\n")

    def _antennas(self, router: str) -> dict[str, Antenna]:
        node = self._mesh.machines[router].node
        interfaces = (radio.interface for radio in node.mesh_radios)
        return {interface: self._air.antennas[node, interface] for interface in interfaces}

    def _do_radios(self, router: str) -> object:
        share = self._mesh.job.rate_share
        return [_described(each.radio, share) for each in self._antennas(router).values()]

    def _do_read(self, router: str) -> object:
        readings = {name: self._mesh.fabric.read(a) for name, a in self._antennas(router).items()}
        share = self._mesh.job.rate_share
        return {name: _listed(reading, share) for name, reading in readings.items() if reading}

    async def _do_join(
        self, router: str, interface: str, mesh_id: str, channel: int, width_mhz: int | None = None
    ) -> None:
        antenna = self._antennas(router)[interface]
        self._air.join(antenna, mesh_id, _channel(antenna, channel, width_mhz), time.monotonic())
        # Once the radio says that it has left, no frame may still reach its old peers.
        await self._mesh.fabric.update_reach()

    def _do_keep(
        self, router: str, interface: str, channel: int, width_mhz: int | None = None
    ) -> None:
        antenna = self._antennas(router)[interface]
        self._air.keep(antenna, _channel(antenna, channel, width_mhz))

    async def _do_scan(self, router: str, interface: str, channel: int) -> object:
        antenna = self._antennas(router)[interface]
        survey = self._air.scan(antenna, _channel(antenna, channel, 20), time.monotonic())
        await asyncio.sleep(SCAN_S)
        return survey._asdict()

    def _do_clear(
        self, router: str, interface: str, channel: int, width_mhz: int | None = None
    ) -> None:
        antenna = self._antennas(router)[interface]
        self._air.clear(antenna, _channel(antenna, channel, width_mhz), time.monotonic())

    def _do_forget(self, router: str, interface: str, mac: str) -> None:
        self._air.tables.forget(self._antennas(router)[interface], mac)

    def _do_radar(self, id: str, active: bool) -> None:
        if id not in (radar.id for radar in self._air.scenario.radars):
            raise ValueError(f"the scenario has no radar {id!r}")
        self._air.switch_radar(id, active, time.monotonic())

    def _do_power(self, router: str, interface: str, power_dbm: int) -> None:
        self._air.set_power(self._antennas(router)[interface], power_dbm)

    def _do_interferer(self, **fields: object) -> None:
        self._air.set_interferer(Interferer.model_validate(fields))

    async def _do_router(self, router: str, up: bool) -> None:
        await self._mesh.set_powered(self._mesh.machines[router], up)

    async def _do_start_agent(self, router: str) -> None:
        await self._mesh.machines[router].start_agent()

    def _do_routers(self) -> object:
        return {
            name: {
                "namespace": machine.namespace,
                "ipv4": machine.node.client_v4(),
                "ipv6": machine.node.client_v6(),
                "directory": str(machine.directory),
                "agent_pid": machine.agent.pid if machine.agent and machine.agent_runs else None,
            }
            for name, machine in self._mesh.machines.items()
        }

    def _do_traffic(self, seconds: float = 2.0) -> object:
        reading = self._mesh.meter.read(seconds)
        flows = [round(mbps, 2) for mbps in reading.mbps]
        return reading.metrics._asdict() | {"flows": flows, "moves": self._mesh.moves}


def _channel(antenna: Antenna, primary: object, width_mhz: int | None) -> Channel:
    """Without a width, it stays as wide as it is, where it may."""
    subchannel = from_text(primary)
    if not isinstance(subchannel, int) or not isinstance(width_mhz, int | None):
        raise ValueError("channel and width_mhz are whole numbers")
    channel = Channel.of(subchannel, width_mhz or antenna.channel.width_mhz)
    if width_mhz is None:
        return widest_around(channel, channel.width_mhz, antenna.radio.channels) or channel
    return channel


def _described(radio: Radio, rate_share: float) -> dict[str, object]:
    return {key: getattr(radio, key) for key in _RADIO_FIELDS} | {
        "channel": radio.channel.subchannel,
        "width_mhz": radio.channel.width_mhz,
        "channels": list(dict.fromkeys(channel.subchannel for channel in radio.channels)),
        "tunings": [
            {
                "channel": channel.subchannel,
                "width_mhz": channel.width_mhz,
                "dfs": channel in radio.dfs_channels,
                "legal_dbm": radio.legal_dbm.get(channel),
            }
            for channel in radio.channels
        ],
        "curves": {
            width_mhz: [(snr_db, mbps * rate_share) for snr_db, mbps in curve]
            for width_mhz, curve in radio.curves.items()
        },
    }


def _listed(reading: RadioReading, rate_share: float) -> list[object]:
    stations = tuple(
        station._replace(
            tx_mbps=(station.tx_mbps or 0.0) * rate_share,
            rx_mbps=(station.rx_mbps or 0.0) * rate_share,
            capacity_mbps=(station.capacity_mbps or 0.0) * rate_share,
        )
        for station in reading.stations
    )
    _, *others, _ = reading._replace(stations=stations)
    return [reading.channel.subchannel, *others, sorted(reading.cleared), reading.channel.width_mhz]
