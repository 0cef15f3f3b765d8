"""Estimates what a mesh could carry to its gateways once tuned, from one look at its routers.

All of that traffic crosses the radios at the gateways. Tuning gives each of those a channel of its
own, a *lane*, as far as there are channels, and radios at the other end. A lane carries a part of
its best link's rate: not all, since some links are slower and some traffic is relayed.

The moves that observing agents advise would be a poor guide: each is one step from a jammed mesh.
"""

from collections.abc import Sequence
from statistics import fmean

from meshtune_agent.core.channel import Channel
from meshtune_agent.telemetry.schema import Radio, Status

# The part of its best link's rate that a lane carries. `./run bench forecast` checks these.
_LEAST_USE, _MOST_USE = 0.3, 0.9
_CARRYING_AIRTIME = 0.1
# Contention wins some of even a full channel.
_LEAST_CLEAR = 0.05


def tuned_mbps(statuses: Sequence[Status], carried_mbps: float) -> tuple[float, float]:
    """A low and a high estimate. `carried_mbps` is what it carries untuned, when it is full."""
    if all(radio.stays for status in statuses for radio in status.radios):
        return 0.0, carried_mbps * _best_band_factor(statuses)
    heads = _at_gateways(statuses)
    radios = [radio for status in heads for radio in status.radios if radio.best_mbps]
    if not radios:
        return 0.0, 0.0
    rate_mbps = fmean(radio.best_mbps for radio in radios)
    channels = _lanes(radios)
    names = {status.router for status in heads}
    far_ends = [
        status
        for status in statuses
        if status.router not in names and not names.isdisjoint(status.neighbours)
    ]
    # At best the gateways are too far apart to hear each other. At worst they all do.
    most = sum(min(len(status.radios), len(channels)) for status in heads)
    least = min(_own_channels(heads), _own_channels(far_ends), len(channels))
    in_use = {r.channel for r in radios if (r.busy or r.airtime) > _CARRYING_AIRTIME}
    spectrum = {subchannel for channel in channels for subchannel in channel.subchannels}
    foreign = {c: share for s in heads for c, share in s.foreign.items() if c in spectrum}
    # At worst, a channel that nobody has listened to is like those that somebody has.
    clear = 1 - min(fmean(foreign.values() or [0.0]), 1.0)
    low = least * rate_mbps * _LEAST_USE * clear
    # Where slow links far from the gateways hold a mesh back, more lanes only multiply them.
    low = min(low, carried_mbps * least / max(len(in_use), 1))
    return low, most * rate_mbps * _MOST_USE


def _best_band_factor(statuses: Sequence[Status]) -> float:
    """A band that moves as a whole gains no lane. At best it finds a clear and a wider channel."""
    factors = [1.0]
    for status in statuses:
        for radio in (each for each in status.radios if each.moves_with_band):
            here = radio.tuned
            foreign = max(status.foreign.get(part, 0.0) for part in here.subchannels)
            widening = radio.widest_mhz / here.width_mhz
            factors.append(widening / max(1 - foreign, _LEAST_CLEAR))
    return max(factors)


def _lanes(radios: Sequence[Radio]) -> list[Channel]:
    """Channels that do not overlap, at the widths at which the radios' rates were measured."""
    lanes: list[Channel] = []
    for radio in radios:
        for primary in [radio.channel] if radio.stays else radio.channels:
            channel = radio.on(primary).at(radio.tuned.width_mhz)
            if not any(channel.overlaps(lane) for lane in lanes):
                lanes.append(channel)
    return lanes


def _own_channels(statuses: Sequence[Status]) -> int:
    radios = [radio for status in statuses for radio in status.radios]
    return len({r.channel for r in radios if r.stays}) + len([r for r in radios if not r.stays])


def _at_gateways(statuses: Sequence[Status]) -> list[Status]:
    """The gateways, and the routers that reach one by cables alone."""
    unreached = {status.router: status for status in statuses if not status.gateway}
    reached = [status for status in statuses if status.gateway]
    for status in reached:
        cabled = {link.neighbour for link in status.links if link.channel is None}
        reached += [unreached.pop(name) for name in cabled & unreached.keys()]
    return reached
