"""The life of a plan of our own: it passes the gate, waits if it must, is made, and is checked."""

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.core.model.port import DAY_S, Port
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move.answer import hindrance
from meshtune_agent.core.move.band_author import BandAuthor
from meshtune_agent.core.move.check import Checks
from meshtune_agent.core.move.gate import Bid, Gate
from meshtune_agent.core.move.mover import HOLD_DOWN_S, MEASURED_S, Mover
from meshtune_agent.core.move.part import Outcome, Part
from meshtune_agent.core.move.turn import Turn
from meshtune_agent.core.move.waiting import APPROVAL, QUIET_HOURS, Waiting, WaitingList
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.sensing.shares import worst
from meshtune_agent.core.wire.messages import Grounds, Scope

# Between reviews, where no traffic waits for them.
SPARING_GAP_S = 6.5
# A plan for a link or a cell waits this long after it last paid.
_STALE_S = 900.0
# A plan that harmed the whole mesh counts as this many moves more.
_HARM_FLAPS = 3


class Author:
    def __init__(self, node: Node, mover: Mover, admission: Admission) -> None:
        # For links and cells. Loads count sources and not their traffic, and so swing less.
        self.gate, self.turn = Gate(node.rng, 0.5 if node.weighs_loads else 1.0), Turn(node)
        self.bands: dict[Port, BandAuthor] = {}
        self.waiting, self.checks = WaitingList(node), Checks(node, mover)
        # How many plans for links and cells it has made; and the last that it could undo, and when.
        self.moves = 0
        self.last: tuple[Outcome, float] | None = None
        self._node, self.mover, self._admission = node, mover, admission

    def seeks(self, now: float) -> bool:
        """It will weigh moves soon, and needs fresh state from its neighbours for that."""
        lead_s = MEASURED_S if self._node.mode.permits.routes else SPARING_GAP_S + 1
        return now >= self.gate.weigh_at - lead_s and self._admission.busy_mbps > SOURCE_MBPS

    def is_ready(self, now: float) -> bool:
        moving = any(not part.is_host for part in self.mover.open)
        due = now >= self.gate.weigh_at and self.seeks(now)
        return due and not moving and self.turn.cells_may_move(now)

    def start_afresh(self, now: float) -> None:
        for gate in (self.gate, *(band.gate for band in self.bands.values())):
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
        for port in self.mover.members:
            if port not in self.bands and node.polls(port):
                start = self._ask_turn if port.is_solo else self._start
                self.bands[port] = BandAuthor(node, self.mover, port, self.waiting, start)
        for band in self.bands.values():
            band.tick(may_poll, now)
        if self.checks.tick(now):
            self.gate.spend(_HARM_FLAPS, HOLD_DOWN_S, now)
        self.waiting.expire(now)

    def offer(self, proposal: tuple[Part, Bid] | None, now: float) -> None:
        """Call each time that the policy has weighed links and cells, with its choice."""
        if not (self.gate.pays(proposal and proposal[1], now) and proposal):
            return
        node, (part, bid) = self._node, proposal
        host = node.neighbours.get(part.next_hop.name) if part.next_hop else None
        why = hindrance(node, part.port, part.plan.scope, now)
        if why := why or (APPROVAL if node.settings.plan.approve else None):
            cut_s = node.outages.cut_s(part.port, part.target.channel)
            self.waiting.add(Waiting(part, why, bid.gain_mbps, cut_s, now + _STALE_S))
            self.gate.spend(0, HOLD_DOWN_S, now)
        elif node.scanner.looks_first(part.port, part.target.channel, now):
            return
        elif node.weighs_loads and not (host and host.radio_in(part.target)):
            # It takes new spectrum.
            self.turn.ask(part, bid.gain_mbps, now)
        else:
            self._start(part, now)

    def learn(self, now: float) -> list[Outcome]:
        """From the plans that have ended. Returns those that were our own choice."""
        own = []
        for outcome in self.mover.take_ended():
            part, switched = outcome.part, outcome.switched
            port, plan = part.port, part.plan
            self.checks.on_end(outcome, now)
            if switched and not part.is_host:
                self.turn.hold_off(now)
            if plan.scope is Scope.BAND and port in self.bands:
                flaps = switched and plan.grounds <= Grounds.AUTOMATIC
                self.bands[port].gate.spend(flaps, HOLD_DOWN_S, now)
            if part.is_author and plan.grounds <= Grounds.AUTOMATIC:
                own.append(outcome)
                self._pay(outcome, now)
        return own

    def decide(self, approved: bool, now: float) -> str | None:
        """The operator's word on the plans that wait for it. Returns why one could not be taken."""
        asking = [each for each in self.waiting if each.waits_for == APPROVAL]
        refusals = [] if asking else ["no plan waits for approval here"]
        for each in asking:
            self.waiting.drop(each)
            part = each.part.amended(approved=True)
            if not approved:
                part.port.hold_down(part.target.channel, DAY_S, now)
            elif each.cut_s > RADAR_CHECK_S:
                self.waiting.add(each._replace(part=part, waits_for=QUIET_HOURS, until=now + DAY_S))
            elif why := self._start(part, now):
                refusals.append(why)
        return min(refusals, default=None)

    def _ask_turn(self, part: Part, now: float) -> None:
        """Access points that share a channel would all leave for the same one."""
        if self.turn.links_may_move(now):
            self.turn.ask(part, 0.0, now)

    def _start(self, part: Part, now: float) -> str | None:
        port, plan = part.port, part.plan
        gone = part.next_hop and part.next_hop.name not in self._node.neighbours
        if gone or port.desired.id != plan.previous.id:
            return "the mesh has changed since it was planned"
        if plan.epoch:
            # Its band's epoch may have moved on while it waited.
            part = part.amended(epoch=self.mover.members[port].band.announcement.epoch + 1)
        if why := self.mover.start(part, now):
            return why
        if plan.grounds is Grounds.AUTOMATIC:
            self.checks.begin(part)
        return None

    def _pay(self, outcome: Outcome, now: float) -> None:
        part, origin, switched, cause = outcome
        if cause is None:
            self.last = None if part.plan.hold_down_s else (outcome, now)
        if part.plan.scope is Scope.BAND and part.port in self.bands:
            return
        self.gate.spend(switched, MEASURED_S if switched else 1.0, now)
        self.moves += cause is None
        if cause is None and part.plan.scope is not Scope.LINK:
            # A channel that it has just left must not tempt it back.
            part.port.hold_down(origin.channel, HOLD_DOWN_S, now)


def _foreign_senders(node: Node) -> tuple[dict[int, float], set[int]]:
    """By subchannel, the most that they take at either end of a link; and where our radios are."""
    theirs = (neighbour.state.foreign for neighbour in node.linked() if neighbour.state)
    most = worst([node.occupancy.foreign, *theirs])
    measured = dict.fromkeys(node.occupancy.foreign, 0.0)
    return measured | most, {part for port in node.radios for part in port.channel.subchannels}
