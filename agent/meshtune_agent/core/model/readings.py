"""What a router knows about its own hardware, and what it can measure.

None always means unknown. Unknown is never read as idle.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from meshtune_agent.core.channel import Channel

# (SNR in dB against the noise in 20 MHz, goodput in Mb/s on a clear channel), slowest first.
RateCurve = tuple[tuple[float, float], ...]

# Less traffic than this is chatter, and nobody's use of the mesh.
SOURCE_MBPS = 0.05
# A peer that has missed three of the slowest beacons is gone.
PEER_SILENCE_S = 3.5
DEFAULT_NOISE_DBM = -94.0
_EDGE_COST = 0.7


def goodput_mbps(curve: RateCurve, snr_db: float) -> float:
    for least_snr_db, mbps in reversed(curve):
        if snr_db >= least_snr_db:
            return mbps
    return 0.0


def reliability(curve: RateCurve, snr_db: float, margin_db: float) -> float:
    """At the edge of reception there is no slower rate to fall back on, so any fade hurts."""
    return 1 - _EDGE_COST * min(max(1 - (snr_db - curve[0][0]) / margin_db, 0.0), 1.0)


def snr_error_db(curve: RateCurve, snr_db: float, mbps: float) -> float | None:
    """How much more signal the curve needs to give `mbps`. None at its top, where any would do."""
    if snr_db >= curve[-1][0] or mbps > curve[-1][1]:
        return None
    needed_db = next(least_db for least_db, rate_mbps in curve if rate_mbps >= mbps)
    return max(needed_db - snr_db, 0.0)


@dataclass(frozen=True, slots=True)
class Radio:
    """One radio as the agent found it. A clean stop puts it back like this."""

    interface: str
    mac: str
    channel: Channel
    mesh_id: str
    power_dbm: int
    # Where it may go, all in one band. They may overlap. Only `channel` if it must stay.
    channels: tuple[Channel, ...]
    # Both equal `power_dbm` if the power must stay.
    min_power_dbm: int
    max_power_dbm: int
    # By width.
    curves: Mapping[int, RateCurve] = field(hash=False)
    # A bridge port: another mesh ID would change who is bridged to whom, and could make a loop.
    # It moves only together with all its peers.
    keeps_mesh: bool = False
    # Those of `channels` where it must listen for radar for a minute before it sends.
    dfs_channels: frozenset[Channel] = frozenset()
    # The most power that the law allows, on the channels where that is less than it may use.
    legal_dbm: Mapping[Channel, int] = field(default_factory=dict, hash=False)
    # The width of the access point on it, which follows its primary. 0 if there is none.
    access_point_mhz: int = 0
    # It may be asked to listen on other channels.
    scans: bool = False
    # A channel that has passed its radar check stays cleared after the radio has left, as under
    # ETSI. It may then also scan from a DFS channel.
    keeps_cleared: bool = False
    # It can hold a radar check on one channel while it works on another.
    checks_in_background: bool = False
    # If not, it is only an access point. Its stations are then those that are linked by WDS.
    meshes: bool = True

    def curve(self, channel: Channel) -> RateCurve:
        width_mhz = channel.width_mhz
        if width_mhz not in self.curves:
            width_mhz = min(self.curves, key=lambda mhz: abs(mhz - channel.width_mhz))
        return self.curves[width_mhz]

    def goodput_mbps(self, channel: Channel, snr_db: float) -> float:
        return goodput_mbps(self.curve(channel), snr_db)

    def power_on(self, channel: Channel, power_dbm: int | None = None) -> int:
        """The configured power, or `power_dbm`, as far as the law allows it there."""
        power_dbm = self.power_dbm if power_dbm is None else power_dbm
        return min(power_dbm, self.legal_dbm.get(channel, power_dbm))

    def footprint(self, channel: Channel) -> Channel:
        """The spectrum that it takes there, with its access point."""
        wider = self.access_point_mhz > channel.width_mhz
        return channel.at(self.access_point_mhz) if wider else channel


@dataclass(frozen=True, slots=True)
class Cable:
    """A cable or tunnel to other routers: a link that costs no airtime."""

    interface: str
    mbps: float


class Station(NamedTuple):
    """A peer in a radio's station table. Traffic is averaged since the previous reading."""

    mac: str
    signal_dbm: float | None
    tx_mbps: float | None = 0.0
    rx_mbps: float | None = 0.0
    # The share of transmissions to it that were repeats.
    retry_share: float | None = None
    # Goodput at the bitrate in use, with no repeats and the channel to itself.
    capacity_mbps: float | None = None
    # The share of packets for it that its queue dropped or marked, as it does when it stands.
    drop_share: float | None = None
    # Since its last frame or beacon. Linux lists a peer that has vanished for many minutes.
    inactive_s: float | None = None
    # Its frames go in aggregates, as under 802.11n and later.
    aggregates: bool = False

    @property
    def mbps(self) -> float:
        return (self.tx_mbps or 0.0) + (self.rx_mbps or 0.0)


