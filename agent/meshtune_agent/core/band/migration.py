"""Moves the whole mesh's anchor channel, and finds the mesh again after missing such a move.

Every hello carries the newest *announcement* that its writer knows, with the time left until it
applies, so announcements flood and need no clocks. The highest wins. To object is to issue a
higher one.

    STEADY    higher announcement            -> COUNTDOWN   or, if we cannot follow it, a veto
    COUNTDOWN time is up               -> SWITCHING   every router leaves and joins for itself
    SWITCHING on the channel           -> TRIAL
    TRIAL     a neighbour is missing   -> COUNTDOWN   a final announcement, for the old channel
    TRIAL     time is up               -> STEADY      the channel becomes the baseline
    STEADY    alone, or missing others -> VISITING    another channel, for a few seconds
    VISITING  time is up               -> STEADY      announcements heard there are brought home
"""

import math
from enum import Enum, auto

from meshtune_agent.core.band.rejoin import Rejoin, Situation
from meshtune_agent.core.events import Join, SaveChannel
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import UNREACHABLE, Announcement, Grounds, Hello

COUNTDOWN_S = 8.0
_RADAR_COUNTDOWN_S = 0.5
# For an announcement that has applied elsewhere already: long enough for it to flood our side too.
_LATE_COUNTDOWN_S = 3.0
_REJOIN_S = 6.0
_JUDGE_S, TRIAL_S = 12.0, 25.0
_RADAR_CHECK_S = 70.0
_VISIT_S, _MEETING_S = 3.6, 7.0
# Neighbours on links slower than this come and go without any move.
_SOUND_MBPS = 10.0
# Automatic moves: foreign use this high for this long, a channel this much quieter, and a rest.
_BAD, _BAD_S, _BETTER_BY, _REST_S = 0.5, 30.0, 0.3, 1800.0


class Stage(Enum):
    STEADY = auto()
    COUNTDOWN = auto()
    SWITCHING = auto()
    TRIAL = auto()
    VISITING = auto()


