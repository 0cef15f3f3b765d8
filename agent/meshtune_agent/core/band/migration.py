"""Moves a band that the whole mesh shares: every router's radio in it, at the same moment.

Every hello carries the newest *announcement* that its writer knows, with the time left until it
applies, so announcements flood and need no clocks. The highest wins. To object is to issue a
higher one. A move is on trial at first: a router that misses a neighbour takes everyone back.
"""

import math

from meshtune_agent.core.band.destinations import fallback, obstacle
from meshtune_agent.core.band.poll import Poll
from meshtune_agent.core.band.stages import Handlers, Stage, nothing
from meshtune_agent.core.band.trial import TRIAL_S, Trial
from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.events import Join, SaveChannel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import (
    ANCHOR_BAND,
    Announcement,
    BandState,
    Grounds,
    Hello,
    tag,
)

COUNTDOWN_S = 8.0
_URGENT_COUNTDOWN_S = 0.5
# For an announcement that has applied elsewhere already: long enough for it to flood our side too.
LATE_COUNTDOWN_S = 3.0
# Leaving, joining and peering again take up to this long.
REJOIN_S = 6.0
# Followers have this long to agree to a move, and this long to hear that it is off.
_ASSENT_S, _RECALL_S = 2.0, 4.0

_RETRY_S = 60.0
# A hello has 16 bits for a countdown.
_MOST_MS = 2**16 - 1
# And 32 for an epoch, which must leave room to be outbid.
_LAST_EPOCH = 2**31
# Some drivers misreport their width, so one that is only too wide is seldom tried again.
_RENARROW_S = 600.0
# Between moves by poll. After one that was vetoed or undone, twice as long each time.
_REST_S, _LONGEST_REST_S = 300.0, 86_400.0


