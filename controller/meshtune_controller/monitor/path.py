"""A router's way to its gateway, pieced together from the statuses of the routers on it."""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.telemetry.schema import Link, Radio, Status

MAX_HOPS = 32
_MOST_SEARCHED = 200
# A reading of foreign senders that is older than this is a memory.
FRESH_S = 60.0

# A router's status, if it is reporting.
LookUp = Callable[[str], Status | None]


class Hop(NamedTuple):
    """One link, as both of its ends see it."""

    router: str
    neighbour: str
    # None for a cable.
    channel: int | None
    width_mhz: int | None
    band: int | None
    mbps: float | None
    rate_mbps: float
    signal_dbm: float | None
    retry_share: float | None
    round_trip_ms: float | None
    ping_loss: float | None
    # Shares of the channel's time, at whichever end is worse.
    busy: float | None
    foreign: float | None
    # The share that the queues drop: toward the gateway, and on the way back.
    dropped: float | None
    dropped_back: float | None
    # Busy time of which it is not known whose it is.
    unexplained: float = 0.0

    @property
    def loss(self) -> float | None:
        """A ping is small, and slips into a queue that drops the rest."""
        shares = (self.ping_loss, self.dropped, self.dropped_back or None)
        return max((share for share in shares if share is not None), default=None)


class Path(NamedTuple):
    hops: list[Hop]
    # None if the way is not known to its end.
    gateway: Status | None


def onward_links(status: Status, look_up: LookUp) -> list[tuple[float, Link]]:
    """Each with its share, the greatest first."""
    shares = [(link.onward, link) for link in status.links]
    if named := sorted((each for each in shares if each[0]), key=lambda each: -each[0]):
        return named
    cannot_say = status.mode != "full" or status.standing_aside
    return [(1.0, link)] if cannot_say and (link := _toward_exit(status, look_up)) else []


def _toward_exit(status: Status, look_up: LookUp) -> Link | None:
    """One that leaves routing to others may know only which of its links are busy."""
    busiest_first = sorted(status.links, key=lambda link: -(link.mbps or 0.0))
    reached, seen = [(link.neighbour, link) for link in busiest_first], {status.router}
    for name, first in islice(reached, _MOST_SEARCHED):
        if name not in seen and (far := look_up(name)):
            if is_exit(far):
                return first
            seen.add(name)
            reached += [(link.neighbour, first) for link in far.links]
    return None


def is_exit(status: Status) -> bool:
    return status.gateway is not None and status.gateway.up


def path_by(status: Status, first: Link, look_up: LookUp) -> Path:
    """After `first`, it follows each router's main link."""
    hops, seen, link = [], {status.router}, first
    while True:
        far = look_up(link.neighbour)
        hops.append(hop_of(status, link, far))
        if far is None or far.router in seen or len(hops) == MAX_HOPS:
            return Path(hops, None)
        if is_exit(far):
            return Path(hops, far)
        if not (onward := onward_links(far, look_up)):
            return Path(hops, None)
        status, link = far, onward[0][1]
        seen.add(far.router)


def radio_on(status: Status, link: Link | Hop) -> Radio | None:
    for radio in status.radios:
        if radio.channel == link.channel and radio.band == link.band:
            return radio
    return None


def fresh_foreign(status: Status, subchannel: int) -> float | None:
    is_fresh = status.foreign_age_s.get(subchannel, math.inf) <= FRESH_S
    return status.foreign.get(subchannel) if is_fresh else None


def _foreign_on(status: Status, channel: Channel) -> float | None:
    shares = (fresh_foreign(status, part) for part in channel.subchannels)
    return max((share for share in shares if share is not None), default=None)


def hop_of(status: Status, link: Link, far: Status | None) -> Hop:
    own, theirs = radio_on(status, link), radio_on(far, link) if far else None
    ends = [(each, radio) for each, radio in ((status, own), (far, theirs)) if each and radio]
    foreign = (_foreign_on(each, radio.tuned) for each, radio in ends)
    back = [each for each in (far.links if far else ()) if each.neighbour == status.router]
    repeats = (each.retry_share for each in (link, *back) if each.channel == link.channel)
    return Hop(
        router=status.router,
        neighbour=link.neighbour,
        channel=link.channel,
        width_mhz=link.width_mhz,
        band=link.band,
        mbps=link.mbps,
        rate_mbps=link.rate_mbps,
        signal_dbm=link.signal_dbm,
        retry_share=max((share for share in repeats if share is not None), default=None),
        round_trip_ms=link.round_trip_ms,
        ping_loss=link.ping_loss,
        busy=max((radio.busy for _, radio in ends if radio.busy is not None), default=None),
        foreign=max((share for share in foreign if share is not None), default=None),
        dropped=own.dropped if own else None,
        dropped_back=theirs.dropped if theirs else None,
        unexplained=max((s.unexplained.get(r.tuned.subchannel, 0.0) for s, r in ends), default=0),
    )
