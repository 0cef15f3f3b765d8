"""Finds the mesh points, and works out what each may do and why not more. Changes nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.core.model.readings import Radio
from meshtune_agent.errors import InputError
from meshtune_agent.radio import channels, counters, home, rates
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.control import ControlSocket, Supplicant
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Backend, Band, Interface, Phy, Tuning, band_ghz
from meshtune_agent.radio.home import Home
from meshtune_agent.uci.wireless import configured_meshes

# What OpenWrt uses. The kernel's default of 1000 makes each peering and switch take seconds.
QUICK_BEACON_TU = 100


class Restraint(NamedTuple):
    cause: str
    mend: str | None = None

    def __str__(self) -> str:
        return f"{self.cause}; {self.mend}" if self.mend else self.cause


@dataclass(slots=True)
class MeshPoint:
    interface: Interface
    phy: Phy
    home: Home
    # None where the kernel does the peering.
    supplicant: Supplicant | None
    # Each access point on the same phy, which has to move with it.
    access_points: list[ControlSocket]
    bridge: str | None
    handles_dfs: bool = False
    # Why it must keep its channel, or its power.
    stays_because: Restraint | None = None
    power_stays_because: Restraint | None = None
    tunings: dict[int, Tuning] = field(default_factory=dict)

    @property
    def band(self) -> Band:
        return self.phy.bands.get(band_ghz(self.home.tuning.primary_mhz), Band())

    def radio(self, config: RadioConfig) -> Radio:
        legal_dbm = max(
            (
                min(part.max_power_dbm if part else 0 for part in parts)
                for tuning in self.tunings.values()
                if (parts := channels.spanned(tuning, self.phy))
            ),
            default=0,
        )
        least_dbm = most_dbm = found_dbm = self.home.power_dbm or legal_dbm
        if not self.power_stays_because:
            most_dbm = found_dbm if config.max_power_dbm is None else config.max_power_dbm
            most_dbm = min(most_dbm, legal_dbm)
            least_dbm = min(config.min_power_dbm, most_dbm)
        return Radio(
            interface=self.interface.name,
            mac=self.interface.mac,
            channel=self.home.tuning.as_channel,
            mesh_id=self.home.mesh_id,
            power_dbm=found_dbm,
            channels=tuple(tuning.as_channel for tuning in self.tunings.values()),
            min_power_dbm=least_dbm,
            max_power_dbm=most_dbm,
            curves={self.home.tuning.width_mhz: rates.curve(self.band, self.home.tuning)},
            keeps_mesh=self.bridge is not None,
            dfs_channels=frozenset(
                t.as_channel for t in self.tunings.values() if channels.needs_dfs(t, self.phy)
            ),
        )


async def find(backend: Backend, config: RadioConfig) -> list[MeshPoint]:
    everything = await backend.interfaces()
    homes = home.load(config.home_file)
    points = []
    for interface in _chosen(everything, homes, config):
        siblings = [
            other
            for other in everything
            if other.phy == interface.phy and other != interface and other.kind != "monitor"
        ]
        points.append(await _examine(backend, interface, siblings, homes, config))

    domains = await backend.domains()
    anchor = config.anchor or points[0].interface.name
    staying = [p.home.tuning for p in points if p.stays_because or p.interface.name == anchor]
    for point in points:
        tuning = point.home.tuning
        point.tunings = {tuning.channel: tuning}
        if point.stays_because:
            continue
        point.tunings = channels.allowed(
            tuning,
            point.phy,
            channels.rules_for(point.interface.phy, domains),
            config,
            handles_dfs=point.handles_dfs,
            beside=staying,
        )
        if len(point.tunings) == 1:
            point.stays_because = Restraint(
                f"no other channel is open at {tuning.width_mhz} MHz",
                "set the country, narrow the radio, or see radios.channels, indoors and allow_dfs",
            )
    return points


def _chosen(
    everything: Sequence[Interface], homes: dict[str, Home], config: RadioConfig
) -> list[Interface]:
    # One that a crash left between two meshes still counts.
    usable = {
        i.name: i for i in everything if i.kind == "mesh" and (i.tuning or _remembered(i, homes))
    }
    for name in (*config.interfaces, config.anchor):
        if name and name not in usable:
            others = ", ".join(sorted(usable)) or "none"
            raise RadioError(f"{name} is not a mesh point that is in a mesh (those are: {others})")
    if not usable:
        raise RadioError("no radio is in an 802.11s mesh: set one up first, and see `iw dev`")
    return [usable[name] for name in config.interfaces or sorted(usable)]


def _remembered(interface: Interface, homes: dict[str, Home]) -> Home | None:
    known = homes.get(interface.name)
    return known if known and known.ifindex == interface.ifindex else None


async def _examine(
    backend: Backend,
    interface: Interface,
    siblings: list[Interface],
    homes: dict[str, Home],
    config: RadioConfig,
) -> MeshPoint:
    candidate = Supplicant(config.supplicant_dir, interface.name)
    supplicant = candidate if await candidate.answers() else None
    point = MeshPoint(
        interface=interface,
        phy=await backend.phy(interface.phy),
        home=_remembered(interface, homes)
        or await _as_found(backend, interface, supplicant, config),
        supplicant=supplicant,
        access_points=[
            ControlSocket(config.hostapd_dir, s.name) for s in siblings if s.kind == "ap"
        ],
        bridge=bridge_of(interface.name),
    )
    # wpa_supplicant listens before it sends and leaves on radar, whether or not the agent lives.
    if config.allow_dfs and supplicant and not point.access_points:
        point.handles_dfs = await supplicant.detects_radar()
    shared = await _sharing_fault(point, siblings, config)
    point.stays_because = shared or _moving_fault(point, config)
    point.power_stays_because = shared
    if not shared and not point.home.power_dbm:
        point.power_stays_because = Restraint("its driver does not report its power")
    return point


async def _as_found(
    backend: Backend, interface: Interface, supplicant: Supplicant | None, config: RadioConfig
) -> Home:
    assert interface.tuning
    peers = await backend.peers(interface)
    mesh_id = b""
    if supplicant:
        mesh_id = await supplicant.mesh_id()
    elif configured := _configured_mesh_id(interface.name, config):
        mesh_id = configured.encode()
    elif peers:
        # The kernel will not say which mesh it has joined, but a peer is in the same one.
        with suppress(RadioError):
            heard = await backend.mesh_ids_heard(interface, interface.tuning.primary_mhz)
            mesh_id = next((heard[peer.mac] for peer in peers if peer.mac in heard), b"")
    name = mesh_id.decode(errors="replace")
    if name.encode() != mesh_id or "\0" in name:
        name = ""
    return Home(
        ifindex=interface.ifindex,
        tuning=interface.tuning,
        mesh_id=name,
        power_dbm=counters.power_dbm(interface.power_dbm),
        beacon_tu=next((peer.beacon_tu for peer in peers if peer.beacon_tu), QUICK_BEACON_TU),
        parameters=await backend.mesh_parameters(interface),
        joined_id=name,
    )


def _configured_mesh_id(interface: str, config: RadioConfig) -> str | None:
    if interface in config.mesh_ids:
        return config.mesh_ids[interface]
    with suppress(InputError):
        for mesh in configured_meshes(config.wireless_file):
            if mesh.enabled and mesh.interface == interface:
                return mesh.mesh_id
    return None


def bridge_of(interface: str) -> str | None:
    bridge = Path("/sys/class/net", interface, "brport/bridge")
    return bridge.resolve().name if bridge.exists() else None


async def _sharing_fault(
    point: MeshPoint, siblings: list[Interface], config: RadioConfig
) -> Restraint | None:
    """Channel and power belong to the phy, so changing ours changes every other interface's."""
    for sibling in siblings:
        if sibling.kind != "ap" and sibling.tuning:
            return Restraint(f"it shares its radio with {sibling.name}, which cannot follow a move")
    for access_point in point.access_points:
        if not config.allow_shared_ap:
            return Restraint(
                f"it shares its radio with the access point {access_point.interface}",
                "set radios.allow_shared_ap to move both",
            )
        if not await access_point.answers():
            return Restraint(
                f"hostapd does not answer for {access_point.interface}",
                f"give it ctrl_interface={config.hostapd_dir}",
            )
    return None


def _moving_fault(point: MeshPoint, config: RadioConfig) -> Restraint | None:
    tuning = point.home.tuning
    if not point.supplicant and point.home.parameters.get("mesh_auto_open_plinks") == 0:
        return Restraint(
            "a program runs its peering, but wpa_supplicant does not answer",
            f"give it ctrl_interface={config.supplicant_dir}",
        )
    if not point.home.mesh_id:
        return Restraint(
            "its mesh ID is unknown, so it could not be put back", "set it in radios.mesh_ids"
        )
    if not channels.is_standard(tuning.primary_mhz):
        return Restraint("only the standard 2.4 and 5 GHz channels are supported")
    if tuning.width_mhz not in channels.WIDTHS_MHZ:
        return Restraint("only widths of 20, 40, 80 and 160 MHz are supported")
    if channels.needs_dfs(tuning, point.phy) and not point.handles_dfs:
        return Restraint(
            f"channel {tuning.channel} needs radar detection, so coming back would take a minute",
            "set radios.allow_dfs, and run it by a wpa_supplicant whose config names the country",
        )
    return None
