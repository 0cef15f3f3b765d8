"""The load on each subchannel: the time that it takes to give every source there one packet.

A link's load is its time for one packet, times the sources that use it. Links in hearing of each
other take turns, so their loads add up, and a source's fair rate is one packet in that time.

Airtime shows only what passes, which a full channel or a limit holds down, and it shows nothing of
a radio that is listening for radar. Load follows from routes and bitrates alone. So it tells how
oversubscribed a channel is, and a move can be announced in it a minute before it carries anything.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.sensing.shares import most_on
from meshtune_agent.core.wire.messages import Load, Use

# Senders that only a neighbour hears take no turns from us, but lower our bitrates.
_BEYOND = 0.5
# Sums of what neighbours say must still fit in our own hellos.
_MOST_US, _MOST_LOADS = 2**20, 64

_Sums = dict[int, float]


class Loads:
    def __init__(self) -> None:
        # The routers whose traffic passes this one, itself included.
        self.active = 0.0
        # Of its path, in square microseconds; and how much each new source raises that.
        self.price = self.slope = 0.0
        # By radio: the load of its links to next hops, and of those that end at it.
        self.onward_us: dict[Port, float] = {}
        self.inward_us: dict[Port, float] = {}
        # By radio: the time that one packet takes in its cell, from here toward the exit.
        self.path_us: dict[Port, float] = {}
        # By subchannel: all that we hear, ourselves included; and the most that a neighbour does.
        self.around_us: _Sums = {}
        self._nearby_us: _Sums = {}
        self._unweighed: list[tuple[Neighbour, Use]] = []
        # For our hellos.
        self.announced: tuple[Load, ...] = ()
        self._neighbours: Collection[Neighbour] = ()

    def update(
        self, name: str, radios: list[Port], neighbours: Collection[Neighbour], now: float
    ) -> None:
        self._neighbours = neighbours
        onward: _Sums = defaultdict(float)
        inward: _Sums = defaultdict(float)
        for port in radios:
            links = [(port.channel, self.onward_us.get(port, 0.0), self.inward_us.get(port, 0.0))]
            if (planned := port.planned) and now < planned.until:
                hosting = planned.cell.owned_by(name)
                shares = (0.0, planned.load_us) if hosting else (planned.load_us, 0.0)
                # Once it is there, what is planned stands in for links that have yet to come up.
                links = [] if planned.cell.channel == port.channel else links
                links.append((planned.cell.channel, *shares))
            for channel, ours, theirs in links:
                for part in channel.subchannels if ours or theirs else ():
                    onward[part] += ours
                    inward[part] += theirs
        self.around_us = self._heard_us(onward.copy(), inward.copy(), ())
        self.announced = tuple(
            Load(part, *(min(round(us), _MOST_US) for us in (onward[part], inward[part], total)))
            for part, total in sorted(self.around_us.items())[:_MOST_LOADS]
            if total
        )
        self._nearby_us, self._unweighed = defaultdict(float), []
        for neighbour in neighbours:
            if (hello := neighbour.hello) and hello.loads is None:
                self._unweighed += [(neighbour, use) for use in hello.uses]
            for part, _, _, around_us in (hello and hello.loads) or ():
                self._nearby_us[part] = max(self._nearby_us[part], around_us)

    def unweighed_on(self, channel: Channel, but: Neighbour) -> float:
        """The share of time taken by agents that announce no load, but for a link's far end."""
        sending: _Sums = defaultdict(float)
        for neighbour, use in self._unweighed:
            if neighbour is not but:
                sending[use.channel] += use.sending
        return most_on(sending, channel) if sending else 0.0

    def due(self, port: Port) -> float:
        """The radio's share of all the load that it hears."""
        own_us = self.onward_us.get(port, 0.0) + self.inward_us.get(port, 0.0)
        return min(own_us / (most_on(self.around_us, port.channel) or 1.0), 1.0) if own_us else 1.0

    def link_us(self, channel: Channel, neighbour: Neighbour) -> float:
        """What a link to the neighbour contends with there, itself included if it exists."""
        loads, reach = neighbour.hello.loads if neighbour.hello else None, channel.reach
        there_us = [load.around_us for load in loads or () if load.subchannel in reach]
        heard_us = max([most_on(self.around_us, channel), *there_us])
        return heard_us + _BEYOND * max(most_on(self._nearby_us, channel) - heard_us, 0.0)

    def strangers_us(self, members: Collection[int]) -> Mapping[int, float]:
        """By subchannel: what we hear, less our own links and those of the routers so tagged."""
        return self._heard_us(defaultdict(float), defaultdict(float), members)

    def nearby_us(self, channel: Channel) -> float:
        """The most that we or any neighbour hear there."""
        return max(most_on(self.around_us, channel), most_on(self._nearby_us, channel))

    def beyond_us(self, channel: Channel) -> float:
        unheard_us = most_on(self._nearby_us, channel) - most_on(self.around_us, channel)
        return _BEYOND * max(unheard_us, 0.0)

    def _heard_us(self, onward: _Sums, inward: _Sums, without: Collection[int]) -> _Sums:
        for neighbour in self._neighbours:
            if neighbour.hello and neighbour.tag not in without:
                for part, onward_us, inward_us, _ in neighbour.hello.loads or ():
                    onward[part] += onward_us
                    inward[part] += inward_us
        # A link with both ends in hearing is announced twice.
        return {part: max(onward[part], inward[part]) for part in onward}
