"""Messages as bytes: a fixed layout for probes and echoes, and deflated JSON for the rest."""

import struct
import zlib
from functools import lru_cache
from ipaddress import IPv6Network
from typing import Any

from pydantic import TypeAdapter

from meshtune_agent.core.wire import messages

MAX_INFLATED_BYTES = 128 * 1024

# Another version is told from a stranger by its hello, so that kind is never renumbered.
HELLO, PROBE, ECHO = 1, 2, 3
_JSON_KINDS: dict[type, int] = {
    messages.Hello: HELLO,
    messages.Challenge: 4,
    messages.Proof: 5,
    messages.State: 16,
    messages.Notice: 17,
    messages.Ballot: 18,
}
_ADAPTERS: dict[int, TypeAdapter[Any]] = {k: TypeAdapter(t) for t, k in _JSON_KINDS.items()}

# An echo's IPv6 sources follow it, as words.
_PROBE, _ECHO = struct.Struct("!IBI??B"), struct.Struct("!IIIB")
# A raw stream with a 1 KiB window: messages are short, and a larger one costs time to set up.
_DEFLATE_BITS = -10


class MalformedError(Exception):
    pass


def encode(message: messages.Message) -> tuple[int, bytes]:
    """The message's kind and body."""
    if isinstance(message, messages.Probe):
        return PROBE, _PROBE.pack(*message)
    if isinstance(message, messages.Echo):
        return ECHO, _ECHO.pack(*message[:-1]) + " ".join(message.ipv6_sources).encode()
    kind = _JSON_KINDS[type(message)]
    deflater = zlib.compressobj(1, wbits=_DEFLATE_BITS, memLevel=3)
    text = _ADAPTERS[kind].dump_json(message, exclude_defaults=True)
    return kind, deflater.compress(text) + deflater.flush()


# In the simulator, one process decodes a hello for each of its readers.
@lru_cache(maxsize=4)
def decode(kind: int, body: bytes) -> messages.Message:
    """Raises MalformedError."""
    try:
        if kind == PROBE:
            return messages.Probe._make(_PROBE.unpack(body))
        if kind == ECHO:
            return messages.Echo._make((*_ECHO.unpack_from(body), _sources(body[_ECHO.size :])))
        if kind not in _ADAPTERS:
            raise MalformedError(f"there is no kind {kind}")
        inflater = zlib.decompressobj(wbits=_DEFLATE_BITS)
        text = inflater.decompress(body, MAX_INFLATED_BYTES)
        if not inflater.eof or inflater.unused_data:
            raise MalformedError(
                f"the wrong length, or over {MAX_INFLATED_BYTES} bytes when inflated"
            )
        message: messages.Message = _ADAPTERS[kind].validate_json(text)
    except (struct.error, zlib.error, ValueError) as error:
        raise MalformedError(str(error)[:200]) from None
    return message


@lru_cache(maxsize=16)
def _sources(words: bytes) -> tuple[str, ...]:
    sources = words.decode().split()[: messages.MAX_IPV6_SOURCES]
    return tuple(str(IPv6Network(source.partition("%")[0])) for source in sources)
