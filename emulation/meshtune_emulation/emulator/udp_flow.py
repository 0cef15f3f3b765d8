"""A flow as UDP at a steady rate, between many addresses and ports."""

import contextlib
import selectors
import socket
import struct
import time
from itertools import cycle

from meshtune_emulation.emulator.namespaces import inside
from meshtune_emulation.emulator.route import Route, addresses

PAYLOAD_BYTES = 1000
_SOCKETS = 8
# The kernel forwards a burst as one packet. Bursts grow to keep within this many a second.
_SENDS_PER_S, _LARGEST_BURST = 5000, 8
_UDP_SEGMENT, _UDP_GRO, _IP_PKTINFO = 103, 104, 8
_STAMP = struct.Struct("d")


def burst_packets(all_mbps: float) -> int:
    return min(int(all_mbps * 1e6 / 8 / PAYLOAD_BYTES / _SENDS_PER_S) + 1, _LARGEST_BURST)


def _from(address: str) -> list[tuple[int, int, bytes]]:
    return [(socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("i4s4x", 0, socket.inet_aton(address)))]


def _socket(namespace: str, port: int = 0) -> socket.socket:
    with inside(namespace):
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    for option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
        sock.setsockopt(socket.SOL_SOCKET, option, 2**21)
    sock.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, PAYLOAD_BYTES)
    sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
    sock.bind(("", port))
    return sock


class UdpFlow:
    def __init__(
        self, route: Route, port: int, burst: int, selector: selectors.BaseSelector
    ) -> None:
        self._receiver = _socket(route.receiver_namespace, port)
        selector.register(self._receiver, selectors.EVENT_READ, self._receive)
        self.received_bytes = 0
        self.byte_seconds = 0.0
        self._route = route
        self._senders = [_socket(route.sender_namespace) for _ in range(_SOCKETS)]
        self._targets = {
            sender: [(a, port) for a in addresses(route.target)] for sender in self._senders
        }
        self._sources = cycle([_from(address) for address in addresses(route.source)])
        self._callers = cycle(
            [(_from(a), s) for a in addresses(route.target)[:8] for s in self._senders]
        )
        self._padding = bytes(burst * PAYLOAD_BYTES - _STAMP.size)
        self._burst_mbits = burst * PAYLOAD_BYTES * 8e-6
        # Flows start out of step.
        self._owed_bursts = port * 0.618 % 1
        self._sent_at = time.monotonic()
        self._sent = 0
        self._delay_s = 0.0
        if route.behind_nat:
            self._targets = {sender: [] for sender in self._senders}

    def send(self, now: float, mbps: float) -> None:
        # After a stall, catching up in one rush would only overflow the first queue.
        self._owed_bursts += mbps * min(now - self._sent_at, 0.1) / self._burst_mbits
        self._sent_at = now
        while self._owed_bursts >= 1:
            self._owed_bursts -= 1
            self._sent += 1
            sender = self._senders[self._sent % _SOCKETS]
            if targets := self._targets[sender]:
                target = targets[self._sent // _SOCKETS % len(targets)]
                with contextlib.suppress(OSError):
                    sender.sendmsg(
                        [_STAMP.pack(now), self._padding], next(self._sources), 0, target
                    )

    def _receive(self, buffer: bytearray) -> None:
        with contextlib.suppress(OSError):
            while size := self._receiver.recv_into(buffer):
                # Only the first packet of a burst has the stamp.
                if stamp := _STAMP.unpack_from(buffer)[0]:
                    self._delay_s = time.monotonic() - stamp
                self.received_bytes += size
                self.byte_seconds += size * self._delay_s

    def tend(self) -> None:
        """Open the NAT from inside, and learn outside where the replies must go."""
        for _ in range(2 * _SOCKETS if self._route.behind_nat else 0):
            source, sender = next(self._callers)
            with contextlib.suppress(OSError):
                self._receiver.sendmsg(
                    [b"?"], source, 0, (self._route.source, sender.getsockname()[1])
                )
            with contextlib.suppress(OSError):
                while True:
                    self._targets[sender] = [*self._targets[sender][-7:], sender.recvfrom(16)[1]]
