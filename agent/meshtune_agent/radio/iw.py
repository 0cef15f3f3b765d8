"""The back end that runs `iw`. It costs a few processes per reading, so it is only the fallback."""

from contextlib import closing

from meshtune_agent.errors import HostError, printable
from meshtune_agent.programs import run_program
from meshtune_agent.radio import iw_text
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import (
    Beacon,
    Domain,
    Interface,
    Membership,
    MeshParameters,
    Peer,
    Phy,
    SurveyCounters,
    Tuning,
)
from meshtune_agent.radio.nl80211 import Nl80211


class Iw:
    async def interfaces(self) -> list[Interface]:
        return iw_text.interfaces(await _iw("dev"))

    async def phy(self, index: int) -> Phy:
        return iw_text.phy(await _iw(f"phy#{index}", "info"), await _iw(f"phy#{index}", "channels"))

    async def domains(self) -> list[Domain]:
        return iw_text.domains(await _iw("reg", "get"))

    async def stations(self, interface: Interface) -> list[Peer]:
        return iw_text.stations(await _iw("dev", interface.name, "station", "dump"))

    async def survey(self, interface: Interface, mhz: int) -> SurveyCounters:
        text = await _iw("dev", interface.name, "survey", "dump")
        return dict(iw_text.surveys(text)).get(mhz, SurveyCounters())

    async def mesh_parameters(self, interface: Interface) -> MeshParameters:
        return iw_text.mesh_parameters(await _iw("dev", interface.name, "mesh_param", "dump"))

    async def set_mesh_parameters(self, interface: Interface, parameters: MeshParameters) -> None:
        await _iw("dev", interface.name, "set", "mesh_param", *_assignments(parameters))

    async def probe(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        text = await _iw("dev", interface.name, "scan", "freq", mhz, "meshid", "")
        return iw_text.beacons(text, mhz)

    async def listen(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        manner = (
            ["flush", "ap-force", "passive"] if interface.kind == "ap" else ["flush", "passive"]
        )
        text = await _iw("dev", interface.name, "scan", "freq", mhz, *manner)
        return iw_text.beacons(text, mhz)

    async def leave(self, interface: Interface) -> None:
        await _iw("dev", interface.name, "mesh", "leave")

    async def join(self, interface: Interface, mesh: Membership) -> None:
        # iw takes these in this order only.
        options = [*_frequency(mesh.tuning)]
        if mesh.basic_mbps:
            options += "basic-rates", ",".join(f"{mbps:g}" for mbps in mesh.basic_mbps)
        if mesh.multicast_mbps:
            options += "mcast-rate", f"{mesh.multicast_mbps:g}"
        options += "beacon-interval", mesh.beacon_tu, *_assignments(mesh.parameters)
        await _iw("dev", interface.name, "mesh", "join", mesh.mesh_id, *options)

    async def set_power(self, interface: Interface, power_dbm: int | None) -> None:
        setting = ("auto",) if power_dbm is None else ("fixed", power_dbm * 100)
        await _iw("dev", interface.name, "set", "txpower", *setting)

    async def send(self, interface: Interface, frame: bytes) -> None:
        """iw has no command for this, nor for the next."""
        with closing(Nl80211()) as netlink:
            await netlink.send(interface, frame)

    async def poll(self, access_point: Interface, mac: str) -> None:
        with closing(Nl80211()) as netlink:
            await netlink.poll(access_point, mac)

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
    try:
        return await run_program("iw", *map(str, arguments))
    except (HostError, OSError) as error:
        # Given a command that it lacks, iw prints its usage and no complaint.
        lacking = "no such command; on OpenWrt, install iw-full" if str(error)[-2:] == ": " else ""
        raise RadioError(printable(f"{error}{lacking}")) from None
