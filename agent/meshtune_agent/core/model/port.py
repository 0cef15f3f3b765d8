"""This router's radios and cables as they are now."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

from meshtune_agent.core.channel import RADAR_CHECK_S, Channel
from meshtune_agent.core.model import readings
from meshtune_agent.core.model.budget import Budget
from meshtune_agent.core.model.readings import SOURCE_MBPS, Cable, Radio, RadioReading, Station
from meshtune_agent.core.wire.messages import Cell, Use

DAY_S = 86_400.0
# A queue that drops more than this overflows; fast TCP alone makes it drop less. Where that is
# unknown, so does a channel this busy.
_DROPPING, _SATURATED = 0.03, 0.995
# Paced TCP, or TCP on a lossy link, takes this much of a radio and overflows nothing.
FILLING = 0.8
LEAST_EFFICIENCY, _SMOOTHING = 0.1, 0.4
# A smaller share of a channel's time is not worth announcing.
LEAST_USE = 0.03
# A smaller change must not reorder the mesh. And however good a radio is, it hears little further.
_BONUS_STEP_DB, _MOST_BONUS_DB, _EDGE_BONUS_DB = 2.0, 10.0, 2.0
_BEARABLE_S = 10.0
# Beacons and sleeping clients take up to this much of an access point's time.
_IDLE_AIRTIME = 0.05
NO_CELL = Cell("", Channel(0, 0))
# An ordinary link carries this share of what one does at this SNR, where 802.11a is at its fastest.
_USUAL_SHARE, _GOOD_SNR_DB = 0.6, 20.0


class PlannedUse(NamedTuple):
    """The airtime that a link still being set up should take, and until when to announce it."""

    cell: Cell
    airtime: float
    load_us: float
    until: float = math.inf


@dataclass(slots=True, eq=False)
class Port:
    index: int
    interface: str
    # None for a cable.
    radio: Radio | None
    cable_mbps: float = 0.0
    # The anchor and the cables carry control traffic and the base routing.
    base: bool = True
    # It has no mesh point, so it is a band of its own, and its stations follow it.
    is_solo: bool = False
    # Where it is, and where it should be.
    cell: Cell = NO_CELL
    desired: Cell = NO_CELL
    # The configured mesh, on the channel that its band has last moved to.
    home: Cell = NO_CELL
    # It has left its band, for a cell or a pin.
    away: bool = False
    address: str | None = None
    power_dbm: int = 0
    # None while it is down, between cells, or silent.
    reading: RadioReading | None = None
    busy: float | None = None
    clients: int = 0
    client_airtime: float = 0.0
    # It is listening for radar, or has been stopped by it; and radar has been detected.
    silent: bool = False
    radar: bool = False
    # The channel that it was last told to use or found on, and so the one that `radar` speaks of.
    ordered: Channel | None = None
    # The DFS subchannels on which it may send at once.
    cleared: frozenset[int] = frozenset()
    # How long its bridge's spanning tree would hold its traffic back after a rejoin.
    blocked_s: float = 0.0
    stations: dict[str, Station] = field(default_factory=dict)
    # Why this radio must stay where it is; None for a free radio.
    pinned: str | None = None
    # The channel numbers that the operator has banned.
    banned: frozenset[int] = frozenset()
    # The channel that the operator has pinned it to.
    held_on: Channel | None = None
    # By the subchannels of a channel that it has failed on: until when it keeps off, and how long.
    held_down: dict[tuple[int, ...], tuple[float, float]] = field(default_factory=dict)
    # Where an open plan is taking it; and whether that, or the way back, needs a radar check.
    heading: Channel | None = None
    risks_silence: bool = False
    # New traffic keeps off it.
    draining: bool = False
    # Promised to a neighbour that is joining its cell, until then.
    reserved_until: float = 0.0
    sending: float = 0.0
    receiving: float = 0.0
    mbps: float = 0.0
    # Its links hold the bitrates that its tables expect of this much more signal.
    bonus_db: float = 0.0
    # On the anchor: how far the signals of its neighbours may fade.
    fade_margin_db: float = 0.0
    # On the anchor: the stations whose agents are not heard there.
    unheard: tuple[str, ...] = ()
    # It reaches a neighbour that the anchor does not, because of a jam.
    is_detour: bool = False
    budget: Budget = field(init=False)
    planned: PlannedUse | None = None

    def __post_init__(self) -> None:
        self.budget = Budget(self.base)

    @property
    def airtime(self) -> float:
        return min(self.sending + self.receiving, 1.0)

    @property
    def noise_dbm(self) -> float:
        noise_dbm = self.reading.noise_dbm if self.reading else None
        return readings.DEFAULT_NOISE_DBM if noise_dbm is None else noise_dbm

    @property
    def channel(self) -> Channel:
        return self.cell.channel

    @property
    def is_full(self) -> bool:
        """Its traffic could not grow."""
        saturated = self.airtime > LEAST_USE and (self.busy or 0.0) >= _SATURATED
        return self.budget.congested or saturated

    @property
    def is_fixed(self) -> bool:
        """It may not leave its mesh."""
        return bool(self.pinned or (self.radio and self.radio.keeps_mesh))

    @property
    def is_used(self) -> bool:
        return self.mbps > SOURCE_MBPS or self.client_airtime > _IDLE_AIRTIME

    @property
    def may_fall_silent(self) -> bool:
        return self.silent or self.risks_silence

    def check_s(self, channel: Channel) -> float:
        """How long it would listen for radar after tuning there."""
        if self.radio is None or channel not in self.radio.dfs_channels:
            return 0.0
        needed = self.radio.footprint(channel).dfs_subchannels
        return 0.0 if needed and needed <= self.cleared else RADAR_CHECK_S

    def may_silence(self, channel: Channel) -> bool:
        """Going there takes a radar check, or coming back would, or its bridge is as slow."""
        radio = self.radio
        if self.blocked_s > _BEARABLE_S and channel != self.channel:
            return True
        if radio is None or radio.keeps_cleared or self.channel not in radio.dfs_channels:
            return bool(self.check_s(channel))
        here, there = (radio.footprint(c).dfs_subchannels for c in (self.channel, channel))
        return here != there

    def bans(self, channel: Channel) -> bool:
        assert self.radio
        parts = self.radio.footprint(channel).subchannels if self.banned else ()
        return any(Channel.of(part).primary in self.banned for part in parts)

    def is_held_down(self, channel: Channel, now: float) -> bool:
        return bool(self.held_down) and now < self.held_down.get(channel.subchannels, (0, 0))[0]

    def hold_down(self, channel: Channel, least_s: float, now: float) -> None:
        """For twice as long each time, unless the last was over a day ago."""
        until, last_s = self.held_down.get(channel.subchannels, (-DAY_S, 0.0))
        hold_s = min(max(2 * last_s * (now < until + DAY_S), least_s), DAY_S)
        self.held_down[channel.subchannels] = (now + hold_s, hold_s)

    def start_in(self, cell: Cell) -> None:
        """It is found there, and taken to belong there."""
        self.cell = self.desired = self.home = cell

    def settle(self) -> None:
        """It has a plan's word to be where it is."""
        self.away = self.desired.id != self.home.id

    def note_order(self, channel: Channel) -> None:
        self.ordered, self.silent, self.radar = channel, bool(self.check_s(channel)), False

    def note_power(self, power_dbm: int) -> None:
        self.power_dbm = power_dbm

    def head_for(self, channel: Channel | None) -> None:
        self.heading = channel
        self.risks_silence = channel is not None and self.may_silence(channel)

    def move_home(self, channel: Channel) -> None:
        self.home = self.home.on(channel)
        self.away &= self.desired.id != self.home.id

    def uses(self, router: str, now: float) -> list[Use]:
        """Announcing a link before it carries anything keeps others from choosing its channel."""
        uses: list[Use] = []
        if self.planned and now < self.planned.until:
            cell, airtime = self.planned.cell, self.planned.airtime
            airtime -= self.airtime if cell == self.cell else 0.0
            if airtime >= LEAST_USE:
                shares = (0.0, airtime) if cell.owned_by(router) else (airtime, 0.0)
                uses += Use.across(cell.channel, *shares)
        if self.airtime >= LEAST_USE:
            uses += Use.across(self.channel, self.sending, self.receiving)
        if self.radio and self.client_airtime >= LEAST_USE:
            uses += Use.across(self.radio.footprint(self.channel), *[self.client_airtime] * 2)
        return uses

    def expected_mbps(self, channel: Channel, snr_db: float) -> float:
        """By its tables, corrected by what its links have been seen to hold."""
        assert self.radio
        edge_db = snr_db + _EDGE_BONUS_DB
        if self.bonus_db > _EDGE_BONUS_DB and not self.radio.goodput_mbps(channel, edge_db):
            return 0.0
        return self.radio.goodput_mbps(channel, snr_db + self.bonus_db)

    def station_mbps(self, station: Station) -> float:
        """What the link to `station` carries with the channel to itself and no repeats."""
        assert self.radio
        if station.capacity_mbps:
            return station.capacity_mbps
        snr_db = 0.0 if station.signal_dbm is None else station.signal_dbm - self.noise_dbm
        slowest_mbps = self.radio.curve(self.channel)[0][1]
        return self.expected_mbps(self.channel, snr_db) or slowest_mbps

    def measure(
        self, reading: RadioReading | None, due: float | None = None, peer_overflows: bool = False
    ) -> None:
        """`due` is its share of the load around it, where that is known."""
        self.silent = reading is not None and reading.silent
        self.radar = reading is not None and reading.radar
        if reading and not reading.radar and not self.heading:
            self.ordered = reading.channel
        self.cleared = reading.cleared if reading else self.cleared
        self.reading = reading = None if self.silent else reading
        self.busy, self.clients = (reading.busy, reading.clients) if reading else (None, 0)
        self.client_airtime = reading.client_airtime if reading else 0.0
        listed = reading.stations if reading else ()
        self.stations = {
            s.mac: s for s in listed if (s.inactive_s or 0.0) < readings.PEER_SILENCE_S
        }
        sending = receiving = self.mbps = 0.0
        for station in self.stations.values():
            if station.tx_mbps or station.rx_mbps:
                mbps = self.station_mbps(station)
                self.mbps += station.mbps
                sending += (station.tx_mbps or 0.0) / (mbps * efficiency(station))
                receiving += (station.rx_mbps or 0.0) / mbps
        self.sending, self.receiving = min(sending, 1.0), min(receiving, 1.0)
        self._calibrate()
        overflows = any(map(self._overflows_to, self.stations.values()))
        # Several senders fill a channel better than one, so this may pass 1.
        self.budget.update(sending + receiving, self.busy or 0.0, due, overflows, peer_overflows)

    def _overflows_to(self, station: Station) -> bool:
        if station.drop_share is None:
            return bool(station.tx_mbps) and (self.busy or 0.0) >= _SATURATED
        return station.drop_share > _DROPPING

    def _calibrate(self) -> None:
        if self.radio is None or self.reading is None:
            return
        curve, noise_dbm = self.radio.curve(self.reading.channel), self.noise_dbm
        errors_db = (
            readings.snr_error_db(curve, station.signal_dbm - noise_dbm, station.capacity_mbps)
            for station in self.stations.values()
            if station.capacity_mbps and station.signal_dbm is not None
        )
        if known_db := [each for each in errors_db if each is not None]:
            median_db = min(median_high(known_db), _MOST_BONUS_DB)
            if abs(median_db - self.bonus_db) >= _BONUS_STEP_DB:
                self.bonus_db = median_db


