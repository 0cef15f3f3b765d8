"""Gives followers their orders, and passes announcements to and from them.

A follower holds the newest announcement that any agent has told it, and reports it to the others.
So announcements flood across followers too. Its own countdown takes it to the new channel, and its
own trial brings it back if it hears no more.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import FollowerEvent, FollowerReached, FollowerReport, Instruct
from meshtune_agent.core.followers import REPORT_S, Follower, FollowerRadio, in_one_band
from meshtune_agent.core.model.follower import (
    Announce,
    Drive,
    Keep,
    LeaveNote,
    LimitPower,
    Listen,
    Order,
)
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import RadioReading, Station
from meshtune_agent.core.move.author import Author
from meshtune_agent.core.move.member import Member
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.move.power import REPEAT_POWER_S
from meshtune_agent.core.move.trial import BAND_COUNTDOWN_S
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Announcement, Stage

# Readings come about once a second, and a little early must not mean a second late.
_TICK_SLACK_S = 0.3
# Each try at bringing a follower to its band restarts its access points.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 60.0, 3600.0
# A session that breaks this soon after the power was lowered was broken by that.
_POWER_TRIAL_S = 15.0


@dataclass(slots=True)
class _Dealings:
    """With one radio of a follower."""

    # The last announcement that it was told.
    told: Announcement | None = None
    # The last move that it has set out on, and when it may be sent on that one again.
    set_out: tuple[int, ...] | None = None
    retry_at: float = -math.inf
    retry_s: float = _FIRST_RETRY_S
    power_set_at: float = -math.inf
    needs_power: bool = False


class Relay:
    def __init__(self, node: Node, mover: Mover, author: Author) -> None:
        self._node, self._mover, self._author = node, mover, author
        self._dealings: dict[tuple[str, str], _Dealings] = defaultdict(_Dealings)
        self._asked_at: dict[Follower, float] = {}
        self._answering: set[Follower] = set()
        self._may_scan = False

    def proxy(self, radio: FollowerRadio) -> Member | None:
        """The member that it takes part in plans by: our own radio in its band, or a stand-in."""
        members = self._mover.members.values()
        return next((each for each in members if in_one_band(each.port, radio.port)), None)

    def on_event(self, event: FollowerEvent, now: float) -> None:
        followers = self._node.followers
        follower = followers.all[event.follower]
        self._answering.discard(follower)
        if isinstance(event, FollowerReached):
            followers.on_reached(event, now)
            self._node.peers.introduce(tuple(radio.mac for radio in event.radios))
            # Nothing is ordered on what it said in an earlier session.
            self._ask(follower, [], now)
        elif isinstance(event, FollowerReport):
            followers.on_report(event, now)
            for radio in follower.members.values():
                self._hear(radio, now)
            self._mover.advance(now)
        else:
            followers.on_lost(event, now)
            for radio in follower.members.values():
                dealings = self._with(radio)
                dealings.needs_power |= now < dealings.power_set_at + _POWER_TRIAL_S

    def tick(self, may_scan: bool, now: float) -> None:
        """Call at each reading."""
        self._may_scan = may_scan
        for port in self._mover.members:
            if port not in self._node.radios:
                self._measure_stand_in(port, now)
        for follower in self._node.followers.all.values():
            if now >= self._asked_at.get(follower, -math.inf) + REPORT_S - _TICK_SLACK_S:
                self._instruct(follower, now)

    def pass_on(self, now: float) -> None:
        """A new announcement does not wait for the next reading."""
        for follower in self._node.followers.all.values():
            radios = follower.members.values()
            if any((m := self.proxy(r)) and _said(m) != self._with(r).told for r in radios):
                self._instruct(follower, now)

    def _measure_stand_in(self, port: Port, now: float) -> None:
        """It is where its followers are, goes where it is told at once, and hears everyone."""
        radios, channel = self._node.followers.beside(port, now), port.desired.channel
        primaries = {radio.port.channel.primary for radio in radios}
        if not port.heading and len(primaries) == 1 and channel.primary not in primaries:
            channel = radios[0].port.channel
        stations = tuple(Station(radio.radio.mac, None) for radio in radios)
        port.measure(RadioReading(channel, port.home.mesh_id, None, None, None, stations))
        self._mover.members[port].reconciler.observe(now)

    def _with(self, radio: FollowerRadio) -> _Dealings:
        return self._dealings[radio.follower.name, radio.port.interface]

    def _hear(self, radio: FollowerRadio, now: float) -> None:
        report, proxy, dealings = radio.report, self.proxy(radio), self._with(radio)
        if proxy is None and radio.driver is None and report.reading:
            port = Port(0, "", replace(radio.radio, mac=""), base=False)
            port.start_in(radio.port.cell)
            proxy = self._mover.enrol(port, now)
        if proxy:
            self._mover.on_announcement(proxy, report.announcement, now, report.countdown_s)
        again = dealings.set_out == report.announcement.rank
        if report.stage == "countdown" and (not again or now >= dealings.retry_at):
            doubled_s = min(2 * dealings.retry_s, _LONGEST_RETRY_S)
            dealings.retry_s = doubled_s if again else _FIRST_RETRY_S
            dealings.set_out, dealings.retry_at = report.announcement.rank, now + dealings.retry_s

    def _instruct(self, follower: Follower, now: float) -> None:
        if follower in self._answering or not follower.in_session:
            return
        radios = follower.members.values()
        orders = [order for radio in radios for order in self._orders(radio, now)]
        if follower.is_ours and not self._node.mode.paused:
            orders.append(Drive(tuning=not self._node.bands_frozen))
        self._ask(follower, orders, now)

    def _ask(self, follower: Follower, orders: list[Order], now: float) -> None:
        self._answering.add(follower)
        self._asked_at[follower] = now
        self._node.outbox.add(Instruct(follower.name, tuple(orders)))

    def _orders(self, radio: FollowerRadio, now: float) -> Iterator[Order]:
        interface, report, proxy = radio.port.interface, radio.report, self.proxy(radio)
        yield self._note(radio, proxy)
        if proxy:
            yield from self._announce(radio, proxy, now)
        if (proxy and proxy.part) or radio.driver or not report.reading:
            return
        if report.stage == "trial":
            at_home = proxy and proxy.port.home.channel.primary == radio.port.channel.primary
            if at_home and radio.port.stations:
                yield Keep(interface)
        elif report.stage == "steady":
            yield from () if self._node.bands_frozen else self._power(radio, now)
            if self._may_scan and (channel := radio.next_scan(now)):
                yield Listen(interface, channel)

    def _note(self, radio: FollowerRadio, proxy: Member | None) -> LeaveNote:
        note = self._node.followers.note
        if proxy:
            port, author = proxy.port, self._author.bands.get(proxy.port)
            note = note._replace(root=author.poll.place.root if author else 0)
            if port.radio and port.radio.mac:
                mac, power_dbm = port.radio.mac, port.power_dbm
                note = note._replace(mac=mac, power_dbm=power_dbm, sending=port.sending)
        return LeaveNote(radio.port.interface, note)

    def _announce(self, radio: FollowerRadio, proxy: Member, now: float) -> Iterator[Announce]:
        follower, dealings = radio.follower, self._with(radio)
        dealings.told = said = _said(proxy)
        channel = self._destination(radio, proxy, now)
        if said.epoch and (channel or said != radio.report.announcement):
            counting = proxy.part and proxy.stage is Stage.COUNTDOWN
            left_s = proxy.switch_at - now if counting else BAND_COUNTDOWN_S if channel else 0.0
            at_s = follower.uptime_s + now - follower.reported_at + left_s
            yield Announce(radio.port.interface, said, at_s, channel)

    def _destination(self, radio: FollowerRadio, proxy: Member, now: float) -> Channel | None:
        """Where to send it now, if anywhere."""
        dealings, said = self._with(radio), _said(proxy)
        channel = radio.tuning(proxy.band.channel(said.primary, said.width_mhz))
        if channel is None or (radio.port.reading and radio.is_on(channel)):
            return None
        # A plan that has begun is seen through, but a paused agent brings in no stragglers.
        if not proxy.part and (self._node.bands_frozen or not radio.port.reading):
            return None
        return None if dealings.set_out == said.rank and now < dealings.retry_at else channel

    def _power(self, member: FollowerRadio, now: float) -> Iterator[LimitPower]:
        """Every radio of a follower is in a shared band, so only the operator's limit lowers it."""
        radio, port, dealings = member.radio, member.port, self._with(member)
        most_dbm = radio.power_on(port.channel, radio.max_power_dbm)
        limited = radio.max_power_dbm < radio.power_dbm and not dealings.needs_power
        if limited and port.power_dbm > most_dbm and now > dealings.power_set_at + REPEAT_POWER_S:
            dealings.power_set_at = now
            place = {"follower": member.follower.name, "interface": port.interface}
            powers = {"power_dbm": most_dbm, "was": port.power_dbm}
            why = "the most that its config allows"
            self._node.outbox.log("info", "power set", **place, **powers, why=why)
            yield LimitPower(port.interface, most_dbm)


def _said(proxy: Member) -> Announcement:
    """Followers are told of a plan once it counts down."""
    plan = proxy.part.plan if proxy.part and proxy.stage >= Stage.COUNTDOWN else None
    return plan.announcement if plan and plan.epoch else proxy.band.announcement
