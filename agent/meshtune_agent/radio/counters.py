"""Turns drivers' counters into rates. One that is missing, stuck, reset or absurd gives None.

Busy time is unknown if the active time disagrees with the clock, or if busy time falls, outruns it,
or stands still under traffic. Traffic is unknown if the byte counters fall, or stand still while
packets are sent. Repeats are unknown if too few packets were sent, or the driver counts none.

Some drivers report a new power without applying it, which only the peers' signal shows.
"""

from collections.abc import Iterable, Sequence

from meshtune_agent.core.model.readings import Station
from meshtune_agent.radio.hardware import Bitrate, Peer, SurveyCounters
from meshtune_agent.radio.rates import goodput_at

# A survey counts frames and not the gaps between them, so a full channel shows about this much:
# 0.65 with single frames at 54 Mb/s, and 0.9 with long aggregates.
_BUSY_WHEN_FULL = 0.8
# How far a driver's count of milliseconds may stray from the clock's.
_CLOCK_SLACK = 1.5
_LEAST_SURVEY_MS = 50
_LEAST_NOTICEABLE_MBPS = 1.0
_MAX_MBPS = 10_000
# Rate control learns only by sending, so an idle link's bitrate is old news. For this long, what
# it last held under traffic is still a better guess than its signal.
_LEAST_PACKETS, _HELD_S = 10, 300.0
# More than beacons.
_LEAST_RECEIVED_MBPS = 0.1
_LOWEST_OFDM_MBPS = 6.0
# With more traffic than this, an error in its airtime would pass for beacons.
_QUIET_MBPS = 1.0


class Meter:
    """One radio's counters, from each reading to the next. Start a new one on a new channel."""

    def __init__(self, ht: bool) -> None:
        self._ht = ht
        self._peers: dict[str, Peer] = {}
        self._peers_at_s = 0.0
        # By peer: its last capacity under traffic, and until when that stands.
        self._held: dict[str, tuple[float, float]] = {}
        self._survey = SurveyCounters()
        self._survey_at_s: float | None = None
        # The share of time that the radio's own beacons and broadcasts take.
        self._chatter = 0.0

    def stations(self, peers: Iterable[Peer], now_s: float) -> tuple[Station, ...]:
        before, elapsed_s = self._peers, now_s - self._peers_at_s
        self._peers = {peer.mac: peer for peer in peers if peer.state == "established"}
        self._peers_at_s = now_s
        self._held = {mac: held for mac, held in self._held.items() if now_s < held[1]}
        return tuple(
            self._station(before.get(mac, Peer(mac)), peer, elapsed_s)
            for mac, peer in self._peers.items()
        )

    def busy(
        self, survey: SurveyCounters, stations: Sequence[Station], now_s: float
    ) -> float | None:
        """Without its own beacons and broadcasts, which would go with it to any channel."""
        before, before_s = self._survey, self._survey_at_s
        if survey[1:] == before[1:] and before_s is not None:
            return None  # Stuck, or refreshed less often than we ask.
        self._survey, self._survey_at_s = survey, now_s
        if before_s is None or survey.active_ms is None or survey.busy_ms is None:
            return None
        elapsed_ms = (now_s - before_s) * 1000
        if survey.active_ms <= elapsed_ms * _CLOCK_SLACK:
            # Too little to be a running total: this driver clears its counters when read.
            active_ms, busy_ms, sending_ms = survey.active_ms, survey.busy_ms, survey.sending_ms
        else:
            active_ms = survey.active_ms - (before.active_ms or 0)
            busy_ms = survey.busy_ms - (before.busy_ms or 0)
            sending_ms = _growth(before.sending_ms, survey.sending_ms)
            if not elapsed_ms / _CLOCK_SLACK <= active_ms <= elapsed_ms * _CLOCK_SLACK:
                return None
        carried_mbps = sum((s.tx_mbps or 0) + (s.rx_mbps or 0) for s in stations)
        stuck = busy_ms == 0 and (survey.busy_ms == 0 or carried_mbps > _LEAST_NOTICEABLE_MBPS)
        if stuck or (busy := _busy(busy_ms, active_ms)) is None:
            return None
        if carried_mbps < _QUIET_MBPS and sending_ms is not None and sending_ms <= busy_ms:
            sent = airtime(station._replace(rx_mbps=0.0) for station in stations)
            self._chatter = max((_busy(sending_ms, active_ms) or 0.0) - sent, 0.0)
        return max(busy - self._chatter, 0.0)

    def _station(self, before: Peer, peer: Peer, elapsed_s: float) -> Station:
        packets = _growth(before.tx_packets, peer.tx_packets)
        retries = _growth(before.tx_retries, peer.tx_retries)
        tx_mbps = _mbps(_growth(before.tx_bytes, peer.tx_bytes), elapsed_s)
        if packets and not tx_mbps:
            tx_mbps = None
        # An established peer beacons, so a count of nothing ever received is not a count.
        rx_mbps = _mbps(_growth(before.rx_bytes, peer.rx_bytes or None), elapsed_s)
        retry_share = capacity_mbps = None
        if packets and packets >= _LEAST_PACKETS:
            capacity_mbps = self._capacity(peer.tx_bitrate, tx_mbps or 0.0, peer.expected_mbps)
            # Some drivers never count a retry. None retries a frame more than 30 times.
            if peer.tx_retries and retries is not None and retries <= 30 * packets:
                retry_share = retries / (packets + retries)
        if rx_mbps and rx_mbps > max(tx_mbps or 0.0, _LEAST_RECEIVED_MBPS):
            # The airtime goes on what the peer sends, at the peer's choice of bitrate.
            capacity_mbps = self._capacity(peer.rx_bitrate, rx_mbps, capacity_mbps)
        if capacity_mbps:
            self._held[peer.mac] = capacity_mbps, self._peers_at_s + _HELD_S
        elif peer.mac in self._held and (packets or 0) < _LEAST_PACKETS:
            capacity_mbps = self._held[peer.mac][0]
        signal_dbm = _within(peer.signal_dbm, -110, -1)
        drops = _growth(before.tx_drops, peer.tx_drops)
        drop_share = None if drops is None else drops / ((packets or 0) + drops or 1)
        figures = tx_mbps, rx_mbps, retry_share, capacity_mbps, drop_share
        bitrate = self._believed(peer.tx_bitrate)
        aggregates = bitrate.aggregated if bitrate else self._ht
        return Station(peer.mac, signal_dbm, *figures, peer.silence_s, aggregates)

    def _believed(self, bitrate: Bitrate | None) -> Bitrate | None:
        """ath10k reports 6 Mb/s whatever it sends at."""
        stuck = self._ht and bitrate == Bitrate(_LOWEST_OFDM_MBPS, aggregated=False)
        return None if stuck else bitrate

    def _capacity(
        self, bitrate: Bitrate | None, carried_mbps: float, otherwise_mbps: float | None
    ) -> float | None:
        bitrate = self._believed(bitrate)
        if bitrate is None or not max(1.0, carried_mbps) <= bitrate.mbps <= _MAX_MBPS:
            return _within(otherwise_mbps, carried_mbps, _MAX_MBPS)
        return max(carried_mbps, goodput_at(*bitrate))


