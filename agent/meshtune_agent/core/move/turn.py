"""When a router that plans by load may move: one at a time, and not while the dust is settling.

Neighbours that see the same free channel would all go there, and a radar check hides the result for
a minute. So a router first says in its hellos that it intends to take new spectrum. Of those who
say so within two hops, the one with most to gain goes ahead. The rest wait for the loads to show
what it did, and then think again.
"""

import math

from meshtune_agent.core.move.part import Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import tag

# An intent crosses two hops and back in this time, even if a hello is lost.
_NOTICE_S = 3.0
# Loads show a change within the first of these. Cells then move before links do, or their members
# would flee one by one from what is about to be mended.
_CELLS_WAIT_S, _LINKS_WAIT_S = 6.0, 11.0


class Turn:
    def __init__(self, node: Node) -> None:
        # A plan or a radar check, here or next door, has yet to end.
        self.awaits_results = False
        self._node = node
        # Of our latest intent, which neighbours go on repeating for a moment.
        self._rank = 0
        self._pending: Part | None = None
        self._due = self._held_at = -math.inf

    @property
    def rank(self) -> int:
        """The lowest goes first. 0 while we intend nothing."""
        return self._rank if self._pending else 0

    def cells_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._held_at + _CELLS_WAIT_S

    def links_may_move(self, now: float) -> bool:
        return not self._pending and now >= self._held_at + _LINKS_WAIT_S

    def hold_off(self, now: float) -> None:
        if self._node.weighs_loads:
            self._held_at = now

    def ask(self, part: Part, gain_mbps: float, now: float) -> None:
        self._pending, self._due = part, now + _NOTICE_S
        urgency = min(round(4 * math.log2(1 + gain_mbps)), 254)
        # Names break ties.
        self._rank = (254 - urgency << 24) + (tag(self._node.settings.name) >> 8) + 1

    def nearby(self) -> int:
        """The lowest rank among the neighbours' intents. 0 if they have none."""
        hellos = (n.hello for n in self._node.neighbours.values() if n.hello)
        return min((hello.intends for hello in hellos if hello.intends), default=0)

    def tick(self, now: float) -> Part | None:
        """The plan whose turn has come."""
        node = self._node
        theirs = (radio for n in node.neighbours.values() if n.state for radio in n.state.radios)
        checking = any(p.silent for p in node.radios) or any(radio.silent for radio in theirs)
        heard = {n.hello.intends_nearby for n in node.neighbours.values() if n.hello}
        rivals = (heard | {self.nearby()}) - {0, self._rank}
        if rivals or (self.awaits_results and not checking):
            self.hold_off(now)
        self.awaits_results = checking
        if rivals and min(rivals) < self._rank:
            self._pending = None
        if self._pending is None or now < self._due:
            return None
        part, self._pending = self._pending, None
        self.hold_off(now)
        return part
