"""How much of a sender's power falls into another channel."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import centre_mhz
from meshtune_emulation.medium.rates import Floats

_Measure = Callable[[Channel, Channel], float]
_Channels = tuple[Channel, ...]

# Stands for none at all.
NOTHING_DB = -200.0
# The transmit spectrum mask of IEEE 802.11: dB under the centre, at 1 MHz past the channel's edge,
# at half a width past it, and at a whole width. Like ns-3, the medium sends all that it allows.
_MASK_DB = (-20.0, -28.0, -40.0)


@cache
def overlap_db(sender: Channel, listener: Channel) -> float:
    """Without what leaks past the sender's edges."""
    (low, high), (start, end) = _edges_mhz(sender), _edges_mhz(listener)
    shared_mhz = min(high, end) - max(low, start)
    return float(10 * np.log10(shared_mhz / sender.width_mhz)) if shared_mhz > 0 else NOTHING_DB


@cache
def spill_db(sender: Channel, listener: Channel) -> float:
    """With it."""
    width_mhz = sender.width_mhz
    past_edge_mhz = (
        np.abs(np.arange(*_edges_mhz(listener)) + 0.5 - centre_mhz(sender)) - width_mhz / 2
    )
    knees_mhz = (1, width_mhz / 2, width_mhz)
    level_db = np.interp(past_edge_mhz, knees_mhz, _MASK_DB, right=NOTHING_DB)
    level_db[past_edge_mhz < 0] = 0.0
    return float(10 * np.log10((10 ** (level_db / 10)).sum() / width_mhz))


def table(measure: _Measure, senders: Sequence[Channel], listeners: Sequence[Channel]) -> Floats:
    """By sender, then listener. It is worked out once for each two different channels."""
    rows, by_sender = _distinct(tuple(senders))
    columns, by_listener = _distinct(tuple(listeners))
    return _measured(measure, rows, columns).take(by_sender, 0).take(by_listener, 1)


@lru_cache(maxsize=512)
def _measured(measure: _Measure, rows: _Channels, columns: _Channels) -> Floats:
    values = np.array([measure(a, b) for a in rows for b in columns], dtype=np.float64)
    return values.reshape(len(rows), len(columns))


@lru_cache
def _distinct(channels: _Channels) -> tuple[_Channels, NDArray[np.intp]]:
    """The different ones, and the place of each of `channels` among those."""
    places = {channel: i for i, channel in enumerate(dict.fromkeys(channels))}
    return tuple(places), np.array([places[each] for each in channels], dtype=np.intp)


def _edges_mhz(channel: Channel) -> tuple[int, int]:
    centre, half = centre_mhz(channel), channel.width_mhz // 2
    return centre - half, centre + half
