"""Messages as bytes: fixed layouts for the frequent ones, deflated JSON for the rest."""

import struct
import zlib
from functools import lru_cache
from ipaddress import IPv6Network
from typing import Any

from pydantic import TypeAdapter

from meshtune_agent.core.channel import WIDTHS_MHZ
from meshtune_agent.core.wire import messages

MAX_INFLATED_BYTES = 128 * 1024
_MOST_MBPS = 1e5

# Another version is told from a stranger by its hello, so that kind is never renumbered.
HELLO, PROBE, ECHO, CHALLENGE, PROOF = 1, 2, 3, 4, 5
_JSON_KINDS: dict[type, int] = {
    messages.Challenge: CHALLENGE,
    messages.Proof: PROOF,
    messages.State: 16,
    messages.Notice: 17,
    messages.Ballot: 18,
}
_ADAPTERS: dict[int, TypeAdapter[Any]] = {k: TypeAdapter(t) for t, k in _JSON_KINDS.items()}

# The headline, the intents, whether it weighs loads, and the length of each list that follows.
_HELLO = struct.Struct("!II??bII?6B")
_USE, _SENT, _LOAD = struct.Struct("!BBB"), struct.Struct("!BB"), struct.Struct("!BHHH")
_BAND, _CARRIED = struct.Struct("!IIIBBBHH?IBI"), struct.Struct("!IBf??")
_PROBE = struct.Struct("!IBI??B")
# Its IPv6 sources follow.
_ECHO, _SOURCE = struct.Struct("!IIIB"), struct.Struct("!16sB")
# A raw stream with a 1 KiB window: messages are short, and a larger one costs time to set up.
_DEFLATE_BITS = -10


class MalformedError(Exception):
    pass


def encode(message: messages.Message) -> tuple[int, bytes]:
    """The message's kind and body."""
    if isinstance(message, messages.Probe):
        return PROBE, _PROBE.pack(*message)
    if isinstance(message, messages.Echo):
        return ECHO, _ECHO.pack(*message[:-1]) + _encode_sources(message.ipv6_sources)
    if isinstance(message, messages.Hello):
        return HELLO, _encode_hello(message)
    kind = _JSON_KINDS[type(message)]
    deflater = zlib.compressobj(1, wbits=_DEFLATE_BITS, memLevel=3)
    text = _ADAPTERS[kind].dump_json(message, exclude_defaults=True)
    return kind, deflater.compress(text) + deflater.flush()


def decode(kind: int, body: bytes) -> messages.Message:
    """Raises MalformedError."""
    try:
        if kind == PROBE:
            return messages.Probe._make(_PROBE.unpack(body))
        if kind == ECHO:
            return messages.Echo._make(
                (*_ECHO.unpack_from(body), _decode_sources(body[_ECHO.size :]))
            )
        if kind == HELLO:
            return _decode_hello(body)
        if kind not in _ADAPTERS:
            raise MalformedError(f"there is no kind {kind}")
        inflater = zlib.decompressobj(wbits=_DEFLATE_BITS)
        text = inflater.decompress(body, MAX_INFLATED_BYTES)
        if not inflater.eof:
            raise MalformedError(f"cut short, or over {MAX_INFLATED_BYTES} bytes when inflated")
        message: messages.Message = _ADAPTERS[kind].validate_json(text)
    except (struct.error, zlib.error, ValueError) as error:
        raise MalformedError(str(error)[:200]) from None
    return message


@lru_cache(maxsize=16)
def _encode_sources(sources: tuple[str, ...]) -> bytes:
    networks = map(IPv6Network, sources)
    return b"".join(_SOURCE.pack(n.network_address.packed, n.prefixlen) for n in networks)


@lru_cache(maxsize=16)
def _decode_sources(data: bytes) -> tuple[str, ...]:
    sources = _SOURCE.iter_unpack(data[: messages.MAX_IPV6_SOURCES * _SOURCE.size])
    return tuple(str(IPv6Network(source)) for source in sources)


def _encode_hello(hello: messages.Hello) -> bytes:
    lists = (
        [_USE.pack(c, round(tx * 100), round(rx * 100)) for c, tx, rx in hello.uses],
        [_USE.pack(c, round(tx * 100), round(rx * 100)) for c, tx, rx in hello.expected],
        [_SENT.pack(c, round(min(share, 2.5) * 100)) for c, share in hello.sent],
        [_LOAD.pack(*load) for load in hello.loads or ()],
        [
            _BAND.pack(band, *announcement, place is not None, *(place or (0, 0, 0)))
            for band, announcement, place in hello.bands
        ],
        [_CARRIED.pack(*each) for each in hello.carried],
    )
    intents, weighs = (hello.intends, hello.intends_nearby), hello.loads is not None
    head = _HELLO.pack(*hello.headline, *intents, weighs, *map(len, lists))
    return head + b"".join(item for each in lists for item in each)


@lru_cache(maxsize=16)
def _decode_hello(body: bytes) -> messages.Hello:
    fields = _HELLO.unpack_from(body)
    distance, group, routing, seeking, power_dbm, intends, nearby, weighs, *counts = fields
    lists, start = [], _HELLO.size
    for layout, count in zip((_USE, _USE, _SENT, _LOAD, _BAND, _CARRIED), counts, strict=True):
        lists.append(list(layout.iter_unpack(body[start : (start := start + count * layout.size)])))
    if start != len(body):
        raise ValueError("a hello has the wrong length")
    uses, expected, sent, loads, bands, carried = lists
    return messages.Hello(
        min(distance, messages.UNREACHABLE),
        group,
        routing,
        seeking,
        power_dbm,
        uses=_uses(uses),
        sent=tuple((c, share / 100) for c, share in sent if c),
        bands=tuple(map(_band, bands[: messages.MAX_RADIOS])),
        loads=tuple(map(messages.Load._make, loads)) if weighs else None,
        intends=intends,
        intends_nearby=nearby,
        expected=_uses(expected),
        carried=tuple(
            messages.Carried._make(each) for each in carried if 0 <= each[2] <= _MOST_MBPS
        ),
    )


def _uses(items: list[tuple[int, ...]]) -> tuple[messages.Use, ...]:
    return tuple(
        messages.Use(c, min(tx / 100, 1.0), min(rx / 100, 1.0)) for c, tx, rx in items if c
    )


def _band(fields: tuple[int, ...]) -> messages.BandState:
    band, epoch, origin, primary, previous, grounds, mhz, previous_mhz, polls, *place = fields
    if not {mhz, previous_mhz} <= {0, *WIDTHS_MHZ}:
        raise ValueError("an announcement has an unknown width")
    said = messages.Announcement(
        epoch, origin, primary, previous, messages.Grounds(grounds), mhz, previous_mhz
    )
    return messages.BandState(band, said, messages.TreePlace(*place) if polls else None)
