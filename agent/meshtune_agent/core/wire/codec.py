"""Messages as bytes: fixed layouts for the frequent ones, deflated JSON for the rest."""

import struct
import zlib
from functools import lru_cache
from ipaddress import IPv6Network
from typing import Any

from pydantic import TypeAdapter

from meshtune_agent.core.channel import WIDTHS_MHZ
from meshtune_agent.core.wire.messages import (
    ANY_IPV6_SOURCE,
    MAX_IPV6_SOURCES,
    MAX_RADIOS,
    UNREACHABLE,
    Announcement,
    Answer,
    Ballot,
    BandState,
    Challenge,
    Echo,
    Grounds,
    Hello,
    Load,
    Message,
    Probe,
    Proof,
    Proposal,
    State,
    TreePlace,
    Use,
)

MAX_INFLATED_BYTES = 128 * 1024

# Kinds are never renumbered.
HELLO, PROBE, ECHO, CHALLENGE, PROOF = 1, 2, 3, 4, 5
_JSON_KINDS: dict[type, int] = {
    Challenge: CHALLENGE,
    Proof: PROOF,
    State: 16,
    Proposal: 17,
    Answer: 18,
    Ballot: 19,
}
_ADAPTERS: dict[int, TypeAdapter[Any]] = {k: TypeAdapter(t) for t, k in _JSON_KINDS.items()}

_HELLO = struct.Struct("!II??bIIBBBHBB")
# After the end of a version 1 hello: a version, intents, and how many bands, loads and uses follow.
_TAIL_VERSION, _TAIL = 2, struct.Struct("!BIIBBB")
_LOAD, _NO_LOADS = struct.Struct("!BHHH"), 255
_BAND = struct.Struct("!IIIBBBHHH?IBI")
_PROBE = struct.Struct("!IBI??B")
_ECHO = struct.Struct("!IIIB")
# After the end of a version 1 echo: a version, and how many prefixes follow.
_SOURCES, _SOURCE = struct.Struct("!BB"), struct.Struct("!16sB")
# A raw stream with a 1 KiB window: messages are short, and a larger one costs time to set up.
_DEFLATE_BITS = -10


class MalformedError(Exception):
    pass


def encode(message: Message) -> tuple[int, bytes]:
    """The message's kind and body."""
    if isinstance(message, Probe):
        return PROBE, _PROBE.pack(*message)
    if isinstance(message, Echo):
        return ECHO, _ECHO.pack(*message[:-1]) + _encode_sources(message.ipv6_sources)
    if isinstance(message, Hello):
        return HELLO, _encode_hello(message)
    kind = _JSON_KINDS[type(message)]
    deflater = zlib.compressobj(wbits=_DEFLATE_BITS, memLevel=3)
    text = _ADAPTERS[kind].dump_json(message, exclude_defaults=True)
    return kind, deflater.compress(text) + deflater.flush()


def decode(kind: int, body: bytes) -> Message | None:
    """The message, or None for a kind from a later version."""
    try:
        if kind == PROBE:
            return Probe._make(_PROBE.unpack_from(body))
        if kind == ECHO:
            return Echo._make((*_ECHO.unpack_from(body), _decode_sources(body[_ECHO.size :])))
        if kind == HELLO:
            return _decode_hello(body)
        if kind not in _ADAPTERS:
            return None
        inflater = zlib.decompressobj(wbits=_DEFLATE_BITS)
        text = inflater.decompress(body, MAX_INFLATED_BYTES)
        if not inflater.eof:
            raise MalformedError(f"cut short, or over {MAX_INFLATED_BYTES} bytes when inflated")
        message: Message = _ADAPTERS[kind].validate_json(text)
    except (struct.error, zlib.error, ValueError) as error:
        raise MalformedError(str(error)[:200]) from None
    return message


@lru_cache(maxsize=16)
def _encode_sources(sources: tuple[str, ...]) -> bytes:
    if sources == (ANY_IPV6_SOURCE,):
        return b""
    packed = (
        _SOURCE.pack(n.network_address.packed, n.prefixlen) for n in map(IPv6Network, sources)
    )
    return _SOURCES.pack(_TAIL_VERSION, len(sources)) + b"".join(packed)


