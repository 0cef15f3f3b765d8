"""The agents one hop away: how each is reached, and what it last said."""

from collections import deque
from dataclasses import dataclass, field
from math import log10
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import LEAST_EFFICIENCY, Port, efficiency, smooth
from meshtune_agent.core.model.readings import DEFAULT_NOISE_DBM, Station
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.auth import ReplayWindow
from meshtune_agent.core.wire.messages import UNREACHABLE, Cell, Echo, Hello, State, tag

# A smaller change must not reorder the mesh. A larger leap is no fade.
_LOSS_STEP_DB, _LEAP_DB = 2.0, 12.0
_LOSS_SMOOTHING, _FADE_READINGS = 0.3, 200
# The fade margin is this many times the mean deviation of a signal.
_FADE_DEPTH = 3.0
# A peer is out of the station table for this many readings when either end rejoins.
_ABSENCES = 5
# At each reading: a minute where trying again is how to find out, ten where a scan is.
_FORGIVING, _SLOWLY_FORGIVING = 0.015, 0.0015
# The middle of each band. Loss in free space rises with the square of the frequency.
_BAND_MHZ = {2: 2440, 5: 5500, 6: 6500}


class Contact(NamedTuple):
    """A neighbour as heard on the anchor, on a cable, or on a radio that stands in for them."""

    address: str
    heard_at: float


@dataclass(slots=True)
class _PathLoss:
    db: float
    _smooth_db: float
    _mean_db: float
    _readings: int = 1
    fade_db: float = 0.0

    def follow(self, sample_db: float, routing: bool) -> bool:
        """True if `db` has changed. Only routes can follow a fade: a move outlasts it."""
        self._smooth_db += _LOSS_SMOOTHING * (sample_db - self._smooth_db)
        self.fade_db = abs(self._smooth_db - self._mean_db)
        self._readings = 1 if self.fade_db > _LEAP_DB else min(self._readings + 1, _FADE_READINGS)
        self._mean_db += (sample_db - self._mean_db) / self._readings
        db = self._smooth_db if routing else self._mean_db
        if moved := abs(db - self.db) >= _LOSS_STEP_DB:
            self.db = db
        return moved