class Migration:
    # What the log calls it.
    _noun = "band"

    def __init__(self, node: Node, port: Port) -> None:
        assert port.radio
        self.band = ANCHOR_BAND if port.base else tag(f"{port.channel.band} {port.home.mesh_id}")
        self.stage = Stage.STEADY
        primary = port.channel.subchannel
        self.announcement = Announcement(0, 0, primary, primary, Grounds.FINAL)
        self.deadline = math.inf
        # Set when the hello has news.
        self.changed = False
        self.poll = Poll(node, port, self.band) if node.polls(port) else None
        self._node = node
        self.port, self._radio = port, port.radio
        # The primary in the router's config, as far as we know, and the last channel that it left.
        self._configured: int | None = primary
        self._left = port.channel
        self._set_by_hand = False
        self._since = self._quiet_at = self._announced_at = self._rejoined_at = -math.inf
        self._rest_s = _REST_S
        self._trial = Trial(node, port, self.band, self.poll)
        self._retried = False
        self._narrowed_at = -math.inf
        rules = node.settings.anchor
        kept = rules.announcement if port.base else rules.bands.get(port.interface)
        # A channel that is neither end of the remembered move is the operator's newer choice.
        if kept and primary in (kept.primary, kept.previous):
            self.announcement = kept
            port.move_home(self._target)
            self._configured, self._left = kept.primary, self._previous
        self._stages = {
            Stage.STEADY: Handlers(self._watch, nothing),
            Stage.COUNTDOWN: Handlers(self._confirm, self._switch),
            Stage.SWITCHING: Handlers(self._await_arrival, self._switch_again),
            Stage.TRIAL: Handlers(self._judge, self._end_trial),
        }

    @property
    def home(self) -> Channel:
        """Where our side of the mesh is."""
        return self.port.home.channel

    @property
    def bound_for(self) -> Channel | None:
        """Where the announcement has the band, unless this router could not go along."""
        if self.stage is Stage.COUNTDOWN:
            return self._target
        return self.home if self.announcement.primary == self.home.subchannel else None

    @property
    def away(self) -> bool:
        """The agent has taken the radio off its home channel, or has yet to bring it there."""
        return (self._astray and not self._passive) or self.stage in (
            Stage.VISITING,
            Stage.SWITCHING,
        )

    @property
    def _astray(self) -> bool:
        return self.port.channel.primary != self.home.primary

    @property
    def _passive(self) -> bool:
        return not self._node.mode.permits.tuning or self._node.settings.anchor.moves == "never"

    @property
    def _has_left(self) -> bool:
        """The radio is doing something of its own, and is not with its band."""
        port = self.port
        in_a_move = port.heading is not None and self.stage is Stage.STEADY
        return not port.base and (port.cell.has_owner or in_a_move or port.held_on is not None)

    def announced(self) -> None:
        self.changed = False

    def countdown_s(self, now: float) -> float:
        return max(self.deadline - now, 0.0) if self.stage is Stage.COUNTDOWN else 0.0

    def state(self, now: float) -> BandState:
        place = self.poll.place if self.poll else None
        return BandState(
            self.band, self.announcement, min(round(self.countdown_s(now) * 1000), _MOST_MS), place
        )

    def order(self, number: int, now: float) -> str | None:
        """Start a move for the operator. Returns why not, if it cannot start."""
        if self.stage is not Stage.STEADY:
            return f"the {self._noun} is moving already"
        if number == self.home.primary:
            return f"the {self._noun} is on channel {number} already"
        channel = self._radio.channel._replace(primary=number)
        objection = self._objection(channel, Grounds.ORDERED, now)
        if objection is None:
            self._issue(channel, Grounds.ORDERED, "the operator asked for it", now)
        return objection

    def on_hello(self, hello: Hello, now: float) -> None:
        if said := hello.band(self.band):
            self.hear(said.announcement, said.countdown_ms / 1000, now)

    def hear(self, theirs: Announcement, countdown_s: float, now: float) -> None:
        if not 0 < theirs.epoch < _LAST_EPOCH:
            return
        ours = self.announcement
        if theirs.move == ours.move:
            # Each may know something that the other lacks: that it is final, or its widths.
            self.announcement = Announcement._make(map(max, ours, theirs))
        elif theirs > ours:
            self._follow(theirs, countdown_s, now)

    def tick(self, may_poll: bool, now: float) -> None:
        if self._node.has_radar(self.port, self.home) and not self._has_left:
            self._flee(now)
        self._stages[self.stage].on_reading(now)
        if self.poll:
            able = may_poll and self.stage is Stage.STEADY and not (self._passive or self._has_left)
            verdict = self.poll.tick(able, now)
            rested = now > self._announced_at + self._rest_s
            if verdict and rested and not self._objection(verdict.channel, Grounds.AUTOMATIC, now):
                self.poll.promise(verdict.channel)
                self._issue(verdict.channel, Grounds.AUTOMATIC, verdict.why, now)

    def advance(self, now: float) -> None:
        if now >= self.deadline:
            self._stages[self.stage].on_deadline(now)

    def _channel(self, primary: int, width_mhz: int) -> Channel:
        """Radios of different widths still peer, so a width that ours lacks is no obstacle."""
        channel = Channel.of(primary, width_mhz)
        return (
            channel
            if channel in self._radio.channels
            else channel.at(self._radio.channel.width_mhz)
        )

    @property
    def _target(self) -> Channel:
        return self._channel(self.announcement.primary, self.announcement.width_mhz)

    @property
    def _previous(self) -> Channel:
        """Where the announcement says that the band came from, unless we may not go there."""
        channel = self._channel(self.announcement.previous, self.announcement.previous_width_mhz)
        return channel if channel in self._radio.channels else self._left

    def _follow(self, announcement: Announcement, countdown_s: float, now: float) -> None:
        self._adopt(announcement, now)
        self._set_by_hand = False
        target, grounds = self._target, announcement.grounds
        if target == self.home or not (why := self._objection(target, grounds, now)):
            self._comply(countdown_s or LATE_COUNTDOWN_S, now)
        elif countdown_s and grounds is not Grounds.FINAL:
            self._issue(self.home, Grounds.FINAL, why, now)
        else:
            # What has happened already cannot be vetoed, or two halves would drag each other about.
            self._node.outbox.log(
                "error", f"{self._noun} left behind", **log_fields(target), why=why
            )
            self._enter(Stage.STEADY, math.inf, now)

    def _adopt(self, announcement: Announcement, now: float) -> None:
        if self.announcement.grounds is Grounds.AUTOMATIC and announcement.grounds is Grounds.FINAL:
            self._rest_s = min(2 * self._rest_s, _LONGEST_REST_S)
        self.announcement, self.changed, self._announced_at = announcement, True, now

    def _comply(self, countdown_s: float, now: float) -> None:
        self._count_down(countdown_s, now)

    def _watch(self, now: float) -> None:
        port, announcement = self.port, self.announcement
        if self._has_left:
            # It is the channel to come back to.
            if (
                announcement.epoch
                and self._target != self.home
                and self._target in self._radio.channels
            ):
                port.move_home(self._target)
                self._save(now)
        elif self._was_moved_by_hand(now):
            port.move_home(port.channel)
            self._configured, self._set_by_hand = None, True
            if not announcement.epoch:
                self.announcement = announcement._replace(primary=self.home.subchannel)
        elif not self._passive:
            self._converge(now)

    def _was_moved_by_hand(self, now: float) -> bool:
        """No agent can have moved it, so the operator has, by other means."""
        if not self._astray or now < self._rejoined_at + REJOIN_S:
            return False
        return self._passive or bool(self.port.stations and not self.announcement.epoch)

    def _converge(self, now: float) -> None:
        """Bring the announcement, the router's config and the radio into agreement."""
        port, announcement, target = self.port, self.announcement, self._target
        if self._set_by_hand:
            self._set_by_hand = False
            # All who were moved by hand make the same announcement. One stray radio makes none.
            if announcement.primary != self.home.subchannel and port.stations:
                primaries = (self.home.subchannel, announcement.primary)
                self.announcement = Announcement(
                    announcement.epoch + 1, 0, *primaries, Grounds.FINAL
                )
                self._commit(now)
        elif (
            announcement.epoch
            and announcement.primary == self.home.subchannel != self._configured
            and not self._astray
        ):
            self._commit(now)
        elif (
            announcement.epoch
            and target != self.home
            and not self._objection(target, announcement.grounds, now)
        ):
            self._count_down(LATE_COUNTDOWN_S, now)
        elif self._astray:
            if self._quiet_at == -math.inf and self._node.followers.all:
                # They may have finished a move that an earlier run began.
                self._quiet_at = now
            # Where it has company, an announcement that explains the change may be on its way.
            waited = not port.stations or now > self._quiet_at + REJOIN_S
            due = now > self._rejoined_at + self._arrival_s(self.home)
            if waited and due and not self._node.has_radar(port, self.home):
                self._rejoined_at = now
                self._tune(self.home)
        elif (
            announcement.width_mhz
            and port.channel != self.home
            and now > self._narrowed_at + _RENARROW_S
            and not self._objection(self.home, Grounds.FINAL, now)
        ):
            # A reload has put back the configured width.
            self._narrowed_at = now
            self._count_down(LATE_COUNTDOWN_S, now)
        elif port.reading:
            self._quiet_at = now
            self._at_rest(now)

    def _at_rest(self, now: float) -> None:
        """Called at each reading while the radio is where it belongs."""

    def _flee(self, now: float) -> None:
        """Back, if the radar check of a move has failed; otherwise to the fallback."""
        refuge = fallback(self._node, self.port)
        if self.stage is Stage.SWITCHING and not self._node.has_radar(self.port, self._previous):
            refuge = self._previous
        fleeing = self.stage is Stage.COUNTDOWN and self._target != self.home
        if refuge and not fleeing and self._node.mode.permits.tuning:
            self._issue(refuge, Grounds.FINAL, "radar", now, _URGENT_COUNTDOWN_S)

    def _confirm(self, now: float) -> None:
        """Followers count down by themselves, so a move is called off while they can still hear."""
        due = max(self._since + _ASSENT_S, self.deadline - _RECALL_S) <= now
        if not (due and self._node.followers.all):
            return
        if why := self._trial.dissent(self.announcement, self._target, now):
            self._issue(self.home, Grounds.FINAL, why, now)

    def _switch(self, now: float) -> None:
        channel, port = self._target, self.port
        if channel == self.home == port.channel:
            self._commit(now)
            return
        if why := self._trial.dissent(self.announcement, channel, now):
            self._issue(self.home, Grounds.FINAL, why, now, _URGENT_COUNTDOWN_S)
            return
        self._trial.call_witnesses(self.announcement, now)
        self._retried = False
        if channel != self.home:
            self._left = self.home
        port.move_home(channel)
        if port.channel != channel:
            self._tune(channel)
        self._enter(Stage.SWITCHING, now + self._arrival_s(channel), now)

    def _await_arrival(self, now: float) -> None:
        if self.port.reading and self.port.reading.channel == self.home:
            self._enter(Stage.TRIAL, now + TRIAL_S, now)

    def _switch_again(self, now: float) -> None:
        reading = self.port.reading
        if reading and reading.channel.primary == self.home.primary:
            self._enter(Stage.TRIAL, now + TRIAL_S, now)
        elif self._retried and self.announcement.grounds is not Grounds.FINAL:
            self._issue(self._previous, Grounds.FINAL, "its radio will not go there", now)
        elif self._retried:
            # `_converge` goes on trying, at a pace that leaves the radio working in between.
            self._rejoined_at = now + _RETRY_S
            self._enter(Stage.STEADY, math.inf, now)
        else:
            self._retried = True
            self._tune(self.home)
            self._enter(Stage.SWITCHING, now + self._arrival_s(self.home), now)

    def _judge(self, now: float) -> None:
        previous = self._previous
        if why := self._trial.failure(self.announcement, previous, self._since, now):
            self._issue(previous, Grounds.FINAL, why, now)

    def _end_trial(self, now: float) -> None:
        if self._trial.awaited and not self._node.has_radar(self.port, self._previous):
            self.deadline = now + 1.0
        else:
            self._commit(now)

    def _objection(self, channel: Channel, grounds: Grounds, now: float) -> str | None:
        node, port = self._node, self.port
        if self._passive:
            return node.mode.permits.why_not_tune or f"its {self._noun} may not move"
        if channel not in self._radio.channels:
            return f"channel {channel} is not open to its {self._noun}"
        if self._has_left:
            return "its radio has left for a cell"
        return obstacle(node, port, channel, grounds, now)

    def _issue(
        self,
        channel: Channel,
        grounds: Grounds,
        why: str,
        now: float,
        countdown_s: float = COUNTDOWN_S,
    ) -> None:
        previous = self.home if channel != self.home else self._left
        announcement = Announcement(
            epoch=self.announcement.epoch + 1,
            origin=self._node.rng.getrandbits(32),
            primary=channel.subchannel,
            previous=previous.subchannel,
            grounds=grounds,
            width_mhz=channel.width_mhz,
            previous_width_mhz=previous.width_mhz,
        )
        self._adopt(announcement, now)
        if channel == self.home:
            self._node.outbox.log("warning", f"{self._noun} move vetoed", why=why)
        else:
            event = "anchor decreed" if self.port.base else "band move announced"
            self._node.outbox.log("warning", event, **log_fields(channel, self.home), why=why)
        if not self._has_left:
            self._count_down(countdown_s, now)

    def _count_down(self, seconds: float, now: float) -> None:
        if not self._has_left:
            self.port.head_for(self._target)
            self._enter(Stage.COUNTDOWN, now + seconds, now)

    def _commit(self, now: float) -> None:
        """From now on the announcement is final, so that latecomers neither veto it nor try it."""
        if self.announcement.grounds is Grounds.AUTOMATIC:
            self._rest_s = _REST_S
        moved = self.stage is Stage.TRIAL and self._previous.primary == self.home.primary
        self.announcement = self.announcement._replace(grounds=Grounds.FINAL)
        self._left, self.changed = self._previous, True
        if (moved or self._configured != self.home.subchannel) and not self._passive:
            self._node.outbox.log(
                "info", f"{self._noun} moved", **log_fields(self.home, self._left)
            )
            self._save(now)
        self._enter(Stage.STEADY, math.inf, now)

    def _save(self, now: float) -> None:
        if self._configured != self.home.subchannel and not self._passive:
            self._node.outbox.add(SaveChannel(self.port.interface, self.announcement))
            self._configured = self.home.subchannel

    def _tune(self, channel: Channel) -> None:
        self.port.note_order(channel)
        self._node.outbox.add(Join(self.port.interface, self._radio.mesh_id, channel))

    def _arrival_s(self, channel: Channel) -> float:
        return REJOIN_S + self._radio.silence_s(channel)

    def _enter(self, stage: Stage, deadline: float, now: float) -> None:
        if stage is Stage.STEADY and self.stage is not Stage.STEADY:
            self.port.head_for(None)
        self.stage, self.deadline, self._since = stage, deadline, now
