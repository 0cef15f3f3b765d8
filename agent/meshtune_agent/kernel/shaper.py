"""Rate limits: an HTB class for each, on one IFB device that all the mesh interfaces feed.

One device means one limit however the traffic is split, and leaves each interface's own queue
alone. The lease's rules choose the class, so without a live agent everything passes unshaped.
"""

import contextlib
import socket
from collections.abc import Mapping

from meshtune_agent.errors import HostError
from meshtune_agent.kernel.lease import SHAPER_HANDLE
from meshtune_agent.kernel.qdiscs import Htb, add_clsact
from meshtune_agent.netlink.client import Netlink
from meshtune_agent.programs import run_program

DEVICE = "meshtune-ifb"
_PREFERENCES = (49100, 49101, 49102)
_BURST_S, _LEAST_BURST_BYTES = 0.005, 3000
_FQ_CODEL_PACKETS = 512
# Where the kernel has no fq_codel: a queue this long, and with room for a few packets of each of
# many TCP connections, which would otherwise time out.
_QUEUE_S, _LEAST_QUEUE_BYTES = 0.025, 48_000
# Limits count payload, and HTB counts Ethernet frames.
_FRAMING = 1.042


async def _tc(*commands: str) -> None:
    await run_program("tc", "-force", "-batch", "-", feed="\n".join(commands) + "\n")


class Shaper:
    def __init__(self, interfaces: list[str], netlink: Netlink) -> None:
        self._netlink = netlink
        self._interfaces = interfaces
        self._rates_mbps: dict[int, float] = {}
        self._fair_queue = True
        # Those whose clsact qdisc is ours to remove.
        self._hooked: set[str] = set()

    async def attach(self) -> None:
        """The device must exist, and be new."""
        self._rates_mbps = {}
        commands = [f"qdisc replace dev {DEVICE} root handle {SHAPER_HANDLE}: htb"]
        redirect = f"u32 match u32 0 0 action mirred egress redirect dev {DEVICE}"
        control, v6, v4 = _PREFERENCES
        for name in self._interfaces:
            with contextlib.suppress(FileExistsError):
                add_clsact(self._netlink, socket.if_nametoindex(name))
                self._hooked.add(name)
            add = f"filter add dev {name} egress"
            commands += [
                f"{add} pref {control} protocol ipv6 u32 match ip6 src fe80::/10 classid 1:1",
                f"{add} pref {v6} protocol ipv6 {redirect}",
                f"{add} pref {v4} protocol ip {redirect}",
            ]
        await _tc(*commands)

    async def detach(self) -> None:
        """Also clears what a killed agent has left, so most of these usually fail."""
        commands = [
            f"filter del dev {n} egress pref {p}" for n in self._interfaces for p in _PREFERENCES
        ]
        commands += [f"qdisc del dev {name} clsact" for name in self._hooked]
        self._hooked = set()
        with contextlib.suppress(HostError):
            await _tc(*commands)

    def limit(self, rates_mbps: Mapping[int, float]) -> None:
        """By class. Raises OSError."""
        before, self._rates_mbps = self._rates_mbps, dict(rates_mbps)
        htb = Htb(self._netlink, socket.if_nametoindex(DEVICE), int(SHAPER_HANDLE, 16))
        for number in before.keys() - rates_mbps.keys():
            htb.delete(number)
        for number, mbps in rates_mbps.items() - before.items():
            rate = max(round(mbps * 1e6 / 8 * _FRAMING), 1)
            htb.set_rate(number, rate, max(round(rate * _BURST_S), _LEAST_BURST_BYTES))
            if self._fair_queue and number not in before:
                try:
                    htb.set_fq_codel(number, _FQ_CODEL_PACKETS)
                except OSError:
                    self._fair_queue = False
            if not self._fair_queue:
                htb.set_fifo(number, max(round(rate * _QUEUE_S), _LEAST_QUEUE_BYTES))
