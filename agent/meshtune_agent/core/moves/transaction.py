"""The life of one radio's move, from the proposal to a commit or a rollback.

Invariants: a radio has one move at a time; every phase has a deadline; traffic enters the new link
only once probes have crossed it both ways; a move that fails returns to the cell that it left.

    ASKING     all accept -> DRAINING      refusal or timeout -> dropped, nothing has changed
    DRAINING   timeout    -> RETUNING      the radio's traffic has gone to other links
    RETUNING   done       -> VERIFYING     error or timeout   -> RETURNING
    VERIFYING  probed     -> committed     timeout            -> RETURNING
    RETURNING  done or timeout -> rolled back

`negotiation` starts moves and speaks to the other end. The probes are the commit: each end sees
them for itself, so no message has to arrive for the two to agree.
"""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from meshtune_agent.core.events import Join, Level, Retuned, SetPower, Switch
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import Cell, Proposal

ASK_S = 2.0
_REPEAT_S = 0.7
_DRAIN_S = 0.3
_RETUNE_S = 10.0
# Peering takes up to 2 s on an open mesh, and 4 s with SAE.
VERIFY_S = 8.0
_RADAR_CHECK_S = 70.0
_POLL_S = 0.1


class Role(Enum):
    # Takes its radio to a next hop's cell.
    GUEST = auto()
    # Opens a cell for a guest.
    HOST = auto()
    # Moves its whole cell by announcement.
    LEADER = auto()
    # Catches up with a cell that moved without it, or returns to the configured one.
    STRAGGLER = auto()


class Phase(Enum):
    ASKING = auto()
    DRAINING = auto()
    RETUNING = auto()
    VERIFYING = auto()
    RETURNING = auto()


@dataclass(slots=True, eq=False)
class Move:
    role: Role
    port: Port
    target: Cell
    peers: list[Neighbour]
    # The reason and its figures, for the log.
    why: dict[str, object]
    proposal: Proposal | None = None
    # For a guest: what the policy expects of the new link.
    share: float = 0.0
    expected_mbps: float = 0.0
    origin: Cell = field(init=False)
    phase: Phase = Phase.ASKING
    deadline: float = math.inf
    repeat_at: float = 0.0
    # The address of each peer that has accepted.
    accepted: dict[Neighbour, str] = field(default_factory=dict)
    failure: str | None = None

    def __post_init__(self) -> None:
        self.origin = self.port.cell


