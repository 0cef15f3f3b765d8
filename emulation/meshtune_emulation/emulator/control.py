"""The control socket: a line of JSON in, a line out. docs/emulator.md lists the requests.

The agents' emulated radios use it, and so may any program that runs inside the mesh.
"""

import asyncio
import contextlib
import inspect
import json
import time
from dataclasses import asdict

from pydantic import ValidationError

from meshtune_agent.errors import describe
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.scenario import Interferer
from meshtune_emulation.emulator.job import CONTROL_SOCKET
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.medium.channel import Antenna

_RADIO_FIELDS = (
    "interface",
    "mac",
    "channel",
    "mesh_id",
    "power_dbm",
    "channels",
    "min_power_dbm",
    "max_power_dbm",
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
        return {radio.interface: self._air.antennas[node, radio.interface] for radio in node.radios}

    def _do_radios(self, router: str) -> object:
        radios = (asdict(antenna.radio) for antenna in self._antennas(router).values())
        return [{key: radio[key] for key in _RADIO_FIELDS} for radio in radios]

    def _do_read(self, router: str) -> object:
        antennas = self._antennas(router).items()
        return {name: reading for name, each in antennas if (reading := self._air.read(each))}

    async def _do_join(self, router: str, interface: str, mesh_id: str, channel: int) -> None:
        self._air.join(self._antennas(router)[interface], mesh_id, channel, time.monotonic())
        # Once the radio says that it has left, no frame may still reach its old peers.
        await self._mesh.fabric.update_reach()

    def _do_keep(self, router: str, interface: str, channel: int) -> None:
        self._air.keep(self._antennas(router)[interface], channel)

    def _do_switch(self, router: str, interface: str, channel: int) -> None:
        self._air.switch(self._antennas(router)[interface], channel, time.monotonic())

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
        meter = self._mesh.meter
        flows = [round(mbps, 2) for mbps, _ in meter.flows(seconds)]
        return meter.metrics(seconds)._asdict() | {"flows": flows, "moves": self._mesh.moves}