@dataclass(slots=True, eq=False)
class Neighbour:
    # Unique among this router and its neighbours. It is `own_name`, unless another had that first.
    name: str
    boot: bytes
    macs: tuple[str, ...]
    window: ReplayWindow
    heard_at: float
    # Its newest frame counter at each of the last few ticks.
    marks: deque[int] = field(default_factory=lambda: deque([0, 0], maxlen=8))
    contacts: dict[Port, Contact] = field(default_factory=dict)
    # One of us does not hear the other on the anchor.
    needs_detour: bool = False
    hello: Hello | None = None
    hello_counter: int = 0
    hello_at: float = 0.0
    state: State | None = None
    state_counter: int = 0
    # The newest of what its hellos and echoes say, and the frame counter of that.
    distance: int = UNREACHABLE
    group: int = 0
    route_counter: int = 0
    # A link to it timed out, and nothing has been heard since.
    silent: bool = False
    # Path loss on the anchor. None unless it is in the anchor's station table.
    loss_db: float | None = None
    # By band, as last measured there.
    _losses: dict[int, _PathLoss] = field(default_factory=dict)
    # What `clear_mbps` has worked out from those, by its arguments and the port's bonus.
    _clear_mbps: dict[tuple[Port, Channel | None, float], float] = field(default_factory=dict)
    _anchor_band: int = 0
    _absences: int = 0
    # The serial of our state that it last reported, modulo 256.
    state_seen: int | None = None
    # How well our latest links to it did, by channel. A poor one is slowly forgiven.
    efficiencies: dict[Channel, float] = field(default_factory=dict)
    # The source prefixes whose IPv6 packets it takes to an exit, by its latest echo.
    ipv6_sources: tuple[str, ...] = ()
    _echo_counter: int = 0
    own_name: str = field(init=False)
    tag: int = field(init=False)

    def __post_init__(self) -> None:
        self.own_name, self.tag = self.name, tag(self.name)

    @property
    def device(self) -> str:
        addresses = (contact.address for contact in self.contacts.values())
        return messages.device_of([*self.macs, *addresses])

    @property
    def is_seeking(self) -> bool:
        return self.hello is not None and self.hello.seeking

    def set_silent(self, silent: bool) -> None:
        self.silent = silent

    def learn_efficiency(self, port: Port, theirs: float) -> float:
        """Only a sender sees its repeats, so it tells us of those on its way to us."""
        seen = max(min(efficiency(self.station(port)), theirs), LEAST_EFFICIENCY)
        return smooth(self.efficiencies, port.channel, seen)

    def _learn_route(self, distance: int, group: int, counter: int) -> bool:
        """Take what a frame says unless a later one has been read. True if that is news."""
        if counter < self.route_counter:
            return False
        was = (self.distance, self.group)
        self.distance, self.group, self.route_counter = min(distance, UNREACHABLE), group, counter
        return was != (self.distance, self.group)

    def learn_echo(self, echo: Echo, counter: int) -> bool:
        """True if it bears on the routes."""
        was = self.ipv6_sources
        if counter > self._echo_counter:
            self.ipv6_sources, self._echo_counter = echo.ipv6_sources, counter
        return self._learn_route(echo.distance, echo.group, counter) or was != self.ipv6_sources

    def learn_hello(self, hello: Hello, counter: int, now: float) -> bool:
        """True if it bears on the routes."""
        self.hello_at = now
        if counter < self.hello_counter:
            return False
        was, self.hello, self.hello_counter = self.hello, hello, counter
        moved = self._learn_route(hello.distance, hello.group, counter)
        return moved or was is None or was.routing != hello.routing

    def learn_state(self, state: State, counter: int) -> bool:
        """True if it must be acted on now. New figures can wait for the next tick."""
        if counter < self.state_counter:
            return False
        was, self.state, self.state_counter = self.state, state, counter
        return was is None or was.urgent() != state.urgent()

    def station(self, port: Port) -> Station | None:
        for mac in self.macs:
            if mac in port.stations:
                return port.stations[mac]
        return None

    def radio_in(self, cell: Cell) -> messages.RadioState | None:
        for radio in self.state.radios if self.state else ():
            if radio.cell == cell or radio.cell.id == cell.id:
                return radio
        return None

    def measure(self, radios: list[Port], routing: bool) -> None:
        """Follow its signal in each band."""
        forgiving = _SLOWLY_FORGIVING if radios[0].radio and radios[0].radio.scans else _FORGIVING
        for channel, was in self.efficiencies.items():
            self.efficiencies[channel] = was + forgiving * (1 - was)
        anchor = radios[0]
        if anchor.reading is None or self.hello is None:
            return
        self._anchor_band = band = anchor.channel.band
        station = self.station(anchor)
        self._absences = 0 if station else self._absences + 1
        if self._absences > _ABSENCES:
            self._losses.clear()
            self._clear_mbps.clear()
        self._follow(band, station, self.hello.power_dbm, routing)
        for port in radios[1:]:
            if port.channel.band != band and (far := self.radio_in(port.cell)):
                self._follow(port.channel.band, self.station(port), far.power_dbm, routing)
        self.loss_db = None
        if loss := self._losses.get(band):
            self.loss_db, fade_db = loss.db, _FADE_DEPTH * loss.fade_db
            anchor.fade_margin_db += (fade_db - anchor.fade_margin_db) / _FADE_READINGS

    def _follow(self, band: int, heard: Station | None, sent_dbm: int | None, routes: bool) -> None:
        if heard and heard.signal_dbm is not None and sent_dbm is not None:
            loss_db = sent_dbm - heard.signal_dbm
            if band not in self._losses:
                self._losses[band] = _PathLoss(loss_db, loss_db, loss_db)
            elif not self._losses[band].follow(loss_db, routes):
                return
            self._clear_mbps.clear()

    def is_measured_in(self, band: int) -> bool:
        return band in self._losses

    def loss_in(self, band: int) -> float | None:
        """As measured in that band, or else as the anchor's implies."""
        if self.loss_db is None or band == self._anchor_band:
            return self.loss_db
        if band in self._losses:
            return self._losses[band].db
        return self.loss_db + 20 * log10(_BAND_MHZ[band] / _BAND_MHZ[self._anchor_band])

    def snr_db(
        self, port: Port, channel: Channel, noise_dbm: float = DEFAULT_NOISE_DBM
    ) -> float | None:
        """Of a link to it from `port`, at full power."""
        loss_db = self.loss_in(channel.band)
        if port.radio is None or loss_db is None:
            return None
        return port.radio.power_on(channel) - loss_db - noise_dbm

    def clear_mbps(self, port: Port, channel: Channel | None = None) -> float:
        """What that link should carry on a clear channel; by default, on the configured one."""
        if port.radio is None:
            return port.cable_mbps
        key = (port, channel, port.bonus_db)
        if (mbps := self._clear_mbps.get(key)) is None:
            channel = channel or port.radio.channel
            snr_db = self.snr_db(port, channel)
            mbps = 0.0 if snr_db is None else port.expected_mbps(channel, snr_db)
            self._clear_mbps[key] = mbps
        return mbps

    def link_mbps(self, port: Port) -> float:
        """What the link carries where it is, with the channel to itself and no repeats."""
        station = self.station(port)
        return port.station_mbps(station) if station else self.clear_mbps(port, port.channel) or 1.0

    def contact(self) -> tuple[Port, Contact] | None:
        """Where its broker is best reached: by cable, or else around a jammed anchor."""

        def rank(way: tuple[Port, Contact]) -> tuple[float, bool, bool]:
            port, _ = way
            detours = self.needs_detour and not port.base and self.station(port) is not None
            return port.cable_mbps, detours, port.base

        return max(self.contacts.items(), key=rank, default=None)


# By name.
Neighbours = dict[str, Neighbour]
