"""The life of a plan of our own: it passes the gate, waits if it must, is made, and is checked."""

import math
from dataclasses import replace
from typing import NamedTuple

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.core.model.port import DAY_S, Port
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move import branch, record
from meshtune_agent.core.move.answer import hindrance, whom_to_ask
from meshtune_agent.core.move.check import CHECK_S, Check
from meshtune_agent.core.move.gate import Bid, Gate
from meshtune_agent.core.move.mover import BAND_HOLD_DOWN_S, HOLD_DOWN_S, Mover
from meshtune_agent.core.move.part import Outcome, Part
from meshtune_agent.core.move.poll import VOTE_S, Poll
from meshtune_agent.core.move.turn import Turn
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.rates.demand import MEMORY_S, Usual
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope

# A new link has been measured after this long, and neighbours have sent their surroundings.
_MEASURED_S = 2.0
APPROVAL, QUIET_HOURS = "the operator's approval", "quiet hours and an idle mesh"


class Waiting(NamedTuple):
    """A plan that pays, and has not been made."""

    part: Part
    gain_mbps: float
    # The longest that anyone would be cut off.
    cut_s: float
    routers: int
    waits_for: str
    until: float
    # The members that we hear.
    peers: tuple[str, ...] = ()


class Author:
    def __init__(self, node: Node, mover: Mover, admission: Admission) -> None:
        # For links and cells. Each band has a gate of its own, at the root of its poll.
        self.gate = Gate(node.rng)
        self.turn = Turn(node)
        self.polls: dict[Port, Poll] = {}
        # By radio, and whether it moves that radio's band.
        self.waiting: dict[tuple[Port, bool], Waiting] = {}
        # The plans for links and cells that it has made; and the last of any kind, with its time.
        self.moves = 0
        self.last: tuple[Outcome, float] | None = None
        self._node, self._mover, self._admission = node, mover, admission
        self._band_gates: dict[Port, Gate] = {}
        self._checks: dict[Port, Check] = {}

    def seeks(self, now: float) -> bool:
        """It will weigh moves soon, and needs fresh state from its neighbours for that."""
        soon = now >= self.gate.weigh_at - _MEASURED_S
        return soon and self._admission.busy_mbps > SOURCE_MBPS

    def is_ready(self, now: float) -> bool:
        moving = any(not part.is_host for part in self._mover.open)
        due = now >= self.gate.weigh_at and self.seeks(now)
        return due and not moving and self.turn.cells_may_move(now)

    def start_afresh(self, now: float) -> None:
        for gate in (self.gate, *self._band_gates.values()):
            gate.start_afresh(now)

    def tick(self, may_poll: bool, surveying: bool, now: float) -> None:
        node, turn, admission = self._node, self.turn, self._admission
        if part := turn.tick(now):
            self._start(part, now)
        if surveying:
            turn.hold_off(now)
        # A survey or a radar check hides what moves have done, so they are weighed again after it.
        if turn.awaits_results or not turn.links_may_move(now):
            self.gate.look_again(now)
        used = admission.busy_mbps > SOURCE_MBPS
        if news := used and self.gate.notice(admission.usual, *_foreign_senders(node), now):
            node.outbox.log("debug", "conditions changed", why=news)
        for port, member in self._mover.members.items():
            if node.polls(port):
                self._poll(port, may_poll and member.part is None, now)
        for port, check in list(self._checks.items()):
            if check.due is not None and not port.heading:
                self._check(port, check, now)
        self.waiting = {
            key: each
            for key, each in self.waiting.items()
            if now < each.until and key[0].desired.id == each.part.plan.previous
        }

    def offer(self, proposal: tuple[Part, Bid] | None, now: float) -> None:
        """Call each time that the policy has weighed links and cells, with its choice."""
        if not (self.gate.pays(proposal and proposal[1], now) and proposal):
            return
        part, bid = proposal
        why = hindrance(self._node, part.port, part.plan.scope, now)
        if why := why or (APPROVAL if self._node.settings.plan.approve else None):
            cut_s = self._node.outages.cut_s(part.port, part.target.channel)
            until = now + 3 * BAND_HOLD_DOWN_S
            self._hold(Waiting(part, bid.gain_mbps, cut_s, 1, why, until))
            self.gate.spend(0, HOLD_DOWN_S, now)
        elif self._node.weighs_loads and not self._joins(part):
            self.turn.ask(part, bid.gain_mbps, now)
        else:
            self._start(part, now)

    def learn(self, now: float) -> list[Outcome]:
        """From the plans that have ended. Returns those that were our own."""
        ended, own = self._mover.take_ended(), []
        for outcome in ended:
            part, _, switched, cause = outcome
            port, plan = part.port, part.plan
            # What it really takes will have been measured by then.
            port.end_plan(now if cause else now + _MEASURED_S)
            if switched and not part.is_host:
                self.turn.hold_off(now)
            if port in self._band_gates and plan.scope is Scope.BAND:
                flaps = switched and plan.grounds is not Grounds.CLEARING
                self._band_gates[port].spend(flaps, HOLD_DOWN_S, now)
            check = self._checks.pop(port, None)
            if not part.is_author or plan.grounds not in (Grounds.AUTOMATIC, Grounds.ORDERED):
                continue
            own.append(outcome)
            if cause is None and plan.grounds is Grounds.AUTOMATIC:
                self.last = outcome, now
                if check:
                    # A band's ballots take a while to come in.
                    check.start(part, now + CHECK_S * (2 if plan.scope is Scope.BAND else 1))
                    self._checks[port] = check
            elif cause is None:
                self.last = (
                    (outcome, now) if plan.scope is Scope.BAND and not plan.approved else None
                )
            if plan.scope is not Scope.BAND:
                self._pay(outcome, now)
        return own

    def decide(self, approved: bool, now: float) -> str | None:
        """The operator's word on the plans that wait for it. Returns why none could be taken."""
        asking = {key: each for key, each in self.waiting.items() if each.waits_for == APPROVAL}
        refusals = []
        for key, each in asking.items():
            del self.waiting[key]
            part = each.part
            if not approved:
                part.port.hold_down(part.target.channel, DAY_S, now)
                continue
            part = replace(part, plan=replace(part.plan, approved=True))
            if each.cut_s > RADAR_CHECK_S:
                self._hold(each._replace(part=part, waits_for=QUIET_HOURS, until=now + DAY_S))
            elif why := self._start(part, now):
                refusals.append(why)
        return min(refusals, default=None) if asking else "no plan waits for approval here"

    def undo(self, port: Port, origin: Cell, why: str, hold_s: float, now: float) -> str | None:
        """Undo is a later plan. Returns why it cannot start."""
        shared = not port.away and origin.mesh_id == port.home.mesh_id
        scope = Scope.BAND if shared else Scope.BRANCH
        part = self._mover.draft(port, origin, scope, Grounds.ORDERED, f"undone: {why}")
        part = replace(part, plan=replace(part.plan, approved=True, hold_down_s=hold_s))
        return self._mover.start(part, now)

    def _joins(self, part: Part) -> bool:
        """It takes no new spectrum."""
        host = self._node.neighbours.get(part.next_hop.name) if part.next_hop else None
        return bool(host and host.state and part.plan.cell in (r.cell for r in host.state.radios))

    def _start(self, part: Part, now: float) -> str | None:
        node, port, plan = self._node, part.port, part.plan
        gone = part.next_hop and part.next_hop.name not in node.neighbours
        if gone or port.desired.id != plan.previous:
            return "the mesh has changed since it was planned"
        if plan.epoch:
            # Its band's epoch may have moved on while it waited.
            epoch = self._mover.members[port].band.announcement.epoch + 1
            part = replace(part, plan=replace(plan, epoch=epoch))
        earlier, before_mbps = self._checks.get(port), self._carried(port, plan.scope)[0]
        # A radio that moves on during a check is still held to where it began.
        check = earlier or Check(part, port.desired, before_mbps)
        if why := self._mover.start(part, now):
            return why
        if plan.scope is not Scope.BAND:
            port.plan(part.target, plan.airtime, plan.load_us)
        if earlier or (port.mbps > SOURCE_MBPS and plan.grounds is Grounds.AUTOMATIC):
            self._checks[port] = check
        return None

    def _hold(self, waiting: Waiting) -> None:
        """A plan keeps its id, and any approval, for as long as it is for the same channel."""
        part, key = waiting.part, (waiting.part.port, waiting.part.plan.scope is Scope.BAND)
        was = self.waiting.get(key)
        if was and was.part.target.channel.subchannels == part.target.channel.subchannels:
            plan = replace(part.plan, id=was.part.plan.id, approved=was.part.plan.approved)
            waiting = waiting._replace(part=replace(part, plan=plan))
        followers = self._node.followers.peers_of(part.port) if key[1] else []
        peers = whom_to_ask(self._node, part) + [follower.name for follower in followers]
        routers = max(waiting.routers, len(peers) + 1)
        self.waiting[key] = waiting = waiting._replace(peers=tuple(peers), routers=routers)
        if not was or (was.part.plan.id, was.waits_for) != (
            waiting.part.plan.id,
            waiting.waits_for,
        ):
            fields = record.fields(waiting.part, part.port.desired) | {"peers": peers}
            if self._node.mode.permits.tuning:
                asks = waiting.waits_for == APPROVAL
                more = {"waits_for": waiting.waits_for, "needs_approval": asks}
                self._node.outbox.log("info", "plan waiting", **fields, **more)
            else:
                self._node.outbox.log("info", "would move", **fields)

    def _pay(self, outcome: Outcome, now: float) -> None:
        part, origin, switched, cause = outcome
        # One that silenced a radio or stopped a branch counts as two.
        costly = bool(part.plan.check_s) or (self._node.weighs_loads and part.brings_others)
        self.gate.spend(switched * (1 + costly), _MEASURED_S if switched else 1.0, now)
        self.moves += cause is None
        if cause is None and part.plan.scope is Scope.BRANCH:
            # A channel that it has just left must not tempt it back.
            part.port.hold_down(origin.channel, HOLD_DOWN_S, now)

    def _poll(self, port: Port, able: bool, now: float) -> None:
        node, member = self._node, self._mover.members[port]
        if port not in self.polls:
            self.polls[port] = Poll(node, port, member.band.id)
            self._band_gates[port] = Gate(node.rng)
        poll, gate, key = self.polls[port], self._band_gates[port], (port, True)
        ballot = poll.tick(able and not port.away, now)
        if ballot is None:
            return
        gate.notice(Usual(ballot.mbps), node.occupancy.foreign.copy(), port.channel.reach, now)
        waiting = self.waiting.get(key)
        ready = not ballot.obstacle and now >= gate.weigh_at
        if waiting and waiting.waits_for == QUIET_HOURS and ballot.resting and ready:
            del self.waiting[key]
            self._start(waiting.part, now)
        elif ballot.resting and ready and not ballot.approve and (block := poll.uncleared()):
            why = "it clears the channel now, so that a move there need cut nobody off"
            target = port.home._replace(channel=block)
            self._start(self._mover.draft(port, target, Scope.BAND, Grounds.CLEARING, why), now)
        elif ballot.quotes and ballot.short and now >= gate.weigh_at:
            self._weigh_band(port, poll, gate, now)

    def _weigh_band(self, port: Port, poll: Poll, gate: Gate, now: float) -> None:
        ballot, verdict, key = poll.total, poll.verdict(), (port, True)
        if ballot is None or verdict is None:
            gate.pays(None, now)
            self.waiting.pop(key, None)
            return
        # Where nothing passes, nothing says how much is wanted.
        mbps, channel = max(ballot.mbps, SOURCE_MBPS), verdict.channel
        outage_s = self._node.outages.absence_s(port, channel)
        bid = Bid(port, verdict.saving * mbps, mbps, mbps, outage_s, ballot.clients, VOTE_S)
        if not gate.pays(bid, now):
            return
        why = f"the links of {ballot.routers} routers would be {verdict.saving:.0%} less crowded"
        target = port.home._replace(channel=channel)
        part = self._mover.draft(port, target, Scope.BAND, Grounds.AUTOMATIC, why)
        part.figures.update(gain_mbps=round(bid.gain_mbps, 1), routers=ballot.routers)
        was = self.waiting.get(key)
        approved = was and was.part.plan.approved and was.part.target == target
        unapproved = APPROVAL if ballot.approve and not approved else None
        if reason := ballot.obstacle or unapproved or (verdict.cuts_off and QUIET_HOURS):
            waiting = Waiting(
                part, bid.gain_mbps, verdict.cut_s, ballot.routers, reason, now + DAY_S
            )
            self._hold(waiting)
        else:
            self._start(replace(part, plan=replace(part.plan, approved=bool(approved))), now)

    def _check(self, port: Port, check: Check, now: float) -> None:
        part, outages = check.part, self._node.outages
        if now < (check.due or math.inf):
            check.observe(*self._carried(port, part.plan.scope))
            return
        del self._checks[port]
        fields = record.fields(part, check.origin)
        harm = check.harm if self._node.mode.permits.tuning else None
        if harm and (outages.can_spare(port) or not port.may_silence(check.origin.channel)):
            hold_s = MEMORY_S if part.plan.scope is Scope.BAND else HOLD_DOWN_S
            if self.undo(port, check.origin, harm, hold_s, now) is None:
                self._node.outbox.log("warning", "move undone", **fields | {"why": harm})
                return
        gained_mbps = round(check.best_mbps - check.before_mbps, 1)
        self._node.outbox.log("info", "plan checked", **fields, gained_mbps=gained_mbps)

    def _carried(self, port: Port, scope: Scope) -> tuple[float, bool]:
        """The traffic that a plan is judged by, and whether more could not have passed."""
        if scope is Scope.BAND and port in self.polls:
            return self.polls[port].carried()
        return sum(each.mbps for each in self._node.radios), port.is_full


def _foreign_senders(node: Node) -> tuple[dict[int, float], set[int]]:
    """By subchannel, the most that they take at either end of a link; and where our radios are."""
    peers = {neighbour for _, neighbour in (*node.hops.table, *node.upstream.table)}
    most = branch.worst([node.occupancy.foreign, *(n.state.foreign for n in peers if n.state)])
    measured = dict.fromkeys(node.occupancy.foreign, 0.0)
    return measured | most, {part for port in node.radios for part in port.channel.subchannels}
