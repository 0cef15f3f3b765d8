"""Works out how the operator has set an interface up. The kernel tells only part of that."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from meshtune_agent.errors import InputError
from meshtune_agent.radio import counters
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.control import Supplicant
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Backend, Interface, Phy, legacy_rates
from meshtune_agent.radio.home import Home
from meshtune_agent.uci.wireless import ConfiguredMesh, configured_meshes, sections_for

# What OpenWrt uses. The kernel's default of 1000 makes each peering take seconds.
QUICK_BEACON_TU = 100
_DEBUGFS = Path("/sys/kernel/debug/ieee80211")


async def as_found(
    backend: Backend,
    interface: Interface,
    phy: Phy,
    supplicant: Supplicant | None,
    config: RadioConfig,
) -> Home:
    assert interface.tuning
    power_dbm = counters.power_dbm(interface.power_dbm)
    found = Home(interface.ifindex, interface.tuning, "", power_dbm, QUICK_BEACON_TU, {}, "")
    found.automatic_power = _has_automatic_power(interface, phy)
    if interface.kind != "mesh":
        return found
    stations = await backend.stations(interface)
    mesh_id = b""
    if supplicant:
        mesh_id = await supplicant.mesh_id()
    elif configured := _configured_mesh_id(interface.name, config):
        mesh_id = configured.encode()
    elif peers := [station.mac for station in stations if station.is_present]:
        # The kernel will not say which mesh it has joined, but a peer is in the same one.
        with suppress(RadioError):
            heard = await backend.probe(interface, interface.tuning.primary_mhz)
            mesh_id = next((heard[mac].mesh_id for mac in peers if mac in heard), b"")
    name = mesh_id.decode(errors="replace")
    if name.encode() != mesh_id or "\0" in name:
        name = ""
    sections: list[ConfiguredMesh] = []
    with suppress(InputError):
        sections = sections_for(
            config.wireless_file, interface.name, name, interface.tuning.channel
        )
    beacons_tu = [*(each.beacon_tu for each in stations), *(each.beacon_tu for each in sections)]
    # OpenWrt's own join would have failed on any other rate.
    multicast_mbps = legacy_rates(section.multicast_mbps or 0 for section in sections)
    return replace(
        found,
        mesh_id=name,
        beacon_tu=next(filter(None, beacons_tu), QUICK_BEACON_TU),
        parameters=await backend.mesh_parameters(interface),
        joined_id=name,
        multicast_mbps=config.mcast_mbps.get(interface.name, min(multicast_mbps, default=None)),
    )


def _configured_mesh_id(interface: str, config: RadioConfig) -> str | None:
    if interface in config.mesh_ids:
        return config.mesh_ids[interface]
    with suppress(InputError):
        for mesh in configured_meshes(config.wireless_file):
            if mesh.enabled and mesh.interface == interface:
                return mesh.mesh_id
    return None


def _has_automatic_power(interface: Interface, phy: Phy) -> bool:
    """Only debugfs tells. Without it, a radio at its channel's limit is taken to have."""
    assert interface.tuning
    with suppress(OSError, ValueError):
        name = Path("/sys/class/net", interface.name, "phy80211/name").read_text().strip()
        return int((_DEBUGFS / name / f"netdev:{interface.name}/user_power_level").read_text()) < 0
    frequency = phy.frequencies.get(interface.tuning.primary_mhz)
    return frequency is not None and interface.power_dbm == frequency.max_power_dbm
