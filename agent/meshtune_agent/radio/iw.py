"""The back end that runs `iw`. It costs a few processes per reading, so it is only the fallback."""

import asyncio
import shutil

from meshtune_agent.errors import printable
from meshtune_agent.radio import iw_text
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import (
    Domain,
    Interface,
    MeshParameters,
    Peer,
    Phy,
    Survey,
    Tuning,
)

_ANSWER_WITHIN_S = 10


class Iw:
    async def interfaces(self) -> list[Interface]:
        return iw_text.interfaces(await _iw("dev"))

    async def phy(self, index: int) -> Phy:
        return iw_text.phy(await _iw(f"phy#{index}", "info"), await _iw(f"phy#{index}", "channels"))

    async def domains(self) -> list[Domain]:
        return iw_text.domains(await _iw("reg", "get"))

    async def peers(self, interface: Interface) -> list[Peer]:
        return iw_text.peers(await _iw("dev", interface.name, "station", "dump"))

    async def survey(self, interface: Interface, mhz: int) -> Survey:
        text = await _iw("dev", interface.name, "survey", "dump")
        return dict(iw_text.surveys(text)).get(mhz, Survey())

    async def mesh_parameters(self, interface: Interface) -> MeshParameters:
        return iw_text.mesh_parameters(await _iw("dev", interface.name, "mesh_param", "dump"))

    async def set_mesh_parameters(self, interface: Interface, parameters: MeshParameters) -> None:
        await _iw("dev", interface.name, "set", "mesh_param", *_assignments(parameters))

    async def mesh_ids_heard(self, interface: Interface, mhz: int) -> dict[str, bytes]:
        return iw_text.mesh_ids(await _iw("dev", interface.name, "scan", "freq", mhz, "meshid", ""))

    async def leave(self, interface: Interface) -> None:
        await _iw("dev", interface.name, "mesh", "leave")

    async def join(
        self,
        interface: Interface,
        mesh_id: str,
        tuning: Tuning,
        beacon_tu: int,
        parameters: MeshParameters,
    ) -> None:
        options = (*_frequency(tuning), "beacon-interval", beacon_tu, *_assignments(parameters))
        await _iw("dev", interface.name, "mesh", "join", mesh_id, *options)

    async def announce(self, interface: Interface, tuning: Tuning, beacons: int) -> None:
        await _iw("dev", interface.name, "switch", *_frequency(tuning), "beacons", beacons)

    async def set_power(self, interface: Interface, power_dbm: int) -> None:
        await _iw("dev", interface.name, "set", "txpower", "fixed", power_dbm * 100)

    async def delete_station(self, interface: Interface, mac: str) -> None:
        await _iw("dev", interface.name, "station", "del", mac)

    def close(self) -> None:
        """Nothing stays open between commands."""


def _frequency(tuning: Tuning) -> tuple[str | int, ...]:
    if tuning.width_mhz == 20:
        return "freq", tuning.primary_mhz, "HT20" if tuning.ht else "NOHT"
    return "freq", tuning.primary_mhz, tuning.width_mhz, tuning.centre_mhz


def _assignments(parameters: MeshParameters) -> list[str]:
    return [f"{name}={value}" for name, value in parameters.items()]


async def _iw(*arguments: str | int) -> str:
    program = shutil.which("iw") or shutil.which("iw", path="/usr/sbin:/sbin")
    if not program:
        raise RadioError("iw is not installed (on OpenWrt, install iw-full)")
    words = [str(argument) for argument in arguments]
    command = printable(" ".join(["iw", *words[:4]]))
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(program, *words, stdout=pipe, stderr=pipe)
    except OSError as error:
        raise RadioError(f"{command}: {error.strerror}") from None
    try:
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            output, complaint = await process.communicate()
    except TimeoutError:
        raise RadioError(f"{command}: no answer") from None
    finally:
        if process.returncode is None:
            process.kill()
    if process.returncode:
        # Given a command that it lacks, iw prints its usage and no complaint.
        cause = complaint.decode(errors="replace").strip() or "unknown to this iw; install iw-full"
        raise RadioError(f"{command}: {printable(cause)}")
    return output.decode(errors="replace")
