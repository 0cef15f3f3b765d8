"""Finds the radios, and works out what each may do and why not more. Changes nothing.

A radio goes by its mesh point. A *solo* has only access points, and goes by the first of them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from meshtune_agent.core.channel import WIDTHS_MHZ, Channel
from meshtune_agent.core.model.readings import Radio
from meshtune_agent.errors import InputError
from meshtune_agent.radio import background, channels, home, netdev, rates
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.control import Hostapd, Supplicant
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.found import as_found
from meshtune_agent.radio.hardware import Backend, Band, Domain, Interface, Phy, Rule, Tuning
from meshtune_agent.radio.home import Home
from meshtune_agent.uci.wireless import serving_devices

NOT_USABLE = "is neither in a mesh nor an access point that may move alone"
NOTHING_TO_TUNE = (
    "no radio is in an 802.11s mesh, and none has only access points that may move, which takes "
    "radios.allow_shared_ap and a fixed channel; see `iw dev`"
)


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
    # Each access point on the same radio, which has to move with it.
    access_points: list[Hostapd]
    bridge: str | None
    # Whose rules its daemons detect radar by. None if it may not use DFS channels.
    country: str | None = None
    keeps_cleared: bool = False
    # Why it must keep its channel, or its power.
    stays_because: Restraint | None = None
    power_stays_because: Restraint | None = None
    # Whether the agent may write its power, if only to hold it through a move.
    sets_power: bool = False
    tunings: dict[Channel, Tuning] = field(default_factory=dict)
    # False for a solo, whose interface is among its `access_points`.
    meshes: bool = True

    @property
    def band(self) -> Band:
        return self.phy.bands.get(self.home.tuning.channel.band, Band())

    @property
    def handles_dfs(self) -> bool:
        return self.country is not None

    @property
    def dfs_mend(self) -> str:
        if not self.meshes:
            return "set the country"
        return "run it by a wpa_supplicant whose config names the country (on OpenWrt, wpad-mesh)"

    def needs_dfs(self, tuning: Tuning) -> bool:
        return channels.needs_dfs(channels.occupied(tuning, self.home.access_point), self.phy)

    def radio(self, config: RadioConfig) -> Radio:
        found = self.home
        legal_dbm = {channel: self._legal_dbm(tuning) for channel, tuning in self.tunings.items()}
        least_dbm = most_dbm = found_dbm = found.power_dbm or max(legal_dbm.values())
        if not self.power_stays_because:
            most_dbm = found_dbm if config.max_power_dbm is None else config.max_power_dbm
            most_dbm = min(most_dbm, max(legal_dbm.values()))
            least_dbm = min(config.min_power_dbm, most_dbm)
        by_width = {channel.width_mhz: tuning for channel, tuning in self.tunings.items()}
        return Radio(
            interface=self.interface.name,
            mac=self.interface.mac,
            channel=found.tuning.channel,
            mesh_id=found.mesh_id,
            power_dbm=found_dbm,
            channels=tuple(tuning.channel for tuning in self.tunings.values()),
            min_power_dbm=least_dbm,
            max_power_dbm=most_dbm,
            curves={mhz: rates.curve(self.band, tuning) for mhz, tuning in by_width.items()},
            keeps_mesh=self.bridge is not None or not self.meshes,
            dfs_channels=frozenset(c for c, t in self.tunings.items() if self.needs_dfs(t)),
            legal_dbm={c: dbm for c, dbm in legal_dbm.items() if dbm < max(most_dbm, found_dbm)},
            access_point_mhz=found.access_point.channel.width_mhz if found.access_point else 0,
            scans=config.scan and not self.stays_because,
            keeps_cleared=self.keeps_cleared,
            # Elsewhere the result would lapse at once.
            checks_in_background=self.keeps_cleared and self.phy.checks_in_background,
            meshes=self.meshes,
        )

    def _legal_dbm(self, tuning: Tuning) -> int:
        if tuning == self.home.tuning and tuning.primary_mhz in self.phy.frequencies:
            # The operator's channel keeps the kernel's limit, which is that of the primary.
            return self.phy.frequencies[tuning.primary_mhz].max_power_dbm
        return channels.legal_dbm(channels.occupied(tuning, self.home.access_point), self.phy)


async def find(backend: Backend, config: RadioConfig) -> list[MeshPoint]:
    """The anchor comes first, and the solos last."""
    everything = await backend.interfaces()
    homes = home.load(config.home_file)
    domains = await backend.domains()
    points = []
    for interface in _chosen(everything, homes, config):
        point = await _examine(backend, interface, everything, homes, domains, config)
        point.keeps_cleared = point.handles_dfs and channels.keeps_cleared(interface.phy, domains)
        _list_channels(point, channels.rules_for(interface.phy, domains), config)
        points.append(point)
    bands_ghz = {p.interface.name: p.home.tuning.channel.band for p in points if p.meshes}
    anchor = channels.anchor_of(bands_ghz, config) if bands_ghz else None
    return sorted(points, key=lambda point: (point.interface.name != anchor, not point.meshes))


def siblings_of(
    interface: Interface, found_on: Tuning, everything: Iterable[Interface]
) -> list[Interface]:
    """The other interfaces of its radio that have a channel of their own to keep.

    One phy may stand for a radio in each band.
    """
    on_phy = [
        other
        for other in everything
        if other.phy == interface.phy and other.name != interface.name
        if other.kind not in ("monitor", "ap_vlan") and not other.name.startswith(background.PREFIX)
    ]
    band = found_on.channel.band
    elsewhere = [other for other in on_phy if other.tuning and other.tuning.channel.band != band]
    # Where the phy has several radios, an interface that is off could belong to any.
    return [other for other in on_phy if other not in elsewhere and (other.tuning or not elsewhere)]


def vlans_of(
    access_points: Iterable[Interface], everything: Iterable[Interface]
) -> list[Interface]:
    """The interfaces that hold some of their stations, such as one for each WDS station."""
    places = {(each.phy, each.tuning) for each in access_points}
    return [v for v in everything if v.kind == "ap_vlan" and (v.phy, v.tuning) in places]


def _list_channels(point: MeshPoint, rules: Sequence[Rule], config: RadioConfig) -> None:
    found = point.home
    point.tunings = {found.tuning.channel: found.tuning}
    if point.stays_because:
        return
    point.tunings = channels.allowed(
        found.tuning,
        point.phy,
        rules,
        config,
        handles_dfs=point.handles_dfs,
        access_point=found.access_point,
        power_dbm=found.power_dbm,
    )
    if not point.meshes:
        width_mhz = found.tuning.width_mhz
        point.tunings = {c: t for c, t in point.tunings.items() if t.width_mhz == width_mhz}
    if len(point.tunings) == 1:
        width_mhz = channels.occupied(found.tuning, found.access_point).width_mhz
        point.stays_because = Restraint(
            f"no other channel is open at {width_mhz} MHz",
            "set the country, or see radios.channels, choose_width, indoors and allow_dfs",
        )


def usable(everything: Sequence[Interface], homes: dict[str, Home]) -> dict[str, Interface]:
    """The mesh points that are in a mesh. One that a crash left between two still counts."""
    return {
        i.name: i for i in everything if i.kind == "mesh" and (i.tuning or _remembered(i, homes))
    }


def solos(
    everything: Sequence[Interface], homes: dict[str, Home], config: RadioConfig
) -> dict[str, Interface]:
    """Those that the operator leaves to the agent."""
    found: dict[str, Interface] = {}
    for each in sorted(everything) if config.allow_shared_ap else ():
        known = _remembered(each, homes)
        tuning = known.tuning if known else each.tuning
        is_listed = each.name in (config.interfaces or (each.name,))
        if not (each.kind == "ap" and tuning and is_listed):
            continue
        siblings = siblings_of(each, tuning, everything)
        is_taken = any(other.name in found or _needs_the_channel(other) for other in siblings)
        if not is_taken and uci_allows(each.name, tuning, config):
            found[each.name] = each
    return found


def _needs_the_channel(interface: Interface) -> bool:
    """A mesh point or a client does, even while it is still looking for its peer."""
    return interface.kind == "mesh" or (interface.kind == "other" and netdev.is_up(interface.name))


def uci_allows(access_point: str, found_on: Tuning, config: RadioConfig) -> bool:
    """Not with channel `auto`, nor where a mesh point or a client is yet to come up beside it."""
    if not config.wireless_file.exists():
        return True
    try:
        (device,) = serving_devices(config.wireless_file, access_point, found_on.channel)
    except (InputError, ValueError):
        return False
    return bool(device.channel) and not (device.has_mesh or device.other_modes)


def _chosen(
    everything: Sequence[Interface], homes: dict[str, Home], config: RadioConfig
) -> list[Interface]:
    meshing = usable(everything, homes)
    points = meshing | solos(everything, homes, config)
    if config.anchor and config.anchor not in meshing:
        raise RadioError(f"{config.anchor}, the anchor, is not a mesh point that is in a mesh")
    for name in config.interfaces:
        if name not in points:
            raise RadioError(f"{name} {NOT_USABLE} (those are: {', '.join(points) or 'none'})")
    if not points:
        raise RadioError(NOTHING_TO_TUNE)
    return [points[name] for name in config.interfaces or sorted(points)]


def _remembered(interface: Interface, homes: dict[str, Home]) -> Home | None:
    known = homes.get(interface.name)
    return known if known and known.ifindex == interface.ifindex else None


async def _examine(
    backend: Backend,
    interface: Interface,
    everything: Sequence[Interface],
    homes: dict[str, Home],
    domains: Sequence[Domain],
    config: RadioConfig,
) -> MeshPoint:
    meshes, candidate = interface.kind == "mesh", Supplicant(config.supplicant_dir, interface.name)
    supplicant = candidate if meshes and await candidate.answers() else None
    phy, known = await backend.phy(interface.phy), _remembered(interface, homes)
    found = known or await as_found(backend, interface, phy, supplicant, config)
    siblings = siblings_of(interface, found.tuning, everything) + [interface] * (not meshes)
    access_points = await _access_points(siblings, config)
    if not access_points:
        found.access_point = None
    elif found.access_point is None:
        running = [s.tuning for s in siblings if s.kind == "ap" and s.tuning] or [found.tuning]
        widest = max(running, key=lambda tuning: tuning.width_mhz)
        found.access_point = channels.following(widest, found.tuning)
    point = MeshPoint(interface, phy, found, supplicant, access_points, bridge_of(interface.name))
    point.meshes = meshes
    # The daemons listen before they send and leave on radar, whether or not the agent lives.
    if config.allow_dfs and not meshes:
        point.country = channels.country_in_force(domains)
    elif config.allow_dfs and supplicant and (config.choose_width or not point.access_points):
        point.country = await supplicant.country()
    shared = await _sharing_fault(point, siblings, config)
    point.stays_because = shared or _moving_fault(point, config)
    point.power_stays_because = shared or _power_fault(point)
    point.sets_power = not shared and found.power_dbm is not None
    return point


async def _access_points(siblings: Sequence[Interface], config: RadioConfig) -> list[Hostapd]:
    """One that hostapd has stopped may no longer be an access point to the kernel."""
    hostapds = [(sibling, Hostapd(config.hostapd_dir, sibling.name)) for sibling in siblings]
    return [h for sibling, h in hostapds if sibling.kind == "ap" or await h.answers()]


def bridge_of(interface: str) -> str | None:
    bridge = Path("/sys/class/net", interface, "brport/bridge")
    return bridge.resolve().name if bridge.exists() else None


async def _sharing_fault(
    point: MeshPoint, siblings: list[Interface], config: RadioConfig
) -> Restraint | None:
    """Channel and power belong to the radio, so changing ours changes every other interface's."""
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