class RadioReading(NamedTuple):
    channel: Channel
    mesh_id: str
    power_dbm: int | None
    # The share of time that the primary is taken, by this radio too, with the gaps between frames.
    busy: float | None
    noise_dbm: float | None
    stations: tuple[Station, ...]
    # Radar has been detected on the channel that the radio was last told to use.
    radar: bool = False
    # It is listening for radar, or has been stopped by it.
    silent: bool = False
    # Associated with its access point, and the part of `busy` that they and it take.
    clients: int = 0
    client_airtime: float = 0.0
    # The DFS subchannels on which it may send at once.
    cleared: frozenset[int] = frozenset()


class Survey(NamedTuple):
    """What a radio heard in a moment on another 20 MHz channel."""

    busy: float | None
    # The meshes whose primary that is.
    mesh_ids: tuple[str, ...] = ()


class UplinkReading(NamedTuple):
    """What has passed a gateway's uplink interface since the previous reading."""

    sent_mbps: float = 0.0
    received_mbps: float = 0.0
    # Some of the hosts that were sent TCP or a DNS query, and whether anything came from afar.
    asked: frozenset[str] = frozenset()
    answered: bool = False
    # TCP has reported a loss, anywhere on its path; and the interface's own queue has overflowed.
    lost_up: bool = False
    lost_down: bool = False
    dropped: bool = False


class Readings(NamedTuple):
    """One round of measurements, about a second after the last."""

    # By interface. A radio that is down or between cells is absent.
    radios: dict[str, RadioReading]
    # The IPv6 link-local address of each interface that has one.
    addresses: dict[str, str]
    # This router's own clients: what they send, before any shaper, and what they receive.
    upload_mbps: float = 0.0
    download_mbps: float = 0.0
    uplink_works: bool = False
    # The interface that the base routing's default route leaves by.
    base_exit: str | None = None
    # Why the kernel would not follow our routes, if it would not.
    obstacle: str | None = None
    # Whether the next hop of that default route answers, where it is over the mesh.
    base_exit_answers: bool | None = None
    # The source prefixes for which this router's own IPv6 default route leaves the mesh.
    # Unknown: any, while its uplink works.
    ipv6_exits: tuple[str, ...] | None = None
    # The parts of its configured prefixes that end at this router. Unknown: all of them.
    held_prefixes: tuple[str, ...] | None = None
    # How long the base routing takes to give up a lost link, or to leave a drained one.
    reroute_s: float | None = None
    # Local time, in seconds since midnight. None unless the clock can be trusted.
    time_of_day_s: float | None = None
    uplink: UplinkReading = UplinkReading()
    # By interface: how long a spanning tree would hold its traffic back after a rejoin.
    blocked_s: Mapping[str, float] = MappingProxyType({})