def efficiency(station: Station | None) -> float:
    """What is left of a link's rate after repeats. A lone frame's back-off doubles with each."""
    if station is None or not (repeats := station.retry_share):
        return 1.0
    return max((1 - repeats) / (1 if station.aggregates else 1 + 3 * repeats**3), LEAST_EFFICIENCY)


def smooth(efficiencies: dict[Channel, float], channel: Channel, seen: float) -> float:
    before = efficiencies.get(channel, seen)
    efficiencies[channel] = after = before + _SMOOTHING * (seen - before)
    return after


def usual_mbps(radio: Radio) -> float:
    """The rate of an ordinary link between such radios."""
    return _USUAL_SHARE * radio.goodput_mbps(radio.channel, _GOOD_SNR_DB)


def ports_of(radios: Sequence[Radio], cables: Sequence[Cable]) -> list[Port]:
    """The radios, anchor first, and then the cables."""
    ports: list[Port] = []
    for radio in radios:
        port = Port(len(ports), radio.interface, radio, base=not ports and radio.meshes)
        port.start_in(Cell(radio.mesh_id, radio.channel))
        port.is_solo, port.power_dbm = not radio.meshes, radio.power_on(radio.channel)
        port.pinned = "it has not been measured yet"
        ports.append(port)
    for cable in cables:
        ports.append(Port(len(ports), cable.interface, None, cable.mbps))
    return ports
