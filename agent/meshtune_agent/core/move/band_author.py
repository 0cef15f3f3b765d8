"""Makes the plans of one shared band, at the root of its poll."""

from collections.abc import Callable

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.core.model.port import DAY_S, Port
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.move.gate import Bid, Gate
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.move.part import Part
from meshtune_agent.core.move.poll import VOTE_S, Poll
from meshtune_agent.core.move.waiting import APPROVAL, QUIET_HOURS, Waiting, WaitingList
from meshtune_agent.core.node import Node
from meshtune_agent.core.outage import REJOIN_S
from meshtune_agent.core.rates.demand import Memory, Usual
from meshtune_agent.core.wire.messages import Ballot, Grounds, Scope


class BandAuthor:
    def __init__(
        self,
        node: Node,
        mover: Mover,
        port: Port,
        waiting: WaitingList,
        start: Callable[[Part, float], object],
    ) -> None:
        self.poll = Poll(node, port, mover.members[port].band.id)
        self.gate, self._demand = Gate(node.rng), Memory()
        self._node, self._mover, self._port = node, mover, port
        self._waiting, self._start = waiting, start

    def tick(self, may_poll: bool, now: float) -> None:
        port, gate = self._port, self.gate
        ballot = self.poll.tick(may_poll and not (port.heading or port.away), now)
        if ballot is None:
            return
        self._demand.learn(ballot.mbps)
        # A saving is a share of the airtime, so swings in the demand put it in no doubt.
        busy = Usual(max(ballot.mbps, self._demand.usual.busy_mbps))
        gate.notice(busy, dict(self._node.occupancy.foreign), port.channel.reach, now)
        if now < gate.weigh_at or not ballot.quotes:
            return
        if ballot.short:
            self._weigh(ballot, now)
        if ballot.resting and not (ballot.obstacle or port.heading):
            self._use_the_night(ballot, now)

    def _weigh(self, ballot: Ballot, now: float) -> None:
        node, port, band = self._node, self._port, self._mover.members[self._port].band
        verdict = self.poll.verdict(ballot, band.came_from(band.announcement))
        earlier = self._waiting.of_band(port)
        if verdict is None:
            self.gate.pays(None, now)
            self._waiting.drop(earlier)
            return
        (channel, _, _, cuts_off), saving = verdict
        # Where nothing passes, nothing says how much is wanted.
        mbps = max(ballot.mbps, self._demand.usual.busy_mbps, SOURCE_MBPS)
        outage_s = node.outages.absence_s(port, channel)
        what = cuts_off, channel.width_mhz
        bid = Bid(what, saving * mbps, mbps, mbps, outage_s, ballot.clients, VOTE_S)
        if not self.gate.pays(bid, now):
            return
        # A ballot counts the traffic at both ends of every hop.
        gain_mbps = saving * min(mbps / 2, node.throughput.peak_mbps or mbps)
        whose = "its stations" if port.is_solo else f"the links of {ballot.routers} routers"
        why = f"{whose} would be {saving:.0%} less crowded"
        target = port.home.on(channel)
        part = self._mover.draft(port, target, Scope.BAND, Grounds.AUTOMATIC, why)
        part.figures.update(gain_mbps=round(gain_mbps, 1), routers=ballot.routers)
        approved = bool(earlier and earlier.part.plan.approved and earlier.part.target == target)
        waits_for = ballot.obstacle or (APPROVAL if ballot.approve and not approved else None)
        if waits_for := waits_for or (QUIET_HOURS if cuts_off else None):
            cut_s, until = REJOIN_S + RADAR_CHECK_S * cuts_off, now + DAY_S
            self._waiting.add(Waiting(part, waits_for, gain_mbps, cut_s, until, ballot.routers))
        elif not node.scanner.looks_first(port, channel, now):
            self._start(part.amended(approved=approved), now)

    def _use_the_night(self, ballot: Ballot, now: float) -> None:
        """For the plan that has waited all day; or to clear what the next day may need."""
        port, waiting = self._port, self._waiting.of_band(self._port)
        may_clear = self._node.settings.anchor.moves == "auto" and not ballot.approve
        if waiting and waiting.waits_for == QUIET_HOURS:
            self._waiting.drop(waiting)
            self._start(waiting.part, now)
        elif port.radio and port.radio.keeps_cleared and may_clear:
            widest_mhz = port.radio.channel.width_mhz
            blocks = [q for q in ballot.quotes if q.checks and q.channel.width_mhz == widest_mhz]
            if not blocks:
                return
            why = "it clears the channel now, so that a move there need cut nobody off"
            target = port.home.on(min(blocks, key=lambda quote: quote.cost).channel)
            self._start(self._mover.draft(port, target, Scope.BAND, Grounds.CLEARING, why), now)
