"""The plans that pay and have not been made, with what each waits for."""

from collections.abc import Iterator
from typing import NamedTuple

from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move import record
from meshtune_agent.core.move.answer import whom_to_ask
from meshtune_agent.core.move.part import Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Scope

APPROVAL, QUIET_HOURS = "the operator's approval", "quiet hours and an idle mesh"


class Waiting(NamedTuple):
    part: Part
    waits_for: str
    gain_mbps: float
    # The longest that anyone would be cut off.
    cut_s: float
    until: float
    routers: int = 1
    # The members that we hear.
    peers: tuple[str, ...] = ()


class WaitingList:
    """For each radio, one plan of its own and one of its band."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._plans: dict[tuple[Port, bool], Waiting] = {}

    def __iter__(self) -> Iterator[Waiting]:
        return iter(list(self._plans.values()))

    def of_band(self, port: Port) -> Waiting | None:
        return self._plans.get((port, True))

    def drop(self, waiting: Waiting | None) -> None:
        if waiting:
            del self._plans[_key(waiting.part)]

    def expire(self, now: float) -> None:
        for each in self:
            if now >= each.until or each.part.port.desired.id != each.part.plan.previous.id:
                self.drop(each)

    def add(self, waiting: Waiting) -> None:
        """A plan keeps its id, and any approval, for as long as it is for the same spectrum."""
        node, part = self._node, waiting.part
        was = self._plans.get(key := _key(part))
        same = was and was.part.target.channel.subchannels == part.target.channel.subchannels
        if was and same:
            part = part.amended(id=was.part.plan.id, approved=was.part.plan.approved)
        followers = node.followers.peers_of(part.port) if part.plan.scope is Scope.BAND else []
        peers = (*whom_to_ask(node, part), *(follower.name for follower in followers))
        routers = max(waiting.routers, len(peers) + 1)
        self._plans[key] = waiting._replace(part=part, peers=peers, routers=routers)
        if was and same and was.waits_for == waiting.waits_for:
            return
        fields = record.fields(part, part.port.desired) | {"peers": list(peers)}
        if tuning := node.mode.permits.tuning:
            fields.update(waits_for=waiting.waits_for, needs_approval=waiting.waits_for == APPROVAL)
        node.outbox.log("info", "plan waiting" if tuning else "would move", **fields)


def _key(part: Part) -> tuple[Port, bool]:
    return part.port, part.plan.scope is Scope.BAND
