"""Sums over shares of time, by subchannel."""

from collections.abc import Callable, Container, Iterable, Mapping

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.port import LEAST_USE
from meshtune_agent.core.wire.messages import Surroundings

# In ns-3, a sender that takes 40% of the time costs a wide link 22 to 35% of its rate if it is on
# the primary, and 40 to 100% if it is on a secondary.
_SECONDARY_COST = 1.6


def foreign_across(channel: Channel, share_at: Callable[[int], float], harm: float = 1.0) -> float:
    """The share of a channel that is lost to foreign senders.

    One on the primary takes turns with us, and so wins half at most. One on a secondary does not
    hear our frames begin, nor we its, so it costs more than its time. A wide network on our primary
    shows on all of its subchannels alike, and a strong one spills into the next. Each counts once.
    """
    shared = primary = share_at(channel.subchannel)
    if not channel.is_wide:
        return primary
    clear, counted, width_mhz = 1 / (1 + primary), {channel.subchannel}, 40
    while width_mhz <= channel.width_mhz:
        added = (part for part in channel.at(width_mhz).subchannels if part not in counted)
        shares = {part: share_at(part) for part in added}
        shared = min(shared, *shares.values())
        for part, share in shares.items():
            beside = abs(part - channel.subchannel) == 4
            excess = max(share - (primary if beside else shared), 0.0)
            clear *= 1 - harm * min(_SECONDARY_COST * excess, 1.0)
        counted |= shares.keys()
        width_mhz *= 2
    return 1 - clear


def worst(reports: Iterable[Mapping[int, float]]) -> dict[int, float]:
    most: dict[int, float] = {}
    for report in reports:
        for subchannel, share in report.items():
            if share > most.get(subchannel, LEAST_USE):
                most[subchannel] = round(share, 2)
    return most


def most_on(shares: Mapping[int, float], channel: Channel) -> float:
    """The share of the busiest subchannel that overlaps `channel`."""
    most = 0.0
    for part in channel.reach:
        if part in shares and shares[part] > most:
            most = shares[part]
    return most


def sent_by(around: Surroundings, but: Container[int]) -> dict[int, float]:
    """What its senders take, other than those so tagged."""
    sent: dict[int, float] = {}
    for tag, parts, share in around.senders:
        for part in () if tag in but else parts:
            sent[part] = sent.get(part, 0.0) + share
    return sent
