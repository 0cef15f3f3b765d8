"""What the kernel says about Wi-Fi hardware, whichever back end asked it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import PEER_SILENCE_S

# An `ap_vlan` holds some of an access point's stations, such as one that is linked by WDS.
Kind = Literal["mesh", "ap", "ap_vlan", "monitor", "other"]
Standard = Literal["a", "n", "ac", "ax", "be"]
# 802.11s parameters under iw's names, such as `mesh_fwding`. Leaving a mesh resets them.
MeshParameters = dict[str, int]
# Of a station's peering. `other` is half-way to either, or blocked by the operator.
LinkState = Literal["established", "listening", "other"]

# The kernel's default, and the slowest that PEER_SILENCE_S allows for.
_SLOW_BEACON_TU = 1000


class Tuning(NamedTuple):
    """A primary 20 MHz channel, and the block of spectrum in use around it."""

    primary_mhz: int
    width_mhz: int
    centre_mhz: int
    # False for plain 802.11a or g.
    ht: bool = True

    @property
    def channel(self) -> Channel:
        band = band_ghz(self.primary_mhz)
        primary = (self.primary_mhz - Channel(band, 0).primary_mhz) // 5
        if band == 2:
            primary = min(primary, 14)  # That one lies apart from the others.
        # The core knows no width under 20 MHz. A radio that has one stays where it is.
        return Channel(band, primary, max(self.width_mhz, 20))


def band_ghz(mhz: float) -> int:
    return 2 if mhz < 3000 else 5 if mhz < 5925 else 6


def legacy_rates(mbps: Iterable[float]) -> tuple[float, ...]:
    """Those that are rates of 802.11a, b or g. A beacon lists other things among them."""
    return tuple(sorted({1, 2, 5.5, 11, 6, 9, 12, 18, 24, 36, 48, 54}.intersection(mbps)))


class Interface(NamedTuple):
    name: str
    ifindex: int
    phy: int
    mac: str
    kind: Kind
    # None while it is down, or between meshes.
    tuning: Tuning | None
    power_dbm: int | None
    # Its frames have four addresses.
    is_wds: bool = False


class Frequency(NamedTuple):
    """One 20 MHz channel, as the regulatory domain and the hardware leave it to a phy."""

    max_power_dbm: int
    # Whether a radio may be the first to speak there, as a mesh point must.
    may_beacon: bool = True
    dfs: bool = False
    # Radar was heard in the last 30 minutes.
    radar_seen: bool = False
    # It has passed its radar check.
    cleared: bool = False


class Band(NamedTuple):
    """The best that a phy can do as a mesh point in one band."""

    standard: Standard = "a"
    streams: int = 1


@dataclass(frozen=True, slots=True)
class Phy:
    # By MHz, without the disabled ones.
    frequencies: dict[int, Frequency]
    # By GHz: 2, 5 or 6.
    bands: dict[int, Band]
    can_mesh: bool
    can_announce: bool
    checks_in_background: bool = False


class Rule(NamedTuple):
    start_mhz: int
    end_mhz: int
    # None: as wide as this rule and its neighbours reach.
    max_width_mhz: int | None
    indoors_only: bool


class Domain(NamedTuple):
    """A regulatory domain: the machine's, or with `phy` one that a driver brought along."""

    country: str
    rules: tuple[Rule, ...]
    phy: int | None = None
    # The phy ignores the machine's domain.
    self_managed: bool = False
    # Whether its DFS rules are ETSI's.
    is_etsi: bool = False


class Bitrate(NamedTuple):
    mbps: float
    # Whether it is one of 802.11n or later, which send frames in aggregates.
    aggregated: bool


class Peer(NamedTuple):
    """A row of the station table. Any driver may leave out any figure."""

    mac: str
    signal_dbm: int | None = None
    tx_bytes: int | None = None
    rx_bytes: int | None = None
    tx_packets: int | None = None
    tx_retries: int | None = None
    tx_bitrate: Bitrate | None = None
    rx_bitrate: Bitrate | None = None
    expected_mbps: float | None = None
    # Our own, in spite of where the kernel reports it. One TU is 1.024 ms.
    beacon_tu: int | None = None
    # By its transmit queues: CoDel's drops and marks, and those over the limit.
    tx_drops: int | None = None
    # Since its last beacon, or the last frame between it and us.
    inactive_s: float | None = None
    # A client of an access point counts as established.
    state: LinkState = "established"
    # The peer draws a new one for each peering.
    link_id: int | None = None

    @property
    def silence_s(self) -> float | None:
        """Where beacons are over a second apart, the gap between two counts as a second."""
        slowness = max(1.0, (self.beacon_tu or 0) / _SLOW_BEACON_TU)
        return None if self.inactive_s is None else self.inactive_s / slowness

    @property
    def is_present(self) -> bool:
        """Linux lists a peer that has vanished as established for up to half an hour."""
        return self.state == "established" and (self.silence_s or 0.0) < PEER_SILENCE_S


