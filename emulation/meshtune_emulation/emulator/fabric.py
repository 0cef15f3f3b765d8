"""Enforces the medium on real packets.

Every radio is a port of one bridge. An nftables map lets frames pass only between peers, and drops
the share that hidden senders would spoil. A counter for each link tells the model what is offered,
and the model's answer becomes the rate of that link's HTB class at the receiving port. Link-local
control traffic and telemetry skip the queue, as Wi-Fi's voice class nearly does. Other
small packets have a queue to themselves, where a real radio's flow queueing would send them first.
"""

import asyncio
import time
from collections import deque

from meshtune_agent.core.model.readings import RadioReading
from meshtune_agent.kernel.lease import SMALL_PACKETS
from meshtune_agent.programs import run_program
from meshtune_emulation.emulator.link_counters import LinkCounters
from meshtune_emulation.emulator.namespaces import air_port
from meshtune_emulation.emulator.queues import SMALL_CLASS, Queues
from meshtune_emulation.medium.air import Air
from meshtune_emulation.medium.antenna import Antenna, Fate, Link
from meshtune_emulation.medium.contention import TRIES

_TABLE_NAME, _LOAD_SET = "air", "load"
_TABLE = f"bridge {_TABLE_NAME}"
# The medium is worked out this often; in a mesh of many radios, as often as in the simulator.
_STEP_S, _LARGE_STEP_S, _LARGE_RADIOS = 0.3, 0.5, 100
# Rates are means over about this long.
_WINDOW_S = 1.0
_LOSS_REVIEW_S = 2.0
# In per cent, for one try. Worse links are held back by their rate: the short frames of control
# traffic still find gaps there.
_LOSS_LEVELS = (0, 15, 30, 45, 60, 70, 80)
# The model counts payload, and nftables counts IP packets.
_PACKET_BYTES = 1028
# About what a link carries in small packets: without aggregation, and with it.
_SMALL_MBPS, _AGGREGATED_SMALL_MBPS = 5.0, 100.0
# A link with a backlog asks for this much more of its sender's time. Such links so tend to equal
# airtime, which is what mac80211's scheduler gives them.
_MORE_AIRTIME = 0.03
_MULTICAST = "ether daddr & 01:00:00:00:00:00 != 00:00:00:00:00:00"


