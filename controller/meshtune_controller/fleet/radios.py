"""A surveyed router's mesh radios, from what `iw` printed, by its agent's rules."""

from dataclasses import dataclass

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio import channels, counters, iw_text
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.hardware import Band, Interface, Peer, Phy, Standard, Tuning
from meshtune_agent.radio.inventory import siblings_of
from meshtune_controller.fleet.ssh import Sections


@dataclass(frozen=True, slots=True, kw_only=True)
class Radio:
    interface: str
    mac: str
    channel: Channel
    standard: Standard
    power_dbm: int | None
    # The share of time that its channel has been in use, by anyone.
    busy: float | None
    peers: list[Peer]
    # None with no access point.
    access_point_mhz: int | None
    clients: int
    # Where it could go, with where it is.
    choices: list[Channel]
    # By 20 MHz channel.
    legal_dbm: dict[int, int]
    # Why it cannot move, and a limit on where it can.
    obstacle: str | None
    remark: str | None


def mesh_radios(said: Sections, config: RadioConfig, is_follower: bool = False) -> list[Radio]:
    """The anchor comes first."""
    everything = iw_text.interfaces(said.get("iw dev", ""))
    radios = [
        _radio(said, interface, interface.tuning, everything, config, is_follower)
        for interface in everything
        if interface.kind == "mesh" and interface.tuning
    ]
    return sorted(radios, key=lambda radio: (radio.channel.band, radio.interface))


def _radio(
    said: Sections,
    interface: Interface,
    tuning: Tuning,
    everything: list[Interface],
    config: RadioConfig,
    is_follower: bool,
) -> Radio:
    name = interface.name
    phy = iw_text.phy(said.get(f"phy#{interface.phy}", ""))
    siblings = [other for other in siblings_of(interface, tuning, everything) if other.tuning]
    served = [other.tuning for other in siblings if other.kind == "ap" and other.tuning]
    access_point = max(served, key=lambda each: each.width_mhz, default=None)
    has_supplicant = name in said.get("supplicants", "").split()
    handles_dfs = config.allow_dfs and has_supplicant and not is_follower
    power_dbm = counters.power_dbm(interface.power_dbm)

    if is_follower and access_point:
        # OpenWrt gives a radio one width.
        config = config.model_copy(update={"choose_width": False})
    choices = {tuning.channel: tuning}
    obstacle = _obstacle(tuning, phy, siblings, handles_dfs or is_follower)
    if not obstacle:
        choices = channels.allowed(
            tuning,
            phy,
            channels.rules_for(interface.phy, iw_text.domains(said.get("iw reg", ""))),
            config,
            handles_dfs=handles_dfs,
            access_point=access_point,
            power_dbm=power_dbm,
        )
        obstacle = "no other channel is open; is the country set?" if len(choices) == 1 else None
    lacks_dfs = tuning.channel.band == 5 and config.allow_dfs and not handles_dfs
    until = "to a follower" if is_follower else "until wpad-mesh runs the mesh"
    counts = (said.get(f"clients {other.name}", "") for other in siblings if other.kind == "ap")
    return Radio(
        interface=name,
        mac=interface.mac,
        channel=tuning.channel,
        standard=phy.bands.get(tuning.channel.band, Band()).standard,
        power_dbm=power_dbm,
        busy=_busy(said.get(f"survey {name}", ""), tuning.primary_mhz),
        peers=iw_text.peers(said.get(f"peers {name}", "")),
        access_point_mhz=access_point.channel.width_mhz if access_point else None,
        clients=sum(map(whole_number, counts)),
        choices=list(choices),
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


def _obstacle(
    tuning: Tuning, phy: Phy, siblings: list[Interface], may_be_on_dfs: bool
) -> str | None:
    for sibling in siblings:
        if sibling.kind != "ap":
            return f"it shares its radio with {sibling.name}, which cannot follow a move"
    if not channels.is_standard(tuning.primary_mhz) or tuning.width_mhz < 20:
        return "its channel is not a standard one"
    if channels.needs_dfs(tuning, phy) and not may_be_on_dfs:
        return "it is on a DFS channel, and could not come back: that takes wpad-mesh"
    return None


def _busy(survey: str, mhz: int) -> float | None:
    reading = dict(iw_text.surveys(survey)).get(mhz)
    if reading is None or not reading.active_ms or reading.busy_ms is None:
        return None
    share = reading.busy_ms / reading.active_ms
    return round(share, 3) if 0 <= share <= 1 else None
