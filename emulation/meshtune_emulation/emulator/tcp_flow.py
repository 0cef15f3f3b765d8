"""A flow as real TCP connections. The home opens them when the flow comes on, as a client does."""

import contextlib
import selectors
import socket
import struct
import time
from functools import partial
from itertools import cycle

from meshtune_emulation.emulator.namespaces import inside
from meshtune_emulation.emulator.route import Route, addresses

# Several, so that the flow can be split over links.
CONNECTIONS = 4
# What a connection may hold that it has not sent yet, and so what it takes at a time.
_UNSENT_BYTES, _LEAST_WRITE_BYTES = 2**17, 1448
_ZEROS = memoryview(bytes(_UNSENT_BYTES))
# What was wanted longer ago than this is not made up for.
_CATCH_UP_S = 0.1
# One that has been stuck this long is opened again, as a user would.
_PATIENCE_MS = 10_000
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_TCP_INFO_RTT_US = struct.Struct("=68xI")


class TcpFlow:
    def __init__(
        self, route: Route, port: int, congestion: str | None, selector: selectors.BaseSelector
    ) -> None:
        self.received_bytes = 0
        self.byte_seconds = 0.0
        self._route, self._congestion, self._selector = route, congestion, selector
        ends = [(route.sender_namespace, route.source), (route.receiver_namespace, route.target)]
        (self._client_namespace, clients), (namespace, servers) = (
            reversed(ends) if route.download else ends
        )
        self._clients = cycle(addresses(clients))
        self._servers = cycle([(address, port) for address in addresses(servers)])
        self._listener = self._socket(namespace)
        self._listener.bind(("", port))
        self._listener.listen()
        selector.register(self._listener, selectors.EVENT_READ, self._accept)
        self._opened: list[socket.socket] = []
        self._accepted: list[socket.socket] = []
        self._owed_bytes = self._delay_s = 0.0
        self._sent_at = time.monotonic()

    def send(self, now: float, mbps: float) -> None:
        elapsed_s, self._sent_at = now - self._sent_at, now
        if not mbps:
            self._owed_bytes = 0.0
            for sock in (*self._opened, *self._accepted):
                self._close(sock)
            return
        bytes_per_s = mbps * 1e6 / 8
        most_bytes = max(bytes_per_s * _CATCH_UP_S, 2 * _LEAST_WRITE_BYTES)
        self._owed_bytes = min(self._owed_bytes + bytes_per_s * elapsed_s, most_bytes)
        if not self._opened:
            self._open()
        senders = self._senders
        for _ in range(len(senders)):
            if self._owed_bytes < _LEAST_WRITE_BYTES:
                break
            senders.append(sock := senders.pop(0))
            # A failed connection is closed when it is next read.
            with contextlib.suppress(OSError):
                self._owed_bytes -= sock.send(_ZEROS[: int(self._owed_bytes)], socket.MSG_NOSIGNAL)

    def tend(self) -> None:
        """Twice a second: replace connections that have failed, and note the round trip."""
        if self._opened:
            self._open()
        size = _TCP_INFO_RTT_US.size
        infos = [s.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, size) for s in self._senders]
        if infos:
            self._delay_s = sum(_TCP_INFO_RTT_US.unpack(i)[0] for i in infos) / len(infos) / 1e6

    @property
    def _senders(self) -> list[socket.socket]:
        return self._accepted if self._route.download else self._opened

    def _socket(self, namespace: str) -> socket.socket:
        with inside(namespace):
            sock = socket.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _PATIENCE_MS)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL):
            sock.setsockopt(socket.IPPROTO_TCP, option, _PATIENCE_MS // 2000)
        if self._congestion:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self._congestion.encode())
        return sock

    def _open(self) -> None:
        while len(self._opened) < CONNECTIONS:
            sock = self._socket(self._client_namespace)
            sock.bind((next(self._clients), 0))
            self._keep(sock, self._opened)
            with contextlib.suppress(OSError):
                sock.connect(next(self._servers))

    def _accept(self, _buffer: bytearray) -> None:
        with contextlib.suppress(OSError):
            sock, _ = self._listener.accept()
            sock.setblocking(False)
            self._keep(sock, self._accepted)

    def _keep(self, sock: socket.socket, among: list[socket.socket]) -> None:
        among.append(sock)
        self._selector.register(sock, selectors.EVENT_READ, partial(self._receive, sock))

    def _receive(self, sock: socket.socket, buffer: bytearray) -> None:
        try:
            while size := sock.recv_into(buffer):
                self.received_bytes += size
                self.byte_seconds += size * self._delay_s
        except BlockingIOError:
            return
        except OSError:
            pass
        self._close(sock)

    def _close(self, sock: socket.socket) -> None:
        self._selector.unregister(sock)
        (self._opened if sock in self._opened else self._accepted).remove(sock)
        sock.close()
