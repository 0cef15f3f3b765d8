"""The followers that this agent holds sessions with, and the air as each of their radios finds it.

A follower only measures. What an agent works out for its own radio is worked out here for each of
theirs, by the same code.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from meshtune_agent.core import events
from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.follower import Note, RadioReport
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.peers import Peers
from meshtune_agent.core.model.port import Port, ports_of
from meshtune_agent.core.model.readings import Radio
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.sensing.load import Loads
from meshtune_agent.core.sensing.occupancy import Occupancy, sent_with
from meshtune_agent.core.sensing.scanning import Scanner
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.auth import ReplayWindow
from meshtune_agent.core.wire.messages import Grounds, Hello, Use

REPORT_S = 2.0
# A host gives up on a session that has not answered in this time.
ANSWER_S = 6.0
_SILENT_S = REPORT_S + ANSWER_S + 1.0
# A move breaks every session for a while, which is no news.
_NEWS_S = 30.0

# A radio of the mesh: its router's name, and the hello that says or would say what it sends.
_Sender = tuple[str, Hello]


def in_one_band(a: Port, b: Port) -> bool:
    return (a.home.mesh_id, a.channel.band) == (b.home.mesh_id, b.channel.band)


class Hearing:
    """The stations of one radio, as neighbours, whether or not they send hellos to us."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._by_mac: dict[str, Neighbour] = {}

    def all(self) -> list[Neighbour]:
        return list(self._by_mac.values())

    def update(self, senders: Mapping[str, _Sender], now: float) -> None:
        was, self._by_mac = self._by_mac, {}
        for mac in self._port.stations:
            if mac in senders:
                name, hello = senders[mac]
                peer = was.get(mac) or Neighbour(name, b"", (mac,), ReplayWindow(0), now)
                peer.learn_hello(hello, 0, now)
                peer.measure([self._port], routing=False)
                self._by_mac[mac] = peer


@dataclass(eq=False)
class Follower:
    name: str
    version: str = ""
    # By interface.
    members: dict[str, "FollowerRadio"] = field(default_factory=dict)
    in_session: bool = False
    uptime_s: float = 0.0
    reported_at: float = -math.inf
    obstacle: str | None = None
    # What the log last said of its absence, and of its refusals.
    complaint: str | None = None
    refusals: tuple[str, ...] = ()

    @property
    def is_ours(self) -> bool:
        """No other agent drives it."""
        return all(member.driver is None for member in self.members.values())

    def is_heard(self, now: float) -> bool:
        return now < self.reported_at + _SILENT_S


class FollowerRadio:
    """One radio of a follower, as a member of its band."""

    def __init__(self, follower: Follower, radio: Radio, now: float) -> None:
        self.follower, self.radio = follower, radio
        (self.port,) = ports_of([radio], [])
        self.report = RadioReport(None, radio.channel.width_mhz)
        # The note of the agent that drives it, if that is another.
        self.driver: Note | None = None
        self.hearing = Hearing(self.port)
        self.peers = Peers({}, set(), now)
        self.occupancy = Occupancy(follower.name, [self.port])
        self._scans: list[events.Scan | events.Log] = []
        self.scanner = Scanner([self.port], self.occupancy, Loads(), self._scans.append, now)
        self.hello = _hello(self.port.power_dbm, [])

    def is_same(self, radio: Radio) -> bool:
        channel = radio.channel._replace(primary=self.radio.channel.primary)
        return replace(radio, channel=channel) == self.radio

    def tuning(self, channel: Channel) -> Channel | None:
        """Where it would be with its band there. Radios of different widths still peer."""
        if channel not in self.radio.channels:
            channel = channel.at(self.radio.channel.width_mhz)
        here = channel.primary == self.port.channel.primary
        others = [m.port.channel for m in self.follower.members.values() if m is not self]
        usable = channel in self.radio.channels and not any(map(channel.overlaps, others))
        return channel if usable else self.port.channel if here else None

    def is_on(self, channel: Channel) -> bool:
        """A driver may run narrower than it is set to, and a reload undoes a narrowing."""
        found = self.port.channel
        set_mhz = max(self.report.width_mhz, found.width_mhz)
        return found.primary == channel.primary and found.width_mhz <= channel.width_mhz <= set_mhz

    def objection(self, channel: Channel, grounds: Grounds) -> str | None:
        tuning = self.tuning(channel)
        if grounds is Grounds.FINAL or (tuning and self.is_on(tuning)):
            return None
        if tuning is None:
            return f"channel {channel} is not open to it"
        others = (m for m in self.follower.members.values() if m is not self)
        if grounds is Grounds.AUTOMATIC and any(m.report.stage != "steady" for m in others):
            return "another of its bands is moving"
        return self.follower.obstacle

    def has_agreed(self, announcement: messages.Announcement, target: Channel) -> bool:
        tuning = self.tuning(target)
        ready = self.report.stage != "steady" or bool(tuning and self.is_on(tuning))
        return ready and self.report.announcement.rank == announcement.rank

    def next_scan(self, now: float) -> Channel | None:
        self.scanner.tick(True, now)
        said = self._scans.pop() if self._scans else None
        return said.channel if isinstance(said, events.Scan) else None

    def learn(
        self, report: RadioReport, rank: tuple[int, int], senders: Mapping[str, _Sender], now: float
    ) -> None:
        """`rank` is that of our own note."""
        port, self.report = self.port, report
        higher = (note for note in report.notes if note.rank < rank)
        self.driver = min(higher, key=lambda note: note.rank, default=None)
        if reading := report.reading:
            port.start_in(messages.Cell(self.radio.mesh_id, reading.channel))
            port.note_power(reading.power_dbm or self.radio.power_on(reading.channel))
        port.measure(reading)
        unmet = {
            note.mac: (note.mac, _hello(note.power_dbm, Use.across(port.channel, note.sending, 0)))
            for note in report.notes
            if note.mac
        }
        self.hearing.update({**unmet, **senders}, now)
        self.peers.observe([port], self.hearing.all(), now)
        self.occupancy.update(self.hearing.all(), now)
        if report.scanned:
            self.scanner.on_scanned(port, events.Scanned(port.interface, *report.scanned), now)
        self.hello = _hello(port.power_dbm, port.uses("", now), self.occupancy.sent)


