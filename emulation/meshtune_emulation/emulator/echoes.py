"""Pings and calls: UDP from a home to the internet, which echoes it. It runs as a process.

Its input is a line of JSON that lists the streams. It prints each packet's `Echo`, once known.
"""

import contextlib
import json
import selectors
import signal
import socket
import struct
import sys
import time
from functools import partial
from typing import NamedTuple

from meshtune_emulation.emulator.namespaces import INTERNET, inside
from meshtune_emulation.layout import INTERNET_V4

# An echo that takes longer counts as lost.
PATIENCE_S = 3.0
_PORT = 19999
_SERIAL = struct.Struct("Q")


class Kind(NamedTuple):
    per_s: int
    payload_bytes: int


# The call is G.711 in RTP.
KINDS = {"ping": Kind(2, 56), "call": Kind(50, 172)}


class Stream(NamedTuple):
    kind: str
    namespace: str
    source: str


class Echo(NamedTuple):
    stream: int
    sent_at: float
    reached_internet: bool = False
    round_trip_s: float | None = None


class _Echoes:
    def __init__(self, streams: list[Stream]) -> None:
        self._selector = selectors.DefaultSelector()
        self._kinds = [KINDS[stream.kind] for stream in streams]
        self._sockets = [self._socket(each.namespace, (each.source, 0)) for each in streams]
        self._server = self._socket(INTERNET, (INTERNET_V4, _PORT))
        # By serial, oldest first.
        self._waiting: dict[int, Echo] = {}
        self._serial = 0

    def run(self) -> None:
        count, began_at = len(self._kinds), time.monotonic()
        due_at = [began_at + i / count / kind.per_s for i, kind in enumerate(self._kinds)]
        while True:
            for key, _ in self._selector.select(min(due_at) - time.monotonic()):
                with contextlib.suppress(OSError):
                    key.data()
            now = time.monotonic()
            for i, kind in enumerate(self._kinds):
                if due_at[i] <= now:
                    due_at[i] = max(due_at[i] + 1 / kind.per_s, now)
                    self._send(i, now)
            for serial in [s for s, e in self._waiting.items() if now > e.sent_at + PATIENCE_S]:
                print(json.dumps(self._waiting.pop(serial)), flush=True)

    def _socket(self, namespace: str, address: tuple[str, int]) -> socket.socket:
        with inside(namespace):
            sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        sock.bind(address)
        self._selector.register(sock, selectors.EVENT_READ, partial(self._drain, sock))
        return sock

    def _send(self, stream: int, now: float) -> None:
        self._serial += 1
        self._waiting[self._serial] = Echo(stream, now)
        payload = _SERIAL.pack(self._serial).ljust(self._kinds[stream].payload_bytes, b"\0")
        with contextlib.suppress(OSError):
            self._sockets[stream].sendto(payload, (INTERNET_V4, _PORT))

    def _drain(self, sock: socket.socket) -> None:
        """Until it raises BlockingIOError."""
        while True:
            payload, sender = sock.recvfrom(2048)
            (serial,) = _SERIAL.unpack_from(payload.ljust(_SERIAL.size))
            if (echo := self._waiting.get(serial)) is None:
                continue
            if sock is self._server:
                self._waiting[serial] = echo._replace(reached_internet=True)
                sock.sendto(payload, sender)
            else:
                del self._waiting[serial]
                echo = echo._replace(round_trip_s=time.monotonic() - echo.sent_at)
                print(json.dumps(echo), flush=True)


if __name__ == "__main__":
    # The emulator may end at any time.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    _Echoes([Stream(*fields) for fields in json.loads(sys.stdin.readline())]).run()