class Migration:
    def __init__(self, node: Node) -> None:
        port, rules = node.radios[0], node.settings.anchor
        assert port.radio
        self.stage = Stage.STEADY
        self.announcement = Announcement(
            0, 0, port.radio.channel, port.radio.channel, Grounds.FINAL
        )
        # A channel that is neither end of the remembered move is the operator's newer choice.
        if rules.announcement and port.radio.channel in (
            rules.announcement.channel,
            rules.announcement.previous,
        ):
            self.announcement = rules.announcement
        self.deadline = math.inf
        # Set when the hello has news.
        self.changed = False
        self._node = node
        self._port, self._radio = port, port.radio
        self._rules = rules
        self._rejoin = Rejoin(node.rng)
        # Where our side of the mesh is.
        self.home = self.announcement.channel
        # The channel in the router's config, as far as we know, and the last one that it left.
        self._configured: int | None = self.home
        self._left = self.announcement.previous
        self._set_by_hand = False
        self._since = self._quiet_at = self._announced_at = self._rejoined_at = -math.inf
        self._witnesses: list[str] = []
        self._has_route = False

    @property
    def away(self) -> bool:
        """The agent has taken the radio off its home channel, or has yet to bring it there."""
        astray = self._port.cell.channel != self.home and not self._passive
        return astray or self.stage in (Stage.VISITING, Stage.SWITCHING)

    @property
    def _passive(self) -> bool:
        return self._node.mode.permits.why_not_tune is not None or self._rules.moves == "never"

    def announced(self) -> None:
        self.changed = False

    def countdown_s(self, now: float) -> float:
        return max(self.deadline - now, 0.0) if self.stage is Stage.COUNTDOWN else 0.0

    def order(self, channel: int, now: float) -> str | None:
        """Start a move for the operator. Returns why not, if it cannot start."""
        if self.stage is not Stage.STEADY:
            return "the anchor is moving already"
        if channel == self.home:
            return f"the anchor is on channel {channel} already"
        objection = self._objection(channel, Grounds.ORDERED)
        if objection is None:
            self._issue(channel, Grounds.ORDERED, "the operator asked for it", now)
        return objection

    def on_hello(self, hello: Hello, now: float) -> None:
        if not hello.announcement.epoch:
            self._consider_staying(hello, now)
        elif hello.announcement.is_same_move(self.announcement):
            self.announcement = max(self.announcement, hello.announcement)
        elif hello.announcement > self.announcement:
            self._follow(hello.announcement, hello.countdown_ms / 1000, now)

    def _consider_staying(self, hello: Hello, now: float) -> None:
        """Two configs disagree, and neither is an announcement. Only the visitor gives way."""
        channel = hello.announcement.channel
        if self.stage is not Stage.VISITING or self.announcement.epoch:
            return
        gains = hello.distance < UNREACHABLE and not (self._has_route and self._rejoin.had_company)
        if gains and channel == self._port.cell.channel != self.home:
            self.announcement = Announcement(0, 0, channel, self.home, Grounds.FINAL)
            self.home, self.changed = channel, True
            self._commit(now)

    def _follow(self, announcement: Announcement, countdown_s: float, now: float) -> None:
        self.announcement, self.changed, self._announced_at = announcement, True, now
        self._set_by_hand = False
        if announcement.channel != self.home and (
            why := self._objection(announcement.channel, announcement.grounds)
        ):
            # What has happened already cannot be vetoed, or two halves would drag each other about.
            if countdown_s and announcement.grounds is not Grounds.FINAL:
                self._issue(self.home, Grounds.FINAL, why, now)
            else:
                self._node.outbox.log(
                    "error", "anchor left behind", channel=announcement.channel, why=why
                )
                self._enter(Stage.STEADY, math.inf, now)
        elif self.stage is Stage.VISITING and self._rejoin.left_company:
            self._tune(self.home)
            self._count_down(COUNTDOWN_S, now)
        else:
            if self.stage is Stage.VISITING:
                self.home = self._port.cell.channel
            self._count_down(countdown_s or _LATE_COUNTDOWN_S, now)

    def advance(self, now: float) -> None:
        if now < self.deadline:
            return
        if self.stage is Stage.COUNTDOWN:
            self._switch(now)
        elif self.stage is Stage.SWITCHING:
            self._tune(self.home)
            self._enter(Stage.SWITCHING, now + _REJOIN_S + self._radar_check_s(), now)
        elif self.stage is Stage.TRIAL:
            self._commit(now)
        else:
            self._end_visit(now)

    def tick(self, has_route: bool, idle: bool, now: float) -> None:
        port = self._port
        if self.stage is not Stage.VISITING:
            self._has_route = has_route
        if port.reading and port.reading.radar and self.home in self._radio.dfs_channels:
            self._flee(now)
        elif self.stage is Stage.SWITCHING and port.reading and port.reading.channel == self.home:
            self._enter(Stage.TRIAL, now + TRIAL_S, now)
        elif self.stage is Stage.TRIAL and now >= self._since + _JUDGE_S:
            self._judge(now)
        elif self.stage is Stage.VISITING and port.stations and port.cell.channel != self.home:
            self.deadline = max(self.deadline, self._since + _MEETING_S)
            self.changed = True
        elif self.stage is Stage.STEADY:
            self._watch(idle, now)

    def _watch(self, idle: bool, now: float) -> None:
        port, announcement = self._port, self.announcement
        returning = now < self._rejoined_at + _REJOIN_S
        astray = port.cell.channel != self.home
        if (
            astray
            and not returning
            and (self._passive or (port.stations and not announcement.epoch))
        ):
            # No agent can have moved it, so the operator has, by other means.
            self.home, self._configured, self._set_by_hand = port.cell.channel, None, True
            self.announcement = (
                announcement if announcement.epoch else announcement._replace(channel=self.home)
            )
        elif self._passive:
            return
        elif self._set_by_hand:
            self._set_by_hand = False
            # All who were moved by hand make the same announcement. One stray radio makes none.
            if announcement.channel != self.home and port.stations:
                self.announcement = Announcement(
                    announcement.epoch + 1, 0, self.home, announcement.channel, Grounds.FINAL
                )
                self._commit(now)
        elif (
            announcement.epoch
            and announcement.channel == self.home != self._configured
            and not astray
        ):
            self._commit(now)
        elif announcement.channel != self.home and not self._objection(
            announcement.channel, announcement.grounds
        ):
            self._count_down(_LATE_COUNTDOWN_S, now)
        elif astray:
            # Where it has company, an announcement that explains the change may be on its way.
            waited = not port.stations or now > self._quiet_at + _REJOIN_S
            if waited and now > self._rejoined_at + _REJOIN_S + self._radar_check_s():
                self._rejoined_at = now
                self._tune(self.home)
        elif port.reading:
            self._quiet_at = now
            self._look_around(idle, now)

    def _look_around(self, idle: bool, now: float) -> None:
        port = self._port
        # Some drivers list no stations, so frames count as company too.
        company = bool(port.stations) or any(
            now - n.contacts[port].heard_at < _REJOIN_S
            for n in self._node.neighbours.values()
            if port in n.contacts
        )
        present = {
            n.name for n in self._node.neighbours.values() if n.clear_mbps(port) >= _SOUND_MBPS
        }
        elsewhere = [
            c for c in self._radio.channels if c != self.home and c not in self._radio.dfs_channels
        ]
        situation = Situation(present, company, self._has_route, idle)
        if visit := self._rejoin.next_visit(situation, self.announcement.previous, elsewhere, now):
            self._visit(visit, now)
        elif self._rules.moves == "auto":
            self._seek_quiet(elsewhere, now)

    def _seek_quiet(self, channels: list[int], now: float) -> None:
        foreign = self._node.occupancy.foreign_on
        if foreign(self.home) < _BAD or not channels:
            self._since = now
        elif now > self._since + _BAD_S and now > self._announced_at + _REST_S:
            best = min(
                channels, key=lambda c: foreign(c) + self._node.occupancy.heard.get(c, 0.0) / 2
            )
            if foreign(best) < foreign(self.home) - _BETTER_BY and not self._objection(
                best, Grounds.AUTOMATIC
            ):
                why = f"foreign senders take {foreign(self.home):.0%} of channel {self.home}"
                self._issue(best, Grounds.AUTOMATIC, why, now)

    def _flee(self, now: float) -> None:
        safe = [c for c in self._radio.channels if c not in self._radio.dfs_channels]
        fallback = self._rules.fallback or min(safe, default=None)
        if (
            fallback
            and self.announcement.channel != fallback
            and not self._node.mode.permits.why_not_tune
        ):
            self._issue(fallback, Grounds.FINAL, "radar", now, _RADAR_COUNTDOWN_S)

    def _judge(self, now: float) -> None:
        if self.announcement.grounds is Grounds.FINAL:
            return
        heard = {name for name, n in self._node.neighbours.items() if n.hello_at > self._since}
        foreign, previous = self._node.occupancy.foreign_on, self.announcement.previous
        if missing := sorted(set(self._witnesses) - heard):
            self._issue(
                previous, Grounds.FINAL, f"{missing[0]} is not heard on the new channel", now
            )
        elif foreign(self.home) > foreign(previous) + _BETTER_BY:
            self._issue(previous, Grounds.FINAL, "the new channel is busier than the old", now)

    def _objection(self, channel: int, grounds: Grounds) -> str | None:
        if self._passive:
            return self._node.mode.permits.why_not_tune or "its anchor may not move"
        if channel not in self._radio.channels:
            return f"channel {channel} is not open to its anchor"
        if grounds is Grounds.AUTOMATIC:
            known = {mac for neighbour in self._node.neighbours.values() for mac in neighbour.macs}
            if self._port.stations.keys() - known:
                return "a neighbour runs no agent"
        return None

    def _issue(
        self, channel: int, grounds: Grounds, why: str, now: float, countdown_s: float = COUNTDOWN_S
    ) -> None:
        previous = self.home if channel != self.home else self._left
        self.announcement = Announcement(
            self.announcement.epoch + 1, self._node.rng.getrandbits(32), channel, previous, grounds
        )
        self._announced_at, self.changed = now, True
        if channel == self.home:
            self._node.outbox.log("warning", "anchor move vetoed", why=why)
        else:
            self._node.outbox.log(
                "warning", "anchor decreed", channel=channel, was=self.home, why=why
            )
        self._count_down(countdown_s, now)

    def _count_down(self, seconds: float, now: float) -> None:
        self._enter(Stage.COUNTDOWN, now + seconds, now)

    def _switch(self, now: float) -> None:
        channel, port = self.announcement.channel, self._port
        if channel == self.home and port.cell.channel == channel:
            self._commit(now)
            return
        self._witnesses = [
            neighbour.name
            for neighbour in self._node.neighbours.values()
            if (hello := neighbour.hello)
            and hello.announcement == self.announcement
            and hello.countdown_ms
            if neighbour.clear_mbps(port) >= _SOUND_MBPS
        ]
        self.home = channel
        if port.cell.channel != channel:
            self._tune(channel)
        self._enter(Stage.SWITCHING, now + _REJOIN_S + self._radar_check_s(), now)

    def _commit(self, now: float) -> None:
        """From now on the announcement is final, so that latecomers neither veto it nor try it."""
        self.announcement = self.announcement._replace(grounds=Grounds.FINAL)
        self._left, self.changed = self.announcement.previous, True
        if self._configured != self.home and not self._passive:
            self._node.outbox.log("info", "anchor moved", channel=self.home, was=self._left)
            self._node.outbox.add(SaveChannel(self._port.interface, self.announcement))
            self._rejoin.moved(now)
            self._configured = self.home
        self._enter(Stage.STEADY, math.inf, now)

    def _visit(self, channel: int, now: float) -> None:
        self._node.outbox.log("info", "anchor searching", channel=channel, why=self._rejoin.reason)
        self._tune(channel)
        self._enter(Stage.VISITING, now + _VISIT_S, now)

    def _end_visit(self, now: float) -> None:
        if channel := self._rejoin.keep_looking(bool(self._port.stations), now):
            self._visit(channel, now)
        else:
            self._tune(self.home)
            self._rejoined_at = now
            self._enter(Stage.STEADY, math.inf, now)

    def _tune(self, channel: int) -> None:
        self._node.outbox.add(Join(self._port.interface, self._radio.mesh_id, channel))

    def _radar_check_s(self) -> float:
        return _RADAR_CHECK_S if self.home in self._radio.dfs_channels else 0.0

    def _enter(self, stage: Stage, deadline: float, now: float) -> None:
        self.stage, self.deadline, self._since = stage, deadline, now