class Followers:
    def __init__(
        self,
        settings: Settings,
        radios: list[Port],
        neighbours: Mapping[str, Neighbour],
        outbox: Outbox,
    ) -> None:
        self.all = {name: Follower(name) for name in settings.followers}
        # What every note of ours begins with.
        self.note = Note(messages.tag(settings.name), len(self.all), 0)
        self._name, self._neighbours, self._outbox = settings.name, neighbours, outbox
        self._hearing = {port: Hearing(port) for port in radios}
        self._senders: dict[str, _Sender] = {}

    def members(self) -> Iterator[FollowerRadio]:
        return (member for follower in self.all.values() for member in follower.members.values())

    def beside(self, port: Port, now: float) -> list[FollowerRadio]:
        """Those in the port's band that are up, and in contact."""
        up = (each for each in self.members() if each.port.reading and each.follower.is_heard(now))
        return [member for member in up if in_one_band(member.port, port)]

    def peers_of(self, port: Port) -> list[Neighbour]:
        """The followers that one of our own radios hears."""
        return self._hearing[port].all() if port in self._hearing else []

    def beside_stranger(self, port: Port, agents: set[str], now: float) -> str | None:
        """Who has a peer that would not move with the band: we, or a follower that we drive.

        `agents` are the addresses of the neighbours that would.
        """
        assert port.radio
        members = self.beside(port, now)
        known = agents | {port.radio.mac} | {member.radio.mac for member in members}
        if port.stations.keys() - known:
            return self._name
        # A follower that is switched off will find the mesh again. Any other router will not.
        followers = {member.radio.mac for member in self.members()}
        for member in members:
            noted = {note.mac for note in member.report.notes}
            remembered = member.peers.dependent_on(member.port) - followers
            peers = member.port.stations.keys() | remembered
            if member.driver is None and peers - known - noted:
                return member.follower.name
        return None

    def observe(self, now: float) -> None:
        """Call after our own radios have been measured."""
        if not self.all:
            return
        followers = {m.radio.mac: (m.follower.name, m.hello) for m in self.members()}
        for hearing in self._hearing.values():
            hearing.update(followers, now)
        agents = self._neighbours.values()
        known = {mac: (n.name, n.hello) for n in agents if n.hello for mac in n.macs}
        self._senders = followers | known
        for port in self._hearing:
            assert port.radio
            hello = _hello(port.power_dbm, port.uses(self._name, now))
            self._senders[port.radio.mac] = self._name, hello

    def on_reached(self, event: events.FollowerReached, now: float) -> None:
        follower = self.all[event.follower]
        was, follower.members = follower.members, {}
        for radio in event.radios:
            member = was.get(radio.interface)
            # What it has heard outlasts a session, and a move that it has written down.
            if member is None or not member.is_same(radio):
                member = FollowerRadio(follower, radio, now)
            follower.members[radio.interface] = member
        if follower.complaint or follower.version != event.version:
            radios = [f"{radio.interface} on {radio.channel}" for radio in event.radios]
            found = {"version": event.version, "radios": radios}
            self._outbox.log("info", "follower reached", follower=follower.name, **found)
        follower.version, follower.in_session, follower.complaint = event.version, True, None

    def on_report(self, event: events.FollowerReport, now: float) -> None:
        follower = self.all[event.follower]
        follower.uptime_s, follower.reported_at = event.uptime_s, now
        for interface, member in follower.members.items():
            down = member.report._replace(reading=None, scanned=None)
            member.learn(event.radios.get(interface, down), self.note.rank, self._senders, now)
        refusals = (*event.refusals, *filter(None, [event.obstacle]))
        for why in refusals:
            if why not in follower.refusals:
                self._outbox.log("warning", "follower refused", follower=follower.name, why=why)
        follower.obstacle, follower.refusals = event.obstacle, refusals or follower.refusals

    def on_lost(self, event: events.FollowerLost, now: float) -> None:
        follower = self.all[event.follower]
        follower.in_session = False
        if follower.complaint is None and now > follower.reported_at + _NEWS_S:
            follower.complaint = event.cause
            self._outbox.log("warning", "follower lost", follower=follower.name, why=event.cause)


def _hello(power_dbm: int, uses: Sequence[Use], heard: Mapping[int, float] | None = None) -> Hello:
    sent = sent_with(heard or {}, uses)
    return Hello(messages.UNREACHABLE, 0, False, False, power_dbm, tuple(uses), sent)
