"""Advice from an OpenWrt wireless file alone, by the rules that the driver applies to radios."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_agent.radio.channels import is_standard
from meshtune_agent.radio.hardware import band_ghz
from meshtune_agent.setup import countries
from meshtune_agent.setup.advice import BAND_NAMES, Advice, Duty, Fit, MeshRadio
from meshtune_agent.uci.syntax import Section
from meshtune_agent.uci.wireless import read_sections

_MESH_MODES = ("mesh", "adhoc")
# An access point follows a move, and a monitor does not mind one.
_FOLLOWERS = ("ap", "monitor")
_BANDS = {"2g": 2, "5g": 5, "6g": 6}
# OpenWrt goes by these. For the older ones it goes by the channel, if that is fixed.
_HWMODES = {"11a": 5, "11b": 2, "11g": 2}
_OLDER_HWMODES = {"11na": 5, "11an": 5, "11ac": 5, "11bg": 2, "11ng": 2, "11gn": 2, "11bgn": 2}
_DFS_CHANNELS = range(52, 145)
_UNKNOWN_BAND_RANK = 99
_WITHOUT_MESH: dict[Duty | None, str] = {
    "wds_root": "it has no mesh point. `meshtune plan channels` finds it a channel from a laptop",
    "wds_station": "as a WDS station it follows its access point, with nothing installed",
    "clients": "it only serves clients. `meshtune plan channels` finds it a channel from a laptop",
}


@dataclass(frozen=True, slots=True)
class _Device:
    name: str
    # None in a fragment that does not describe the radio.
    section: Section | None
    interfaces: Sequence[Section]

    def option(self, name: str) -> str:
        return _text(self.section, name) if self.section else ""

    def running(self, *modes: str) -> list[Section]:
        """Its enabled interfaces in these modes."""
        return [i for i in self.interfaces if _mode(i) in modes and not i.flag("disabled")]

    @property
    def is_disabled(self) -> bool:
        return bool(self.section and self.section.flag("disabled"))

    @property
    def is_meshing(self) -> bool:
        return not self.is_disabled and bool(self.running("mesh"))

    @property
    def has_mesh(self) -> bool:
        """Even one that is disabled, or ad hoc."""
        return any(_mode(interface) in _MESH_MODES for interface in self.interfaces)

    @property
    def duty(self) -> Duty | None:
        if self.is_disabled:
            return None
        linked = {_mode(each) for each in self.running("sta", "ap") if each.flag("wds")}
        if linked:
            return "wds_station" if "sta" in linked else "wds_root"
        serves_only = self.running("ap") and not (self.has_mesh or self.running("sta"))
        return "clients" if serves_only else None

    @property
    def channel(self) -> int | None:
        channel = self.option("channel")
        return (int(channel) or None) if re.fullmatch("[0-9]{1,3}", channel) else None

    @property
    def band(self) -> int | None:
        hwmode = self.option("hwmode")
        if band := self.option("band"):
            return _BANDS.get(band)
        if hwmode in _HWMODES or hwmode == "11ad":
            return _HWMODES.get(hwmode)
        if self.channel:
            return 2 if self.channel <= 14 else 5
        return _OLDER_HWMODES.get(hwmode, 5 if self.option("htmode").startswith("vht") else None)

    @property
    def width_mhz(self) -> int | None:
        if self.section is None:
            return None
        width = re.fullmatch(r"(?:ht|vht|he|eht)(20|40|80|160|320)[+-]?", self.option("htmode"))
        return int(width[1]) if width else 20

    @property
    def is_on_dfs(self) -> bool:
        """160 MHz from 36 reaches up to 64."""
        if self.band != 5 or self.channel is None:
            return False
        return self.channel in _DFS_CHANNELS or (self.width_mhz == 160 and self.channel < 149)


def advise(path: Path) -> Advice:
    sections = read_sections(path)
    if not any(section.kind in ("wifi-device", "wifi-iface") for section in sections):
        raise InputError(f"{path}: no wifi-device or wifi-iface; give it /etc/config/wireless")
    devices = _devices(sections, path)
    # The kernel has one country for all radios.
    codes = (device.option("country").upper() for device in devices if not device.is_disabled)
    named = sorted(set(filter(countries.is_country, codes)))
    country = named[0] if len(named) == 1 else None

    meshing = [device for device in devices if device.is_meshing]
    lan = {name for d in devices for ap in d.running("ap") for name in ap.words("network")}
    anchor = min(meshing, key=_anchor_rank, default=None)
    radios = [
        replace(_radio(device, lan, has_country=bool(named)), is_anchor=device is anchor)
        for device in devices
        if device.has_mesh or device.duty
    ]
    notes = list(_notes(devices, meshing))
    if len(named) > 1:
        notes.append(f"The radios name different countries, {' and '.join(named)}. Give all one.")
    elif any(device.section for device in meshing):
        notes += countries.notes(country, {device.band for device in meshing})
    return Advice(radios, _fit(meshing, lan), country, notes)


def _devices(sections: Sequence[Section], path: Path) -> list[_Device]:
    described = {s.name: s for s in sections if s.kind == "wifi-device" and s.name}
    interfaces: dict[str, list[Section]] = {name: [] for name in described}
    for section in (s for s in sections if s.kind == "wifi-iface"):
        # A Wi-Fi 7 interface may list several radios.
        names = section.words("device")
        if not names and _mode(section) in _MESH_MODES:
            raise InputError(f"{path}: line {section.line}: this wifi-iface has no option device")
        for name in names:
            interfaces.setdefault(name, []).append(section)
    return [_Device(name, described.get(name), each) for name, each in interfaces.items()]


def _text(section: Section, option: str) -> str:
    return (section.text(option) or "").strip().lower()


def _mode(interface: Section) -> str:
    return _text(interface, "mode") or "ap"


def _anchor_rank(device: _Device) -> tuple[int, str]:
    """Within a band the agent goes by interface name, and OpenWrt names one after its radio."""
    name = device.running("mesh")[0].text("ifname") or device.name.replace("radio", "phy")
    return device.band or _UNKNOWN_BAND_RANK, name


def _is_bridged(device: _Device, lan: set[str]) -> bool:
    """The file does not say which networks are bridges, but `lan` and access points' ones are."""
    networks = {name for mesh in device.running("mesh") for name in mesh.words("network")}
    return not networks.isdisjoint({"lan", *lan})


