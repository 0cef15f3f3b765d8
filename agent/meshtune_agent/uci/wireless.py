"""What OpenWrt's /etc/config/wireless asks for, and which of its radios a running one is."""

from dataclasses import dataclass
from pathlib import Path

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text, unseen_cause, write_text
from meshtune_agent.uci import firmware, show, syntax
from meshtune_agent.uci.devices import Device, devices_of

_MAX_BYTES = 256 * 1024


@dataclass(frozen=True, slots=True)
class ConfiguredMesh:
    # As `uci` addresses it, such as `mesh0` or `@wifi-iface[2]`.
    section: str
    device: str | None
    # None where OpenWrt picks the name.
    interface: str | None
    mesh_id: str | None
    # None for `auto`, and where the file does not describe the radio.
    channel: int | None
    enabled: bool
    # Only `option band` tells channel 1 of 6 GHz from that of 2.4.
    in_6ghz: bool = False
    beacon_tu: int | None = None
    multicast_mbps: float | None = None


def read_sections(path: Path) -> list[syntax.Section]:
    """Of the file itself, or of what `uci show` prints."""
    text = read_text(path, _MAX_BYTES)
    try:
        if show.looks_like(text):
            return show.parse(text, str(path), package="wireless")
        return syntax.parse(text, str(path))
    except InputError as error:
        raise InputError(f"{error}{unseen_cause(text)}") from None


def configured_meshes(path: Path) -> list[ConfiguredMesh]:
    sections = read_sections(path)
    devices = {section.name: section for section in sections if section.kind == "wifi-device"}
    meshes = []
    for position, section in enumerate(s for s in sections if s.kind == "wifi-iface"):
        if section.text("mode") != "mesh":
            continue
        device = devices.get(section.text("device") or "") or syntax.Section("wifi-device", None, 0)
        multicast_kbps = _number(section, "mcast_rate", digits=5)
        meshes.append(
            ConfiguredMesh(
                section=section.name or f"@wifi-iface[{position}]",
                device=section.text("device"),
                interface=section.text("ifname"),
                mesh_id=section.text("mesh_id"),
                channel=_number(device, "channel", digits=3),
                beacon_tu=_number(device, "beacon_int", digits=4),
                multicast_mbps=multicast_kbps / 1000 if multicast_kbps else None,
                in_6ghz=device.text("band") == "6g",
                enabled=not (section.flag("disabled") or device.flag("disabled")),
            )
        )
    return meshes


def _number(section: syntax.Section, option: str, digits: int) -> int | None:
    text = section.text(option) or ""
    return (int(text) or None) if text.isdecimal() and len(text) <= digits else None


def sections_for(path: Path, interface: str, mesh_id: str, on: Channel) -> list[ConfiguredMesh]:
    """Those that may have made a running mesh point: by its name, or else by mesh and channel."""
    meshes = [mesh for mesh in configured_meshes(path) if mesh.enabled and mesh.channel]
    named = [mesh for mesh in meshes if mesh.interface == interface]
    alike = [
        mesh
        for mesh in meshes
        if (mesh.interface, mesh.mesh_id) == (None, mesh_id)
        and (mesh.channel, mesh.in_6ghz) == (on.primary, on.band == 6)
    ]
    return named or alike


def serving_devices(path: Path, access_point: str, on: Channel) -> list[Device]:
    """Those that may have made a running access point: by its name, or else by band and channel."""
    devices = devices_of(read_sections(path), path)
    serving = [d for d in devices if d.section and not d.is_disabled and d.running("ap")]
    named = [d for d in serving if any(ap.text("ifname") == access_point for ap in d.running("ap"))]
    in_band = [d for d in serving if d.band in (on.band, None)]
    # hostapd may have swapped the primary for another of its block.
    near = [d for d in in_band if not d.channel or Channel(on.band, d.channel).overlaps(on)]
    return named or (near if len(in_band) > 1 else in_band)


def store_channel(path: Path, interface: str, mesh_id: str, was: Channel, primary: int) -> None:
    """Give a radio another primary, from the next time that OpenWrt sets it up.

    With no `mesh_id`, the interface is an access point.
    """
    if mesh_id:
        devices = {m.device for m in sections_for(path, interface, mesh_id, was) if m.device}
    else:
        devices = {device.name for device in serving_devices(path, interface, was)}
    if len(devices) != 1:
        raise InputError(f"{path}: cannot tell which radio {interface} is; give it an ifname")
    text, device = read_text(path, _MAX_BYTES), devices.pop()
    if show.looks_like(text):
        raise InputError(f"{path}: this is what `uci show` prints, not the file that OpenWrt reads")
    values = {"channel": str(primary)}
    htmode = next(s for s in syntax.parse(text, str(path)) if s.name == device).text("htmode")
    if htmode in ("HT40+", "HT40-"):
        values["htmode"] = "HT40"  # The side that suited the old channel may not exist here.
    text = syntax.rewritten(text, str(path), device, values)
    firmware.preserve(path, device, primary, values.get("htmode", ""))
    write_text(path, text)
