"""The channels of a scenario: how they are written, and which need a radar check.

A scenario holds each 20 MHz channel as its subchannel number, which `Channel.of` reads.
"""

import re
from collections.abc import Collection
from functools import cache
from typing import Literal

from meshtune_agent.core.channel import WIDTHS_MHZ, Channel

Standard = Literal["a", "n", "ac", "ax"]

WIDEST_MHZ: dict[Standard, int] = {"a": 20, "n": 40, "ac": 160, "ax": 160}
CHANNELS_2GHZ = (1, 6, 11)
CHANNELS_5GHZ = (*range(36, 65, 4), *range(100, 145, 4), *range(149, 162, 4))
_6GHZ = range(Channel(6, 1).subchannel, Channel(6, 233).subchannel + 1)
_REAL = (*range(1, 14), *CHANNELS_5GHZ, 165, 169, 173, 177, *_6GHZ)
_DFS = range(52, 145)


def from_text(value: object) -> object:
    """6 GHz repeats the numbers of the other bands, so its channel 37 is written `6g37`."""
    if not (isinstance(value, str) and (match := re.fullmatch(r"6g([0-9]{1,3})", value))):
        return value
    if int(match[1]) not in range(1, 234, 4):
        raise ValueError("the channels of 6 GHz are 6g1, 6g5 and so on to 6g233")
    return Channel(6, int(match[1])).subchannel


def to_text(subchannel: int) -> int | str:
    return f"6g{Channel.of(subchannel).primary}" if subchannel in _6GHZ else subchannel


def parse_tuning(text: str) -> Channel:
    """`52/80` is primary 52 at 80 MHz. Without a width it is 20 MHz."""
    match = re.fullmatch(r"((?:6g)?[0-9]{1,3})(?:/([0-9]{1,3}))?", text.strip())
    subchannel = int(str(from_text(match[1]))) if match else 0
    if not (match and 1 <= subchannel <= 255):
        raise ValueError("must be a channel with its width, such as 6, 52/80 or 6g37/160")
    if (width_mhz := int(match[2] or 20)) not in (20, 40, 80, 160):
        raise ValueError("the width must be 20, 40, 80 or 160")
    return Channel.of(subchannel, width_mhz)


def tuning_text(channel: Channel) -> str:
    return f"{to_text(channel.subchannel)}" + f"/{channel.width_mhz}" * channel.is_wide


def check_width(width_mhz: int) -> int:
    if width_mhz not in (20, 40, 80, 160):
        raise ValueError("must be 20, 40, 80 or 160")
    return width_mhz


def check_exists(standard: Standard, subchannel: int, place: str) -> None:
    """802.11a scenarios may number their channels as they like."""
    if standard == "a":
        return
    if subchannel not in _REAL:
        raise ValueError(
            f"{place}: 2.4 and 5 GHz have no 20 MHz channel {subchannel}; "
            "one in 6 GHz is written like 6g37"
        )
    if subchannel in _6GHZ and standard != "ax":
        raise ValueError(f"{place}: {to_text(subchannel)} is in 6 GHz, which needs the standard ax")


def check_tuning(standard: Standard, primary: int, width_mhz: int, place: str) -> None:
    check_exists(standard, primary, place)
    channel = Channel.of(primary, width_mhz)
    if channel.is_wide and channel not in channels_within(_REAL, WIDEST_MHZ[standard], True):
        raise ValueError(f"{place}: the standard {standard} has no channel {channel}")


@cache
def channels_within(
    subchannels: tuple[int, ...], widest_mhz: int, wide_2ghz: bool = False
) -> tuple[Channel, ...]:
    """Every primary at every width that fits. 2.4 GHz stays at 20 MHz, unless it may have 40.

    There only the primary need be listed, since its secondary lies across the customary channels.
    """
    allowed = set(subchannels)
    every = (Channel.of(n, mhz) for n in subchannels for mhz in WIDTHS_MHZ if mhz <= widest_mhz)
    widest_2ghz_mhz = 40 if wide_2ghz else 20
    return tuple(
        channel
        for channel in every
        if (
            channel.width_mhz <= widest_2ghz_mhz
            if channel.band == 2
            else allowed.issuperset(channel.subchannels)
        )
    )


@cache
def bands_of(subchannels: tuple[int, ...]) -> tuple[int, ...]:
    """In the order in which they first appear."""
    return tuple(dict.fromkeys(Channel.of(n).band for n in subchannels))


def centre_mhz(channel: Channel) -> int:
    return Channel.of(channel.subchannels[0]).primary_mhz + channel.width_mhz // 2 - 10


def standard_on(standard: Standard, channel: Channel) -> Standard:
    """802.11ac has no 2.4 GHz."""
    return "n" if (standard, channel.band) == ("ac", 2) else standard


def widest_around(primary: Channel, width_mhz: int, allowed: Collection[Channel]) -> Channel | None:
    """That width if it is allowed there, or else a narrower one. None for a width of 0."""
    fitting = (primary.at(mhz) for mhz in reversed(WIDTHS_MHZ) if mhz <= width_mhz)
    return next((channel for channel in fitting if channel in allowed), None)


def radar_subchannels(standard: Standard, channel: Channel) -> frozenset[int]:
    """The parts of it that are shared with radar. 802.11a scenarios have none."""
    return frozenset(n for n in channel.subchannels if n in _DFS and standard != "a")
