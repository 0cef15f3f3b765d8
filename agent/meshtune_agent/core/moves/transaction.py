"""The life of one radio's move, from the proposal to a commit or a rollback.

Invariants: a radio has one move at a time; every phase has a deadline; traffic enters the new link
only once probes have crossed it both ways; a move that fails returns to the cell that it left, and
its followers with it.

`negotiation` starts moves and speaks to the other end. The probes are the commit: each end sees
them for itself, so no message has to arrive for the two to agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from meshtune_agent.core.channel import log_fields
from meshtune_agent.core.events import Join, Level, Retuned, SetPower, Switch
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell, Proposal

ASK_S = 2.0
_REPEAT_S = 0.7
_DRAIN_S = 0.3
_RETUNE_S = 10.0
# Peering takes up to 2 s on an open mesh, and 4 s with SAE.
VERIFY_S = 8.0

_POLL_S = 0.1
# While the radio listens for radar, only a reading can bring news.
_SILENT_POLL_S = 1.0


class Role(Enum):
    """The value is the event that is logged when the move commits."""

    # Takes its radio to a next hop's cell.
    GUEST = "link moved"
    # Opens a cell for a guest.
    HOST = "cell opened"
    # Moves its whole cell.
    LEADER = "cell moved"
    # Goes where its next hop in the cell is going.
    FOLLOWER = "branch followed"
    # Catches up with a cell that moved without it, or returns to the configured one.
    STRAGGLER = "radio rejoined"


class Phase(Enum):
    ASKING = auto()
    # The radio's traffic goes to other links.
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
    # For a guest or a follower: what is expected of the new link.
    share: float = 0.0
    expected_mbps: float = 0.0
    # For a leader: one channel switch announcement moves every radio.
    announced: bool = False
    origin: Cell = field(init=False)
    # Those that reach the exit through this radio, and are told to come along.
    followers: list[Neighbour] = field(default_factory=list)
    phase: Phase = Phase.ASKING
    deadline: float = math.inf
    repeat_at: float = 0.0
    # The address of each peer that has accepted.
    accepted: dict[Neighbour, str] = field(default_factory=dict)
    failure: str | None = None

    def __post_init__(self) -> None:
        self.origin = self.port.cell

    @property
    def brings_up_a_hop(self) -> bool:
        return self.role in (Role.GUEST, Role.FOLLOWER)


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
        # What each phase does when it is looked at before its deadline, and at its deadline.
        self._phases: dict[Phase, tuple[_Step, _Step]] = {
            Phase.ASKING: (self._ask, self._ask),
            Phase.DRAINING: (_wait, self._retune),
            Phase.RETUNING: (_wait, self._give_up_on_radio),
            Phase.VERIFYING: (self._verify, self._verify),
            Phase.RETURNING: (_wait, self._roll_back),
        }

    def serial(self) -> int:
        self._serial += 1
        return self._serial

    def settled(self) -> None:
        self.changed = False

    def accept(self, move: Move, peer: Neighbour, address: str) -> None:
        move.accepted[peer] = address

    def start(self, move: Move, now: float, proposal: Proposal | None = None) -> None:
        """With no proposal, nobody is asked."""
        self.active[move.port], move.proposal = move, proposal
        move.port.head_for(move.target.channel)
        move.deadline = now + ASK_S
        # A follower has its answer already, and drains as a guest does.
        if proposal is None and move.role is not Role.FOLLOWER:
            self._retune(move, now)
        self.advance(now)

    def drop(self, move: Move, cause: str) -> None:
        """End a move that has not yet touched the radio."""
        move.failure = cause
        self._end(move, "debug", "move dropped")

    def call_back(self, move: Move, cause: str, now: float) -> None:
        if move.phase is Phase.VERIFYING:
            self._return(move, cause, now)

    def on_retuned(self, port: Port, event: Retuned, now: float) -> None:
        move = self.active.get(port)
        if move is None or move.phase not in (Phase.RETUNING, Phase.RETURNING):
            return
        port.note_retune(now)
        if move.phase is Phase.RETURNING:
            if not event.error:
                port.learn_cell(move.origin)
            self._roll_back(move, now)
        elif event.error:
            self._return(move, f"the radio refused: {event.error}", now)
        else:
            self._arrive(move, now)
        self.advance(now)

    def advance(self, now: float) -> None:
        for move in list(self.active.values()):
            in_time, too_late = self._phases[move.phase]
            (in_time if now < move.deadline else too_late)(move, now)
        soonest = min((move.deadline for move in self.active.values()), default=math.inf)
        silent = all(port.silent for port in self.active)
        self._deadline = min(soonest, now + (_SILENT_POLL_S if silent else _POLL_S))

    def deadline(self) -> float:
        return self._deadline if self.active else math.inf

    def _ask(self, move: Move, now: float) -> None:
        waiting = [peer for peer in move.peers if peer not in move.accepted]
        if not waiting and move.role is Role.LEADER:
            # Its links are its members', which drain themselves or are hardly interrupted.
            self._retune(move, now)
        elif not waiting:
            move.port.set_moving(True)
            hops = self._node.hops.table.values()
            in_use = any(hop.weight for hop in hops if hop.port is move.port)
            self._enter(move, Phase.DRAINING, now + _DRAIN_S if in_use else now)
        elif now >= move.deadline:
            self.drop(move, f"no answer from {waiting[0].name}")
        elif now >= move.repeat_at and move.proposal:
            move.repeat_at = now + _REPEAT_S
            for peer in waiting:
                self._node.outbox.publish(peer, move.proposal)

    def _retune(self, move: Move, now: float) -> None:
        if move.role is Role.LEADER:
            move.followers = move.peers
        elif move.brings_up_a_hop or self._flees_radar(move):
            move.followers = [link.neighbour for link in self._node.upstream.on(move.port)]
        self._tune(move, move.origin, move.target)
        self._enter(move, Phase.RETUNING, now + _RETUNE_S)

    def _flees_radar(self, move: Move) -> bool:
        """Those behind it may be too far from the radar to have heard of it."""
        return move.origin.has_owner and self._node.has_radar(move.port, move.origin.channel)

    def _arrive(self, move: Move, now: float) -> None:
        port = move.port
        assert port.radio
        port.learn_cell(move.target)
        wait_s = VERIFY_S + port.radio.silence_s(move.target.channel)
        self._enter(move, Phase.VERIFYING, now + wait_s)
        if move.brings_up_a_hop:
            hop = self._node.hops.open(port, move.peers[0], move.accepted[move.peers[0]], now)
            hop.keep_trying(until=move.deadline + 1)
            hop.set_capacity(move.expected_mbps)

    def _verify(self, move: Move, now: float) -> None:
        if move.role is Role.STRAGGLER:
            self._commit(move)
        elif self._node.has_radar(move.port, move.target.channel):
            # So that those beyond our neighbours, who are in the same move, hear of it too.
            self._node.occupancy.note_radar(move.port, move.target.channel, now)
            self._return(move, "radar was detected", now)
        elif self._link_is_up(move, now):
            self._commit(move)
        elif now >= move.deadline:
            self._return(move, "the link did not come up both ways", now)

    def _give_up_on_radio(self, move: Move, now: float) -> None:
        self._return(move, "the radio did not answer", now)

    def _return(self, move: Move, cause: str, now: float) -> None:
        move.failure = cause
        self._tune(move, move.target, move.origin)
        self._enter(move, Phase.RETURNING, now + _RETUNE_S)

    def _roll_back(self, move: Move, _now: float) -> None:
        self._end(move, "warning", "move rolled back")

    def _tune(self, move: Move, old: Cell, new: Cell) -> None:
        port, outbox = move.port, self._node.outbox
        assert port.radio
        power_dbm = port.radio.power_on(new.channel)
        if power_dbm < port.power_dbm:
            self._set_power(port, power_dbm)
        for peer in move.followers:
            leaves = None if move.announced else old.mesh_id
            outbox.publish(peer, follow(self.serial(), new, leaves))
        port.note_order(new.channel)
        if move.announced:
            outbox.add(Switch(port.interface, new.channel))
        else:
            if move.target.mesh_id != move.origin.mesh_id or move.role is not Role.STRAGGLER:
                port.set_moving(True)
                self._node.drop_links(port)
            outbox.add(Join(port.interface, new.mesh_id, new.channel))
        # More may be legal only on the new channel, so that waits until the radio is there.
        if power_dbm > port.power_dbm:
            self._set_power(port, power_dbm)

    def _set_power(self, port: Port, power_dbm: int) -> None:
        port.note_power(power_dbm)
        self._node.outbox.add(SetPower(port.interface, power_dbm))

    def _link_is_up(self, move: Move, now: float) -> bool:
        port, upstream = move.port, self._node.upstream
        # A radio may say yes and stay where it is, and an announcement takes effect only later.
        if (
            port.reading is None
            or Cell(port.reading.mesh_id, port.reading.channel).id != move.target.id
        ):
            port.note_retune(now)
            return False
        if move.brings_up_a_hop:
            hop = self._node.hops.table.get((port, move.peers[0]))
            return hop is not None and hop.verified
        if move.role is Role.HOST:
            return bool(upstream.on(port))
        assert port.radio
        if port.radio.keeps_mesh:
            since = port.retuned_at + 1.0
            return all(peer.station(port) and peer.heard_at > since for peer in move.peers)
        back = {link.neighbour for link in upstream.on(port) if link.probed_at > port.retuned_at}
        # One that was left behind rejoins by itself, and is no reason to move the rest again.
        count, half = len(back.intersection(move.peers)), len(move.peers) / 2
        return count > half or (count == half and now >= move.deadline)

    def _commit(self, move: Move) -> None:
        if move.brings_up_a_hop:
            hop = self._node.hops.table[move.port, move.peers[0]]
            hop.assign(move.share, hop.power_dbm)
        if move.role in (Role.GUEST, Role.LEADER):
            self.committed += 1
        self._end(move, "info", move.role.value)

    def _enter(self, move: Move, phase: Phase, deadline: float) -> None:
        move.phase, move.deadline, self.changed = phase, deadline, True

    def _end(self, move: Move, level: Level, event: str) -> None:
        port = move.port
        del self.active[port]
        port.set_moving(False)
        port.head_for(None)
        self.changed = True
        self.ended.append(move)
        fields = {"interface": port.interface} | log_fields(
            move.target.channel, move.origin.channel
        )
        fields["peers"] = [peer.name for peer in move.peers]
        failure = {"cause": move.failure} if move.failure else {}
        self._node.outbox.log(level, event, **fields, **failure, **move.why)


_Step = Callable[[Move, float], None]


def _wait(_move: Move, _now: float) -> None:
    pass


def follow(serial: int, cell: Cell, leaves: str | None) -> Proposal:
    return Proposal(serial, "follow", cell.id, 0, width_mhz=cell.channel.width_mhz, leaves=leaves)
