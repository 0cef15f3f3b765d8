"""Both ends must agree: proposing moves to neighbours, and answering theirs.

A proposal is repeated until it is answered, and a repeat gets the same answer. An acceptance binds
only for as long as the move could take, so nothing waits on a neighbour that has rebooted.
"""

import math
from typing import Literal

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves.transaction import ASK_S, VERIFY_S, Move, Moves, Phase, Role, follow
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Answer, Cell, Proposal

_ANSWERS_KEPT = 8
# The guest needs this long to drain, retune and peer. After that its probes hold the radio.
_RESERVE_S = 5.0
# An announced switch has happened by now, if it is going to.
_FOLLOW_S = 2.5
# A new load shows in the prices that neighbours have within this time.
_REPRICING_S = 3.0


class _Refusal(Exception):
    pass


class Negotiation:
    def __init__(self, node: Node, moves: Moves) -> None:
        self._node = node
        self._moves = moves
        self._admitted_at: dict[Port, float] = {}
        # The cell that a radio should have followed, and by when.
        self._following: dict[Port, tuple[Cell, float]] = {}

    def is_free(self, port: Port, now: float) -> bool:
        """Whether the radio may go to another mesh now, if those who use it come along."""
        assert port.radio
        return not (port.pinned or port.radio.keeps_mesh or self._node.is_engaged(port, now))

    def can_leave(self, port: Port, now: float) -> bool:
        """Whether it may go alone, without cutting anyone off."""
        return self.is_free(port, now) and not self._node.upstream.on(port)

    def spare_radios(self, now: float) -> list[Port]:
        """The radios that we would open a cell on."""
        node = self._node
        idle = [p for p in node.radios if self.can_leave(p, now) and not node.has_hops(p)]
        free = [port for port in node.radios if not port.pinned]
        if node.is_wired or len(free) == 1:
            return idle
        # A relay keeps one free radio for its own way out.
        guests = any(move.brings_up_a_hop for move in self._moves.active.values())
        return idle if len(idle) > 1 or guests or any(map(node.has_hops, free)) else []

    def new_cell(self, owner: str, channel: Channel) -> Cell:
        host = self._node.neighbours.get(owner)
        return Cell.opened_by(
            host.own_name if host else owner, channel, self._node.rng.getrandbits(24)
        )

    def propose(
        self,
        move: Move,
        step: Literal["open", "join", "switch"],
        airtime: float,
        load_us: float,
        now: float,
    ) -> None:
        switching = step == "switch"
        proposal = Proposal(
            serial=self._moves.serial(),
            step=step,
            cell=move.target.id,
            distance=self._node.feasibility.distance,
            airtime=round(min(airtime, 1.0), 2),
            members=tuple(peer.tag for peer in move.peers) if switching else (),
            width_mhz=move.target.channel.width_mhz,
            leaves=move.origin.mesh_id if switching and not move.announced else None,
            load_us=min(round(load_us), 2**20),
        )
        until = now + ASK_S + _arrival_s(move.port, move.target)
        move.port.plan(move.target, proposal.airtime, until, load_us)
        self._moves.start(move, now, proposal)

    def on_answer(self, neighbour: Neighbour, answer: Answer, now: float) -> None:
        for move in self._asking(neighbour):
            if move.proposal and move.proposal.serial == answer.serial:
                if answer.address:
                    self._moves.accept(move, neighbour, answer.address)
                else:
                    self._moves.drop(move, f"{neighbour.name} refused: {answer.cause}")
        self._moves.advance(now)

    def on_proposal(self, neighbour: Neighbour, proposal: Proposal, now: float) -> None:
        answers = neighbour.answers
        if proposal.serial not in answers:
            if proposal.serial < max(answers, default=0):
                return
            try:
                port = self._accept(neighbour, proposal, now)
                answers[proposal.serial] = Answer(proposal.serial, port.address)
            except _Refusal as refusal:
                answers[proposal.serial] = Answer(proposal.serial, cause=str(refusal))
            if len(answers) > _ANSWERS_KEPT:
                del answers[min(answers)]
        if proposal.step != "follow":
            self._node.outbox.publish(neighbour, answers[proposal.serial])

    def catch_up(self, now: float) -> None:
        """Rejoin any cell whose switch has left our radio behind."""
        for port, (cell, by) in list(self._following.items()):
            if now < by:
                continue
            del self._following[port]
            if port in self._moves.active:
                continue
            port.head_for(None)
            behind = port.cell.id != cell.id and port.cell.mesh_id == cell.mesh_id
            if behind and self._node.mode.permits.tuning:
                why: dict[str, object] = {"why": "its cell switched without it"}
                self._moves.start(Move(Role.STRAGGLER, port, cell, [], why), now)

    def _asking(self, peer: Neighbour) -> list[Move]:
        moves = self._moves.active.values()
        return [move for move in moves if move.phase is Phase.ASKING and peer in move.peers]

    def _accept(self, neighbour: Neighbour, proposal: Proposal, now: float) -> Port:
        if why := self._node.mode.permits.why_not_tune:
            raise _Refusal(why)
        if proposal.step == "follow":
            return self._follow(neighbour, proposal, now)
        if crossed := self._asking(neighbour):
            # The router nearer the exit wins: its cell serves more traffic.
            ours = (self._node.feasibility.distance, self._node.settings.name)
            if ours < (proposal.distance, neighbour.name):
                raise _Refusal("our proposals crossed")
            for move in crossed:
                self._moves.drop(move, "our proposals crossed")
        if proposal.step == "open":
            return self._open(neighbour, proposal, now)
        if proposal.step == "join":
            port = self._busiest([p for p in self._node.radios if p.cell.id == proposal.cell])
            self._admit_one(port, now)
        else:
            port, _ = self._member(neighbour, proposal, now)
            assert port.radio
            if port.radio.keeps_mesh and not self._all_asked(port, neighbour, proposal):
                raise _Refusal("it has peers that would be left behind")
        under_way = self._moves.active.get(port)
        if under_way and not (under_way.role is Role.HOST or port.silent):
            raise _Refusal("its radio is in another move")
        port.reserve(
            until=now + (_arrival_s(port, port.cell) if proposal.step == "join" else _RESERVE_S)
        )
        return port

    def _admit_one(self, port: Port, now: float) -> None:
        """All who ask at once have seen the same low price, and only the first will get it."""
        if self._node.weighs_loads:
            if now < self._admitted_at.get(port, -math.inf) + _REPRICING_S:
                raise _Refusal("another has just joined")
            self._admitted_at[port] = now

    def _follow(self, leader: Neighbour, proposal: Proposal, now: float) -> Port:
        port, cell = self._member(leader, proposal, now)
        assert port.radio
        if proposal.leaves is None:
            self._following[port] = (cell, now if port.radio.keeps_mesh else now + _FOLLOW_S)
            if port not in self._moves.active:
                port.head_for(cell.channel)
            port.reserve(until=now + _RESERVE_S)
            # Peers repeat the announcement, so our own children are being moved too.
            for link in self._node.upstream.on(port):
                if link.neighbour is not leader:
                    self._node.outbox.publish(
                        link.neighbour, follow(self._moves.serial(), cell, None)
                    )
            return port
        hop, move = self._node.hops.table.get((port, leader)), self._moves.active.get(port)
        if move and move.phase is Phase.ASKING:
            self._moves.drop(move, "its branch is moving")
        elif move and move.role is Role.FOLLOWER and move.origin.id == cell.id:
            self._moves.call_back(move, f"{leader.name} went back", now)
        if hop is None or port in self._moves.active:
            raise _Refusal("it is not in that branch")
        why: dict[str, object] = {"why": f"{leader.name} is taking its branch there"}
        move = Move(
            Role.FOLLOWER,
            port,
            cell,
            [leader],
            why,
            share=hop.share or hop.weight,
            expected_mbps=hop.capacity_mbps,
        )
        self._moves.accept(move, leader, hop.address)
        load_us = self._node.loads.onward_us.get(port, 0.0)
        port.plan(cell, port.airtime, now + _arrival_s(port, cell), load_us)
        self._moves.start(move, now)
        return port

    def _member(self, leader: Neighbour, proposal: Proposal, now: float) -> tuple[Port, Cell]:
        """Our radio in the cell that is moving, and where to, if it may go there."""
        mesh_id = proposal.leaves or proposal.cell.mesh_id
        ports = [p for p in self._node.radios if p.cell.mesh_id == mesh_id and not p.base]
        # Radios may share their configured mesh ID, so one with a link to the leader comes first.
        port = self._busiest([p for p in ports if (p, leader) in self._node.hops.table] or ports)
        assert port.radio
        cell = _cell_of(proposal, port)
        returning = port.left == cell.channel
        if port.pinned or not (returning or cell.channel in self._node.channels_for(port, now)):
            raise _Refusal(f"channel {cell.channel} is not open to its radio")
        if port.radio.keeps_mesh and cell.mesh_id != mesh_id:
            raise _Refusal("its radio is in a bridge, and keeps its mesh ID")
        return port, cell

    def _all_asked(self, port: Port, leader: Neighbour, proposal: Proposal) -> bool:
        asked = [n for n in self._node.neighbours.values() if n.tag in proposal.members]
        return port.stations.keys() <= {mac for each in (leader, *asked) for mac in each.macs}

    def _busiest(self, ports: list[Port]) -> Port:
        if not (ports := [port for port in ports if port.address]):
            raise _Refusal("it is no longer in that cell")
        return max(ports, key=lambda port: (self._node.has_hops(port), port.airtime))

    def _open(self, guest: Neighbour, proposal: Proposal, now: float) -> Port:
        cells = {port: _cell_of(proposal, port) for port in self.spare_radios(now) if port.address}
        able = [
            port
            for port, cell in cells.items()
            if cell.channel in self._node.channels_for(port, now)
            and cell.owned_by(self._node.settings.name)
        ]
        if not able:
            raise _Refusal(f"no radio to spare for channel {Channel.of(proposal.cell.subchannel)}")
        # Taking the radio that idles there already keeps two of ours off one channel.
        port = max(able, key=lambda p: (p.channel.overlaps(cells[p].channel), -p.airtime))
        assert port.radio
        cell = cells[port]
        until = now + VERIFY_S + port.radio.radar_check_s(cell.channel)
        port.plan(cell, proposal.airtime, until, proposal.load_us)
        why: dict[str, object] = {"why": f"{guest.name} asked for it"}
        self._moves.start(Move(Role.HOST, port, cell, [guest], why), now)
        return port


def _cell_of(proposal: Proposal, port: Port) -> Cell:
    return proposal.cell.at(proposal.width_mhz or port.home.channel.width_mhz)


def _arrival_s(port: Port, cell: Cell) -> float:
    return _RESERVE_S + (port.radio.radar_check_s(cell.channel) if port.radio else 0.0)