class Moves:
    def __init__(self, node: Node) -> None:
        self.active: dict[Port, Move] = {}
        # Ended since the last look, for the damping to learn from.
        self.ended: list[Move] = []
        self.committed = 0
        self.changed = False
        self._node = node
        self._serial = 0
        self._deadline = math.inf

    def serial(self) -> int:
        self._serial += 1
        return self._serial

    def settled(self) -> None:
        self.changed = False

    def accept(self, move: Move, peer: Neighbour, address: str) -> None:
        move.accepted[peer] = address

    def start(self, move: Move, now: float, proposal: Proposal | None = None) -> None:
        self.active[move.port], move.proposal = move, proposal
        move.deadline = now + ASK_S
        if move.proposal is None:
            self._retune(move, now)
        self.advance(now)

    def drop(self, move: Move, cause: str) -> None:
        """End a move that has not yet touched the radio."""
        move.failure = cause
        self._end(move, "debug", "move dropped")

    def on_retuned(self, port: Port, event: Retuned, now: float) -> None:
        move = self.active.get(port)
        if move is None or move.phase not in (Phase.RETUNING, Phase.RETURNING):
            return
        port.note_retune(now)
        if move.phase is Phase.RETURNING:
            if not event.error:
                port.learn_cell(move.origin)
            self._end(move, "warning", "move rolled back")
        elif event.error:
            self._return(move, f"the radio refused: {event.error}", now)
        else:
            port.learn_cell(move.target)
            assert port.radio
            wait_s = VERIFY_S + (
                _RADAR_CHECK_S if move.target.channel in port.radio.dfs_channels else 0.0
            )
            self._enter(move, Phase.VERIFYING, now + wait_s)
            if move.role is Role.GUEST:
                hop = self._node.hops.open(port, move.peers[0], move.accepted[move.peers[0]], now)
                hop.keep_trying(until=move.deadline + 1)
                hop.set_capacity(move.expected_mbps)
        self.advance(now)

    def advance(self, now: float) -> None:
        for move in list(self.active.values()):
            if move.phase is Phase.ASKING:
                self._ask(move, now)
            elif move.phase is Phase.VERIFYING and self._verified(move, now):
                self._commit(move)
            elif now >= move.deadline:
                self._time_out(move, now)
        soonest = min((move.deadline for move in self.active.values()), default=math.inf)
        self._deadline = min(soonest, now + _POLL_S)

    def deadline(self) -> float:
        return self._deadline if self.active else math.inf

    def _ask(self, move: Move, now: float) -> None:
        waiting = [peer for peer in move.peers if peer not in move.accepted]
        if not waiting and move.role is Role.LEADER:
            # An announced switch interrupts traffic for less time than a drain would.
            self._retune(move, now)
        elif not waiting:
            move.port.set_moving(True)
            in_use = any(
                hop.weight for hop in self._node.hops.table.values() if hop.port is move.port
            )
            self._enter(move, Phase.DRAINING, now + _DRAIN_S if in_use else now)
        elif now >= move.deadline:
            self.drop(move, f"no answer from {waiting[0].name}")
        elif now >= move.repeat_at and move.proposal:
            move.repeat_at = now + _REPEAT_S
            for peer in waiting:
                self._node.outbox.publish(peer, move.proposal)

    def _time_out(self, move: Move, now: float) -> None:
        if move.phase is Phase.DRAINING:
            self._retune(move, now)
        elif move.phase is Phase.RETURNING:
            self._end(move, "warning", "move rolled back")
        elif move.phase is Phase.RETUNING:
            self._return(move, "the radio did not answer", now)
        else:
            self._return(move, "the link did not come up both ways", now)

    def _retune(self, move: Move, now: float) -> None:
        self._tune(move, move.target)
        self._enter(move, Phase.RETUNING, now + _RETUNE_S)

    def _return(self, move: Move, cause: str, now: float) -> None:
        move.failure = cause
        self._tune(move, move.origin)
        self._enter(move, Phase.RETURNING, now + _RETUNE_S)

    def _tune(self, move: Move, cell: Cell) -> None:
        port = move.port
        assert port.radio
        if port.power_dbm != port.radio.power_dbm:
            port.note_power(port.radio.power_dbm)
            self._node.outbox.add(SetPower(port.interface, port.power_dbm))
        if move.role is Role.LEADER:
            for peer in move.peers:
                self._node.outbox.publish(peer, Proposal(self.serial(), "follow", cell, 0))
            self._node.outbox.add(Switch(port.interface, cell.channel))
            return
        if move.target.mesh_id != move.origin.mesh_id or move.role is not Role.STRAGGLER:
            port.set_moving(True)
            self._node.drop_links(port)
        self._node.outbox.add(Join(port.interface, cell.mesh_id, cell.channel))

    def _verified(self, move: Move, now: float) -> bool:
        port = move.port
        if move.role is Role.STRAGGLER:
            return True
        # A radio may say yes and stay where it is, and an announcement takes effect only later.
        if port.reading is None or Cell(port.reading.mesh_id, port.reading.channel) != move.target:
            port.note_retune(now)
            return False
        if move.role is Role.GUEST:
            hop = self._node.hops.table.get((port, move.peers[0]))
            return hop is not None and hop.verified
        if move.role is Role.HOST:
            return bool(self._node.upstream.on(port))
        assert port.radio
        if port.radio.keeps_mesh:
            since = port.retuned_at + 1.0
            return all(peer.station(port) and peer.heard_at > since for peer in move.peers)
        back = {f.neighbour for f in self._node.upstream.on(port) if f.probed_at > port.retuned_at}
        # One that was left behind rejoins by itself, and is no reason to move the rest again.
        count, half = len(back.intersection(move.peers)), len(move.peers) / 2
        return count > half or (count == half and now >= move.deadline)

    def _commit(self, move: Move) -> None:
        if move.role is Role.GUEST:
            hop = self._node.hops.table[move.port, move.peers[0]]
            hop.assign(move.share, hop.power_dbm)
        if move.role in (Role.GUEST, Role.LEADER):
            self.committed += 1
        self._end(move, "info", _COMMITS[move.role])

    def _enter(self, move: Move, phase: Phase, deadline: float) -> None:
        move.phase, move.deadline, self.changed = phase, deadline, True

    def _end(self, move: Move, level: Level, event: str) -> None:
        del self.active[move.port]
        move.port.set_moving(False)
        self.changed = True
        self.ended.append(move)
        fields = {
            "interface": move.port.interface,
            "channel": move.target.channel,
            "was": move.origin.channel,
            "peers": [peer.name for peer in move.peers],
        }
        failure = {"cause": move.failure} if move.failure else {}
        self._node.outbox.log(level, event, **fields, **failure, **move.why)


_COMMITS = {
    Role.GUEST: "link moved",
    Role.HOST: "cell opened",
    Role.LEADER: "cell moved",
    Role.STRAGGLER: "radio rejoined",
}