def _radio(device: _Device, lan: set[str], has_country: bool) -> MeshRadio:
    if device.duty == "wds_station" or (device.duty and not device.is_meshing):
        obstacle: str | None = _WITHOUT_MESH[device.duty]
    else:
        obstacle = _mesh_obstacle(device) or _channel_obstacle(device, has_country)
    return MeshRadio(
        device=device.name,
        band=device.band,
        channel=device.channel,
        width_mhz=device.width_mhz,
        has_access_point=bool(device.running("ap")),
        bridged=_is_bridged(device, lan),
        may_use_dfs=device.band == 5 and has_country,
        duty=device.duty,
        obstacle=obstacle,
        remarks=() if obstacle else tuple(_remarks(device, has_country)),
    )


def _mesh_obstacle(device: _Device) -> str | None:
    meshes = device.running("mesh")
    if device.is_disabled:
        return f"the radio is disabled; to use it, `uci set wireless.{device.name}.disabled=0`"
    if not meshes and device.running("adhoc"):
        return (
            "it runs ad hoc (IBSS), and the agent tunes only 802.11s; on every router, change "
            "it to `option mode mesh` with a mesh_id"
        )
    if not meshes:
        return "its mesh interface is disabled; to use it, remove its `option disabled`"
    if len(meshes) > 1:
        return (
            f"it has {len(meshes)} mesh points, and one cannot follow another's move; "
            "keep one on each radio"
        )
    others = {_mode(i) for i in device.interfaces if not i.flag("disabled")} - {"mesh", *_FOLLOWERS}
    if others:
        return (
            f"it also has an interface in mode {min(others)}, which cannot follow a move; "
            "disable that, or put it on another radio"
        )
    if device.option("type") not in ("", "mac80211"):
        return f"its driver is {device.option('type')}; use a firmware with a mac80211 driver"
    return None


def _channel_obstacle(device: _Device, has_country: bool) -> str | None:
    band, channel = device.band, device.channel
    mend = f"`uci set wireless.{device.name}.channel=NUMBER`, the same on every router"
    if device.section is None:
        return None
    if band is None and (device.option("band") or device.option("hwmode") == "11ad"):
        return "the agent tunes only the bands 2g, 5g and 6g; put the mesh on one of them"
    if band is None or channel is None:
        return f"it has no fixed channel, so routers meet only by chance; {mend}"
    primary_mhz = Channel(band, channel).primary_mhz
    if band_ghz(primary_mhz) != band or not is_standard(primary_mhz):
        return f"{channel} is not a standard channel of {BAND_NAMES[band]}; {mend}"
    if device.option("chanbw") in ("5", "10"):
        return "the agent tunes only widths of 20 MHz and more; remove `option chanbw`"
    if device.is_on_dfs and not has_country:
        return "its channel needs radar detection, which needs a country; set `option country`"
    if band == 6 and not has_country:
        return "6 GHz is closed until there is a country; set `option country`"
    return None


def _remarks(device: _Device, has_country: bool) -> Iterator[str]:
    if device.duty == "wds_root":
        yield "Its WDS stations follow its announcement, and need nothing installed."
    if device.section is None:
        yield (
            f"The file has no wifi-device {device.name}, so its band is unknown, and this holds "
            "only if it has a fixed channel."
        )
    elif device.is_on_dfs:
        yield "It is on a DFS channel, so it moves only if wpad-mesh or a full wpad runs the mesh."
    elif device.band == 5 and has_country:
        yield "DFS channels are open to it if wpad-mesh or a full wpad runs the mesh."
    elif device.band != 2 and not has_country:
        yield "With no country, few channels are open to it."


def _notes(devices: Sequence[_Device], meshing: Sequence[_Device]) -> Iterator[str]:
    idle = [d.name for d in devices if d.section and not d.is_disabled and not d.is_meshing]
    if not meshing:
        yield (
            "No radio runs an 802.11s mesh, so this router needs no agent. To make a mesh, give "
            "every router a wifi-iface with `option mode mesh`, one mesh_id and a fixed channel."
        )
    elif len(meshing) == 1:
        where = idle[0] if idle else "a second radio"
        yield (
            "With one mesh radio, all links share one channel, and the gain is from finding the "
            f"best one. A mesh point on {where} would let links have channels of their own."
        )
    elif any(device.band is None for device in meshing):
        yield (
            "The anchor is the mesh radio in the lowest band. The file does not give every band, "
            "so the roles may be the other way round: try the whole file, or `setup` on the router."
        )


def _fit(meshing: Sequence[_Device], lan: set[str]) -> Fit | None:
    if not meshing:
        return None
    if any(_is_bridged(device, lan) for device in meshing):
        return Fit("radios", "the mesh is bridged, where routes have no effect")
    if any(m.flag("mesh_fwding") is not False for d in meshing for m in d.running("mesh")):
        return Fit("radios", "802.11s does the forwarding")
    return Fit("radios", "that suits batman-adv, and where babeld routes instead, so does full")
