"""Advice from an OpenWrt wireless file alone, by the rules that the driver applies to radios."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_agent.radio.channels import is_country, is_standard
from meshtune_agent.radio.hardware import band_ghz
from meshtune_agent.setup import countries
from meshtune_agent.setup.advice import BAND_NAMES, NO_MESH, Advice, Fit, MeshRadio
from meshtune_agent.uci.devices import Device, devices_of
from meshtune_agent.uci.wireless import read_sections

_UNKNOWN_BAND_RANK = 99


def advise(path: Path) -> Advice:
    sections = read_sections(path)
    if not any(section.kind in ("wifi-device", "wifi-iface") for section in sections):
        raise InputError(f"{path}: no wifi-device or wifi-iface; give it /etc/config/wireless")
    devices = devices_of(sections, path)
    # The kernel has one country for all radios.
    codes = (device.option("country").upper() for device in devices if not device.is_disabled)
    named = sorted(set(filter(is_country, codes)))
    country = named[0] if len(named) == 1 else None

    meshing = [device for device in devices if device.is_meshing]
    lan = {name for d in devices for ap in d.running("ap") for name in ap.words("network")}
    anchor = min(meshing, key=_anchor_rank, default=None)
    radios = [
        replace(_radio(device, lan, has_country=bool(named)), is_anchor=device is anchor)
        for device in devices
        if device.has_mesh or device.duty
    ]
    solos = [d for d in devices if not d.has_mesh and d.duty and not _obstacle(d, bool(named))]
    tuned = [*meshing, *solos]
    notes = list(_notes(devices, meshing)) if meshing or not solos else []
    if len(named) > 1:
        notes.append(f"The radios name different countries, {' and '.join(named)}. Give all one.")
    elif any(device.section for device in tuned):
        notes += countries.notes(country, {device.band for device in tuned})
    return Advice(radios, _fit(meshing, lan) if tuned else None, country, notes)


def _anchor_rank(device: Device) -> tuple[int, str]:
    """Within a band the agent goes by interface name, and OpenWrt names one after its radio."""
    name = device.running("mesh")[0].text("ifname") or device.name.replace("radio", "phy")
    return device.band or _UNKNOWN_BAND_RANK, name


def _is_bridged(device: Device, lan: set[str]) -> bool:
    """The file does not say which networks are bridges, but `lan` and access points' ones are."""
    networks = {name for mesh in device.running("mesh") for name in mesh.words("network")}
    return not networks.isdisjoint({"lan", *lan})


def _radio(device: Device, lan: set[str], has_country: bool) -> MeshRadio:
    obstacle = _obstacle(device, has_country)
    return MeshRadio(
        device=device.name,
        band=device.band,
        channel=device.channel,
        width_mhz=device.width_mhz,
        has_access_point=bool(device.running("ap")),
        bridged=_is_bridged(device, lan),
        may_use_dfs=device.band == 5 and has_country,
        meshes=device.has_mesh,
        duty=device.duty,
        obstacle=obstacle,
        remarks=() if obstacle else tuple(_remarks(device, has_country)),
    )


def _obstacle(device: Device, has_country: bool) -> str | None:
    if device.duty == "wds_station":
        return "as a WDS station it follows its access point, with nothing installed"
    if device.has_mesh and (obstacle := _mesh_obstacle(device)):
        return obstacle
    if device.other_modes:
        return (
            f"it also has an interface in mode {min(device.other_modes)}, which cannot follow a "
            "move; disable that, or put it on another radio"
        )
    if device.option("type") not in ("", "mac80211"):
        return f"its driver is {device.option('type')}; use a firmware with a mac80211 driver"
    if not (device.has_mesh or device.channel):
        return (
            "it has no fixed channel, so hostapd chooses one; to let the agent choose, "
            f"`uci set wireless.{device.name}.channel=NUMBER`"
        )
    return _channel_obstacle(device, has_country)


def _mesh_obstacle(device: Device) -> str | None:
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
    return None


def _channel_obstacle(device: Device, has_country: bool) -> str | None:
    band, channel = device.band, device.channel
    mend = f"`uci set wireless.{device.name}.channel=NUMBER`"
    mend += ", the same on every router" * device.has_mesh
    if device.section is None:
        return None
    if band is None and (device.option("band") or device.option("hwmode") == "11ad"):
        return "the agent tunes only the bands 2g, 5g and 6g; use one of them"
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


def _remarks(device: Device, has_country: bool) -> Iterator[str]:
    if device.section is None:
        yield (
            f"The file has no wifi-device {device.name}, so its band is unknown, and this holds "
            "only if it has a fixed channel."
        )
    elif device.has_mesh and device.is_on_dfs:
        yield "It is on a DFS channel, so it moves only if wpad-mesh or a full wpad runs the mesh."
    elif device.has_mesh and device.band == 5 and has_country:
        yield "DFS channels are open to it if wpad-mesh or a full wpad runs the mesh."
    elif device.band != 2 and not has_country:
        yield "With no country, few channels are open to it."


def _notes(devices: Sequence[Device], meshing: Sequence[Device]) -> Iterator[str]:
    idle = [d.name for d in devices if d.section and not d.is_disabled and not d.is_meshing]
    if not meshing:
        yield (
            "As it is, this router needs no agent. To make an 802.11s mesh, give every router a "
            "wifi-iface with `option mode mesh`, one mesh_id and a fixed channel."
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


def _fit(meshing: Sequence[Device], lan: set[str]) -> Fit:
    if not meshing:
        return NO_MESH
    if any(_is_bridged(device, lan) for device in meshing):
        return Fit("radios", "the mesh is bridged, where routes have no effect")
    if any(m.flag("mesh_fwding") is not False for d in meshing for m in d.running("mesh")):
        return Fit("radios", "802.11s does the forwarding")
    return Fit("radios", "that suits batman-adv, and where babeld routes instead, so does full")
