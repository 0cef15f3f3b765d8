"""How much of each channel's time is taken around this router, and by whom.

Agents announce their own use and what they hear, so that is known on every channel, out to two
hops. Foreign use is what a tuned radio measures beyond it. For other channels it is remembered,
or taken from neighbours, or unknown.
"""

from collections import defaultdict, deque
from collections.abc import Collection

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port
from meshtune_agent.core.protocol.messages import Sender, Surroundings

# What an unmeasured channel is taken to carry, so that one known to be quiet is preferred.
UNKNOWN_FOREIGN = 0.03
_MEMORY_S = 6 * 3600.0
# Announcements lag behind measurements. Only an excess that lasts this many readings is foreign.
_READINGS = 3
_LEAST_FOREIGN = 0.2
# Senders judge their own airtime from rates, and miss some of their back-off.
_TOLERANCE = 1.15
_HEARSAY = 0.8


class Occupancy:
    def __init__(self, name: str) -> None:
        # By channel: what neighbours send, and what their links take, whichever end sends.
        self.sent: dict[int, float] = {}
        self.heard: dict[int, float] = {}
        # By channel, as measured here.
        self.foreign: dict[int, float] = {}
        # A radio has begun to hear more than is announced. A hello may have been lost.
        self.in_doubt = False
        self._name = name
        self._measured_at: dict[int, float] = {}
        self._hearsay: dict[int, float] = {}
        self._excess: dict[Port, tuple[int, deque[float]]] = {}
        # What we and our neighbours sent at the last few readings. Their reports lag that far.
        self._known: deque[dict[int, float]] = deque(maxlen=_READINGS)
        self._neighbours: Collection[Neighbour] = ()
        self._said: object = None
        self._surroundings: Surroundings | None = None

    def foreign_on(self, channel: int) -> float:
        if channel in self.foreign:
            return self.foreign[channel]
        return self._hearsay.get(channel, UNKNOWN_FOREIGN)

    def update(
        self, radios: Collection[Port], neighbours: Collection[Neighbour], now: float
    ) -> None:
        self._neighbours = neighbours
        said = [(n.hello, n.state and n.state.foreign) for n in neighbours]
        if said != self._said:
            self._said, self._surroundings = said, None
            self._listen()
        known, self.in_doubt = defaultdict(float, self.sent), False
        for port in radios:
            # An idle radio hears the router's other radios, too.
            own = sum(each.sending for each in radios if each.cell.channel == port.cell.channel)
            self._measure(port, own, now)
            for channel, sending, _ in port.uses(self._name, now):
                known[channel] += sending
        self._known.append(known)
        for channel in [c for c, at in self._measured_at.items() if now - at > _MEMORY_S]:
            del self.foreign[channel], self._measured_at[channel]

    def _listen(self) -> None:
        sent: dict[int, float] = defaultdict(float)
        received: dict[int, float] = defaultdict(float)
        self._hearsay = {}
        for neighbour in self._neighbours:
            for channel, sending, receiving in neighbour.hello.uses if neighbour.hello else ():
                sent[channel] += sending
                received[channel] += receiving
            for channel, share in neighbour.state.foreign.items() if neighbour.state else ():
                if share and share * _HEARSAY > self._hearsay.get(channel, 0.0):
                    self._hearsay[channel] = share * _HEARSAY
        self.sent = dict(sent)
        # A link with both ends in hearing is announced twice.
        self.heard = {channel: min(max(sent[channel], received[channel]), 1.0) for channel in sent}

    @property
    def surroundings(self) -> Surroundings:
        if self._surroundings is None:
            hellos = [(n.tag, n.hello) for n in self._neighbours if n.hello]
            senders = (
                Sender(tag, use.channel, use.sending)
                for tag, hello in hellos
                for use in hello.uses
                if use.sending >= LEAST_USE
            )
            distant = self._distant([hello.sent for _, hello in hellos])
            self._surroundings = Surroundings(tuple(senders), _rounded(self.heard), distant)
        return self._surroundings

    def _distant(self, reports: list[tuple[tuple[int, float], ...]]) -> dict[int, float]:
        """What neighbours hear and we do not. The more of them hear it, the nearer it is."""
        known: dict[int, float] = defaultdict(float)
        for shares in self._known:
            for channel, share in shares.items():
                known[channel] = max(known[channel], share)
        beyond: dict[int, list[float]] = defaultdict(list)
        for report in reports:
            for channel, share in report:
                if (unheard := share - known[channel]) > 0:
                    beyond[channel].append(unheard)
        return _rounded({c: 0.6 * max(b) + sum(b) / len(reports) for c, b in beyond.items()})

    def _measure(self, port: Port, own: float, now: float) -> None:
        if port.reading is None or port.reading.busy is None:
            return
        channel = port.reading.channel
        if self._excess.get(port, (0,))[0] != channel:
            self._excess[port] = (channel, deque(maxlen=_READINGS))
        excess = self._excess[port][1]
        announced = self.sent.get(channel, 0.0) * _TOLERANCE
        excess.append(port.reading.busy - own - announced)
        rise = min(list(excess)[-2:]) - self.foreign.get(channel, 0.0)
        self.in_doubt |= len(excess) > 1 and rise >= _LEAST_FOREIGN
        if len(excess) == _READINGS:
            least = min(excess)
            self.foreign[channel] = min(least, 1.0) if least >= _LEAST_FOREIGN else 0.0
            self._measured_at[channel] = now


def _rounded(shares: dict[int, float]) -> dict[int, float]:
    return {c: round(min(share, 1.0), 2) for c, share in shares.items() if share >= LEAST_USE}
