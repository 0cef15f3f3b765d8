"""Takes one radio through one plan at a time. A link, a cell and a band all move this way.

Invariants: no radio leaves before every member has agreed, unless the plan is final. Every stage
has a deadline. A member that hears no confirmation goes back by itself, so no message has to cross
a channel that is being changed.

A plan floods outward from its author, and answers come back up the tree that the flood made
(Chang, "Echo Algorithms: Depth Parallel Operations on General Graphs").

    stage      ends when                                   and then   at its deadline
    ASKING     all behind us have agreed                   AGREED     abandoned
    AGREED     the author's countdown arrives              COUNTDOWN  abandoned
    COUNTDOWN  the radio has been drained                  SWITCHING
    SWITCHING  our links, and all behind us, are up again  ARRIVED    abandoned: it goes back
    ARRIVED    the author's confirmation arrives           confirmed  abandoned: it goes back

The author takes AGREED for the countdown, and ARRIVED for the confirmation.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from meshtune_agent.core.events import Drain, Retuned
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move import record
from meshtune_agent.core.move.answer import whom_to_ask
from meshtune_agent.core.move.band import SharedBand
from meshtune_agent.core.move.part import CLEARED, REPLACED, Outcome, Part
from meshtune_agent.core.move.reconcile import Reconciler
from meshtune_agent.core.move.trial import Trial
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import MAX_TEXT, Grounds, Notice, Relation, Scope, Stage

_ASK_S = 4.0
_REPEAT_S = 0.4
# Members outwait the author by this much, so that its word arrives in time.
_GRACE_S = 1.5
_READING_S = 1.0

_Step = Callable[[Part, float], None]


class Member:
    def __init__(
        self, node: Node, port: Port, on_end: Callable[[Outcome, Notice, float], None], now: float
    ) -> None:
        self.port = port
        self.band = SharedBand(node, port)
        self.reconciler = Reconciler(node, port, self.band, now)
        self.part: Part | None = None
        self.stage = Stage.CONFIRMED
        self.switch_at = math.inf
        # Set on any change that bears on the routes, or on what neighbours are told.
        self.changed = False
        self._node, self._on_end = node, on_end
        self._trial = Trial(node, port)
        self._origin = port.desired
        self._deadline = self._repeat_at = math.inf
        self._asked_at = self._trial_s = 0.0
        self._cut_s: float | None = None
        self._bypassed = False
        self._drained = False
        # What each stage does when it is looked at before its deadline, and at its deadline.
        self._stages: dict[Stage, tuple[_Step, _Step]] = {
            Stage.ASKING: (self._gather, self._give_up),
            Stage.AGREED: (_wait, self._give_up),
            Stage.COUNTDOWN: (self._watch_followers, self._switch),
            Stage.SWITCHING: (self._verify, self._give_up),
            Stage.ARRIVED: (_wait, self._give_up),
        }

    @property
    def deadline(self) -> float:
        return min(self._deadline, self._repeat_at)

    def begin(self, part: Part, now: float, notice: Notice | None = None) -> None:
        """`notice` brought the plan. One that is still open gives way."""
        on_trial = self.part and self.part.plan.grounds is not Grounds.FINAL
        if self.part:
            self.abandon(REPLACED, now)
        if not on_trial:
            self._origin = self.port.desired
        part.asked.extend(whom_to_ask(self._node, part))
        self.part, self._asked_at, self._cut_s = part, now, None
        self.port.head_for(part.target.channel)
        self._enter(Stage.ASKING, now + _ASK_S + (0.0 if part.is_author else _GRACE_S), now)
        if notice:
            self.hear(part.parent, notice, now)
        elif part.plan.grounds is Grounds.FINAL:
            self._count_down(part, self._trial.urgent_s(part), self._needs(part, now)[1], now)
        self.advance(now)

    def hear(self, writer: str | None, notice: Notice, now: float) -> None:
        """A notice of the open plan."""
        part = self.part
        assert part
        if writer:
            part.hear(writer, notice)
        if notice.stage is Stage.ABANDONED:
            self.abandon(notice.cause, now, ours=False)
        elif notice.stage is Stage.CONFIRMED:
            self.confirm(now)
        elif self.stage < Stage.COUNTDOWN <= notice.stage:
            self._count_down(part, notice.countdown_s, notice.trial_s, now)
        self.advance(now)

    def on_retuned(self, event: Retuned, now: float) -> None:
        self.reconciler.on_retuned(event, now)
        if event.error and self.part and self.stage is Stage.SWITCHING:
            self.abandon(f"its radio refused: {event.error}", now)
        self.advance(now)

    def advance(self, now: float) -> None:
        stage = None
        while self.part and self.stage is not stage:
            stage = self.stage
            in_time, too_late = self._stages[stage]
            (in_time if now < self._deadline else too_late)(self.part, now)
        if self.part and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_S
            if not self.port.silent:
                self._tell(self.part, self._notice(self.part, now))

    def confirm(self, now: float) -> None:
        part = self.part
        assert part
        if self.stage < Stage.SWITCHING:
            self._switch(part, now)
        self._settle(part)
        self._end(part, None, True, now)

    def abandon(self, cause: str, now: float, ours: bool = True) -> None:
        """`ours`: no other member has said so yet. A plan that is final has no way back."""
        part, stage = self.part, self.stage
        assert part
        final = part.plan.grounds is Grounds.FINAL
        if final and (cause != REPLACED or stage >= Stage.SWITCHING):
            self.confirm(now)
            return
        if part.plan.epoch and stage >= Stage.COUNTDOWN and not final:
            self.band.call_off(part.plan)
        if ours and not part.is_author and cause != REPLACED:
            cause = f"{self._node.settings.name}: {cause}"
        self._end(part, cause[:MAX_TEXT], ours, now)

    def _gather(self, part: Part, now: float) -> None:
        if part.laggard(Stage.AGREED) or self._trial.unheard_follower(part, self._asked_at, now):
            return
        if part.is_author:
            self._count_down(part, *self._needs(part, now), now)
        else:
            self._enter(Stage.AGREED, self._deadline, now)

    def _needs(self, part: Part, now: float) -> tuple[float, float]:
        """The countdown and the trial that this radio, and all behind it, need."""
        countdown_s, trial_s = self._trial.needs(part, now)
        theirs = part.children.values()
        return (
            max(countdown_s, *(said.countdown_s for said in theirs), 0.0),
            max(trial_s, *(said.trial_s for said in theirs), 0.0),
        )

    def _count_down(self, part: Part, countdown_s: float, trial_s: float, now: float) -> None:
        self.switch_at, self._trial_s = now + countdown_s, trial_s
        self._drain(part.target != self.port.cell)
        self._enter(Stage.COUNTDOWN, self.switch_at, now)
        record.countdown(self._node, part, self._origin, self.band.noun)
        # The radio may be about to leave, and this may have to go out by it.
        self._tell(part, self._notice(part, now))
        self._repeat_at = now + _REPEAT_S

    def _watch_followers(self, part: Part, now: float) -> None:
        if why := self._trial.dissent(part, self.switch_at, now):
            self.abandon(why, now)

    def _switch(self, part: Part, now: float) -> None:
        port, plan = self.port, part.plan
        self._trial.call_witnesses(part, now)
        self._bypassed = plan.grounds is not Grounds.FINAL and self._node.outages.is_bypassed(port)
        if plan.scope is not Scope.BAND and not port.base and part.target != port.cell:
            self._node.drop_links(port)
        self.reconciler.place(part.target, now)
        if plan.grounds is Grounds.FINAL:
            self._settle(part)
        self._enter(Stage.SWITCHING, now + self._trial_s, now)

    def _verify(self, part: Part, now: float) -> None:
        grounds, channel = part.plan.grounds, part.target.channel
        if self._node.has_radar(self.port, channel):
            self.abandon(f"radar was detected on channel {channel}", now)
            return
        if self._cut_s is None and self._trial.links_are_up(part, self.reconciler.in_place, now):
            # The links came up at some time since the last reading.
            self._cut_s = max(now - self.switch_at - _READING_S / 2, 0.0)
            self._drain(False)
        if self._cut_s is None or grounds is Grounds.SEARCH:
            return
        if grounds is Grounds.FINAL:
            self.confirm(now)
        elif part.laggard(Stage.ARRIVED) or self._trial.missing_follower(now):
            return
        elif not part.is_author:
            self._enter(Stage.ARRIVED, self._deadline + _GRACE_S, now)
        elif grounds is Grounds.CLEARING:
            self.abandon(CLEARED, now)
        else:
            self.confirm(now)

    def _give_up(self, part: Part, now: float) -> None:
        if self.stage is Stage.ASKING:
            follower = self._trial.unheard_follower(part, self._asked_at, now)
            who = part.laggard(Stage.AGREED) or follower
            cause = f"{who} has not agreed"
        elif self.stage is Stage.SWITCHING:
            cause = self._trial.failure(part, self.reconciler.in_place, now)
        else:
            cause = "its author has fallen silent"
        self.abandon(cause, now)

    def _settle(self, part: Part) -> None:
        """The target is now where the radio belongs."""
        if part.plan.scope is Scope.BAND or part.plan.grounds is Grounds.SEARCH:
            self.band.confirm(part.plan, part.target.channel)
        self.port.settle()

    def _end(self, part: Part, cause: str | None, ours: bool, now: float) -> None:
        plan, switched = part.plan, self.stage >= Stage.SWITCHING
        outcome = Outcome(part, self._origin, switched, cause)
        cut_s = now - self.switch_at if self._cut_s is None else self._cut_s
        cut_s *= not self._bypassed
        self.part, self.stage = None, Stage.CONFIRMED if cause is None else Stage.ABANDONED
        self._deadline = self._repeat_at = self.switch_at = math.inf
        self._drain(False)
        self.port.head_for(None)
        notice = Notice(plan, self.stage, cause=cause or "")
        # Members of a final plan end it each for itself.
        if plan.grounds is not Grounds.FINAL:
            self._tell(part, notice)
        if cause and not (ours and cause == REPLACED) and self.port.desired != self._origin:
            # Followers must first be told to come back too.
            self.reconciler.place(self._origin, now, not self._trial.followers(part, now))
        record.outcome(self._node, outcome, self.band.noun, ours, cut_s)
        self._on_end(outcome, notice, now)

    def _enter(self, stage: Stage, deadline: float, now: float) -> None:
        self.stage, self._deadline, self._repeat_at, self.changed = stage, deadline, now, True

    def _drain(self, draining: bool) -> None:
        port, node = self.port, self._node
        port.draining, self.changed = draining, True
        if self._drained != (draining := draining and node.outages.drains_base_routing(port)):
            self._drained = draining
            node.outbox.add(Drain(port.interface, draining))

    def _notice(self, part: Part, now: float) -> Notice:
        if self.stage < Stage.COUNTDOWN:
            countdown_s, trial_s = self._needs(part, now)
        else:
            countdown_s = max(self.switch_at - now, 0.0)
            trial_s = max(self.switch_at + self._trial_s - now - countdown_s, 0.0)
        times = round(countdown_s, 2), round(trial_s, 2)
        return Notice(part.plan, self.stage, Relation.OTHER, *times, self.port.address)

    def _tell(self, part: Part, notice: Notice) -> None:
        node = self._node
        everyone = node.neighbours if part.plan.scope is Scope.BAND else ()
        for name in dict.fromkeys([*part.asked, *part.heard, *everyone]):
            if reader := node.neighbours.get(name):
                word, key = replace(notice, reader=part.relation(name)), (self.port, reader)
                node.outbox.send(reader, word)
                # The anchor may be drowned in the traffic that has been drained onto it.
                link = node.hops.table.get(key) or node.upstream.table.get(key)
                if link and not self.port.base:
                    node.outbox.datagram(self.port, link.address, reader.boot, word)


def _wait(_part: Part, _now: float) -> None:
    pass
