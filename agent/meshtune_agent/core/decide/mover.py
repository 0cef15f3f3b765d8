"""Makes the moves that a policy wants, once they pay, and undoes one that made things worse."""

from collections.abc import Mapping
from functools import partial

from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.decide.cells import LedCell
from meshtune_agent.core.decide.damping import Bid, Damping
from meshtune_agent.core.decide.intent import Intent
from meshtune_agent.core.decide.pairs import Target
from meshtune_agent.core.decide.promise import TRIAL_S, Promise
from meshtune_agent.core.decide.validation import option_of
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves import branch
from meshtune_agent.core.moves.negotiation import Negotiation
from meshtune_agent.core.moves.transaction import Move, Moves, Phase, Role
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.rates.demand import SOURCE_MBPS
from meshtune_agent.core.rates.prices import Prices
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.view import CellOption, Choice, Pair, Plan, Step, View

# A new link has been measured after this long, and neighbours have sent their surroundings.
_MEASURED_S = 2.0
REPEAT_ADVICE_S = 300.0

_Why = dict[str, object]


class Mover:
    def __init__(
        self,
        node: Node,
        admission: Admission,
        prices: Prices,
        negotiation: Negotiation,
        moves: Moves,
    ) -> None:
        self.damping = Damping(node.rng)
        self.intent = Intent(node)
        self._node, self._admission, self._prices = node, admission, prices
        self._negotiation, self._moves = negotiation, moves
        self._promises: dict[Port, Promise] = {}

    def watch(self, surveying: bool, now: float) -> None:
        self.intent.tick(now)
        if surveying:
            self.intent.hold_off(now)
        # A survey or a radar check hides what moves have done, so they are weighed again after it.
        if self.intent.awaits_results or not self.intent.links_may_move(now):
            self.damping.look_again(now)
        admission = self._admission
        if admission.busy_mbps > SOURCE_MBPS:
            foreign = _foreign_senders(self._node)
            if news := self.damping.notice(admission.usual, *foreign, now):
                self._node.outbox.log("debug", "conditions changed", why=news)
        for port, promise in list(self._promises.items()):
            if promise.due is None or port.heading:
                continue
            if now < promise.due:
                promise.observe(self._carried_mbps())
            elif promise.is_broken and now < promise.due + TRIAL_S:
                self.damping.look_again(now)
            else:
                del self._promises[port]

    def seeks(self, now: float) -> bool:
        """It will weigh moves soon, and needs fresh state from its neighbours for that."""
        soon = now >= self.damping.weigh_at - _MEASURED_S
        return soon and self._admission.busy_mbps > SOURCE_MBPS

    def is_ready(self, now: float) -> bool:
        leading = any(move.role is not Role.HOST for move in self._moves.active.values())
        due = now >= self.damping.weigh_at and self.seeks(now)
        return due and not leading and self.intent.cells_may_move(now)

    def learn(self, move: Move, now: float) -> None:
        """From a move that has ended."""
        port, retuned = move.port, move.phase is not Phase.ASKING
        assert port.radio
        # What it really takes will have been measured by then.
        port.end_plan(now if move.failure else now + _MEASURED_S)
        if move.role is not Role.HOST and retuned:
            self.intent.hold_off(now)
        chosen = move.role in (Role.GUEST, Role.LEADER)
        if not chosen or move.failure:
            self._promises.pop(port, None)
        elif port in self._promises:
            self._promises[port].start(now)
        if not chosen:
            return
        silenced = move.target.channel in port.radio.dfs_channels
        costly = silenced or bool(move.followers and not move.announced)
        self.damping.spend(retuned * (1 + costly), _MEASURED_S if retuned else 1.0, now)
        if move.role is Role.LEADER:
            # A channel that it has just left must not tempt it back.
            left = move.target if move.failure else move.origin
            self.damping.bar((port.interface, left.channel.subchannels), now)
        elif move.phase is Phase.RETURNING:
            self.damping.bar((move.peers[0].name, move.target.channel.subchannels), now)

    def go_back(
        self, targets: Mapping[Pair, Target], cells: Mapping[str, LedCell], now: float
    ) -> bool:
        """Undo a move that broke its promise, if the way back is open."""
        for port, promise in self._promises.items() if self._node.mode.permits.tuning else ():
            if promise.due is None or now < promise.due or not promise.is_broken:
                continue
            led = None if promise.next_hops else cells.get(port.interface)
            why: _Why = {"why": f"its last move is undone: {promise.why}"}
            for option in led.cell.options if led else ():
                if led and led.channel(option).subchannels == promise.origin.subchannels:
                    self._switch(led, option, why, promise.before_mbps, now)
                    return self._disown(promise, now)
            for pair, target in targets.items():
                back = target.neighbour in promise.next_hops and target.channel == promise.origin
                if back and target.port is port and pair.needs_move:
                    self._relink(Choice(pair, pair.rate_mbps), target, 1.0, why, 0.0, now)
                    return self._disown(promise, now)
        return False

    def act(
        self,
        view: View,
        plan: Plan,
        targets: Mapping[Pair, Target],
        cells: Mapping[str, LedCell],
        now: float,
    ) -> None:
        """Make the plan's move, if it has one that pays."""
        if plan.cell_move:
            led = cells[plan.cell_move.cell.interface]
            self._weigh_switch(view, plan, led, option_of(plan.cell_move, cells), now)
        elif choice := next((c for c in plan.choices if c.pair.needs_move), None):
            self._weigh_link(view, plan, choice, targets[choice.pair], now)
        else:
            self.damping.pays(None, now)

    def _weigh_link(
        self, view: View, plan: Plan, choice: Choice, target: Target, now: float
    ) -> None:
        pair, (port, neighbour, _, channel) = choice.pair, target
        capacity_mbps, demand_mbps = self._admission.onward_mbps, view.demand_mbps
        gain_mbps = plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(pair.capacity_mbps - pair.replaces_mbps, demand_mbps - capacity_mbps)
        why = figures(plan.why, self._admission) | {"busy": round(pair.busy, 2)}
        stake_mbps = demand_mbps if view.by_load else min(capacity_mbps, demand_mbps)
        bid = Bid((neighbour.name, channel), gain_mbps, stake_mbps, port.mbps, bool(port.clients))
        if self._pays(bid, port, channel, [neighbour.name], why, now):
            hops = self._node.hops.table.values()
            self._promise(port, [hop.neighbour for hop in hops if hop.port is port and hop.weight])
            share = choice.mbps / sum(each.mbps for each in plan.choices)
            self._relink(choice, target, share, why, gain_mbps, now)

    def _weigh_switch(
        self, view: View, plan: Plan, led: LedCell, option: CellOption, now: float
    ) -> None:
        cell, port, channel, busy = led.cell, led.port, led.channel(option), option.prospect.busy
        gain_mbps = plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(cell.rate_mbps * (cell.here.busy - busy), cell.want_mbps - cell.mbps)
        why: _Why = {
            "why": plan.why,
            "carried_mbps": round(cell.mbps, 1),
            "busy_before": round(cell.here.busy, 2),
            "busy": round(busy, 2),
        }
        stake_mbps = cell.want_mbps if view.by_load else cell.mbps
        bid = Bid((port.index, channel), gain_mbps, stake_mbps, port.mbps, bool(port.clients))
        if self._pays(bid, port, channel, [member.name for member in led.members], why, now):
            self._promise(port, [])
            self._switch(led, option, why, gain_mbps, now)

    def _pays(
        self, bid: Bid, port: Port, channel: Channel, peers: list[str], why: _Why, now: float
    ) -> bool:
        why["gain_mbps"] = round(bid.gain_mbps, 1)
        pays, tuning = self.damping.pays(bid, now), self._node.mode.permits.tuning
        if pays and not tuning:
            self.damping.spend(0, REPEAT_ADVICE_S, now)
            if channel == port.channel:
                why["why"] = f"{why['why']}; it would keep its channel, in a cell with {peers[0]}"
            place = {"interface": port.interface} | log_fields(channel, port.channel)
            self._node.outbox.log("info", "would move", **place, peers=peers, **why)
        return pays and tuning

    def _relink(
        self, choice: Choice, target: Target, share: float, why: _Why, gain_mbps: float, now: float
    ) -> None:
        pair, (port, neighbour, far, channel) = choice.pair, target
        assert far
        opening = pair.step is Step.OPEN
        cell = (
            self._negotiation.new_cell(neighbour.name, channel)
            if opening
            else far.cell.at(channel.width_mhz)
        )
        mbps = max(pair.capacity_mbps, min(choice.mbps, pair.rate_mbps))
        move = Move(Role.GUEST, port, cell, [neighbour], why, share=share, expected_mbps=mbps)
        load_us = share * self._prices.active * pair.packet_us
        airtime = min(min(mbps, self._admission.busy_mbps) / pair.rate_mbps, pair.free)
        if opening:
            propose = partial(self._negotiation.propose, move, "open", airtime, load_us)
            self.intent.declare(move, propose, gain_mbps, now)
        else:
            self._negotiation.propose(move, "join", airtime, load_us, now)

    def _switch(
        self, led: LedCell, option: CellOption, why: _Why, gain_mbps: float, now: float
    ) -> None:
        port, channel, name = led.port, led.channel(option), self._node.settings.name
        announced = led.can_announce(channel)
        target = port.cell._replace(channel=channel)
        if not announced and not port.cell.owned_by(name):
            target = self._negotiation.new_cell(name, channel)
        move = Move(Role.LEADER, port, target, led.members, why, announced=announced)
        airtime = min(led.cell.want_mbps / option.rate_mbps, USABLE - option.prospect.busy)
        propose = partial(
            self._negotiation.propose, move, "switch", max(airtime, 0.0), option.own_us
        )
        self.intent.declare(move, propose, gain_mbps, now)

    def _promise(self, port: Port, next_hops: list[Neighbour]) -> None:
        """A radio that moves on during a trial is still held to where it began."""
        earlier = self._promises.pop(port, None)
        if earlier and earlier.due:
            self._promises[port] = earlier
        elif port.mbps > SOURCE_MBPS:
            self._promises[port] = Promise(port, port.channel, next_hops, self._carried_mbps())

    def _disown(self, promise: Promise, now: float) -> bool:
        port = promise.port
        del self._promises[port]
        names = [hop.neighbour.name for hop in self._node.hops.table.values() if hop.port is port]
        for name in names if promise.next_hops else [port.interface]:
            self.damping.bar((name, port.channel.subchannels), now)
        place = {"interface": port.interface} | log_fields(promise.origin, port.channel)
        self._node.outbox.log("warning", "move undone", **place, why=promise.why)
        return True

    def _carried_mbps(self) -> float:
        return sum(port.mbps for port in self._node.radios)


def figures(why: str, admission: Admission) -> _Why:
    """A reason for the log, with the figures behind it."""
    if admission.is_guessing:
        why += " (the demand is a guess, since the traffic fills its way out)"
    return {
        "why": why,
        "demand_mbps": round(admission.busy_mbps, 1),
        "capacity_mbps": round(admission.onward_mbps, 1),
    }


def _foreign_senders(node: Node) -> tuple[dict[int, float], set[int]]:
    """By subchannel, the most that they take at either end of a link; and where our radios are."""
    peers = {neighbour for _, neighbour in (*node.hops.table, *node.upstream.table)}
    most = branch.worst([node.occupancy.foreign, *(n.state.foreign for n in peers if n.state)])
    return most, {part for port in node.radios for part in port.channel.subchannels}
