"""Both ends must agree: proposing moves to neighbours, and answering theirs.

A proposal is repeated until it is answered, and a repeat gets the same answer. An acceptance binds
only for as long as the move could take, so nothing waits on a neighbour that has rebooted.
"""

from typing import Literal

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves.transaction import ASK_S, VERIFY_S, Move, Moves, Phase, Role
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import Answer, Cell, Proposal, tag

_ANSWERS_KEPT = 8
# The guest needs this long to drain, retune and peer. After that its probes hold the radio.
_RESERVE_S = 5.0
# An announced switch has happened by now, if it is going to.
_FOLLOW_S = 2.5


class _Refusal(Exception):
    pass


class Negotiation:
    def __init__(self, node: Node, moves: Moves) -> None:
        self._node = node
        self._moves = moves
        # The cell that a radio should have followed, and by when.
        self._following: dict[Port, tuple[Cell, float]] = {}

    def has_hops(self, port: Port) -> bool:
        return any(hop.port is port and hop.share for hop in self._node.hops.table.values())

    def in_use(self, port: Port, now: float) -> bool:
        engaged = port in self._moves.active or now < port.reserved_until
        return engaged or self.has_hops(port) or bool(self._node.upstream.on(port))

    def can_leave(self, port: Port, now: float) -> bool:
        """Whether the radio may go to another cell without cutting anyone off."""
        assert port.radio
        engaged = port in self._moves.active or now < port.reserved_until
        return not (port.pinned or port.radio.keeps_mesh or engaged or self._node.upstream.on(port))

    def channels_for(self, port: Port, now: float) -> list[int]:
        """Where the radio may go: not where another of ours works, or is about to."""
        assert port.radio
        others = [
            p for p in self._node.radios if p is not port and (p.pinned or self.in_use(p, now))
        ]
        taken = {other.cell.channel for other in others}
        taken |= {m.target.channel for m in self._moves.active.values() if m.port is not port}
        taken |= {cell.channel for p, (cell, _) in self._following.items() if p is not port}
        return [c for c in port.radio.channels if c not in taken and c not in port.banned]

    def spare_radios(self, now: float) -> list[Port]:
        """The radios that we would open a cell on."""
        idle = [p for p in self._node.radios if self.can_leave(p, now) and not self.has_hops(p)]
        free = [port for port in self._node.radios if not port.pinned]
        wired = any(successor.port.radio is None for successor in self._node.feasibility.successors)
        if self._node.feasibility.is_exit or wired or len(free) == 1:
            return idle
        # A relay keeps one free radio for its own way out.
        guests = {m.port for m in self._moves.active.values() if m.role is Role.GUEST}
        return idle if len(idle) > 1 or guests or any(map(self.has_hops, free)) else []

    def new_cell(self, owner: Neighbour, channel: int) -> Cell:
        return Cell.opened_by(owner.name, channel, self._node.rng.getrandbits(24))

    def propose(
        self, move: Move, step: Literal["open", "join", "switch"], airtime: float, now: float
    ) -> None:
        airtime = round(min(airtime, 1.0), 2)
        serial = self._moves.serial()
        members = tuple(tag(peer.name) for peer in move.peers) if step == "switch" else ()
        distance = self._node.feasibility.distance
        proposal = Proposal(serial, step, move.target, distance, airtime, members)
        move.port.plan(move.target, airtime, until=now + ASK_S + _RESERVE_S)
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
            behind = port.cell != cell and port.cell.mesh_id == cell.mesh_id
            if (
                behind
                and port not in self._moves.active
                and not self._node.mode.permits.why_not_tune
            ):
                why: dict[str, object] = {"why": "its cell switched without it"}
                self._moves.start(Move(Role.STRAGGLER, port, cell, [], why), now)

    def _asking(self, peer: Neighbour) -> list[Move]:
        moves = self._moves.active.values()
        return [move for move in moves if move.phase is Phase.ASKING and peer in move.peers]

    def _accept(self, neighbour: Neighbour, proposal: Proposal, now: float) -> Port:
        if self._node.mode.permits.why_not_tune:
            raise _Refusal(self._node.mode.permits.why_not_tune)
        crossed = self._asking(neighbour)
        if crossed and proposal.step != "follow":
            # The router nearer the exit wins: its cell serves more traffic.
            if (self._node.feasibility.distance, self._node.settings.name) < (
                proposal.distance,
                neighbour.name,
            ):
                raise _Refusal("our proposals crossed")
            for move in crossed:
                self._moves.drop(move, "our proposals crossed")
        if proposal.step == "open":
            return self._open(neighbour, proposal, now)
        port = self._radio_in(proposal.cell, any_channel=proposal.step != "join")
        if proposal.step != "join" and (
            port.pinned or proposal.cell.channel not in self.channels_for(port, now)
        ):
            raise _Refusal(f"channel {proposal.cell.channel} is not open to its radio")
        bridged = port.radio is not None and port.radio.keeps_mesh
        if proposal.step == "follow":
            self._following[port] = (proposal.cell, now if bridged else now + _FOLLOW_S)
        elif bridged and not self._all_asked(port, neighbour, proposal):
            raise _Refusal("it has peers that would be left behind")
        elif port in self._moves.active and self._moves.active[port].role is not Role.HOST:
            raise _Refusal("its radio is in another move")
        port.reserve(until=now + _RESERVE_S)
        return port

    def _all_asked(self, port: Port, leader: Neighbour, proposal: Proposal) -> bool:
        asked = [n for n in self._node.neighbours.values() if tag(n.name) in proposal.members]
        return port.stations.keys() <= {mac for each in (leader, *asked) for mac in each.macs}

    def _radio_in(self, cell: Cell, any_channel: bool) -> Port:
        """Radios may share their configured mesh ID, so one that is in use comes first."""
        ports = [p for p in self._node.radios if p.cell.mesh_id == cell.mesh_id and p.address]
        ports = [p for p in ports if (not p.base if any_channel else p.cell == cell)]
        if not ports:
            raise _Refusal("it is no longer in that cell")
        return max(ports, key=lambda port: (self.has_hops(port), port.airtime))

    def _open(self, guest: Neighbour, proposal: Proposal, now: float) -> Port:
        channel = proposal.cell.channel
        able = [p for p in self.spare_radios(now) if channel in self.channels_for(p, now)]
        able = [port for port in able if port.address]
        if not able or not proposal.cell.owned_by(self._node.settings.name):
            raise _Refusal(f"no radio to spare for channel {channel}")
        # Taking the radio that idles there already keeps two of ours off one channel.
        port = max(able, key=lambda p: (p.cell.channel == channel, -p.airtime))
        port.plan(proposal.cell, proposal.airtime, until=now + VERIFY_S)
        why: dict[str, object] = {"why": f"{guest.name} asked for it"}
        self._moves.start(Move(Role.HOST, port, proposal.cell, [guest], why), now)
        return port
