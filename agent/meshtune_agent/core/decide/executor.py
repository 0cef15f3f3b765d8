"""Consults the policy, and carries out as much of its plan as is safe and worth doing."""

import math
from functools import partial
from random import Random

from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.decide.cells import Cells, LedCell
from meshtune_agent.core.decide.damping import Bid, Damping
from meshtune_agent.core.decide.intent import Intent
from meshtune_agent.core.decide.pairs import Pairs, Target
from meshtune_agent.core.decide.validation import check, failure_fields, option_of
from meshtune_agent.core.model.port import Port, usual_mbps
from meshtune_agent.core.moves import branch
from meshtune_agent.core.moves.negotiation import Negotiation
from meshtune_agent.core.moves.transaction import Move, Moves, Phase, Role
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.rates.demand import SOURCE_MBPS
from meshtune_agent.core.rates.prices import Prices
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.view import (
    Choice,
    Pair,
    Plan,
    Policy,
    Step,
    View,
)

MAX_HOPS = 8
# A link that has just been taken up or given up stays so for this long.
_LINK_HOLD_S = 3.0
# With one link and nothing that may change, only the power is left to decide.
_STEADY_GAP_S = 5.0
_SPARING_GAP_S = 2.5
_REVIEW_GAP_S = (3.0, 12.0)
# A new link has been measured after this long, and neighbours have sent their surroundings.
_MEASURED_S = 2.0
_REPEAT_ADVICE_S = 300.0

_Cells = dict[str, LedCell]