class Beacon(NamedTuple):
    """What a mesh point says of itself."""

    mesh_id: bytes
    # It peers only with those that have the same.
    basic_mbps: tuple[float, ...]


class Membership(NamedTuple):
    """All that a join sets, and a leave forgets. No rate means the kernel's default."""

    mesh_id: str
    tuning: Tuning
    beacon_tu: int
    parameters: MeshParameters
    basic_mbps: tuple[float, ...]
    multicast_mbps: float | None


class SurveyCounters(NamedTuple):
    noise_dbm: int | None = None
    active_ms: int | None = None
    busy_ms: int | None = None
    # The part of `busy_ms` in which this radio sent.
    sending_ms: int | None = None


class Backend(Protocol):
    """One way to reach the kernel. Every method may raise RadioError."""

    async def interfaces(self) -> list[Interface]: ...

    async def phy(self, index: int) -> Phy: ...

    async def domains(self) -> list[Domain]: ...

    async def stations(self, interface: Interface) -> list[Peer]: ...

    async def survey(self, interface: Interface, mhz: int) -> SurveyCounters: ...

    async def mesh_parameters(self, interface: Interface) -> MeshParameters: ...

    async def set_mesh_parameters(
        self, interface: Interface, parameters: MeshParameters
    ) -> None: ...

    async def probe(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        """The mesh points that answer on one channel, by address."""

    async def listen(self, interface: Interface, mhz: int) -> dict[str, Beacon]:
        """The same without sending, for one beacon interval. Earlier scans are forgotten."""

    async def leave(self, interface: Interface) -> None: ...

    async def join(self, interface: Interface, mesh: Membership) -> None: ...

    async def set_power(self, interface: Interface, power_dbm: int | None) -> None:
        """None is automatic: the most that the channel allows."""

    async def send(self, interface: Interface, frame: bytes) -> None:
        """A management frame, on the channel in use."""

    async def poll(self, access_point: Interface, mac: str) -> None:
        """Send a station an empty frame. If that is acknowledged, it is no longer inactive."""

    async def delete_station(self, interface: Interface, mac: str) -> None: ...

    def close(self) -> None: ...


# The parameters that survive a change of mesh: their number in nl80211, and their C type.
MESH_PARAMETERS = {
    "mesh_retry_timeout": (1, "H"),
    "mesh_confirm_timeout": (2, "H"),
    "mesh_holding_timeout": (3, "H"),
    "mesh_max_peer_links": (4, "H"),
    "mesh_max_retries": (5, "B"),
    "mesh_ttl": (6, "B"),
    "mesh_auto_open_plinks": (7, "B"),
    "mesh_hwmp_max_preq_retries": (8, "B"),
    "mesh_path_refresh_time": (9, "I"),
    "mesh_min_discovery_timeout": (10, "H"),
    "mesh_hwmp_active_path_timeout": (11, "I"),
    "mesh_hwmp_preq_min_interval": (12, "H"),
    "mesh_hwmp_net_diameter_traversal_time": (13, "H"),
    "mesh_hwmp_rootmode": (14, "B"),
    "mesh_element_ttl": (15, "B"),
    "mesh_hwmp_rann_interval": (16, "H"),
    "mesh_gate_announcements": (17, "B"),
    "mesh_fwding": (19, "B"),
    "mesh_rssi_threshold": (20, "i"),
    "mesh_hwmp_active_path_to_root_timeout": (23, "I"),
    "mesh_hwmp_root_interval": (24, "H"),
    "mesh_hwmp_confirmation_interval": (25, "H"),
    "mesh_plink_timeout": (28, "I"),
    "mesh_connected_to_gate": (29, "B"),
    "mesh_nolearn": (30, "B"),
    "mesh_connected_to_as": (31, "B"),
}
