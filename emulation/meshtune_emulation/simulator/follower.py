"""A follower in the simulator: what its script does, on virtual time and with the same timers."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from random import Random

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import FollowerReport
from meshtune_agent.core.model import follower as orders
from meshtune_agent.core.model.follower import Note, Order, RadioReport
from meshtune_agent.core.model.readings import PEER_SILENCE_S, Radio, Survey
from meshtune_agent.core.wire.messages import NO_ANNOUNCEMENT
from meshtune_agent.radio.driver import RadioError
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.air import Air
from meshtune_emulation.medium.antenna import Antenna

# The script's own, under its names.
TIMERS_S = {
    "LATE": 2,
    "SILENT": 15,
    "JUDGE": 30,
    "TRIAL": 120,
    "PAUSE": 10,
    "LONGEST_PAUSE": 3600,
    "POWER_LEASE": 60,
}
_DOUBTS = 3
_WITNESS_DBM = -85


class SimulatedFollower:
    def __init__(self, node: Node, air: Air, pings: Callable[[Node], bool], rng: Random) -> None:
        self.node = node
        # In flash: whom to look for, and how often the channel has been written.
        self.driver: Node | None = None
        self.writes = self.boots = 0
        self.air, self.pings, self.rng = air, pings, rng
        self.boot(0.0)

    def boot(self, now: float) -> None:
        self.boots += 1
        self._booted_at = self.heard_at = now
        self._radios = {
            radio.interface: _Radio(self, self.air.antennas[self.node, radio.interface])
            for radio in self.node.mesh_radios
        }

    @property
    def moving(self) -> bool:
        return any(radio.moving for radio in self._radios.values())

    def describe(self) -> tuple[Radio, ...]:
        return tuple(_as_offered(radio.antenna.radio) for radio in self._radios.values())

    def obey(self, given: Iterable[Order], agent: Node, now: float) -> FollowerReport:
        self.heard_at, refusals = now, []
        scans: dict[str, tuple[Channel, Survey | None]] = {}
        for order in given:
            if isinstance(order, orders.Drive):
                self.driver = agent if order.tuning else None
                for radio in () if order.tuning else self._radios.values():
                    radio.restore_power()
            elif isinstance(order, orders.Listen):
                survey = self._radios[order.interface].scan(order.channel, now)
                scans[order.interface] = order.channel, survey
            elif why := self._radios[order.interface].obey(order, self._booted_at, now):
                refusals.append(why)
        reports = {
            name: radio.report(now)._replace(scanned=scans.get(name))
            for name, radio in self._radios.items()
        }
        return FollowerReport(self.node.name, now - self._booted_at, reports, None, tuple(refusals))

    def tick(self, now: float) -> None:
        """Call once a second."""
        for radio in self._radios.values():
            radio.tick(now)


def _as_offered(radio: Radio) -> Radio:
    """A follower goes to no DFS channel, and its access point and mesh point have one width."""
    fixed_mhz = radio.channel.width_mhz if radio.access_point_mhz else None
    channels = tuple(
        channel
        for channel in radio.channels
        if channel == radio.channel
        or (channel not in radio.dfs_channels and fixed_mhz in (None, channel.width_mhz))
    )
    dfs_channels = radio.dfs_channels & {radio.channel}
    return replace(radio, channels=channels, dfs_channels=dfs_channels, checks_in_background=False)


class _Radio:
    def __init__(self, follower: SimulatedFollower, antenna: Antenna) -> None:
        self.antenna = antenna
        self._follower, self._air = follower, follower.air
        # Where it was last verified.
        self._home = antenna.radio.channel
        self._announcement, self._due = NO_ANNOUNCEMENT, -math.inf
        self._target: Channel | None = None
        self._witnesses: set[str] = set()
        self._notes: dict[int, tuple[Note, float]] = {}
        # On trial since then; and whether only reaching the driver will pass it.
        self._trial_at: float | None = None
        self._must_ping = False
        self._doubts = 0
        self._tour: list[Channel] = []
        self._look_at, self._pause_s = 0.0, TIMERS_S["PAUSE"]

    @property
    def moving(self) -> bool:
        """It is counting down, or may yet go back."""
        return self._target is not None or self._trial_at is not None

    def report(self, now: float) -> RadioReport:
        return RadioReport(
            self._air.read(self.antenna) if self.antenna.on_air else None,
            self.antenna.channel.width_mhz,
            "countdown" if self._target else "steady" if self._trial_at is None else "trial",
            self._announcement,
            max(self._due - now, 0.0),
            tuple(note for note, at in self._notes.values() if now < at + TIMERS_S["SILENT"]),
        )

    def obey(self, order: Order, booted_at: float, now: float) -> str | None:
        """Returns why not, if it refuses."""
        if isinstance(order, orders.LeaveNote):
            self._notes[order.note.tag] = order.note, now
        elif isinstance(order, orders.Keep) and self._trial_at is not None and not self._target:
            self._keep()
        elif isinstance(order, orders.LimitPower):
            self._air.set_power(self.antenna, order.power_dbm)
        elif isinstance(order, orders.Announce):
            return self._announce(order, booted_at + order.at_s, now)
        return None

    def scan(self, channel: Channel, now: float) -> Survey | None:
        with suppress(RadioError):
            return self._air.scan(self.antenna, channel, now)
        return None

    def restore_power(self) -> None:
        if self.antenna.power_dbm != self.antenna.radio.power_dbm:
            self._air.set_power(self.antenna, self.antenna.radio.power_dbm)

    def tick(self, now: float) -> None:
        silent_s = now - self._follower.heard_at
        if silent_s > TIMERS_S["POWER_LEASE"]:
            self.restore_power()
        if self._target:
            if now >= self._due:
                self._try(self._target, False, now)
        elif self._trial_at is not None:
            self._judge(now - self._trial_at, silent_s < TIMERS_S["SILENT"], now)
        elif silent_s < TIMERS_S["SILENT"] or self._follower.driver is None:
            self._tour, self._pause_s = [], TIMERS_S["PAUSE"]
        elif now >= self._look_at:
            self._search(now)

    def _announce(self, order: orders.Announce, due: float, now: float) -> str | None:
        theirs, ours = order.announcement[:2], self._announcement[:2]
        if theirs < ours or (order.channel and now > due + TIMERS_S["LATE"]):
            return None
        if order.channel and order.channel not in _as_offered(self.antenna.radio).channels:
            return f"channel {order.channel} is not open to it"
        if theirs > ours or (order.channel and not self._target):
            self._due, self._target = due, order.channel
            self._witnesses = self._peers(_WITNESS_DBM) if order.channel else self._witnesses
        self._announcement = order.announcement
        return None

    def _peers(self, least_dbm: float = -math.inf) -> set[str]:
        listed = self._air.listed(self.antenna)
        stations = (each for each in listed if (each.inactive_s or 0.0) < PEER_SILENCE_S)
        return {each.mac for each in stations if (each.signal_dbm or 0.0) >= least_dbm}

    def _reaches_driver(self) -> bool:
        return self._follower.driver is not None and self._follower.pings(self._follower.driver)

    def _try(self, channel: Channel, must_ping: bool, now: float) -> None:
        self._target, self._must_ping, self._doubts = None, must_ping, 0
        self._trial_at = None if channel == self._home else now
        with suppress(RadioError):
            self._air.restart(self.antenna, channel, now)
        self.restore_power()

    def _judge(self, age_s: float, heard: bool, now: float) -> None:
        if age_s < TIMERS_S["JUDGE"]:
            return
        peers = self._peers()
        vouched = self._reaches_driver() if self._must_ping else self._witnesses <= peers
        self._doubts = 0 if peers and (heard or vouched) else self._doubts + 1
        if self._doubts >= _DOUBTS:
            self._announcement = NO_ANNOUNCEMENT
            self._try(self._home, False, now)
            self._rest(now)
        elif not self._doubts and age_s >= TIMERS_S["TRIAL"]:
            self._keep()

    def _keep(self) -> None:
        self._home, self._trial_at = self.antenna.channel, None
        if self._home.primary != self.antenna.radio.channel.primary:
            self._air.keep(self.antenna, self._home)
            self._follower.writes += 1

    def _search(self, now: float) -> None:
        alone, radio = not self._peers(), _as_offered(self.antenna.radio)
        if not self._tour:
            reached = self._reaches_driver()
            if reached != alone:
                self._pause_s = TIMERS_S["PAUSE"]
            if reached and not alone:
                self._look_at = now + self._pause_s
                return
            self._tour = [
                channel
                for channel in reversed(radio.channels)
                if channel.width_mhz == radio.channel.width_mhz
                and channel.primary != self.antenna.channel.primary
            ]
        channel = self._tour.pop() if self._tour else None
        survey = channel and self.scan(channel.at(20), now)
        if channel and survey and radio.mesh_id in survey.mesh_ids:
            self._announcement, self._witnesses = NO_ANNOUNCEMENT, set()
            self._try(channel, not alone, now)
        elif not self._tour:
            self._rest(now)

    def _rest(self, now: float) -> None:
        self._look_at = now + self._pause_s + self._follower.rng.randrange(10)
        self._pause_s = min(2 * self._pause_s, TIMERS_S["LONGEST_PAUSE"])
