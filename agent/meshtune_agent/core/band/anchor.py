"""The anchor's migration. Announcements travel on the anchor itself, so a router that misses one
must find the mesh again: it visits other channels, and brings home what it hears there."""

import math

from meshtune_agent.core.band.costs import is_sound
from meshtune_agent.core.band.migration import COUNTDOWN_S, REJOIN_S, Migration
from meshtune_agent.core.band.rejoin import Rejoin, Situation
from meshtune_agent.core.band.stages import Handlers, Stage
from meshtune_agent.core.band.trial import BUSIER_BY
from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import UNREACHABLE, Announcement, Grounds, Hello

_VISIT_S, _MEETING_S = 3.6, 7.0
# Longer than a reload of the Wi-Fi with a radar check.
_MISSING_S = 90.0
# Where no poll can be held: foreign use this high for this long starts a move, and then a rest.
_JAMMED, _JAMMED_S, _REST_S = 0.5, 30.0, 1800.0


class AnchorMigration(Migration):
    _noun = "anchor"

    def __init__(self, node: Node) -> None:
        super().__init__(node, node.radios[0])
        self._rejoin = Rejoin(node.rng)
        self._has_route = self._met_someone = False
        self._seen_at: float | None = None
        self._missing_s = _MISSING_S

        self._stages[Stage.VISITING] = Handlers(self._look_for_company, self._end_visit)

    @property
    def searching(self) -> bool:
        return self._rejoin.lost

    def learn_route(self, has_route: bool) -> None:
        if self.stage is not Stage.VISITING:
            self._has_route = has_route

    def on_hello(self, hello: Hello, now: float) -> None:
        if hello.announcement.epoch:
            super().on_hello(hello, now)
        elif self.stage is Stage.VISITING and not self.announcement.epoch:
            self._consider_staying(hello, now)

    def _consider_staying(self, hello: Hello, now: float) -> None:
        """Two configs disagree, and neither is an announcement. Only the visitor gives way."""
        primary, here = hello.announcement.primary, self.port.channel
        settled = self._has_route and self._rejoin.had_company
        gains = hello.distance < UNREACHABLE and not settled
        if gains and primary == here.subchannel and self._astray:
            self.announcement = Announcement(0, 0, primary, self.home.subchannel, Grounds.FINAL)
            self.port.move_home(here)
            self._commit(now)

    def _comply(self, countdown_s: float, now: float) -> None:
        if self.stage is Stage.VISITING and self._rejoin.left_company:
            self._tune(self.home)
            countdown_s = COUNTDOWN_S + self._radio.radar_check_s(self.home)
        elif self.stage is Stage.VISITING:
            self.port.move_home(self.port.channel)
        self._count_down(countdown_s, now)

    def _save(self, now: float) -> None:
        super()._save(now)
        self._rejoin.moved(now)

    def _converge(self, now: float) -> None:
        """A crash can leave the radio between two meshes, or stopped by radar somewhere else."""
        port, node = self.port, self._node
        works = port.reading or (port.silent and not port.radar) or self._hears_agents(now)
        if works or self._seen_at is None:
            self._seen_at, self._missing_s = now, _MISSING_S
        others_silent = any(other.may_fall_silent for other in node.radios if other is not port)
        if (
            now < self._seen_at + self._missing_s
            or others_silent
            or node.has_radar(port, self.home)
        ):
            super()._converge(now)
        else:
            # It may only be unreadable, and then each try cuts its links for a moment.
            self._seen_at = self._rejoined_at = now
            self._missing_s *= 4
            self._tune(self.home)

    def _hears_agents(self, now: float) -> bool:
        contacts = (n.contacts.get(self.port) for n in self._node.neighbours.values())
        return any(now - contact.heard_at < REJOIN_S for contact in contacts if contact)

    def _at_rest(self, now: float) -> None:
        node, port = self._node, self.port
        company = bool(port.stations) or self._hears_agents(now)
        present = {n.name for n in node.neighbours.values() if is_sound(n, port, self.home)}
        width_mhz = self._radio.channel.width_mhz
        elsewhere = [
            c
            for c in self._radio.channels
            if c.primary != self.home.primary and c.width_mhz == width_mhz
        ]
        # A DFS channel costs a minute to visit, so a scan must first have heard the mesh there.
        heard = [
            c
            for c in elsewhere
            if self._radio.mesh_id in node.occupancy.mesh_ids.get(c.subchannel, ())
        ]
        heard = [c for c in heard if not node.has_radar(port, c)]
        elsewhere = [c for c in elsewhere if c not in self._radio.dfs_channels]
        situation = Situation(present, company, self._has_route, node.feasibility.idle)
        likely = [*heard, *(c for c in elsewhere if c.subchannel == self.announcement.previous)]
        if any(other.may_fall_silent for other in node.radios if other is not port):
            return
        if visit := self._rejoin.next_visit(situation, likely, elsewhere, now):
            self._visit(visit, now)
        elif node.settings.anchor.moves == "auto" and not (self.poll and self.poll.has_quorum(now)):
            self._seek_quiet(elsewhere, now)

    def _seek_quiet(self, channels: list[Channel], now: float) -> None:
        """By what this one router knows."""
        occupancy = self._node.occupancy
        foreign = occupancy.foreign_on
        if foreign(self.home) < _JAMMED or not channels:
            self._since = now
        elif now > self._since + _JAMMED_S and now > self._announced_at + _REST_S:
            best = min(channels, key=lambda c: foreign(c) + occupancy.heard_on(c) / 2)
            quieter = foreign(best) < foreign(self.home) - BUSIER_BY
            if quieter and not self._objection(best, Grounds.AUTOMATIC, now):
                why = f"foreign senders take {foreign(self.home):.0%} of channel {self.home}"
                self._issue(best, Grounds.AUTOMATIC, why, now)

    def _visit(self, channel: Channel, now: float) -> None:
        self._node.outbox.log(
            "info", "anchor searching", **log_fields(channel), why=self._rejoin.reason
        )
        self._met_someone = False
        self.port.head_for(channel)
        self._tune(channel)
        self._enter(Stage.VISITING, now + _VISIT_S + self._radio.radar_check_s(channel), now)

    def _look_for_company(self, now: float) -> None:
        if self.port.stations and self._astray:
            # It may be another visitor, who leaves first.
            self._met_someone = True
            check_s = self._radio.radar_check_s(self.port.channel)
            self.deadline = max(self.deadline, self._since + check_s + _MEETING_S)
            self.changed = True

    def _end_visit(self, now: float) -> None:
        there_s, back_s = map(self._radio.radar_check_s, (self.port.channel, self.home))
        if channel := self._rejoin.keep_looking(self._met_someone, now + back_s, there_s + back_s):
            self._visit(channel, now)
        else:
            self._tune(self.home)
            self._rejoined_at = now + back_s
            self._enter(Stage.STEADY, math.inf, now)
