"""The `[radios]` table of the config: which radios the agent uses, and how far it may go."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from meshtune_agent.radio.hardware import legacy_rates

# Narrower than the kernel's rule, since these names reach `iw`, nftables and socket paths.
InterfaceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$")]
_Channel = Annotated[int, Field(ge=1, le=233)]
_MeshId = Annotated[str, Field(min_length=1, max_length=32)]
_Mac = Annotated[
    str, Field(pattern=r"^[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){5}$"), AfterValidator(str.lower)
]
_PowerDbm = Annotated[int, Field(ge=0, le=40)]


def _is_band(ghz: int) -> int:
    if ghz not in (2, 5, 6):
        raise ValueError("a band is 2, 5 or 6")
    return ghz


def _is_rate(mbps: float) -> float:
    if not legacy_rates([mbps]):
        raise ValueError("give a rate of 802.11a, b or g in Mb/s, such as 12")
    return mbps


class RadioConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # `auto` is nl80211, and `iw` where that fails. `none` is for a router with only cables.
    driver: Literal["auto", "nl80211", "iw", "none", "emulated"] = "auto"
    # Empty: every mesh point, and an access point of each radio that has only those.
    interfaces: tuple[InterfaceName, ...] = ()
    # The radio that stays on the mesh's common channel. None: see `anchor_band`.
    anchor: InterfaceName | None = None
    # The anchor is the first radio in this band, or else in the lowest. None: see `anchor_of`.
    anchor_band: Annotated[int, AfterValidator(_is_band)] | None = None
    # Primaries. Empty: all that the regulatory domain allows. A radio always keeps its band.
    channels: tuple[_Channel, ...] = ()
    # Whether a mesh point in 5 or 6 GHz may run narrower than it is configured.
    choose_width: bool = False
    # Whether a radio may leave its channel for a tenth of a second, to listen on another.
    scan: bool = False
    allow_dfs: bool = False
    # Opens the channels that the country keeps for indoor use.
    indoors: bool = False
    # Whether to change the channel of a radio that serves an access point.
    allow_shared_ap: bool = False
    # Peers of the other radios that have no agent, and whose routers the anchor reaches too.
    peers_on_anchor: tuple[_Mac, ...] = ()
    min_power_dbm: _PowerDbm = 10
    # None: the power that the radio was found at. The regulatory limit holds either way.
    max_power_dbm: _PowerDbm | None = None
    # By interface. Needed only for a mesh point that has neither wpa_supplicant nor a peer to ask.
    mesh_ids: dict[InterfaceName, _MeshId] = {}
    # By interface: the `mcast-rate` of a mesh point that a script of the operator's joins by `iw`.
    mcast_mbps: dict[InterfaceName, Annotated[float, AfterValidator(_is_rate)]] = {}
    # Where wpa_supplicant and hostapd keep their control sockets.
    supplicant_dir: Path = Path("/var/run/wpa_supplicant")
    hostapd_dir: Path = Path("/var/run/hostapd")
    # On OpenWrt. It names the meshes, and is given a band's new channel after a move.
    wireless_file: Path = Path("/etc/config/wireless")
    # How the radios were found, in case of a crash. Keep it in RAM, so that a reboot clears it.
    home_file: Path = Path("/var/run/meshtune/radios.json")
    # For the emulated driver only.
    medium_socket: Path | None = None

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        if self.anchor and self.interfaces and self.anchor not in self.interfaces:
            raise ValueError(f"the anchor, {self.anchor}, is not among the interfaces")
        if len(set(self.interfaces)) < len(self.interfaces):
            raise ValueError("an interface is listed twice")
        if self.max_power_dbm is not None and self.max_power_dbm < self.min_power_dbm:
            raise ValueError("max_power_dbm is below min_power_dbm")
        return self
