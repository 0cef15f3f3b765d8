"""Turns the move that a policy wants into a plan, with a bid for the gate."""

from collections.abc import Mapping
from dataclasses import replace

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.decide.pairs import Target
from meshtune_agent.core.decide.validation import option_of
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move.gate import Bid
from meshtune_agent.core.move.mover import Mover
from meshtune_agent.core.move.part import Figures, NextHop, Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.admission import Admission
from meshtune_agent.core.sensing.interference import USABLE
from meshtune_agent.core.view import CellOption, Choice, Pair, Plan, Step, View
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope


class Proposals:
    def __init__(self, node: Node, mover: Mover, admission: Admission) -> None:
        self._node, self._mover, self._admission = node, mover, admission

    def of(self, view: View, plan: Plan, targets: Mapping[Pair, Target]) -> tuple[Part, Bid] | None:
        ports = {port.interface: port for port in self._node.radios}
        if move := plan.cell_move:
            return self._cell(view, plan, ports[move.cell.interface], option_of(move, view.cells))
        if plan.leave and plan.leave in view.may_leave:
            port = ports[plan.leave]
            part = self._mover.draft(port, port.home, Scope.BRANCH, Grounds.AUTOMATIC, plan.why)
            return self._bid(part, port.interface, plan.gain_mbps or 0.0, view.demand_mbps, 0, 0)
        choice = next((c for c in plan.choices if c.pair.needs_move), None)
        return choice and self._link(view, plan, choice, targets[choice.pair])

    def _link(self, view: View, plan: Plan, choice: Choice, target: Target) -> tuple[Part, Bid]:
        pair, (port, neighbour, far, channel) = choice.pair, target
        assert far
        capacity_mbps, demand_mbps = self._admission.onward_mbps, view.demand_mbps
        gain_mbps = plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(pair.capacity_mbps - pair.replaces_mbps, demand_mbps - capacity_mbps)
        opening = pair.step is Step.OPEN
        cell = self._new_cell(neighbour, channel) if opening else far.cell
        share = choice.mbps / sum(each.mbps for each in plan.choices)
        mbps = max(pair.capacity_mbps, min(choice.mbps, pair.rate_mbps))
        airtime = min(min(mbps, self._admission.busy_mbps) / pair.rate_mbps, pair.free)
        load_us = share * self._node.loads.active * pair.packet_us
        why, said = figures(plan.why, self._admission)
        if channel == port.channel:
            why += f"; it keeps its channel, in a cell with {neighbour.name}"
        part = replace(
            self._mover.draft(port, cell, Scope.LINK, Grounds.AUTOMATIC, why),
            next_hop=NextHop(neighbour.name, share, mbps),
            figures=said | {"busy": round(pair.busy, 2)},
        )
        stake_mbps = demand_mbps if view.by_load else min(capacity_mbps, demand_mbps)
        return self._bid(part, neighbour.name, gain_mbps, stake_mbps, airtime, load_us)

    def _cell(self, view: View, plan: Plan, port: Port, option: CellOption) -> tuple[Part, Bid]:
        cell = next(each for each in view.cells if each.interface == port.interface)
        channel, busy = Channel(port.channel.band, *option[:2]), option.prospect.busy
        gain_mbps = plan.gain_mbps
        if gain_mbps is None:
            gain_mbps = min(cell.rate_mbps * (cell.here.busy - busy), cell.want_mbps - cell.mbps)
        target = port.cell.on(channel)
        if not port.cell.owned_by(self._node.settings.name):
            target = self._new_cell(None, channel)
        part = self._mover.draft(port, target, Scope.BRANCH, Grounds.AUTOMATIC, plan.why)
        before = {"carried_mbps": round(cell.mbps, 1), "busy_before": round(cell.here.busy, 2)}
        part.figures.update(before, busy=round(busy, 2))
        airtime = max(min(cell.want_mbps / option.rate_mbps, USABLE - busy), 0.0)
        stake_mbps = cell.want_mbps if view.by_load else cell.mbps
        return self._bid(part, port.interface, gain_mbps, stake_mbps, airtime, option.own_us)

    def _bid(
        self, part: Part, name: str, gain_mbps: float, stake_mbps: float, airtime: float, us: float
    ) -> tuple[Part, Bid]:
        port, channel = part.port, part.target.channel
        part = part.amended(airtime=round(min(airtime, 1.0), 2), load_us=min(round(us), 2**20))
        part.figures.update(gain_mbps=round(gain_mbps, 1) or round(gain_mbps, 3))
        outage_s = self._node.outages.absence_s(port, channel)
        bid = Bid(name, gain_mbps, stake_mbps, port.mbps, outage_s, bool(port.clients))
        return part, bid

    def _new_cell(self, host: Neighbour | None, channel: Channel) -> Cell:
        owner = host.own_name if host else self._node.settings.name
        return Cell.opened_by(owner, channel, self._node.rng.getrandbits(24))


def figures(why: str, admission: Admission) -> tuple[str, Figures]:
    """A reason for the log, and the figures behind it."""
    if admission.is_guessing:
        why = f"{why} (the demand is a guess, since the traffic fills its way out)"
    return why, {
        "demand_mbps": round(admission.busy_mbps, 1),
        "capacity_mbps": round(admission.onward_mbps, 1),
    }
