"""Authenticates frames with the mesh key, and refuses replays without a clock.

    frame = version:1 kind:1 boot:8 counter:5 body mac:12

`boot` is random for each run of an agent. The MAC also covers the reader's boot (unless the frame
is for everyone) and a datagram's source address, so a frame is good for one reader in one run.
"""

import hashlib
import hmac
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

VERSION = 5
MAX_FRAME_BYTES = 16 * 1024
BOOT_BYTES = 8
EVERYONE = bytes(BOOT_BYTES)

_COUNTER_AT = 2 + BOOT_BYTES
_BODY_AT = _COUNTER_AT + 5
_MAC_BYTES = 12
# How many frames a late one may lag by. Datagrams overtake MQTT messages.
_WINDOW = 2048
_WINDOW_MASK = (1 << _WINDOW) - 1


class Frame(NamedTuple):
    kind: int
    boot: bytes
    counter: int
    body: bytes


class RefusedError(Exception):
    """The argument is the cause, one of a fixed few, so that refusals can be counted by it."""


class OtherVersionError(Exception):
    """The frame is from an agent that has the mesh's key, and speaks another protocol."""


class Authenticator:
    def __init__(self, keys: tuple[bytes, ...], boot: bytes) -> None:
        self.keys = keys
        self.boot = boot
        self._counter = 0

    def sign(self, kind: int, body: bytes, reader: bytes, source: str) -> bytes:
        self._counter += 1
        frame = bytes((VERSION, kind)) + self.boot + self._counter.to_bytes(5) + body
        return frame + _mac(self.keys[0], reader, source, frame)

    def verify(self, data: bytes, source: str, public_kind: int) -> Frame:
        """Frames of `public_kind` are addressed to everyone; all others must be for this agent."""
        if not _BODY_AT + _MAC_BYTES <= len(data) <= MAX_FRAME_BYTES:
            raise RefusedError("wrong size")
        frame, mac = data[:-_MAC_BYTES], data[-_MAC_BYTES:]
        public = frame[1] == public_kind
        reader = EVERYONE if public else self.boot
        for key in self.keys:
            if hmac.compare_digest(mac, _mac(key, reader, source, frame)):
                break
        else:
            raise RefusedError("wrong key" if public else "wrong key or reader")
        if frame[0] != VERSION:
            raise OtherVersionError
        counter = int.from_bytes(frame[_COUNTER_AT:_BODY_AT])
        return Frame(frame[1], frame[2:_COUNTER_AT], counter, frame[_BODY_AT:])


# In the simulator, one process signs a frame and verifies it for each reader.
@lru_cache(maxsize=8)
def _mac(key: bytes, reader: bytes, source: str, frame: bytes) -> bytes:
    mac = _keyed(key).copy()
    mac.update(b"%b%b\0%b" % (reader, source.encode(), frame))
    return mac.digest()[:_MAC_BYTES]


@lru_cache(maxsize=16)
def _keyed(key: bytes) -> hmac.HMAC:
    """Setting a key up costs more than a short frame does."""
    return hmac.new(key, digestmod=hashlib.sha256)


@dataclass(slots=True)
class ReplayWindow:
    """Admits each counter once, and none up to the one that it starts from."""

    newest: int
    _seen: int = _WINDOW_MASK

    def admit(self, counter: int) -> bool:
        ahead = counter - self.newest
        if ahead > 0:
            self._seen = (self._seen << min(ahead, _WINDOW) | 1) & _WINDOW_MASK
            self.newest = counter
            return True
        if -ahead >= _WINDOW or self._seen >> -ahead & 1:
            return False
        self._seen |= 1 << -ahead
        return True