class Executor:
    def __init__(
        self,
        node: Node,
        policy: Policy,
        admission: Admission,
        prices: Prices,
        negotiation: Negotiation,
        moves: Moves,
    ) -> None:
        # The last decision, and the last that could include a move.
        self.view, self.plan = View(0.0, 0.0, ()), Plan(())
        self.considered = (self.view, self.plan)
        self.policy = policy
        self.damping = Damping(node.rng)
        self.intent = Intent(node)
        self._node = node
        self._pairs, self._cells = Pairs(node, negotiation, prices), Cells(node)
        self._admission, self._prices = admission, prices
        self._negotiation = negotiation
        self._moves = moves
        self._rng = Random(0)
        self._links_held_until = 0.0
        self._link_count = 0
        self._review_at = 0.0
        self._was_short = False
        self._lost_at = self._decided_at = self._complained_at = -math.inf

    @property
    def advising(self) -> bool:
        """It logs the moves that the policy wants, and makes none."""
        return not self._node.mode.permits.tuning

    @property
    def scans(self) -> bool:
        return self._node.mode.permits.tuning and not self.plan.keeps_channels

    @property
    def awaits_survey(self) -> bool:
        """A move is no way to look."""
        return self.scans and self._node.scanner.surveying

    def adopt(self, policy: Policy) -> None:
        self.policy = policy

    def watch(self, now: float) -> None:
        self.intent.tick(now)
        if self.awaits_survey:
            self.intent.hold_off(now)
        # A survey or a radar check hides what moves have done, so they are weighed again after it.
        if self.intent.awaits_results or not self.intent.links_may_move(now):
            self.damping.look_again(now)
        admission = self._admission
        if admission.busy_mbps > SOURCE_MBPS:
            foreign = _foreign_senders(self._node)
            if news := self.damping.notice(admission.busy_mbps, admission.usual, *foreign, now):
                self._node.outbox.log("debug", "conditions changed", why=news)

    def seeks(self, now: float) -> bool:
        """It will weigh moves soon, and needs fresh state from its neighbours for that."""
        soon = now >= self.damping.weigh_at - _MEASURED_S
        return soon and self._admission.busy_mbps > SOURCE_MBPS and not self.plan.keeps_channels

    def learn(self, now: float) -> None:
        for move in self._moves.ended:
            # What it really takes will have been measured by then.
            move.port.end_plan(now if move.failure else now + _MEASURED_S)
            if move.role is not Role.HOST and move.phase is not Phase.ASKING:
                self.intent.hold_off(now)
            if move.role in (Role.GUEST, Role.LEADER):
                self._damp(move, now)
        self._moves.ended.clear()

    def _damp(self, move: Move, now: float) -> None:
        """After a move of our own choosing."""
        assert move.port.radio
        retuned = move.phase is not Phase.ASKING
        silenced = move.target.channel in move.port.radio.dfs_channels
        costly = silenced or bool(move.followers and not move.announced)
        self.damping.spend(retuned * (1 + costly), _MEASURED_S if retuned else 1.0, now)
        self._links_held_until = now if move.failure else now + _LINK_HOLD_S
        if move.role is Role.LEADER:
            # A channel that it has just left must not tempt it back.
            left = move.target if move.failure else move.origin
            self.damping.bar((move.port.interface, left.channel.subchannels), now)
        elif move.phase is Phase.RETURNING:
            self.damping.bar((move.peers[0].name, move.target.channel.subchannels), now)

    def decide(self, now: float, sparing: bool) -> None:
        """`sparing`: the processor is short of time, so links that work are weighed less often."""
        leading = any(move.role is not Role.HOST for move in self._moves.active.values())
        may_move = now >= self.damping.weigh_at and not leading and self.intent.cells_may_move(now)
        may_move = may_move and self._admission.busy_mbps > SOURCE_MBPS
        hops = [hop for hop in self._node.hops.table.values() if hop.share]
        successors = {each.neighbour for each in self._node.feasibility.successors}
        intact = bool(hops) and all(
            hop.neighbour in successors and not hop.port.moving for hop in hops
        )
        if (not intact or len(hops) < self._link_count) and not self._moves.active:
            self._lost_at = now
        unheld = self._reviews_links(now) and now >= self._links_held_until
        may_relink = may_move or unheld or not intact
        if not may_relink and len(hops) == 1 and now < self._decided_at + _STEADY_GAP_S:
            return
        if sparing and intact and now < self._decided_at + _SPARING_GAP_S:
            return
        self._decided_at = now

        relinks = may_move and self.intent.links_may_move(now)
        targets = {
            pair: target
            for pair, target in self._pairs.build(may_relink, relinks, now).items()
            if not (
                pair.needs_move
                and self.damping.barred((pair.onward.name, target.channel.subchannels), now)
            )
        }
        cells = self._open_cells(now) if may_move else {}
        own_cells = [led.cell for led in cells.values()]
        idle = self._admission.demand_mbps <= SOURCE_MBPS < self._admission.busy_mbps
        traffic = (self._admission.busy_mbps, 1.0 if idle else self._admission.sources)
        self.view = View(
            *traffic,
            list(targets),
            own_cells,
            *_scarcity(self._node),
            by_load=self._node.weighs_loads,
            active=self._prices.active,
        )
        self.plan = self._consult(targets, cells, now)
        if may_move:
            self.considered = (self.view, self.plan)
        present = [choice for choice in self.plan.choices if not choice.pair.needs_move]
        relinking = (unheld or may_move) and now >= self._links_held_until
        self._split(present, targets, relinking or not intact, now)
        if self.plan.cell_move:
            self._move_cell(self.plan, cells, now)
        elif choice := next((c for c in self.plan.choices if c.pair.needs_move), None):
            self._move_link(choice, targets[choice.pair], now)
        elif may_move:
            self.damping.pays(None, now)

    def _reviews_links(self, now: float) -> bool:
        """Whether links that work may be swapped for others that need no move."""
        short = self._admission.demand_mbps > self._admission.onward_mbps
        newly_short, self._was_short = short and not self._was_short, short
        # That costs nothing, but neighbours that changed together would overshoot.
        if due := now >= self._review_at or newly_short:
            self._review_at = now + self._node.rng.uniform(*_REVIEW_GAP_S)
        return due or now < self._lost_at + 2 * _LINK_HOLD_S

    def _open_cells(self, now: float) -> _Cells:
        cells = self._cells.build(now)
        for interface, led in cells.items():
            options = [
                option
                for option in led.cell.options
                if not self.damping.barred((interface, led.channel(option).subchannels), now)
            ]
            alike = {o.channel: o.prospect for o in options if o.width_mhz == led.cell.width_mhz}
            cells[interface] = led._replace(
                cell=led.cell._replace(options=options, elsewhere=alike)
            )
        return cells

    def _consult(self, targets: dict[Pair, Target], cells: _Cells, now: float) -> Plan:
        """The policy's plan, or the links in use if the policy fails or breaks a rule."""
        self._rng.seed(self.damping.seed)
        try:
            plan = self.policy.decide(self.view, self._rng)
            check(plan, targets, cells)
        except Exception as error:
            if now >= self._complained_at + _REPEAT_ADVICE_S:
                self._complained_at = now
                self._node.outbox.log("error", "policy failed", **failure_fields(error))
            return Plan([Choice(pair, pair.share) for pair in targets if pair.share])
        return plan

    def _split(
        self, choices: list[Choice], targets: dict[Pair, Target], may_change: bool, now: float
    ) -> None:
        choices = sorted((c for c in choices if c.mbps), key=lambda c: -c.mbps)[:MAX_HOPS]
        before = {key for key, hop in self._node.hops.table.items() if hop.share}
        chosen = {targets[choice.pair].link: choice for choice in choices}
        if not chosen and not targets:
            # The neighbours may be between routes. The links are kept for when they are back.
            return
        # Giving a link up costs nobody anything, so that need not wait.
        shedding = chosen.keys() < before and chosen and now >= self._links_held_until
        if chosen.keys() != before and not (may_change or shedding):
            # The links stay, but their shares still follow their capacities.
            kept = {t.link: p for p, t in targets.items() if t.link in before and not p.needs_move}
            chosen = {
                key: Choice(p, max(p.capacity_mbps, 0.01), self._node.hops.table[key].power_dbm)
                for key, p in kept.items()
            }
        total = sum(choice.mbps for choice in chosen.values())
        for key in before - chosen.keys():
            hop = self._node.hops.table[key]
            if not hop.port.moving:
                hop.assign(0.0, hop.power_dbm)
        for (port, neighbour), choice in chosen.items():
            far = targets[choice.pair].far
            address = far.address if far else neighbour.contacts[port].address
            hop = self._node.hops.open(port, neighbour, address, now)
            hop.assign(choice.mbps / total, choice.power_dbm)
            if choice.pair.step is Step.READY:
                hop.set_capacity(choice.mbps)
        self._link_count = len(chosen)
        if chosen.keys() != before:
            self._links_held_until = now + _LINK_HOLD_S * self._node.rng.uniform(0.8, 1.8)
            self._node.outbox.log(
                "info" if self.view.demand_mbps > 0.05 else "debug",
                "next hops chosen",
                via=[
                    f"{c.pair.onward.name} on {c.pair.channel or 'cable'}" for c in chosen.values()
                ],
                shares=[round(c.mbps / total, 2) for c in chosen.values()],
                **self._figures(self.plan.why),
            )

    def _move_link(self, choice: Choice, target: Target, now: float) -> None:
        pair, (port, neighbour, far, channel) = choice.pair, target
        assert far
        capacity_mbps, demand_mbps = self._admission.onward_mbps, self.view.demand_mbps
        gain_mbps = self.plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(pair.capacity_mbps - pair.replaces_mbps, demand_mbps - capacity_mbps)
        why = self._figures(self.plan.why) | {"busy": round(pair.busy, 2)}
        stake_mbps = demand_mbps if self.view.by_load else min(capacity_mbps, demand_mbps)
        bid = Bid((neighbour.name, channel), gain_mbps, stake_mbps, port.mbps, bool(port.clients))
        if not self._worth(bid, port, channel, why, now):
            return
        opening = pair.step is Step.OPEN
        cell = (
            self._negotiation.new_cell(neighbour.name, channel)
            if opening
            else far.cell.at(channel.width_mhz)
        )
        share = choice.mbps / sum(each.mbps for each in self.plan.choices)
        expected_mbps = max(pair.capacity_mbps, min(choice.mbps, pair.rate_mbps))
        move = Move(
            Role.GUEST, port, cell, [neighbour], why, share=share, expected_mbps=expected_mbps
        )
        load_us = share * self._prices.active * pair.packet_us
        airtime = min(min(move.expected_mbps, demand_mbps) / pair.rate_mbps, pair.free)
        if opening:
            propose = partial(self._negotiation.propose, move, "open", airtime, load_us)
            self.intent.declare(move, propose, gain_mbps, now)
        else:
            self._negotiation.propose(move, "join", airtime, load_us, now)

    def _move_cell(self, plan: Plan, cells: _Cells, now: float) -> None:
        assert plan.cell_move
        led, option = cells[plan.cell_move.cell.interface], option_of(plan.cell_move, cells)
        cell, port, channel, busy = led.cell, led.port, led.channel(option), option.prospect.busy
        gain_mbps = plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(cell.rate_mbps * (cell.here.busy - busy), cell.want_mbps - cell.mbps)
        why: dict[str, object] = {
            "why": plan.why,
            "carried_mbps": round(cell.mbps, 1),
            "busy_before": round(cell.here.busy, 2),
            "busy": round(busy, 2),
        }
        stake_mbps = cell.want_mbps if self.view.by_load else cell.mbps
        announced, name = led.can_announce(channel), self._node.settings.name
        disturbed_mbps = 0.0 if announced else port.mbps
        bid = Bid((port.index, channel), gain_mbps, stake_mbps, disturbed_mbps, bool(port.clients))
        if self._worth(bid, port, channel, why, now):
            target = port.cell._replace(channel=channel)
            if not announced and not port.cell.owned_by(name):
                target = self._negotiation.new_cell(name, channel)
            move = Move(Role.LEADER, port, target, led.members, why, announced=announced)
            airtime = min(cell.want_mbps / option.rate_mbps, USABLE - busy)
            propose = partial(
                self._negotiation.propose, move, "switch", max(airtime, 0.0), option.own_us
            )
            self.intent.declare(move, propose, gain_mbps, now)

    def _worth(
        self, bid: Bid, port: Port, channel: Channel, why: dict[str, object], now: float
    ) -> bool:
        why["gain_mbps"] = round(bid.gain_mbps, 1)
        pays = self.damping.pays(bid, now)
        if pays and self.advising:
            self.damping.spend(0, _REPEAT_ADVICE_S, now)
            place = {"interface": port.interface} | log_fields(channel, port.channel)
            self._node.outbox.log("info", "would move", **place, **why)
        return pays and not self.advising

    def _figures(self, why: str) -> dict[str, object]:
        if self._admission.upload.guessed or self._admission.download.guessed:
            why += " (the demand is a guess, since the traffic fills its way out)"
        return {
            "why": why,
            "demand_mbps": round(self.view.demand_mbps, 1),
            "capacity_mbps": round(self._admission.onward_mbps, 1),
        }


def _scarcity(node: Node) -> tuple[float, float]:
    """The rate of an ordinary link, and how crowded the spectrum is."""
    radio = node.radios[-1].radio if node.radios else None
    if radio is None:
        return 0.0, 0.0
    around = node.occupancy.surroundings
    parts = {part for channel in radio.channels for part in channel.subchannels}
    taken = [around.heard.get(part, 0.0) + around.distant.get(part, 0.0) for part in parts]
    quieter = sorted(taken)[: len(taken) // 2 + 1]
    return usual_mbps(radio), min(sum(quieter) / len(quieter) / USABLE, 1.0)


def _foreign_senders(node: Node) -> tuple[dict[int, float], set[int]]:
    """By subchannel, the most that they take at either end of a link; and where our radios are."""
    peers = {neighbour for _, neighbour in (*node.hops.table, *node.upstream.table)}
    most = branch.worst([node.occupancy.foreign, *(n.state.foreign for n in peers if n.state)])
    return most, {part for port in node.radios for part in port.channel.subchannels}
