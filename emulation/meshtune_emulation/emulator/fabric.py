"""Enforces the medium on real packets.

Every radio is a port of one bridge. An nftables map lets frames pass only between peers, and drops
the share that hidden senders would spoil. A counter for each link tells the model what is offered,
and the model's answer becomes the rate of that link's HTB class at the receiving port. Link-local
control traffic skips the queue, as Wi-Fi's voice class nearly does.
"""

import asyncio
import json
import time
from collections import deque

from meshtune_agent.programs import run_program
from meshtune_emulation.emulator.namespaces import air_port
from meshtune_emulation.medium.air import Air
from meshtune_emulation.medium.channel import Fate, Link
from meshtune_emulation.medium.contention import QUEUE_PACKETS, TRIES

_TABLE = "bridge air"
_STEP_S = 0.3
_WINDOW_STEPS = 3
_LOSS_REVIEW_S = 2.0
# In per cent, for one try. Worse links are held back by their rate: the short frames of control
# traffic still find gaps there.
_LOSS_LEVELS = (0, 15, 30, 45, 60, 70, 80)
# The model counts payload, nftables counts IP packets, and HTB counts frames.
_PACKET_BYTES, _FRAME_BYTES = 1028, 1042
# For a link whose traffic has not been seen yet.
_FIRST_MBPS = 6.0
_DEFAULT_CLASS = "fffe"
_MULTICAST = "ether daddr & 01:00:00:00:00:00 != 00:00:00:00:00:00"
_RATE_STEP = 0.015


