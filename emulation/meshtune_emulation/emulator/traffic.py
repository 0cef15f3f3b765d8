"""Sends the scenario's flows as UDP, and counts them where they arrive. It runs as a process.

Its input is a line of JSON that lists the flows. Its output is a line of totals twice a second.
Each flow goes between many addresses and ports, as the connections of many clients would.
"""

import contextlib
import json
import resource
import selectors
import signal
import socket
import struct
import sys
import time
from itertools import cycle
from typing import NamedTuple

from meshtune_emulation.emulator.namespaces import inside

PAYLOAD_BYTES = 1000
REPORT_S = 0.5
_FIRST_PORT = 20000
_SOCKETS, _HOSTS = 8, 61
_TICK_S = 0.004
# The kernel forwards a burst as one packet. Bursts grow to keep within this many a second.
_SENDS_PER_S, _LARGEST_BURST = 5000, 8
_UDP_SEGMENT, _UDP_GRO, _IP_PKTINFO = 103, 104, 8
_STAMP = struct.Struct("d")


class Route(NamedTuple):
    sender_namespace: str
    receiver_namespace: str
    # Either may end in a dot, to stand for many hosts.
    source: str
    target: str
    mbps: float
    # The receiver is behind NAT, and must speak first.
    behind_nat: bool


def _addresses(pattern: str) -> list[str]:
    return (
        [f"{pattern}{host}" for host in range(2, 2 + _HOSTS)] if pattern[-1] == "." else [pattern]
    )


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


class _Flow:
    def __init__(self, route: Route, port: int, burst: int) -> None:
        self.receiver = _socket(route.receiver_namespace, port)
        self.received_bytes = 0
        self.byte_seconds = 0.0
        self._route = route
        self._senders = [_socket(route.sender_namespace) for _ in range(_SOCKETS)]
        self._targets = {
            sender: [(a, port) for a in _addresses(route.target)] for sender in self._senders
        }
        self._sources = cycle([_from(address) for address in _addresses(route.source)])
        self._callers = cycle(
            [(_from(a), s) for a in _addresses(route.target)[:8] for s in self._senders]
        )
        self._padding = bytes(burst * PAYLOAD_BYTES - _STAMP.size)
        self._gap_s = burst * PAYLOAD_BYTES * 8e-6 / route.mbps if route.mbps else float("inf")
        self._due_at = time.monotonic() + self._gap_s * (port * 0.618 % 1)
        self._sent = 0
        self._delay_s = 0.0
        if route.behind_nat:
            self._targets = {sender: [] for sender in self._senders}

    def send(self, now: float) -> None:
        # After a stall, catching up in one rush would only overflow the first queue.
        self._due_at = max(self._due_at, now - 0.1)
        while self._due_at <= now:
            self._due_at += self._gap_s
            self._sent += 1
            sender = self._senders[self._sent % _SOCKETS]
            if targets := self._targets[sender]:
                target = targets[self._sent // _SOCKETS % len(targets)]
                with contextlib.suppress(OSError):
                    sender.sendmsg(
                        [_STAMP.pack(now), self._padding], next(self._sources), 0, target
                    )

    def receive(self, buffer: bytearray) -> None:
        with contextlib.suppress(OSError):
            while size := self.receiver.recv_into(buffer):
                # Only the first packet of a burst has the stamp.
                if stamp := _STAMP.unpack_from(buffer)[0]:
                    self._delay_s = time.monotonic() - stamp
                self.received_bytes += size
                self.byte_seconds += size * self._delay_s

    def call_out(self) -> None:
        """Open the NAT from inside, and learn outside where the replies must go."""
        for _ in range(2 * _SOCKETS if self._route.behind_nat else 0):
            source, sender = next(self._callers)
            with contextlib.suppress(OSError):
                self.receiver.sendmsg(
                    [b"?"], source, 0, (self._route.source, sender.getsockname()[1])
                )
            with contextlib.suppress(OSError):
                while True:
                    self._targets[sender] = [*self._targets[sender][-7:], sender.recvfrom(16)[1]]


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    routes = [Route(*fields) for fields in json.loads(sys.stdin.readline())]
    packets_per_s = sum(route.mbps for route in routes) * 1e6 / 8 / PAYLOAD_BYTES
    burst = min(int(packets_per_s / _SENDS_PER_S) + 1, _LARGEST_BURST)
    flows = [_Flow(route, _FIRST_PORT + i, burst) for i, route in enumerate(routes)]
    selector, buffer = selectors.DefaultSelector(), bytearray(65536)
    for flow in flows:
        selector.register(flow.receiver, selectors.EVENT_READ, flow)
    report_at = 0.0
    while True:
        now = time.monotonic()
        for flow in flows:
            flow.send(now)
        for key, _ in selector.select(0):
            key.data.receive(buffer)
        if now >= report_at:
            report_at = now + REPORT_S
            print(
                json.dumps([now, [(f.received_bytes, f.byte_seconds) for f in flows]]), flush=True
            )
            for flow in flows:
                flow.call_out()
        time.sleep(max(now + _TICK_S - time.monotonic(), 0))


if __name__ == "__main__":
    # The emulator may end between two reports.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    main()
