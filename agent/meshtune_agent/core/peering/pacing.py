"""When to speak. Control traffic spends anchor airtime, so a router says only what has changed.

A change of structure (cells, claims, prefixes) goes out at once. New figures go to the neighbours
whose traffic we share, and more slowly to those that are looking for a better link. Probes and
echoes report which state has arrived, so a lost one is sent again.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import SOURCE_MBPS
from meshtune_agent.core.node import Node
from meshtune_agent.core.outbox import HEARTBEAT_S
from meshtune_agent.core.peering.advertise import Advertiser
from meshtune_agent.core.wire.auth import EVERYONE
from meshtune_agent.core.wire.messages import Hello, State

_HELLO_S = 2.5
_HELLO_GAP_S = 0.1
# Every neighbour must read a hello, so after a burst of this many, news goes at the slower gap.
_HELLO_BURST, _SUSTAINED_GAP_S = 8, 0.6
# Nobody acknowledges a hello, so one with more than new figures is said twice.
_HELLO_REPEAT_S = 0.4
_USE_STEP = 0.12
# Between hellos on every radio, for a station that goes unheard and may have no agent.
_CALL_GAP_S = 8.0

_URGENT_GAP_S = 0.05
_RESEND_S = 1.5
_PEER_GAP_S, _SEEKER_GAP_S, _BYSTANDER_GAP_S = 0.8, 2.5, 10.0


@dataclass(slots=True)
class _Sent:
    # Without its serial and the surroundings.
    state: State
    serial: int
    with_surroundings: bool
    at: float
    # When it, or the first unacknowledged one before it, changed the reader's routes.
    news_at: float

    def owed_since(self, reader: Neighbour) -> float:
        """Until the reader has it, it may send us downloads that we can only send back."""
        return self.news_at if reader.state_seen != self.serial % 256 else math.inf


class Pacer:
    def __init__(self, node: Node, advertiser: Advertiser) -> None:
        # The agent is overloaded until then, and new figures wait.
        self.sparing_until = -math.inf
        self._ports, self._advertiser = node.ports, advertiser
        self._occupancy, self._outbox, self._rng = node.occupancy, node.outbox, node.rng
        self._hello: Hello | None = None
        self._hello_at = self._call_at = 0.0
        # When the hellos so far would have ended at the sustained gap, and when the next may go.
        self._hellos_paid_at = self._hello_allowed_at = -math.inf
        self._repeat_hello = False
        self._common: State | None = None
        self._sent: dict[Neighbour, _Sent] = {}
        self.retry_at = math.inf

    def deadline(self) -> float:
        return min(self._hello_at, self.retry_at)

    def forget(self, neighbour: Neighbour) -> None:
        self._sent.pop(neighbour, None)

    def hasten_hello(self, now: float, repeat: bool = True) -> None:
        self._hello_at = min(self._hello_at, max(now, self._hello_allowed_at))
        self._repeat_hello |= repeat

    def review_hello(self, now: float) -> None:
        was, hello = self._hello, self._advertiser.hello(now)
        if was is None or _outline(was) != _outline(hello):
            self.hasten_hello(now)
        elif now >= self.sparing_until and _uses_differ(was, hello):
            self.hasten_hello(now, repeat=False)

    def send_hello(self, now: float) -> None:
        if now < self._hello_at:
            return
        self._hello = self._advertiser.hello(now)
        self._hellos_paid_at = max(self._hellos_paid_at, now) + _SUSTAINED_GAP_S
        debt_s = self._hellos_paid_at - now - _HELLO_BURST * _SUSTAINED_GAP_S
        self._hello_allowed_at = now + max(_HELLO_GAP_S, min(debt_s, _SUSTAINED_GAP_S))
        if calls := self._hello.unheard and now >= self._call_at:
            self._call_at = now + _CALL_GAP_S
        for port in self._ports:
            if port.base or port.is_detour or (calls and not port.is_solo):
                self._outbox.datagram(port, None, EVERYONE, self._hello)
        gap_s = _HELLO_REPEAT_S if self._repeat_hello and debt_s <= 0 else _HELLO_S
        self._hello_at, self._repeat_hello = now + gap_s * self._rng.uniform(0.8, 1.2), False

    def greet(self, port: Port, address: str, now: float) -> None:
        """A hello for one neighbour that has been missing them."""
        self._outbox.datagram(port, address, EVERYONE, self._advertiser.hello(now))

    def review_common(self, now: float) -> None:
        self._common = self._advertiser.common_state(now)

    def unheard_s(self, readers: Iterable[Neighbour], now: float) -> float:
        """For how long any of them has not acknowledged a change that bears on its routes.

        Negative if all have.
        """
        since = (sent.owed_since(reader) for reader in readers if (sent := self._sent.get(reader)))
        return now - min(since, default=math.inf)

    def send_states(self, peers: set[Neighbour], others: list[Neighbour], now: float) -> None:
        """`peers` have a link with us. `others` could use us as a next hop."""
        self.retry_at = math.inf
        common = self._common
        if common is None:
            return
        former = [n for n, sent in self._sent.items() if sent.state.claims or sent.state.offers]
        for neighbour in dict.fromkeys([*sorted(peers, key=lambda n: n.name), *former, *others]):
            sent = self._sent.get(neighbour)
            linked = neighbour in peers
            dealing = linked or neighbour in former
            state = self._advertiser.dealings_with(neighbour, common) if dealing else common
            gap_s = _gap_s(neighbour, sent, state, linked) if sent else 0.0
            owed_since = sent.owed_since(neighbour) if sent and linked else math.inf
            if now >= owed_since + _RESEND_S:
                gap_s = min(gap_s, _PEER_GAP_S)
            if sent and now < sent.at + gap_s:
                if gap_s == _URGENT_GAP_S:
                    self.retry_at = min(self.retry_at, sent.at + gap_s)
            elif neighbour.contacts:
                if sent and sent.state.dealings() != state.dealings():
                    owed_since = min(owed_since, now)
                serial, seeking = sent.serial + 1 if sent else 1, neighbour.is_seeking
                self._sent[neighbour] = _Sent(state, serial, seeking, now, owed_since)
                around = self._occupancy.surroundings if seeking else None
                self._outbox.publish(neighbour, replace(state, serial=serial, surroundings=around))


def _gap_s(reader: Neighbour, sent: _Sent, state: State, linked: bool) -> float:
    """How long after the last state this one is worth sending."""
    if sent.state.urgent() != state.urgent():
        return _URGENT_GAP_S
    seeking, restructured = reader.is_seeking, _structure(sent.state) != _structure(state)
    if seeking and (restructured or not sent.with_surroundings):
        return _PEER_GAP_S
    claims = (c for each in (sent.state, state, reader.state) if each for c in each.claims)
    if linked and state != sent.state and any(c.want_mbps > SOURCE_MBPS for c in claims):
        return _PEER_GAP_S
    if linked and (restructured or reader.state_seen != sent.serial % 256):
        return _RESEND_S
    if seeking:
        return _SEEKER_GAP_S
    repriced = abs(state.price - sent.state.price) > _USE_STEP * state.price
    return _BYSTANDER_GAP_S if restructured or repriced else HEARTBEAT_S


def _outline(hello: Hello) -> object:
    """Without its figures."""
    return hello._replace(uses=(), sent=(), loads=None, carried=(), overflows=())


def _uses_differ(was: Hello, hello: Hello) -> bool:
    change: dict[int, float] = {}
    for sign, uses in ((-1, was.uses), (1, hello.uses)):
        for channel, sending, receiving in uses:
            change[channel] = change.get(channel, 0.0) + sign * (sending + receiving)
    return any(abs(step) > _USE_STEP for step in change.values()) or _loads_differ(was, hello)


def _loads_differ(was: Hello, hello: Hello) -> bool:
    """By a good part of all the load on a subchannel."""
    before = {load.subchannel: load.onward_us + load.inward_us for load in was.loads or ()}
    return any(
        abs(load.onward_us + load.inward_us - before.get(load.subchannel, 0))
        > _USE_STEP * load.around_us
        for load in hello.loads or ()
    )


def _structure(state: State) -> object:
    radios = [(r.cell, r.address, r.fixed, r.in_use, r.opens, r.silent) for r in state.radios]
    branches = [c.branch and (c.branch.routers, c.branch.channels) for c in state.claims]
    shares = [round(c.share, 1) for c in state.claims], [round(c.share, 2) for c in state.clients]
    return state.abstains, state.radar, radios, branches, shares
