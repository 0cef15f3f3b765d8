"""What a router knows about its own hardware, and what it can measure.

None always means unknown. Unknown is never read as idle.
"""

from dataclasses import dataclass
from typing import NamedTuple

# (SNR in dB, goodput in Mb/s with the channel to itself), slowest first.
RateCurve = tuple[tuple[float, float], ...]

# 802.11a with 1000-byte packets, as single links deliver them in ns-3.
OFDM_CURVE: RateCurve = (
    (6.0, 9.1),
    (7.2, 12.3),
    (10.5, 15.3),
    (13.6, 19.7),
    (17.9, 23.1),
    (19.1, 24.5),
)


def goodput_mbps(curve: RateCurve, snr_db: float) -> float:
    for least_snr_db, mbps in reversed(curve):
        if snr_db >= least_snr_db:
            return mbps
    return 0.0


@dataclass(frozen=True, slots=True)
class Radio:
    """One mesh radio as the agent found it. A clean stop puts it back like this."""

    interface: str
    mac: str
    channel: int
    mesh_id: str
    power_dbm: int
    # Where it may go, no two overlapping at its width. Only `channel` if it must stay.
    channels: tuple[int, ...]
    # Both equal `power_dbm` if the power must stay.
    min_power_dbm: int
    max_power_dbm: int
    curve: RateCurve = OFDM_CURVE
    # A bridge port: another mesh ID would change who is bridged to whom, and could make a loop.
    # It moves only together with all its peers.
    keeps_mesh: bool = False
    # Those of `channels` where it must listen for radar for a minute before it sends.
    dfs_channels: tuple[int, ...] = ()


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


class RadioReading(NamedTuple):
    channel: int
    mesh_id: str
    power_dbm: int | None
    # The share of time that the channel is taken, by this radio too, with the gaps between frames.
    busy: float | None
    noise_dbm: float | None
    stations: tuple[Station, ...]
    # Radar has been detected on the channel that the radio was last told to use.
    radar: bool = False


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
