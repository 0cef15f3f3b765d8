"""The round trip to each next hop, by pings that wait in the same queues as the clients' traffic.

The agents' own probes go ahead of data, so they say nothing of what a user would feel.
"""

import asyncio
import contextlib
import os
import socket
import struct
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

_KEPT = 20
# The round trip is the median of this many of the latest.
_TIMED = 7
# Until then, an unanswered ping is not yet lost.
_PATIENCE_S = 2.0
_REQUEST, _REPLY = 128, 129
# Type, code, checksum (the kernel's), identifier and sequence number.
_ECHO = struct.Struct("!BxxxHH")
# A short frame meets fewer errors than data does, and many queues let it go first.
_PADDING = bytes(560)
_ICMP6_FILTER, _SO_TIMESTAMP = 1, 29
_TIMEVAL = struct.Struct("ll")


class Target(NamedTuple):
    device: str
    # Link-local.
    address: str


class RoundTrip(NamedTuple):
    ms: float | None
    loss: float


@dataclass(slots=True)
class _Ping:
    sequence: int
    sent_at: float
    took_s: float | None = None


@dataclass(slots=True)
class _Series:
    pings: deque[_Ping] = field(default_factory=lambda: deque(maxlen=_KEPT))
    # A neighbour that has never answered has a firewall, not a bad link.
    answers: bool = False


class Pings:
    def __init__(self) -> None:
        """Without the right to a raw socket, it measures nothing."""
        self._series: dict[Target, _Series] = {}
        self._identifier, self._sequence = os.getpid() & 0xFFFF, 0
        self._socket: socket.socket | None = None
        with contextlib.suppress(OSError):
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            self._socket = socket.socket(socket.AF_INET6, kind, socket.IPPROTO_ICMPV6)
            asyncio.get_running_loop().add_reader(self._socket, self._read, self._socket)
            blocked = [0xFFFFFFFF] * 8
            blocked[_REPLY // 32] &= ~(1 << _REPLY % 32)
            only_replies = struct.pack("=8I", *blocked)
            self._socket.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, only_replies)
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)

    def send(self, targets: Collection[Target]) -> None:
        """One ping to each. Any other target is forgotten."""
        if self._socket is None:
            return
        self._series = {target: self._series.get(target) or _Series() for target in targets}
        for (device, address), series in self._series.items():
            self._sequence = (self._sequence + 1) & 0xFFFF
            series.pings.append(_Ping(self._sequence, time.monotonic()))
            request = _ECHO.pack(_REQUEST, self._identifier, self._sequence) + _PADDING
            with contextlib.suppress(OSError):
                self._socket.sendto(request, (address, 0, 0, socket.if_nametoindex(device)))

    def round_trip(self, target: Target) -> RoundTrip | None:
        series = self._series.get(target)
        if series is None or not series.answers:
            return None
        due_at = time.monotonic() - _PATIENCE_S
        settled = [p.took_s for p in series.pings if p.took_s is not None or p.sent_at < due_at]
        took_s = [seconds for seconds in settled if seconds is not None]
        if not took_s:
            return RoundTrip(None, 1.0)
        latest_s = sorted(took_s[-_TIMED:])
        return RoundTrip(1000 * latest_s[len(latest_s) // 2], 1 - len(took_s) / len(settled))

    def close(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket)
            self._socket.close()
            self._socket = None

    def _read(self, source: socket.socket) -> None:
        try:
            reply, ((_, _, stamp),), *_ = source.recvmsg(_ECHO.size, 64)
            kind, identifier, sequence = _ECHO.unpack(reply)
            seconds, microseconds = _TIMEVAL.unpack(stamp)
        except (OSError, ValueError, struct.error):
            return
        # The time that it waited for a busy agent is no fault of the link.
        came_at = time.monotonic() - max(time.time() - seconds - microseconds / 1e6, 0.0)
        if (kind, identifier) != (_REPLY, self._identifier):
            return
        for series in self._series.values():
            for ping in series.pings:
                if ping.sequence == sequence and ping.took_s is None:
                    ping.took_s, series.answers = max(came_at - ping.sent_at, 0.0), True