def busy_on_visit(before: SurveyCounters, after: SurveyCounters, elapsed_s: float) -> float | None:
    """Of a channel that the radio has just scanned, from its counters on either side of that."""
    if after.active_ms is None or after.busy_ms is None or after[1:] == before[1:]:
        return None
    longest_ms = elapsed_s * 1000 * _CLOCK_SLACK
    active_ms, busy_ms = after.active_ms, after.busy_ms
    if active_ms > longest_ms:  # A running total of all visits.
        active_ms, busy_ms = active_ms - (before.active_ms or 0), busy_ms - (before.busy_ms or 0)
    return _busy(busy_ms, active_ms) if active_ms <= longest_ms else None


def airtime(stations: Iterable[Station]) -> float:
    """The share of time that their traffic takes, with its repeats."""
    return sum(
        ((s.tx_mbps or 0) / (1 - (s.retry_share or 0)) + (s.rx_mbps or 0)) / s.capacity_mbps
        for s in stations
        if s.capacity_mbps
    )


def noise_dbm(survey: SurveyCounters) -> float | None:
    return _within(survey.noise_dbm, -115, -40)


def power_dbm(reported: int | None) -> int | None:
    """Drivers that do not know answer 0, or the least or greatest integer."""
    return reported if reported is not None and 0 < reported <= 40 else None


def _busy(busy_ms: int, active_ms: int) -> float | None:
    if active_ms < _LEAST_SURVEY_MS or not 0 <= busy_ms <= active_ms + 1:
        return None
    return min(1.0, busy_ms / active_ms / _BUSY_WHEN_FULL)


def _growth(before: int | None, now: int | None) -> int | None:
    return None if before is None or now is None or now < before else now - before


def _mbps(byte_count: int | None, elapsed_s: float) -> float | None:
    if byte_count is None or elapsed_s <= 0:
        return None
    return _within(byte_count * 8e-6 / elapsed_s, 0, _MAX_MBPS)


def _within(value: float | None, least: float, most: float) -> float | None:
    return value if value is not None and least <= value <= most else None
