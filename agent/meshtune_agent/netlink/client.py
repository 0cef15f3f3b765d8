"""Netlink requests as packed bytes: routes, queues, counters and nl80211 all go through this.

pyroute2 builds an object for every attribute, which makes a route cost twenty times what it does
here, and lacks half of the nl80211 commands that a mesh needs. The kernel has answered by the time
`send` returns, so there is nothing to await.
"""

import asyncio
import contextlib
import os
import socket
import struct
from collections.abc import Iterable, Iterator

# From linux/netlink.h.
ROUTE, NETFILTER, GENERIC = 0, 12, 16
CREATE_OR_REPLACE, CREATE_ONLY = 0x500, 0x600

_HEADER = struct.Struct("=IHHII")
_ERROR, _DONE = 2, 3
_REQUEST, _ACK, _DUMP = 0x1, 0x4, 0x300
_SOL_NETLINK, _ADD_MEMBERSHIP, _STRICT_CHECKING = 270, 1, 12
# The kernel fills no datagram beyond this.
_DATAGRAM_BYTES = 32768


class Netlink:
    """Every call raises OSError with the kernel's error number."""

    def __init__(self, family: int) -> None:
        self._socket = socket.socket(
            socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, family
        )
        self._sequence = 0
        # From Linux 4.20, this makes the kernel filter a dump by the request's header.
        with contextlib.suppress(OSError):
            self._socket.setsockopt(_SOL_NETLINK, _STRICT_CHECKING, 1)

    def do(self, kind: int, request: bytes, flags: int = 0) -> None:
        list(self._exchange(kind, _ACK | flags, request))

    def get(self, kind: int, request: bytes) -> bytes:
        return next(self._exchange(kind, 0, request))

    def dump(self, kind: int, request: bytes) -> list[bytes]:
        return list(self._exchange(kind, _DUMP, request))

    def close(self) -> None:
        self._socket.close()

    def _exchange(self, kind: int, flags: int, request: bytes) -> Iterator[bytes]:
        self._sequence = (self._sequence + 1) % 2**32
        length = _HEADER.size + len(request)
        self._socket.send(_HEADER.pack(length, kind, _REQUEST | flags, self._sequence, 0) + request)
        while True:
            for reply_kind, sequence, body in _messages(self._socket.recv(_DATAGRAM_BYTES)):
                if sequence != self._sequence:
                    continue
                if reply_kind not in (_ERROR, _DONE):
                    yield body
                elif number := -struct.unpack_from("=i", body)[0]:
                    raise OSError(number, os.strerror(number))
                else:
                    return


class Notices:
    """Tells when the kernel has announced a change to one of these multicast groups."""

    def __init__(self, family: int, groups: Iterable[int]) -> None:
        self._socket = socket.socket(
            socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, family
        )
        self._socket.bind((0, 0))
        for group in groups:
            self._socket.setsockopt(_SOL_NETLINK, _ADD_MEMBERSHIP, group)

    async def wait(self) -> None:
        """Takes all that are waiting. An overrun of the socket is a notice too."""
        with contextlib.suppress(OSError):
            await asyncio.get_running_loop().sock_recv(self._socket, 1)
            while True:
                self._socket.recv(1)

    def close(self) -> None:
        self._socket.close()


def _messages(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    offset = 0
    while offset < len(data):
        length, kind, _, sequence, _ = _HEADER.unpack_from(data, offset)
        yield kind, sequence, data[offset + _HEADER.size : offset + length]
        offset += (length + 3) & ~3
