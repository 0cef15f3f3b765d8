"""Messages as bytes: fixed layouts for the frequent ones, deflated JSON for the rest."""

import struct
import zlib
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter

from meshtune_agent.core.messages import (
    MAX_RADIOS,
    UNREACHABLE,
    Answer,
    Challenge,
    Decree,
    Echo,
    Grounds,
    Hello,
    Message,
    Probe,
    Proof,
    Proposal,
    State,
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
}
_ADAPTERS: dict[int, TypeAdapter[Any]] = {k: TypeAdapter(t) for t, k in _JSON_KINDS.items()}

_HELLO = struct.Struct("!II??bIIBBBHB")
_USE = struct.Struct("!BBB")
_PROBE = struct.Struct("!IBI??B")
_ECHO = struct.Struct("!IIIB")
# A raw stream with a 1 KiB window: messages are short, and a larger one costs time to set up.
_DEFLATE_BITS = -10


class MalformedError(Exception):
    pass


def encode(message: Message) -> tuple[int, bytes]:
    """The message's kind and body."""
    if isinstance(message, Probe):
        return PROBE, _PROBE.pack(*message)
    if isinstance(message, Echo):
        return ECHO, _ECHO.pack(*message)
    if isinstance(message, Hello):
        uses = (_USE.pack(c, round(tx * 100), round(rx * 100)) for c, tx, rx in message.uses)
        head = _HELLO.pack(*message[:5], *message.decree, message.countdown_ms, len(message.uses))
        return HELLO, head + b"".join(uses)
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
            return Echo._make(_ECHO.unpack_from(body))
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


@lru_cache(maxsize=256)
def _decode_hello(body: bytes) -> Hello:
    distance, group, routing, seeking, power_dbm, *decree, countdown_ms, count = _HELLO.unpack_from(
        body
    )
    if count > 2 * MAX_RADIOS:
        raise ValueError(f"{count} channels in one hello")
    uses = [_USE.unpack_from(body, _HELLO.size + i * _USE.size) for i in range(count)]
    shares = tuple(Use(c, min(tx / 100, 1.0), min(rx / 100, 1.0)) for c, tx, rx in uses if c)
    ruling = Decree._make((*decree[:4], Grounds(decree[4])))
    distance = min(distance, UNREACHABLE)
    return Hello(distance, group, routing, seeking, power_dbm, shares, ruling, countdown_ms)