class Fabric:
    def __init__(self, air: Air) -> None:
        self.fates: dict[Link, Fate] = {}
        self._air = air
        self._ports = {a: air_port(a.node, a.radio.interface) for a in air.antennas.values()}
        self._antennas = {port: antenna for antenna, port in self._ports.items()}
        self._classes = {antenna: f"{number:x}" for number, antenna in enumerate(self._ports, 2)}
        self._version = -1
        self._updating = asyncio.Lock()
        self._loss: dict[Link, int] = {}
        self._rates_mbps: dict[Link, float] = {}
        self._counts: deque[tuple[float, dict[Link, int]]] = deque(maxlen=_WINDOW_STEPS + 1)

    async def install(self) -> None:
        if not self._ports:
            return
        await run_program("nft", "-f", "-", feed=self._ruleset())
        commands = []
        for port in self._ports.values():
            commands.append(f"qdisc add dev {port} root handle 1: htb default {_DEFAULT_CLASS}")
            commands += [_rate(port, _DEFAULT_CLASS, _FIRST_MBPS), _queue(port, _DEFAULT_CLASS)]
        await _tc(commands)
        await self.update_reach()

    async def run(self) -> None:
        air = self._air
        step_at = review_at = 0.0
        while self._ports:
            now = time.monotonic()
            air.advance(now)
            review = now >= review_at
            review_at = now + _LOSS_REVIEW_S if review else review_at
            await self.update_reach(review)
            if now >= step_at:
                step_at = now + _STEP_S
                self.fates = air.carry(await self._offered_mbps())
                await self._update_rates()
            await asyncio.sleep(0.03)

    def _ruleset(self) -> str:
        classes = ", ".join(f'"{self._ports[a]}" : 1:{n}' for a, n in self._classes.items())
        losses = "\n".join(
            f"""chain loss{level} {{
                ip6 saddr != fe80::/10 update @load {{ iifname . oifname }}
                meta protocol ip update @load {{ iifname . oifname }}
                {_drops(level / 100)}
                goto enqueue
            }}"""
            for level in _LOSS_LEVELS
        )
        return f"""table {_TABLE} {{
            set load {{
                type ifname . ifname; flags dynamic, timeout; timeout 10s; counter; size 65535;
            }}
            map reach {{ type ifname . ifname : verdict; }}
            chain enqueue {{
                ip6 saddr fe80::/10 meta priority set 1:0 accept
                meta priority set iifname map {{ {classes} }} accept
            }}
            {losses}
            chain forward {{
                type filter hook forward priority 0; policy drop;
                iifname . oifname vmap @reach
            }}
        }}"""

    async def update_reach(self, review_loss: bool = False) -> None:
        async with self._updating:
            if review_loss or self._version != self._air.version:
                self._version = self._air.version
                await self._write_reach(review_loss)

    async def _write_reach(self, review_loss: bool) -> None:
        loss = {}
        for sender in self._ports:
            for receiver in self._air.peers(sender):
                link = (sender, receiver)
                known = self._loss.get(link)
                loss[link] = (
                    self._loss_level(link, known) if review_loss or known is None else known
                )
        gone = [self._key(link) for link, level in self._loss.items() if loss.get(link) != level]
        new = [f"{self._key(k)} : goto loss{v}" for k, v in loss.items() if self._loss.get(k) != v]
        self._loss = loss
        lines = [
            f"{verb} element {_TABLE} reach {{ {', '.join(items[at : at + 500])} }}\n"
            for verb, items in (("delete", gone), ("add", new))
            for at in range(0, len(items), 500)
        ]
        # Without root, nft cannot enlarge its netlink buffer, so a large change goes in parts.
        for feed in lines if len(gone) + len(new) > 1000 else ["".join(lines)] * bool(lines):
            await run_program("nft", "-f", "-", feed=feed)

    def _loss_level(self, link: Link, known: int | None) -> int:
        fate = self.fates.get(link)
        percent = 100 * (fate.failure if fate else self._air.collision(*link))
        if known is not None and abs(percent - known) < (12 if known < 60 else 6):
            return known
        return min(_LOSS_LEVELS, key=lambda level: abs(level - percent))

    def _key(self, link: Link) -> str:
        return f'"{self._ports[link[0]]}" . "{self._ports[link[1]]}"'

    async def _offered_mbps(self) -> dict[Link, float]:
        listing = json.loads(await run_program("nft", "-j", "list", "set", *_TABLE.split(), "load"))
        now, counts = time.monotonic(), {}
        for element in listing["nftables"][-1]["set"].get("elem", ()):
            sender, receiver = (self._antennas[port] for port in element["elem"]["val"]["concat"])
            counts[sender, receiver] = element["elem"]["counter"]["bytes"]
        self._counts.append((now, counts))
        then, before = self._counts[0]
        return {
            link: (count - before.get(link, 0)) / _PACKET_BYTES * 8e-3 / (now - then)
            for link, count in counts.items()
            if count > before.get(link, 0)
        }

    async def _update_rates(self) -> None:
        commands = []
        for link, fate in self.fates.items():
            mbps, before = fate.ceiling_mbps, self._rates_mbps.get(link)
            if fate.mbps < 2 and fate.ceiling_mbps >= fate.mbps * 0.99:
                # Contention would let a light sender grow at the others' cost.
                mbps = max(mbps, 1.5 * fate.mbps + 0.3)
            if before is None or abs(mbps - before) > _RATE_STEP * before:
                port, number = self._ports[link[1]], self._classes[link[0]]
                commands.append(_rate(port, number, mbps))
                commands += [_queue(port, number)] * (before is None)
                self._rates_mbps[link] = mbps
        if commands:
            await _tc(commands)


def _drops(chance: float) -> str:
    """A frame for one receiver has several tries; a multicast frame has one."""
    once = f"{_MULTICAST} numgen random mod 100 < {round(chance * 100)} drop"
    always = round(chance**TRIES * 10_000)
    return "\n".join(
        [once] * (chance > 0) + [f"numgen random mod 10000 < {always} drop"] * (always > 0)
    )


def _rate(port: str, number: str, mbps: float) -> str:
    rate = round(max(mbps, 0.01) * 1e3 * _FRAME_BYTES)
    burst = "burst 12000 cburst 12000 quantum 1514"
    return f"class replace dev {port} parent 1: classid 1:{number} htb rate {rate} {burst}"


def _queue(port: str, number: str) -> str:
    return f"qdisc replace dev {port} parent 1:{number} bfifo limit {QUEUE_PACKETS * _FRAME_BYTES}"


async def _tc(commands: list[str]) -> None:
    await run_program("tc", "-batch", "-", feed="\n".join(commands) + "\n")
