"""Watches the IPv4 traffic on a gateway's uplink. It sends nothing, and changes nothing.

Byte counters cannot tell a one-way stream from a dead ISP, nor a modem's chatter from the internet.
So socket filters pick out four kinds of packet, and the kernel counts them.
"""

import array
import contextlib
import socket
import struct
import time
from typing import NamedTuple

from meshtune_agent.core.model.readings import UplinkReading
from meshtune_agent.kernel import links, qdiscs
from meshtune_agent.netlink.client import ROUTE, Netlink

# From linux/filter.h. A load is from the IP header, from what follows it, or from the metadata.
_INSTRUCTION = struct.Struct("HBBI")
_IP_BYTE, _IP_WORD, _BYTE, _HALF, _WORD = 0x30, 0x20, 0x50, 0x48, 0x40
_FIND_PAYLOAD, _AND, _IF_EQUAL, _KEEP = 0xB1, 0x54, 0x15, 0x06
_ETHERTYPE, _PACKET_TYPE = 0xFFFFF000, 0xFFFFF004
_SO_ATTACH_FILTER, _SOL_PACKET, _PACKET_STATISTICS = 26, 263, 6
_ALL_PROTOCOLS, _IPV4, _HEADER_BYTES = 0x3, 0x800, 20
# Room for a few dozen packets, of which only the addresses are read. The rest are just counted.
_SAMPLE_BYTES, _MOST_READ = 32 * 1024, 64
# Over less time than this, a rate is mostly noise.
_LEAST_S = 0.5


class _Is(NamedTuple):
    load: int
    offset: int
    value: int
    mask: int = 0xFFFFFFFF
    equal: bool = True


_OUT = (_Is(_IP_WORD, _PACKET_TYPE, socket.PACKET_OUTGOING), _Is(_IP_WORD, _ETHERTYPE, _IPV4))
_IN = (_Is(_IP_WORD, _PACKET_TYPE, socket.PACKET_HOST),)
_ICMP, _TCP, _UDP = (_Is(_IP_BYTE, 9, protocol) for protocol in (1, 6, 17))
# What the modem itself sends still has the TTL that it began with.
_FROM_AFAR = tuple(_Is(_IP_BYTE, 8, ttl, equal=False) for ttl in (64, 128, 255))
# TCP's option for a gap in what has arrived, with or without a timestamp before it.
_SACKS = [_Is(_WORD, offset, 0x01010500, mask=0xFFFFFF00) for offset in (20, 32)]

# A packet is of a kind if it passes all the tests of any one line.
_ASKED = [(*_OUT, _TCP), (*_OUT, _UDP, _Is(_HALF, 2, 53))]
_ANSWERED = [
    (*_IN, _TCP),
    (*_IN, *_FROM_AFAR, _ICMP._replace(equal=False)),
    # Of ICMP, only an echo reply: errors come from an ISP that can get no further.
    (*_IN, *_FROM_AFAR, _Is(_BYTE, 0, 0)),
]
_LOST_UP, _LOST_DOWN = ([(*way, _TCP, sack) for sack in _SACKS] for way in (_IN, _OUT))


class UplinkTraffic:
    """Of one interface. Calls raise OSError, as when that has gone."""

    def __init__(self, device: str) -> None:
        self.device, self._ifindex = device, socket.if_nametoindex(device)
        with contextlib.ExitStack() as stack:
            self._netlink = stack.enter_context(contextlib.closing(Netlink(ROUTE)))
            self._asked, *self._counted = (
                stack.enter_context(_tap(device, kind))
                for kind in (_ASKED, _ANSWERED, _LOST_UP, _LOST_DOWN)
            )
            self._totals = self._read_totals()
            self.close = stack.pop_all().close

    def read(self) -> UplinkReading:
        asked = set()
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_READ):
                asked.add(socket.inet_ntoa(self._asked.recv(_HEADER_BYTES)[-4:]))
        answered, lost_up, lost_down = (_count(tap) > 0 for tap in self._counted)
        before, self._totals = self._totals, self._read_totals()
        elapsed_s, drops, *sizes = (
            max(b - a, 0) for a, b in zip(before, self._totals, strict=True)
        )
        sent_mbps, received_mbps = (8e-6 * size / max(elapsed_s, _LEAST_S) for size in sizes)
        return UplinkReading(
            sent_mbps, received_mbps, frozenset(asked), answered, lost_up, lost_down, drops > 0
        )

    def _read_totals(self) -> tuple[float, ...]:
        drops = qdiscs.drops(self._netlink, self._ifindex)
        return time.monotonic(), drops, *links.byte_counts(self._netlink, self._ifindex)


def _tap(device: str, kind: list[tuple[_Is, ...]]) -> socket.socket:
    program = array.array("B", _compiled(kind))
    address, length = program.buffer_info()
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, 0)
    try:
        filter_ = struct.pack("HP", length // _INSTRUCTION.size, address)
        tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, filter_)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SAMPLE_BYTES if kind is _ASKED else 0)
        # Only a socket for all protocols is shown what leaves.
        tap.bind((device, _IPV4 if kind[0][:1] == _IN else _ALL_PROTOCOLS))
    except OSError:
        tap.close()
        raise
    return tap


def _compiled(kind: list[tuple[_Is, ...]]) -> bytes:
    """Classic BPF. A test that fails jumps to the next line."""
    program = [(_FIND_PAYLOAD, 0, 0, 0)]
    for line in kind:
        for done, test in enumerate(line, 1):
            rest = 3 * (len(line) - done) + 1
            jumps = (0, rest) if test.equal else (rest, 0)
            program += [(test.load, 0, 0, test.offset), (_AND, 0, 0, test.mask)]
            program.append((_IF_EQUAL, *jumps, test.value))
        program.append((_KEEP, 0, 0, _HEADER_BYTES))
    return b"".join(_INSTRUCTION.pack(*each) for each in (*program, (_KEEP, 0, 0, 0)))


def _count(tap: socket.socket) -> int:
    """Since the last call, with those for which the socket had no room."""
    return int(struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[0])
