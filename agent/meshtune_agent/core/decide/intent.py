"""When a router that plans by load may move: one at a time, and not while the dust is settling.

Neighbours that see the same free channel would all go there, and a radar check hides the result for
a minute. So a router first says in its hellos that it *intends* to take new spectrum. Of those who
say so within two hops, the one with the lowest tag goes ahead. The rest wait for the loads to show
what it did, and then think again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from meshtune_agent.core.moves.transaction import Move
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import tag

# An intent crosses two hops and back in this time, even if a hello is lost.
_NOTICE_S = 3.0
# Loads show a change within the first of these. Cells then move before links do, or their members
# would flee one by one from what is about to be mended.
_CELLS_WAIT_S, _LINKS_WAIT_S = 6.0, 11.0


class _Pending(NamedTuple):
    move: Move
    propose: Callable[[float], None]
    at: float


class Intent:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._tag = tag(node.settings.name)
        self._pending: _Pending | None = None
        self._stirred_at = -math.inf
        self._checking: set[object] = set()

    @property
    def declared(self) -> bool:
        return self._pending is not None

    @property
    def awaits_results(self) -> bool:
        """A radar check, here or next door, has yet to end."""
        return bool(self._checking)

    def cells_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._stirred_at + _CELLS_WAIT_S

    def links_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._stirred_at + _LINKS_WAIT_S

    def stir(self, now: float) -> None:
        if self._node.weighs_loads:
            self._stirred_at = now

    def declare(self, move: Move, propose: Callable[[float], None], now: float) -> None:
        if self._node.weighs_loads:
            self._pending = _Pending(move, propose, now + _NOTICE_S)
        else:
            propose(now)

    def nearby(self) -> int:
        """The lowest tag among the neighbours that have declared one. 0 if none has."""
        neighbours = self._node.neighbours.values()
        return min((n.tag for n in neighbours if n.hello and n.hello.intends), default=0)

    def tick(self, now: float) -> None:
        node = self._node
        theirs = (radio for n in node.neighbours.values() if n.state for radio in n.state.radios)
        checking: set[object] = {port for port in node.radios if port.silent}
        checking |= {radio.address for radio in theirs if radio.silent}
        heard = {n.hello.intends_nearby for n in node.neighbours.values() if n.hello}
        rivals = (heard | {self.nearby()}) - {0, self._tag}
        if rivals or self._checking - checking:
            self.stir(now)
        self._checking = checking
        if min(rivals, default=self._tag) < self._tag:
            self._pending = None
        if self._pending and now >= self._pending.at:
            pending, self._pending = self._pending, None
            self.stir(now)
            if self._is_still_possible(pending.move, now):
                pending.propose(now)

    def _is_still_possible(self, move: Move, now: float) -> bool:
        node, port = self._node, move.port
        unchanged = port.cell == move.origin and not port.pinned and not node.is_engaged(port, now)
        present = all(node.neighbours.get(peer.name) is peer for peer in move.peers)
        allowed = node.mode.permits.tuning and move.target.channel in node.channels_for(port, now)
        return unchanged and present and allowed