@lru_cache(maxsize=16)
def _decode_sources(tail: bytes) -> tuple[str, ...]:
    if len(tail) < _SOURCES.size or tail[0] != _TAIL_VERSION:
        return (ANY_IPV6_SOURCE,)
    starts = (_SOURCES.size + n * _SOURCE.size for n in range(min(tail[1], MAX_IPV6_SOURCES)))
    return tuple(str(IPv6Network(_SOURCE.unpack_from(tail, start))) for start in starts)


def _encode_hello(hello: Hello) -> bytes:
    announcement = hello.announcement
    fixed = (*hello.headline, *announcement.move, announcement.grounds, hello.countdown_ms)
    shares = [n for c, share in hello.sent for n in (c, round(min(share, 2.5) * 100))]
    body = _HELLO.pack(*fixed, len(hello.uses), len(hello.sent))
    body += _encode_uses(hello.uses) + bytes(shares)
    more = hello.bands or hello.loads is not None or hello.expected
    return body + _encode_tail(hello) if more else body


def _encode_tail(hello: Hello) -> bytes:
    load_count = _NO_LOADS if hello.loads is None else len(hello.loads)
    bands = (
        _BAND.pack(band, *announcement, countdown_ms, place is not None, *(place or (0, 0, 0)))
        for band, announcement, countdown_ms, place in hello.bands
    )
    loads = (_LOAD.pack(*load) for load in hello.loads or ())
    intents = (hello.intends, hello.intends_nearby)
    head = _TAIL.pack(_TAIL_VERSION, *intents, len(hello.bands), load_count, len(hello.expected))
    return b"".join([head, _encode_uses(hello.expected), *bands, *loads])


def _encode_uses(uses: tuple[Use, ...]) -> bytes:
    return bytes(n for c, tx, rx in uses for n in (c, round(tx * 100), round(rx * 100)))


def _decode_uses(data: bytes) -> tuple[Use, ...]:
    uses = struct.iter_unpack("BBB", data)
    return tuple(Use(c, min(tx / 100, 1.0), min(rx / 100, 1.0)) for c, tx, rx in uses if c)


def _with_tail(hello: Hello, tail: bytes) -> Hello:
    if len(tail) < _TAIL.size or tail[0] != _TAIL_VERSION:
        return hello
    _, intends, nearby, band_count, load_count, use_count = _TAIL.unpack_from(tail)
    bands_at = _TAIL.size + 3 * use_count
    loads_at = bands_at + band_count * _BAND.size
    loads = None
    if load_count != _NO_LOADS:
        packed = tail[loads_at : loads_at + load_count * _LOAD.size]
        loads = tuple(map(Load._make, _LOAD.iter_unpack(packed)))
    bands = _decode_bands(tail[bands_at:loads_at])
    hello = hello._replace(expected=_decode_uses(tail[_TAIL.size : bands_at]))
    return hello._replace(bands=bands, loads=loads, intends=intends, intends_nearby=nearby)


def _decode_bands(data: bytes) -> tuple[BandState, ...]:
    bands = []
    for fields in _BAND.iter_unpack(data[: MAX_RADIOS * _BAND.size]):
        band, epoch, origin, primary, previous, grounds, *rest = fields
        mhz, previous_mhz, countdown_ms, polls, *place = rest
        if not {mhz, previous_mhz} <= {0, *WIDTHS_MHZ}:
            raise ValueError("an announcement has an unknown width")
        announcement = Announcement(
            epoch, origin, primary, previous, Grounds(grounds), mhz, previous_mhz
        )
        bands.append(
            BandState(band, announcement, countdown_ms, TreePlace(*place) if polls else None)
        )
    return tuple(bands)


@lru_cache(maxsize=16)
def _decode_hello(body: bytes) -> Hello:
    distance, *fixed, use_count, sent_count = _HELLO.unpack_from(body)
    group, routing, seeking, power_dbm, *announcement, grounds, countdown_ms = fixed
    sent_at = _HELLO.size + 3 * use_count
    if len(body) < sent_at + 2 * sent_count:
        raise ValueError("a hello is cut short")
    sent = struct.iter_unpack("BB", body[sent_at : sent_at + 2 * sent_count])
    hello = Hello(
        min(distance, UNREACHABLE),
        group,
        routing,
        seeking,
        power_dbm,
        _decode_uses(body[_HELLO.size : sent_at]),
        tuple((c, share / 100) for c, share in sent if c),
        Announcement._make((*announcement, Grounds(grounds), 0, 0)),
        countdown_ms,
    )
    return _with_tail(hello, body[sent_at + 2 * sent_count :])
