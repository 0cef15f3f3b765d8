"""The radios that /etc/config/wireless describes, each with its interfaces."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from meshtune_agent.errors import InputError
from meshtune_agent.uci.syntax import Section

# What a radio is for, if it is not simply a mesh radio.
Duty = Literal["wds_root", "wds_station", "clients"]

_MESH_MODES = ("mesh", "adhoc")
# An access point follows a move, and a monitor does not mind one.
_FOLLOWERS = ("ap", "monitor")
_BANDS = {"2g": 2, "5g": 5, "6g": 6}
# OpenWrt goes by these. For the older ones it goes by the channel, if that is fixed.
_HWMODES = {"11a": 5, "11b": 2, "11g": 2}
_OLDER_HWMODES = {"11na": 5, "11an": 5, "11ac": 5, "11bg": 2, "11ng": 2, "11gn": 2, "11bgn": 2}
_DFS_CHANNELS = range(52, 145)


@dataclass(frozen=True, slots=True)
class Device:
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
    def other_modes(self) -> set[str]:
        """Of its enabled interfaces that are neither mesh points nor able to follow a move."""
        modes = {_mode(each) for each in self.interfaces if not each.flag("disabled")}
        return modes - {"mesh", *_FOLLOWERS}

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


def devices_of(sections: Sequence[Section], path: Path) -> list[Device]:
    described = {s.name: s for s in sections if s.kind == "wifi-device" and s.name}
    interfaces: dict[str, list[Section]] = {name: [] for name in described}
    for section in (s for s in sections if s.kind == "wifi-iface"):
        # A Wi-Fi 7 interface may list several radios.
        names = section.words("device")
        if not names and _mode(section) in _MESH_MODES:
            raise InputError(f"{path}: line {section.line}: this wifi-iface has no option device")
        for name in names:
            interfaces.setdefault(name, []).append(section)
    return [Device(name, described.get(name), each) for name, each in interfaces.items()]


def _text(section: Section, option: str) -> str:
    return (section.text(option) or "").strip().lower()


def _mode(interface: Section) -> str:
    return _text(interface, "mode") or "ap"
