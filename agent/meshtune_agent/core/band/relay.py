"""Gives followers their orders, and passes announcements to and from them.

A follower holds the newest announcement that any agent has told it, and reports it to the others.
So announcements flood across followers too. Its own countdown takes it to the new channel, and its
own trial brings it back if it hears no more.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from meshtune_agent.core.band.migration import LATE_COUNTDOWN_S, Migration
from meshtune_agent.core.band.remote import RemoteMigration
from meshtune_agent.core.band.repeering import Repeering
from meshtune_agent.core.band.stages import Stage
from meshtune_agent.core.channel import Channel
from meshtune_agent.core.events import (
    FollowerEvent,
    FollowerReached,
    FollowerReport,
    Instruct,
)
from meshtune_agent.core.followers import REPORT_S, Follower, Member, in_one_band
from meshtune_agent.core.model.follower import (
    Announce,
    Drive,
    Keep,
    LeaveNote,
    LimitPower,
    Listen,
    Order,
)
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Announcement, Grounds

# Readings come about once a second, and a little early must not mean a second late.
_TICK_SLACK_S = 0.3
# Each try at bringing a follower to its band restarts its access points.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 60.0, 3600.0
_REPEAT_POWER_S = 60.0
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
    def __init__(self, node: Node, own: list[Migration]) -> None:
        # Our own, and then those that only followers are in.
        self.bands = list(own)
        self._node, self._own = node, own
        self._dealings: dict[tuple[str, str], _Dealings] = defaultdict(_Dealings)
        self._asked_at: dict[Follower, float] = {}
        self._answering: set[Follower] = set()
        self._passed_on: list[Announcement] = []
        self._may_scan = False
        self._repeering = Repeering(node)

    @property
    def lowest_band(self) -> Migration | None:
        return min(self.bands, key=lambda band: band.home, default=None)

    @property
    def _is_tuning(self) -> bool:
        return self._node.mode.permits.tuning and self._node.settings.anchor.moves != "never"

    def band_of(self, member: Member) -> Migration | None:
        return next((band for band in self.bands if in_one_band(band.port, member.port)), None)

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
            for member in follower.members.values():
                self._hear(member, now)
            self._instruct(follower, False, now)
        else:
            followers.on_lost(event, now)
            for member in follower.members.values():
                dealings = self._with(member)
                dealings.needs_power |= now < dealings.power_set_at + _POWER_TRIAL_S

    def tick(self, may_scan: bool, now: float) -> None:
        """Call at each reading."""
        self._may_scan = may_scan
        for band in self.bands[len(self._own) :]:
            # Its followers keep one band while the other moves.
            alone = all(other.stage is Stage.STEADY for other in self.bands if other is not band)
            band.tick(may_scan and alone, now)
        if self._node.followers.all and self._is_tuning:
            self._repeering.tick(all(band.stage is Stage.STEADY for band in self.bands), now)
        for follower in self._node.followers.all.values():
            asked_at = self._asked_at.get(follower, -math.inf)
            self._instruct(follower, now >= asked_at + REPORT_S - _TICK_SLACK_S, now)

    def pass_on(self, now: float) -> None:
        """A new announcement does not wait for the next reading."""
        if self._node.followers.all:
            was, self._passed_on = self._passed_on, [band.announcement for band in self.bands]
            for follower in self._node.followers.all.values() if was != self._passed_on else ():
                self._instruct(follower, False, now)

    def _with(self, member: Member) -> _Dealings:
        return self._dealings[member.follower.name, member.port.interface]

    def _hear(self, member: Member, now: float) -> None:
        report, band, dealings = member.report, self.band_of(member), self._with(member)
        ours = any(in_one_band(port, member.port) for port in self._node.radios)
        if band is None and not ours and member.driver is None and report.reading:
            self.bands.append(band := RemoteMigration(self._node, member))
        if band:
            band.hear(report.announcement, report.countdown_s, now)
        if report.stage == "countdown" and (
            dealings.set_out != report.announcement.move or now >= dealings.retry_at
        ):
            again = dealings.set_out == report.announcement.move
            dealings.retry_s = (
                min(2 * dealings.retry_s, _LONGEST_RETRY_S) if again else _FIRST_RETRY_S
            )
            dealings.set_out, dealings.retry_at = report.announcement.move, now + dealings.retry_s

    def _instruct(self, follower: Follower, due: bool, now: float) -> None:
        if follower in self._answering or not follower.in_session:
            return
        bands = [(member, self.band_of(member)) for member in follower.members.values()]
        news = any(band and band.announcement != self._with(m).told for m, band in bands)
        if not (due or news):
            return
        orders = [order for member, band in bands for order in self._orders(member, band, now)]
        if follower.is_ours and not self._node.mode.paused:
            orders.append(Drive(self._is_tuning))
        self._ask(follower, orders, now)

    def _ask(self, follower: Follower, orders: list[Order], now: float) -> None:
        self._answering.add(follower)
        self._asked_at[follower] = now
        self._node.outbox.add(Instruct(follower.name, tuple(orders)))

    def _orders(self, member: Member, band: Migration | None, now: float) -> Iterator[Order]:
        interface, report = member.port.interface, member.report
        yield self._note(member, band)
        if band:
            self._with(member).told = band.announcement
            yield from self._announce(member, band, now)
        settled = band is None or band.stage is Stage.STEADY
        if not (settled and report.reading and member.driver is None):
            return
        if report.stage == "trial":
            with_us = band and band.home.primary == member.port.channel.primary
            if (
                band
                and with_us
                and member.port.stations
                and band.announcement.grounds is Grounds.FINAL
            ):
                yield Keep(interface)
        elif report.stage == "steady" and self._is_tuning:
            yield from self._power(member, now)
            if self._may_scan and (channel := member.next_scan(now)):
                yield Listen(interface, channel)

    def _note(self, member: Member, band: Migration | None) -> LeaveNote:
        note = self._node.followers.note
        if band:
            port = band.port
            note = note._replace(root=band.poll.place.root if band.poll else 0)
            if port.radio and port.radio.mac:
                note = note._replace(
                    mac=port.radio.mac, power_dbm=port.power_dbm, sending=port.sending
                )
        return LeaveNote(member.port.interface, note)

    def _announce(self, member: Member, band: Migration, now: float) -> Iterator[Announce]:
        announcement, follower = band.announcement, member.follower
        if not announcement.epoch or band.stage is Stage.VISITING:
            return
        channel, countdown_s = self._destination(member, band, now), band.countdown_s(now)
        if channel or announcement != member.report.announcement:
            if channel and band.stage is not Stage.COUNTDOWN:
                countdown_s = LATE_COUNTDOWN_S
            at_s = follower.uptime_s + now - follower.reported_at + countdown_s
            yield Announce(member.port.interface, announcement, at_s, channel)

    def _destination(self, member: Member, band: Migration, now: float) -> Channel | None:
        """Where to send it now, if anywhere."""
        dealings, bound_for = self._with(member), band.bound_for
        channel = bound_for and member.tuning(bound_for)
        if channel is None or (member.port.reading and member.is_on(channel)):
            return None
        # A move that has begun is seen through, but a paused agent brings in no stragglers.
        if band.stage is Stage.STEADY and not (self._is_tuning and member.port.reading):
            return None
        if dealings.set_out == band.announcement.move and now < dealings.retry_at:
            return None
        return channel

    def _power(self, member: Member, now: float) -> Iterator[LimitPower]:
        """Every radio of a follower is in a shared band, so only the operator's limit lowers it."""
        radio, port, dealings = member.radio, member.port, self._with(member)
        most_dbm = radio.power_on(port.channel, radio.max_power_dbm)
        limited = radio.max_power_dbm < radio.power_dbm and not dealings.needs_power
        if limited and port.power_dbm > most_dbm and now > dealings.power_set_at + _REPEAT_POWER_S:
            dealings.power_set_at = now
            self._node.outbox.log(
                "info",
                "power set",
                follower=member.follower.name,
                interface=port.interface,
                power_dbm=most_dbm,
                was=port.power_dbm,
                why="the most that its config allows",
            )
            yield LimitPower(port.interface, most_dbm)