class Fabric:
    def __init__(self, air: Air, rate_share: float) -> None:
        # At the medium's rates. Real packets flow at `rate_share` of those.
        self.fates: dict[Link, Fate] = {}
        self._air, self._rate_share = air, rate_share
        self._ports = {a: air_port(a.node, a.radio.interface) for a in air.antennas.values()}
        self._antennas = {port: antenna for antenna, port in self._ports.items()}
        self._counters = LinkCounters(_TABLE_NAME, _LOAD_SET)
        self._version = -1
        self._updating = asyncio.Lock()
        # By sender: its peers as last seen, and the level of loss toward each.
        self._peers: dict[Antenna, object] = {}
        self._loss: dict[Antenna, dict[Antenna, int]] = {antenna: {} for antenna in self._ports}
        self._step_s = _LARGE_STEP_S if len(self._ports) > _LARGE_RADIOS else _STEP_S
        self._counts: deque[tuple[float, dict[Link, int]]]
        looks = round(_WINDOW_S / self._step_s) + 1
        self._counts = deque(maxlen=looks)
        self.queues = Queues(self._ports, looks)

    async def install(self) -> None:
        if not self._ports:
            return
        await run_program("nft", "-f", "-", feed=self._ruleset())
        small_mbps = _SMALL_MBPS if self._air.scenario.standard == "a" else _AGGREGATED_SMALL_MBPS
        await self.queues.install(small_mbps * self._rate_share)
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
                step_at = now + self._step_s
                self.fates = air.carry(self._wanted_mbps(now))
                self._update_rates()
            await asyncio.sleep(0.03)

    def read(self, antenna: Antenna) -> RadioReading | None:
        """The medium's reading, with the drops of the real queues."""
        reading = self._air.read(antenna)
        if reading is None:
            return None
        drops = {
            peer.radio.mac: self.queues.drop_share((antenna, peer))
            for peer in self._air.peers(antenna)
        }
        stations = (each._replace(drop_share=drops.get(each.mac)) for each in reading.stations)
        return reading._replace(stations=tuple(stations))

    def _ruleset(self) -> str:
        classes = ", ".join(f'"{self._ports[a]}" : 1:{n:x}' for a, n in self.queues.classes.items())
        small = "\n".join(f"{m} meta priority set 1:{SMALL_CLASS:x} accept" for m in SMALL_PACKETS)
        losses = "\n".join(
            f"""chain loss{level} {{
                ip6 saddr != fe80::/10 update @{_LOAD_SET} {{ iifname . oifname }}
                meta protocol ip update @{_LOAD_SET} {{ iifname . oifname }}
                {_drops(level / 100)}
                goto enqueue
            }}"""
            for level in _LOSS_LEVELS
        )
        return f"""table {_TABLE} {{
            set {_LOAD_SET} {{
                type ifname . ifname; flags dynamic, timeout; timeout 10s; counter; size 65535;
            }}
            map reach {{ type ifname . ifname : verdict; }}
            chain enqueue {{
                icmpv6 type {{ echo-request, echo-reply }} goto queue_as_data
                ip6 saddr fe80::/10 meta priority set 1:0 accept
                ip dscp cs6 meta priority set 1:0 accept
                goto queue_as_data
            }}
            chain queue_as_data {{
                {small}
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
        gone: list[str] = []
        new: list[str] = []
        for sender, before in self._loss.items():
            peers = self._air.peers(sender)
            # The medium hands out the same table for as long as the channel is unchanged.
            if peers is self._peers.get(sender) and not review_loss:
                continue
            self._peers[sender] = peers
            self._loss[sender] = levels = {
                peer: self._loss_level((sender, peer), before.get(peer))
                if review_loss or peer not in before
                else before[peer]
                for peer in peers
            }
            gone += [self._key(sender, peer) for peer, _ in before.items() - levels.items()]
            new += [
                f"{self._key(sender, peer)} : goto loss{level}"
                for peer, level in levels.items() - before.items()
            ]
        lines = [
            f"{verb} element {_TABLE} reach {{ {', '.join(items[at : at + 500])} }}\n"
            for verb, items in (("delete", gone), ("add", new))
            for at in range(0, len(items), 500)
        ]
        # Without root, nft cannot enlarge its netlink buffer, so a large change goes in parts.
        for feed in lines if len(gone) + len(new) > 1000 else ["".join(lines)] * bool(lines):
            await run_program("nft", "-f", "-", feed=feed)

    def _loss_level(self, link: Link, known: int | None) -> int:
        # A failure in an aggregate says little about a short frame on its own.
        fate = self.fates.get(link) if self._air.scenario.standard == "a" else None
        percent = 100 * (fate.failure if fate else self._air.collision(*link))
        if known is not None and abs(percent - known) < (12 if known < 60 else 6):
            return known
        return min(_LOSS_LEVELS, key=lambda level: abs(level - percent))

    def _key(self, sender: Antenna, receiver: Antenna) -> str:
        return f'"{self._ports[sender]}" . "{self._ports[receiver]}"'

    def _wanted_mbps(self, now: float) -> dict[Link, float]:
        """TCP offers only what its link carries. Its backlog shows that it would take more."""
        wanted = self._offered_mbps()
        for link, mbps in self.queues.look(now).items():
            if link in wanted and (station := self._air.peers(link[0]).get(link[1])):
                more_mbps = _MORE_AIRTIME * (station.capacity_mbps or 0.0)
                wanted[link] = max(wanted[link], mbps / self._rate_share + more_mbps)
        return wanted

    def _offered_mbps(self) -> dict[Link, float]:
        counts = {
            (self._antennas[sender], self._antennas[receiver]): count
            for (sender, receiver), count in self._counters.read().items()
        }
        now = time.monotonic()
        self._counts.append((now, counts))
        then, before = self._counts[0]
        return {
            link: (count - before.get(link, 0))
            / _PACKET_BYTES
            * 8e-3
            / (now - then)
            / self._rate_share
            for link, count in counts.items()
            if count > before.get(link, 0)
        }

    def _update_rates(self) -> None:
        for link, fate in self.fates.items():
            offered_mbps, mbps = fate.mbps * self._rate_share, fate.ceiling_mbps * self._rate_share
            if offered_mbps < 2 and mbps >= offered_mbps * 0.99:
                # Contention would let a light sender grow at the others' cost.
                mbps = max(mbps, 1.5 * offered_mbps + 0.3)
            self.queues.set_rate(link, mbps)


def _drops(chance: float) -> str:
    """A frame for one receiver has several tries; a multicast frame has one."""
    once = f"{_MULTICAST} numgen random mod 100 < {round(chance * 100)} drop"
    always = round(chance**TRIES * 10_000)
    return "\n".join(
        [once] * (chance > 0) + [f"numgen random mod 10000 < {always} drop"] * (always > 0)
    )