def _power_fault(point: MeshPoint) -> Restraint | None:
    if point.access_points:
        return Restraint("its access point would lose reach with it")
    return None if point.home.power_dbm else Restraint("its driver does not report its power")


def _moving_fault(point: MeshPoint, config: RadioConfig) -> Restraint | None:
    tuning = point.home.tuning
    if not point.supplicant and point.home.parameters.get("mesh_auto_open_plinks") == 0:
        return Restraint(
            "a program runs its peering, but wpa_supplicant does not answer",
            f"give it ctrl_interface={config.supplicant_dir}",
        )
    if point.meshes and not point.home.mesh_id:
        return Restraint(
            "its mesh ID is unknown, so it could not be put back", "set it in radios.mesh_ids"
        )
    if not channels.is_standard(tuning.primary_mhz):
        return Restraint("only the standard 2.4, 5 and 6 GHz channels are supported")
    if tuning.channel.band == 6 and not config.choose_width:
        return Restraint("it is in 6 GHz", "set radios.choose_width to move it")
    if any(t.width_mhz not in WIDTHS_MHZ for t in (tuning, point.home.access_point or tuning)):
        return Restraint("only widths of 20, 40, 80, 160 and 320 MHz are supported")
    if point.access_points and not point.phy.can_announce:
        return Restraint("its driver cannot announce a switch, so a move would drop its clients")
    if point.needs_dfs(tuning) and not point.handles_dfs:
        return Restraint(
            f"channel {tuning.channel} needs radar detection, so coming back would take a minute",
            "set radios.allow_dfs (where a mesh point has an access point, choose_width too), "
            f"and {point.dfs_mend}",
        )
    return None
