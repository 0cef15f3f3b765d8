"""Rate limits: an HTB class for each, on one IFB device that all the mesh interfaces feed.

One device means one limit however the traffic is split, and leaves each interface's own queue
alone. The lease's rules choose the class, so without a live agent everything passes unshaped.
"""

import contextlib
from collections.abc import Mapping

from meshtune_agent.errors import HostError
from meshtune_agent.kernel.lease import SHAPER_HANDLE
from meshtune_agent.programs import run_program

DEVICE = "meshtune-ifb"
_PREFERENCES = (49100, 49101, 49102)
# Where the kernel has no fq_codel: a queue this long, and with room for a few packets of each of
# many TCP connections, which would otherwise time out.
_QUEUE_S, _LEAST_QUEUE_BYTES = 0.025, 48_000
# Limits count payload, and HTB counts Ethernet frames.
_FRAMING = 1.042


async def _tc(*commands: str) -> None:
    await run_program("tc", "-force", "-batch", "-", feed="\n".join(commands) + "\n")


class Shaper:
    def __init__(self, interfaces: list[str]) -> None:
        self._interfaces = interfaces
        self._rates_mbps: dict[int, float] = {}
        self._fair_queue = True
        # Those whose clsact qdisc is ours to remove.
        self._hooked: set[str] = set()

    async def attach(self) -> None:
        """The device must exist, and be new."""
        self._rates_mbps = {}
        await _tc(f"qdisc replace dev {DEVICE} root handle {SHAPER_HANDLE}: htb")
        redirect = f"u32 match u32 0 0 action mirred egress redirect dev {DEVICE}"
        control, v6, v4 = _PREFERENCES
        for name in self._interfaces:
            with contextlib.suppress(HostError):
                await _tc(f"qdisc add dev {name} clsact")
                self._hooked.add(name)
            add = f"filter add dev {name} egress"
            await _tc(
                f"{add} pref {control} protocol ipv6 u32 match ip6 src fe80::/10 classid 1:1",
                f"{add} pref {v6} protocol ipv6 {redirect}",
                f"{add} pref {v4} protocol ip {redirect}",
            )

    async def detach(self) -> None:
        """Also clears what a killed agent has left, so most of these usually fail."""
        commands = [
            f"filter del dev {n} egress pref {p}" for n in self._interfaces for p in _PREFERENCES
        ]
        commands += [f"qdisc del dev {name} clsact" for name in self._hooked]
        self._hooked = set()
        with contextlib.suppress(HostError):
            await _tc(*commands)

    async def limit(self, rates_mbps: Mapping[int, float]) -> None:
        before, self._rates_mbps = self._rates_mbps, dict(rates_mbps)
        commands = [f"class del {_class(number)}" for number in before.keys() - rates_mbps.keys()]
        for number, mbps in rates_mbps.items():
            if mbps == before.get(number):
                continue
            rate = round(mbps * 1e6 * _FRAMING)
            burst = max(round(rate / 8 * 0.005), 3000)
            bucket = f"rate {rate} burst {burst} cburst {burst} quantum 1514"
            commands.append(f"class replace {_class(number)} htb {bucket}")
            leaf = (
                f"qdisc replace dev {DEVICE} parent {SHAPER_HANDLE}:{number:x} handle {number:x}:"
            )
            if self._fair_queue and number not in before:
                await _tc(*commands)
                commands = []
                try:
                    await _tc(f"{leaf} fq_codel limit 512")
                except HostError:
                    self._fair_queue = False
            if not self._fair_queue:
                commands.append(
                    f"{leaf} bfifo limit {max(round(rate / 8 * _QUEUE_S), _LEAST_QUEUE_BYTES)}"
                )
        if commands:
            await _tc(*commands)


def _class(number: int) -> str:
    return f"dev {DEVICE} parent {SHAPER_HANDLE}: classid {SHAPER_HANDLE}:{number:x}"
