"""The types of the messages' fields. A message with a value out of bounds is refused whole."""

import ipaddress
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, TypeVar

from pydantic import AfterValidator, Field, GetPydanticSchema
from pydantic_core.core_schema import literal_schema

from meshtune_agent.core.channel import WIDTHS_MHZ, Channel

SHORTEST_PREFIX = 8


@lru_cache(maxsize=1024)
def client_prefix(text: str) -> str:
    network = ipaddress.ip_network(text)
    if network.prefixlen < SHORTEST_PREFIX or network.is_link_local or network.is_multicast:
        raise ValueError(f"{network} is not a client network")
    if "%" in text:
        raise ValueError("a client network has no zone")
    return str(network)


@lru_cache(maxsize=1024)
def _possible(channel: Channel) -> Channel:
    known = 1 <= channel.subchannel <= 255 and channel.width_mhz in WIDTHS_MHZ
    if not known or Channel.of(channel.subchannel, channel.width_mhz) != channel:
        raise ValueError("there is no such channel")
    return channel


WireChannel = Annotated[Channel, AfterValidator(_possible)]
Name = Annotated[str, Field(min_length=1, max_length=128)]
Address = Annotated[str, Field(pattern=r"^fe80:[0-9a-f:]{1,34}$")]
Subchannel = Annotated[int, Field(ge=1, le=255)]
Width = Annotated[int, GetPydanticSchema(lambda *_: literal_schema([*WIDTHS_MHZ]))]
Dbm = Annotated[int, Field(ge=-128, le=127)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e7)]
Price = Annotated[float, Field(ge=0, le=1e12)]
Byte = Annotated[int, Field(ge=0, le=255)]
Serial = Annotated[int, Field(ge=0, lt=2**32)]
ByChannel = Annotated[dict[Subchannel, Share], Field(max_length=255)]
Prefix = Annotated[str, AfterValidator(client_prefix)]
_T = TypeVar("_T")
Some = Annotated[tuple[_T, ...], Field(max_length=255)]
# (width, the subchannels that may be the primary at that width).
ChannelSet = Annotated[tuple[tuple[Width, Some[Subchannel]], ...], Field(max_length=5)]


def pack_channels(channels: Iterable[Channel]) -> ChannelSet:
    by_width: dict[int, list[int]] = {}
    for channel in channels:
        by_width.setdefault(channel.width_mhz, []).append(channel.subchannel)
    return tuple(sorted((mhz, tuple(sorted(each))) for mhz, each in by_width.items()))


@lru_cache(maxsize=64)
def unpack_channels(packed: ChannelSet) -> frozenset[Channel]:
    return frozenset(Channel.of(primary, mhz) for mhz, each in packed for primary in each)
