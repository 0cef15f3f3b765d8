"""Each link's queue, made to behave like the fq_codel that mac80211 keeps for each station.

Many kernels lack that qdisc, so a FIFO stands in for CoDel. It has room for a burst, until it is
found standing above CoDel's target. Then it is cut to about that, until it stops dropping.
"""

import math
import socket
import struct
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from meshtune_agent.kernel.qdiscs import Htb
from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.client import ROUTE, Netlink
from meshtune_agent.programs import run_program
from meshtune_emulation.medium.antenna import Antenna, Link

# The model counts 1000 bytes of payload, and HTB counts frames.
_FRAME_BYTES = 1042
_ROOMY_BYTES, _ROOMY_S = 100 * _FRAME_BYTES, 0.1
# mac80211's target for CoDel, and the FIFO whose mean delay under TCP is about that.
_TARGET_S, _SHORT_S = 0.02, 0.03
_CALM_S = 2.0
# A veth passes on up to 8 packets as one.
_BURST_BYTES, _LEAST_BYTES = 12_000, 14_000
_RATE_STEP = 0.015
# For a link whose traffic has not been seen yet.
_FIRST_MBPS, _DEFAULT_CLASS = 6.0, 0xFFFE
SMALL_CLASS = 0xFFFD

_GET_QDISC, _STATS = 38, 3
# Interface and handle; then packets sent, packets dropped and bytes waiting.
_TCMSG, _TC_STATS = struct.Struct("=4xiI8x"), struct.Struct("=8xII16xI")


class _Counts(NamedTuple):
    sent: int
    dropped: int
    waiting_bytes: int


@dataclass
class _Queue:
    # At the last few looks.
    counts: deque[_Counts]
    mbps: float = 0.0
    limit_bytes: int = 0
    short_until: float = -math.inf

    @property
    def bytes_per_s(self) -> int:
        return _bytes_per_s(self.mbps)


class Queues:
    """An HTB class for each link, at the receiver's port. Rates are those of real packets."""

    def __init__(self, ports: Mapping[Antenna, str], looks: int) -> None:
        """Drops are counted over this many `looks`."""
        self.classes = {antenna: number for number, antenna in enumerate(ports, 2)}
        self._ports, self._looks = ports, looks
        self._netlink = Netlink(ROUTE)
        self._indices: dict[Antenna, int] = {}
        self._queues: dict[Link, _Queue] = {}

    async def install(self, small_mbps: float) -> None:
        root = f"root handle 1: htb default {_DEFAULT_CLASS:x}"
        commands = "".join(f"qdisc add dev {port} {root}\n" for port in self._ports.values())
        await run_program("tc", "-batch", "-", feed=commands)
        for antenna, port in self._ports.items():
            self._indices[antenna] = socket.if_nametoindex(port)
            for number, mbps in ((_DEFAULT_CLASS, _FIRST_MBPS), (SMALL_CLASS, small_mbps)):
                self._htb(antenna).set_rate(number, _bytes_per_s(mbps), _BURST_BYTES)
                self._htb(antenna).set_fifo(number, _ROOMY_BYTES)

    def set_rate(self, link: Link, mbps: float) -> None:
        if link not in self._queues:
            self._queues[link] = _Queue(deque([_Counts(0, 0, 0)], maxlen=self._looks))
        queue = self._queues[link]
        if not queue.limit_bytes or abs(mbps - queue.mbps) > _RATE_STEP * queue.mbps:
            queue.mbps = mbps
            self._htb(link[1]).set_rate(self.classes[link[0]], queue.bytes_per_s, _BURST_BYTES)
            if not queue.limit_bytes:
                self._set_limit(link, _ROOMY_BYTES)

    def look(self, now: float) -> dict[Link, float]:
        """Manage each queue. Returns the rates of the links that have more to send than that."""
        found = self._read()
        backlogged = {}
        for link, queue in self._queues.items():
            before = queue.counts[-1]
            counts = found.get((self._indices[link[1]], self.classes[link[0]]), before)
            queue.counts.append(counts)
            standing_bytes = min(before.waiting_bytes, counts.waiting_bytes)
            dropping = counts.dropped != before.dropped
            if dropping or standing_bytes > _TARGET_S * queue.bytes_per_s:
                queue.short_until = now + _CALM_S
            if dropping or standing_bytes:
                backlogged[link] = queue.mbps
            roomy_bytes = max(round(_ROOMY_S * queue.bytes_per_s), _ROOMY_BYTES)
            short_bytes = max(round(_SHORT_S * queue.bytes_per_s), _LEAST_BYTES)
            self._set_limit(link, short_bytes if now < queue.short_until else roomy_bytes)
        return backlogged

    def drop_share(self, link: Link) -> float:
        if link not in self._queues:
            return 0.0
        counts = self._queues[link].counts
        first, last = counts[0], counts[-1]
        sent, dropped = (last.sent - first.sent) % 2**32, (last.dropped - first.dropped) % 2**32
        return dropped / (sent + dropped) if dropped else 0.0

    def _set_limit(self, link: Link, limit_bytes: int) -> None:
        if limit_bytes != self._queues[link].limit_bytes:
            self._queues[link].limit_bytes = limit_bytes
            self._htb(link[1]).set_fifo(self.classes[link[0]], limit_bytes)

    def _htb(self, receiver: Antenna) -> Htb:
        return Htb(self._netlink, self._indices[receiver], 1)

    def _read(self) -> dict[tuple[int, int], _Counts]:
        """By interface and class."""
        found = {}
        for message in self._netlink.dump(_GET_QDISC, bytes(_TCMSG.size)):
            ifindex, handle = _TCMSG.unpack_from(message)
            if 1 < handle >> 16 < SMALL_CLASS:
                stats = Attributes(message[_TCMSG.size :])[_STATS]
                found[ifindex, handle >> 16] = _Counts._make(_TC_STATS.unpack_from(stats))
        return found


def _bytes_per_s(mbps: float) -> int:
    return round(max(mbps, 0.01) * 1e3 / 8 * _FRAME_BYTES)
