"""The agents one hop away: how each is reached, and what it last said."""

from collections import deque
from dataclasses import dataclass, field

from meshtune_agent.core.model.port import DEFAULT_NOISE_DBM, Port
from meshtune_agent.core.model.readings import Station, goodput_mbps
from meshtune_agent.core.protocol.auth import ReplayWindow
from meshtune_agent.core.protocol.messages import UNREACHABLE, Answer, Hello, State, tag

# Signal readings wander. A smaller change must not reorder the mesh.
_LOSS_STEP_DB = 2.0
_LOSS_SMOOTHING = 0.3
# A peer is out of the station table for this many readings when either end rejoins.
_ABSENCES = 5
_FORGIVING = 0.015


@dataclass(slots=True)
class Contact:
    """A neighbour as heard on the anchor or on one cable."""

    address: str
    heard_at: float


@dataclass(slots=True, eq=False)
class Neighbour:
    name: str
    boot: bytes
    macs: tuple[str, ...]
    window: ReplayWindow
    heard_at: float
    # Its newest frame counter at each of the last few ticks.
    marks: deque[int] = field(default_factory=lambda: deque([0, 0], maxlen=8))
    contacts: dict[Port, Contact] = field(default_factory=dict)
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
    _smooth_loss_db: float | None = None
    _absences: int = 0
    # The serial of our state that it last reported, modulo 256.
    state_seen: int | None = None
    # Our latest answers to its proposals, so that a repeat gets the same one.
    answers: dict[int, Answer] = field(default_factory=dict)
    # How well our latest links to it did, by channel. A poor one is slowly forgiven.
    efficiencies: dict[int, float] = field(default_factory=dict)
    tag: int = field(init=False)

    def __post_init__(self) -> None:
        self.tag = tag(self.name)

    def hear(self, now: float) -> None:
        self.heard_at = now

    def hear_on(self, port: Port, address: str, now: float) -> None:
        self.contacts[port] = Contact(address, now)

    def lose_contact(self, port: Port) -> None:
        del self.contacts[port]

    def set_silent(self, silent: bool) -> None:
        self.silent = silent

    def learn_state_seen(self, serial: int) -> None:
        self.state_seen = serial

    def learn_efficiency(self, channel: int, efficiency: float) -> None:
        self.efficiencies[channel] = efficiency

    def learn_route(self, distance: int, group: int, counter: int) -> bool:
        """Take what a frame says unless a later one has been read. True if that is news."""
        if counter < self.route_counter:
            return False
        was = (self.distance, self.group)
        self.distance, self.group, self.route_counter = min(distance, UNREACHABLE), group, counter
        return was != (self.distance, self.group)

    def learn_hello(self, hello: Hello, counter: int, now: float) -> bool:
        """True if it bears on the routes."""
        self.hello_at = now
        if counter < self.hello_counter:
            return False
        was, self.hello, self.hello_counter = self.hello, hello, counter
        moved = self.learn_route(hello.distance, hello.group, counter)
        return moved or was is None or was.routing != hello.routing

    def learn_state(self, state: State, counter: int) -> bool:
        """True if it bears on the routes. New figures can wait for the next tick."""
        if counter < self.state_counter:
            return False
        was, self.state, self.state_counter = self.state, state, counter
        return was is None or was.dealings() != state.dealings()

    def station(self, port: Port) -> Station | None:
        for mac in self.macs:
            if mac in port.stations:
                return port.stations[mac]
        return None

    def measure(self, anchor: Port) -> bool:
        """Follow its signal on the anchor. True if the path loss has changed."""
        for channel, efficiency in self.efficiencies.items():
            self.efficiencies[channel] += _FORGIVING * (1 - efficiency)
        if anchor.reading is None or self.hello is None:
            return False
        before, station = self.loss_db, self.station(anchor)
        self._absences = 0 if station else self._absences + 1
        if self._absences > _ABSENCES:
            self.loss_db = self._smooth_loss_db = None
        elif station and station.signal_dbm is not None:
            loss_db = self.hello.power_dbm - station.signal_dbm
            smooth = loss_db if self._smooth_loss_db is None else self._smooth_loss_db
            self._smooth_loss_db = smooth = smooth + _LOSS_SMOOTHING * (loss_db - smooth)
            if before is None or abs(smooth - before) >= _LOSS_STEP_DB:
                self.loss_db = smooth
        return self.loss_db != before

    def clear_mbps(self, port: Port, noise_dbm: float = DEFAULT_NOISE_DBM) -> float:
        """What a link to it from `port` should carry, at full power on a clear channel."""
        if port.radio is None:
            return port.cable_mbps
        if self.loss_db is None:
            return 0.0
        return goodput_mbps(port.radio.curve, port.radio.power_dbm - self.loss_db - noise_dbm)

    def contact(self) -> tuple[Port, Contact] | None:
        """Where its broker is best reached: by cable if there is one."""
        return max(self.contacts.items(), key=lambda item: item[0].cable_mbps, default=None)
