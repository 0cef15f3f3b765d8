"""When a router that plans by load may move: one at a time, and not while the dust is settling.

Neighbours that see the same free channel would all go there, and a radar check hides the result for
a minute. So a router first says in its hellos that it *intends* to take new spectrum. Of those who
say so within two hops, the one with most to gain goes ahead. The rest wait for the loads to show
what it did, and then think again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from meshtune_agent.core.moves.transaction import Move
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import tag

# An intent crosses two hops and back in this time, even if a hello is lost.
_NOTICE_S = 3.0
# Loads show a change within the first of these. Cells then move before links do, or their members
# would flee one by one from what is about to be mended.
_CELLS_WAIT_S, _LINKS_WAIT_S = 6.0, 11.0


_TIES = 2**24


class _Pending(NamedTuple):
    move: Move
    propose: Callable[[float], None]
    at: float


class Intent:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._tie_break = tag(node.settings.name) % _TIES + 1
        # Of our latest intent, which neighbours go on repeating for a moment.
        self._rank = 0
        self._pending: _Pending | None = None
        self._held_at = -math.inf
        self._checking: set[object] = set()

    @property
    def rank(self) -> int:
        """The lowest goes first. 0 while we intend nothing."""
        return self._rank if self._pending else 0

    @property
    def awaits_results(self) -> bool:
        """A radar check, here or next door, has yet to end."""
        return bool(self._checking)

    def cells_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._held_at + _CELLS_WAIT_S

    def links_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._held_at + _LINKS_WAIT_S

    def hold_off(self, now: float) -> None:
        if self._node.weighs_loads:
            self._held_at = now

    def declare(
        self, move: Move, propose: Callable[[float], None], gain_mbps: float, now: float
    ) -> None:
        if self._node.weighs_loads:
            self._pending = _Pending(move, propose, now + _NOTICE_S)
            urgency = min(round(4 * math.log2(1 + gain_mbps)), 254)
            self._rank = (254 - urgency) * _TIES + self._tie_break
        else:
            propose(now)

    def nearby(self) -> int:
        """The lowest rank among the neighbours' intents. 0 if they have none."""
        hellos = (n.hello for n in self._node.neighbours.values() if n.hello)
        return min((hello.intends for hello in hellos if hello.intends), default=0)

    def tick(self, now: float) -> None:
        node = self._node
        theirs = (radio for n in node.neighbours.values() if n.state for radio in n.state.radios)
        checking: set[object] = {port for port in node.radios if port.silent}
        checking |= {radio.address for radio in theirs if radio.silent}
        heard = {n.hello.intends_nearby for n in node.neighbours.values() if n.hello}
        rivals = (heard | {self.nearby()}) - {0, self._rank}
        if rivals or self._checking - checking:
            self.hold_off(now)
        self._checking = checking
        if rivals and min(rivals) < self._rank:
            self._pending = None
        if self._pending and now >= self._pending.at:
            pending, self._pending = self._pending, None
            self.hold_off(now)
            if self._is_still_possible(pending.move, now):
                pending.propose(now)

    def _is_still_possible(self, move: Move, now: float) -> bool:
        node, port = self._node, move.port
        unchanged = port.cell == move.origin and not port.pinned and not node.is_engaged(port, now)
        present = all(node.neighbours.get(peer.name) is peer for peer in move.peers)
        allowed = node.mode.permits.tuning and move.target.channel in node.channels_for(port, now)
        return unchanged and present and allowed
