"""How much of each subchannel's time is taken around this router, and by whom.

Agents announce their own use and what they hear, so that is known everywhere, out to two hops.
Foreign use is what a radio measures beyond it: on its primary all the time, elsewhere by a scan.
Where it is not measured, it is remembered, or taken from neighbours, or unknown.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from itertools import groupby
from math import ceil, inf
from operator import attrgetter

from meshtune_agent.core.channel import NON_OCCUPANCY_S, Channel, overlapping
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import LEAST_USE, Port
from meshtune_agent.core.model.readings import Survey
from meshtune_agent.core.sensing.shares import foreign_across, worst
from meshtune_agent.core.wire.messages import MAX_PARTS, MAX_SENDERS, Surroundings, Use

# What an unmeasured channel is taken to carry, so that one known to be quiet is preferred.
UNKNOWN_FOREIGN = 0.03
_MEMORY_S = 6 * 3600.0
# Announcements lag behind measurements. Only an excess that lasts this many readings is foreign.
_READINGS = 3
# A radio that can scan weighs moves that cost up to a minute, and so makes surer.
_PATIENT_READINGS = 7
# Less foreign use than this cannot be told from none.
LEAST_FOREIGN = 0.2
# Contention wins this much of even a full channel.
LEAST_FREE = 0.1
# Senders judge their own airtime from rates, and miss some of their back-off.
_TOLERANCE = 1.15
_HEARSAY = 0.8
# A scan is one short sample, so it counts for this much against those before it.
_SCAN_WEIGHT = 0.6
# While agents take more than this, a scan says nothing about foreign senders.
_MASKING = 0.75
# And above this, one that it does not find may still be there.
_CLEAR = 0.35
# At each reading, of what was measured before it was masked: half is left after ten minutes.
_KEPT = 0.999
_SUBCHANNEL, _SENDING = attrgetter("channel"), attrgetter("sending")


class Occupancy:
    def __init__(self, name: str, radios: Collection[Port]) -> None:
        # By subchannel: what neighbours send, and what their links take.
        self.sent: dict[int, float] = {}
        self.heard: dict[int, float] = {}
        # By subchannel, as measured here.
        self.foreign: dict[int, float] = {}
        # A radio has begun to hear more than is announced. A hello may have been lost.
        self.in_doubt = False
        self.measured_at: dict[int, float] = {}
        # By subchannel: until when radar that we heard closes it.
        self.radar: dict[int, float] = {}
        # Closed by radar that we or a neighbour heard.
        self.radar_nearby: frozenset[int] = frozenset()
        self._name, self._radios = name, radios
        self._radar_ports: set[Port] = set()
        self._doubtful: dict[int, deque[float]] = {}
        # Hellos are not getting through, so whatever agents send would be taken for foreign.
        self.blind_until = -inf
        self._hearsay: dict[int, float] = {}
        # What `foreign_on` has answered since the last measurement.
        self._foreign_on: dict[Channel, float] = {}
        self._excess: dict[Port, tuple[int, deque[float]]] = {}
        # What we and our neighbours sent at the last few readings. Their reports lag that far.
        self._known: deque[dict[int, float]] = deque(maxlen=_READINGS)
        self._neighbours: Collection[Neighbour] = ()
        # What neighbours had said, when it was last summed up.
        self._hellos: object = None
        self._reports: list[dict[int, float]] = []
        self._surroundings: Surroundings | None = None

    def foreign_at(self, subchannel: int) -> float:
        if subchannel in self.foreign:
            return self.foreign[subchannel]
        return _HEARSAY * self._hearsay.get(subchannel, 0.0) or UNKNOWN_FOREIGN

    def foreign_on(self, channel: Channel) -> float:
        if (share := self._foreign_on.get(channel)) is None:
            share = self._foreign_on[channel] = foreign_across(channel, self.foreign_at)
        return share

    def foreign_near(self, neighbour: Neighbour, channel: Channel) -> float:
        theirs = neighbour.state.foreign if neighbour.state else {}
        return foreign_across(channel, lambda part: theirs.get(part, self.foreign_at(part)))

    def knows(self, channel: Channel) -> bool:
        """Every part of it has been measured here, and none is hidden behind agents' traffic."""
        return all(part in self.foreign for part in channel.subchannels)

    def is_heard_of(self, channel: Channel) -> bool:
        """We or a neighbour have listened on every part of it."""
        reports = [self.foreign, *(n.state.foreign for n in self._neighbours if n.state)]
        return all(any(part in each for each in reports) for part in channel.subchannels)

    def learn_survey(
        self, port: Port, channel: Channel, survey: Survey, shared: bool, now: float
    ) -> None:
        """`shared`: agents nearby work there too."""
        part, self._foreign_on = channel.subchannel, {}
        # What agents announce lags behind what they send, so only a lasting excess is foreign.
        run = self._doubtful.pop(part, deque(maxlen=_READINGS))
        agents = self._agents_at(channel, [each for each in self._radios if each is not port])
        if port in self._excess and part in port.channel.subchannels:
            # Wide frames fill the primary too, which shows a burst before any hello does.
            excess = self._excess[port][1]
            agents += max(excess[-1] - max(min(excess), 0.0), 0.0)
        if survey.busy is None or agents > _MASKING or now < self.blind_until:
            return
        sample = _foreign_part(_beyond(survey.busy, agents))
        if shared and sample:
            run.append(sample)
            self._doubtful[part], sample = run, min(run)
            if len(run) < _READINGS:
                return
        elif shared and agents > _CLEAR:
            if len(run) == _READINGS and part in self.foreign:
                self._forget(part)
            return
        before = self.foreign.get(part, sample)
        self.foreign[part] = _foreign_part(round(before + _SCAN_WEIGHT * (sample - before), 2))
        self.measured_at[part] = now
        if self.foreign[part] and not sample:
            self._doubtful[part] = deque([before], maxlen=_READINGS)

    def is_in_doubt(self, subchannel: int) -> bool:
        """A scan has found a sender come or gone there, which others must confirm."""
        return 0 < len(self._doubtful.get(subchannel, ())) < _READINGS

    def update(self, neighbours: Collection[Neighbour], now: float) -> None:
        self._neighbours, self._foreign_on = neighbours, {}
        hellos = [n.hello and (n.hello.uses, n.hello.sent) for n in neighbours]
        if hellos != self._hellos:
            self._hellos, self._surroundings = hellos, None
            self._listen()
        states = [n.state for n in neighbours if n.state]
        was, self._reports = self._reports, [state.foreign for state in states]
        if self._reports != was:
            self._hearsay = worst(self._reports)
        known, self.in_doubt = defaultdict(float, self.sent), False
        for port in self._radios:
            self._watch_radar(port, now)
            self._measure(port, now)
            for channel, sending, _ in port.uses(self._name, now):
                known[channel] += sending
        self._known.append(known)
        for part in [c for c, at in self.measured_at.items() if now - at > _MEMORY_S]:
            self._forget(part)
        self.radar = {part: until for part, until in self.radar.items() if now < until}
        self.radar_nearby = frozenset(self.radar).union(*(state.radar for state in states))

    def _forget(self, subchannel: int) -> None:
        del self.foreign[subchannel], self.measured_at[subchannel]

    def _watch_radar(self, port: Port, now: float) -> None:
        """A reading goes on saying so after the radio has fled, so only the first one counts."""
        if not port.radar:
            self._radar_ports.discard(port)
        elif port not in self._radar_ports:
            self._radar_ports.add(port)
            channel = port.ordered or port.channel
            if port.radio and channel in port.radio.dfs_channels:
                parts = port.radio.footprint(channel).subchannels
                self.radar |= dict.fromkeys(parts, now + NON_OCCUPANCY_S)

    def _listen(self) -> None:
        sent: dict[int, float] = defaultdict(float)
        received: dict[int, float] = defaultdict(float)
        for neighbour in self._neighbours:
            for channel, sending, receiving in neighbour.hello.uses if neighbour.hello else ():
                sent[channel] += sending
                received[channel] += receiving
        self.sent = dict(sent)
        # A link with both ends in hearing is announced twice.
        self.heard = {part: min(max(sent[part], received[part]), 1.0) for part in sent}

    @property
    def surroundings(self) -> Surroundings:
        if self._surroundings is None:
            hellos = [(n.tag, n.hello) for n in self._neighbours if n.hello]
            senders = tuple(
                (tag, tuple(map(_SUBCHANNEL, uses))[:MAX_PARTS], sending)
                for tag, hello in hellos
                for sending, uses in groupby(hello.uses, _SENDING)
                if sending >= LEAST_USE
            )
            distant = self._distant([hello.sent for _, hello in hellos])
            self._surroundings = Surroundings(senders[:MAX_SENDERS], _rounded(self.heard), distant)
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

    def _agents_at(self, channel: Channel, radios: Collection[Port]) -> float:
        """The share of its primary's time that we know `radios` and our neighbours to send for."""
        part = channel.subchannel
        own = sum(p.sending + p.client_airtime for p in radios if part in p.channel.reach)
        return own + sum(self.sent.get(near, 0.0) for near in overlapping(part)) * _TOLERANCE

    def _measure(self, port: Port, now: float) -> None:
        if port.reading is None or port.reading.busy is None or now < self.blind_until:
            self._excess.pop(port, None)
            return
        channel = port.reading.channel.subchannel
        if self._excess.get(port, (0,))[0] != channel:
            self._excess[port] = (channel, deque(maxlen=_PATIENT_READINGS))
        excess = self._excess[port][1]
        agents = self._agents_at(port.reading.channel, self._radios)
        scans = port.radio and port.radio.scans
        sample = _beyond(port.reading.busy, agents) if scans else port.reading.busy - agents
        # A foreign sender gives way to our traffic, so only a channel with room shows it whole.
        masked = scans and agents > _CLEAR and port.reading.busy > _MASKING
        excess.append(max(sample, _KEPT * self.foreign.get(channel, 0.0)) if masked else sample)
        rise = min(list(excess)[-2:]) - self.foreign.get(channel, 0.0)
        self.in_doubt |= len(excess) > 1 and rise >= LEAST_FOREIGN
        readings = _PATIENT_READINGS if scans else self._readings_unannounced(now)
        if len(excess) >= readings:
            self.foreign[channel] = _foreign_part(min(list(excess)[-readings:]))
            self.measured_at[channel] = now

    def _readings_unannounced(self, now: float) -> int:
        """A neighbour whose hellos are being lost may have been sending ever since its last."""
        oldest = min((neighbour.hello_at for neighbour in self._neighbours), default=now)
        return min(max(ceil(now - oldest) + 1, _READINGS), _PATIENT_READINGS)


def sent_with(heard: Mapping[int, float], uses: Collection[Use]) -> tuple[tuple[int, float], ...]:
    """For a hello: what its writer hears agents send, with its own `uses`."""
    sent = dict(heard)
    for use in uses:
        sent[use.channel] = sent.get(use.channel, 0.0) + use.sending
    return tuple((part, round(share, 2)) for part, share in sent.items() if share >= LEAST_USE)


def _beyond(busy: float, agents: float) -> float:
    """Senders that take turns add up, and those that do not overlap. Allow for half of each."""
    return (busy - agents) / (1 - min(agents, 1.0) / 2)


def _foreign_part(excess: float) -> float:
    return min(excess, 1.0) if excess >= LEAST_FOREIGN else 0.0


def _rounded(shares: dict[int, float]) -> dict[int, float]:
    return {c: round(min(share, 1.0), 2) for c, share in shares.items() if share >= LEAST_USE}
