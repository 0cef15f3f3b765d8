"""A surveyed router's radios, from what `iw` printed, by its agent's rules."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio import channels, counters, iw_text
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Band, Interface, Peer, Standard, Tuning
from meshtune_agent.radio.inventory import siblings_of
from meshtune_controller.fleet.ssh import Sections

# A station follows its access point, as in WDS. Any of these may serve clients as well.
Kind = Literal["mesh", "station", "access point"]
# A mesh peer that has vanished stays ESTAB for half an hour. One that only fades is back by then.
_GONE_S = 15


class Setting(NamedTuple):
    """As in /etc/config/wireless."""

    channel: str
    htmode: str


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Radio:
    kind: Kind
    # The interface that gives it its kind, and then the addresses of all.
    interface: str
    mac: str
    macs: frozenset[str]
    # OpenWrt's name for it, such as radio0. Empty if it has none.
    device: str
    setting: Setting
    channel: Channel
    standard: Standard
    power_dbm: int | None
    # The share of time that its channel has been in use, by anyone.
    busy: float | None
    # The mesh points, or the access point, that it has a link with.
    peers: list[Peer]
    # Those of its own access points.
    stations: list[Peer]
    # None with no access point.
    access_point_mhz: int | None
    # Where its agent or follower could take it, with where it is.
    choices: list[Channel]
    # The 20 MHz channels that `fleet apply` may have it cover.
    spectrum: list[int]
    # By 20 MHz channel.
    legal_dbm: dict[int, int]
    # Why it has no other choices, and a limit on them.
    obstacle: str | None
    remark: str | None

    @property
    def suits_an_agent(self) -> bool:
        """A station follows its access point, and `auto` leaves the channel to hostapd."""
        is_fixed = self.setting.channel not in ("auto", "0")
        return self.kind == "mesh" or (self.kind == "access point" and is_fixed)

    @property
    def can_move(self) -> bool:
        """By its agent or follower, or else by `fleet apply`."""
        return not self.obstacle or not set(self.spectrum) <= set(self.channel.subchannels)


def radios_of(said: Sections, config: RadioConfig, is_follower: bool = False) -> list[Radio]:
    """The mesh points first, and of those the anchor."""
    text = said.get("iw dev", "")
    everything = iw_text.interfaces(text)
    managed = re.findall(r"Interface (\S+)\n(?:\t\t.*\n)*?\t\ttype managed", text)
    radios: list[Radio] = []
    taken: set[str] = set()
    by_kind: dict[Kind, list[Interface]] = {
        "mesh": [each for each in everything if each.kind == "mesh"],
        "station": [each for each in everything if each.name in managed],
        "access point": [each for each in everything if each.kind == "ap"],
    }
    for kind, interfaces in by_kind.items():
        for each in sorted(interfaces, key=lambda i: (i.tuning and i.tuning.channel.band) or 0):
            if each.tuning and (kind == "mesh" or each.name not in taken):
                taken |= {other.name for other in siblings_of(each, each.tuning, everything)}
                radios.append(
                    _radio(kind, said, each, each.tuning, everything, config, is_follower)
                )
    return sorted(radios, key=lambda r: (r.kind != "mesh", r.channel.band, r.interface))


def _radio(
    kind: Kind,
    said: Sections,
    interface: Interface,
    tuning: Tuning,
    everything: list[Interface],
    config: RadioConfig,
    is_follower: bool,
) -> Radio:
    name = interface.name
    phy = iw_text.phy(said.get(f"phy#{interface.phy}", ""))
    beside = siblings_of(interface, tuning, everything)
    serving = [each for each in (interface, *beside) if each.kind == "ap"]
    # Each WDS station has an interface of its own, with its access point's address.
    macs = {each.mac for each in serving}
    serving += [each for each in everything if each.kind == "ap_vlan" and each.mac in macs]
    siblings = [other for other in beside if other.tuning and other not in serving]
    served = [each.tuning for each in serving if each.tuning]
    is_follower = is_follower and kind == "mesh"
    access_point = max(served, key=lambda each: each.width_mhz, default=None)
    has_supplicant = name in said.get("supplicants", "").split()
    may_use_dfs = config.allow_dfs and (has_supplicant or kind != "mesh")
    handles_dfs = may_use_dfs and not is_follower
    power_dbm = counters.power_dbm(interface.power_dbm)
    obstacle = _obstacle(tuning, siblings)
    rules = channels.rules_for(interface.phy, iw_text.domains(said.get("iw reg", "")))

    def open_to(config: RadioConfig, dfs: bool) -> list[Channel]:
        found = channels.allowed(
            tuning,
            phy,
            rules,
            config,
            handles_dfs=dfs,
            access_point=access_point,
            power_dbm=power_dbm,
        )
        return list(found)

    choices = by_apply = [tuning.channel]
    if not obstacle:
        # One that is fit only for a follower, but has none, is as free as any other.
        by_apply = open_to(config, handles_dfs if "follower" in said else may_use_dfs)
        if is_follower and access_point:
            # OpenWrt gives a radio one width.
            config = config.model_copy(update={"choose_width": False})
        if kind == "mesh" and channels.needs_dfs(tuning, phy) and not (handles_dfs or is_follower):
            obstacle = "it is on a DFS channel, and could not come back: that takes wpad-mesh"
        elif len(choices := open_to(config, handles_dfs)) == 1:
            obstacle = "no other channel is open; is the country set?"
    blocks = (each.at(20) if each.band == 2 else each for each in by_apply)
    lacks_dfs = tuning.channel.band == 5 and config.allow_dfs and not handles_dfs
    until = "to a follower" if is_follower else "until wpad-mesh runs the mesh"
    pattern = rf"^{re.escape(name)} (\w+) (\w+) ?([\w+-]*)$"
    found = re.search(pattern, said.get("settings", ""), re.MULTILINE | re.ASCII)
    device, *setting = found.groups() if found else ("", str(tuning.channel.primary), "")
    return Radio(
        kind=kind,
        interface=name,
        mac=interface.mac,
        macs=frozenset(each.mac for each in (interface, *beside)),
        device=device,
        setting=Setting(*setting),
        channel=tuning.channel,
        standard=phy.bands.get(tuning.channel.band, Band()).standard,
        power_dbm=power_dbm,
        busy=_busy(said.get(f"survey {name}", ""), tuning.primary_mhz),
        peers=[] if kind == "access point" else _stations(said, interface),
        stations=[station for each in serving for station in _stations(said, each)],
        access_point_mhz=access_point.channel.width_mhz if access_point else None,
        choices=choices,
        spectrum=sorted({n for block in blocks for n in block.subchannels}),
        legal_dbm={
            Tuning(mhz, 20, mhz).channel.subchannel: frequency.max_power_dbm
            for mhz, frequency in phy.frequencies.items()
            if channels.is_standard(mhz)
        },
        obstacle=obstacle,
        remark=f"DFS channels stay closed {until}" if lacks_dfs else None,
    )


def whole_number(text: str) -> int:
    """0 for anything else."""
    return int(text) if text.isdecimal() and len(text) < 20 else 0


def _stations(said: Sections, interface: Interface) -> list[Peer]:
    """A mesh peer beacons, whereas a client may be idle for minutes."""
    found = iw_text.peers(said.get(f"stations {interface.name}", ""))
    return [each for each in found if interface.kind != "mesh" or (each.silence_s or 0) < _GONE_S]


def _obstacle(tuning: Tuning, siblings: list[Interface]) -> str | None:
    if siblings:
        return f"it shares its radio with {siblings[0].name}, which cannot follow a move"
    if not channels.is_standard(tuning.primary_mhz) or tuning.width_mhz < 20:
        return "its channel is not a standard one"
    return None


def _busy(survey: str, mhz: int) -> float | None:
    reading = dict(iw_text.surveys(survey)).get(mhz)
    if reading is None or not reading.active_ms or reading.busy_ms is None:
        return None
    share = reading.busy_ms / reading.active_ms
    return round(share, 3) if 0 <= share <= 1 else None
