"""The links on which neighbours use us as a next hop, and the promises that we have made them.

Invariant: a promised distance is remembered until it runs out or the neighbour releases it, even
if the link or the neighbour is gone. `feasibility` takes no next hop that would break one.
"""

import math
from dataclasses import dataclass

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.routing.next_hops import FAST_TIMEOUT_S, PROMISE_S, LinkKey
from meshtune_agent.core.wire.messages import ANY_IPV6_SOURCE, UNREACHABLE, Claim, Echo, Probe

_ASK_GAP_S = 0.1


@dataclass(slots=True, eq=False)
class UpstreamLink:
    port: Port
    neighbour: Neighbour
    address: str
    remote_port: int
    # When each promised distance runs out.
    promises: dict[int, float]
    serial: int = 0
    probed_at: float = 0.0
    # It has probed in time, and hears our echoes.
    alive: bool = False
    alive_until: float = 0.0
    offer_mbps: float | None = None
    # Its share of the uplink, up and down. Infinite in a direction that is not full.
    ceiling: tuple[float, float] = (math.inf, math.inf)

    @property
    def claim(self) -> Claim | None:
        if self.alive and self.neighbour.state:
            for claim in self.neighbour.state.claims:
                if claim.port == self.remote_port:
                    return claim
        return None


class UpstreamLinks:
    def __init__(self, outbox: Outbox) -> None:
        self.table: dict[LinkKey, UpstreamLink] = {}
        # Set on any change that bears on the routes.
        self.changed = False
        self._outbox = outbox
        self._distance, self._group = UNREACHABLE, 0
        self._ipv6_sources: tuple[str, ...] = (ANY_IPV6_SOURCE,)
        self._ask_at = math.inf

    def claims(self) -> list[tuple[UpstreamLink, Claim]]:
        return [(link, claim) for link in self.table.values() if (claim := link.claim)]

    def on(self, port: Port) -> list[UpstreamLink]:
        return [link for link in self.table.values() if link.port is port and link.alive]

    def least_promise(self) -> int:
        return min((d for each in self.table.values() for d in each.promises), default=UNREACHABLE)

    def advertise(self, distance: int, group: int, now: float) -> None:
        """Promise this from now on, and ask to be released from anything nearer."""
        self._distance, self._group = distance, group
        if self._ask_at == math.inf and self.least_promise() < distance:
            self._ask_at = now

    def offer_ipv6(self, sources: tuple[str, ...]) -> None:
        """A source that is withdrawn is news at once: the base routing may send it back."""
        withdrawn = set(self._ipv6_sources) - set(sources)
        self._ipv6_sources = sources
        for link in self.table.values() if withdrawn else ():
            if link.alive:
                self._echo(link, 0)

    def on_probe(
        self, port: Port, neighbour: Neighbour, address: str, probe: Probe, now: float
    ) -> None:
        if (link := self.table.get(key := (port, neighbour))) is None:
            link = self.table[key] = UpstreamLink(port, neighbour, address, probe.port, {})
        if probe.serial <= link.serial:
            return
        link.serial, link.address, link.probed_at = probe.serial, address, now
        link.alive_until = now + (FAST_TIMEOUT_S if probe.fast else PROMISE_S)
        if link.alive != probe.verified:
            link.alive, self.changed = probe.verified, True
        for distance in [d for d in link.promises if d < probe.release]:
            until = link.promises.pop(distance)
            if probe.release < UNREACHABLE:
                link.promises[probe.release] = max(until, link.promises.get(probe.release, 0))
            self.changed = True
        if self._distance < UNREACHABLE:
            link.promises[self._distance] = now + PROMISE_S
        self._echo(link, probe.serial)

    def drop(self, gone: Port | Neighbour) -> None:
        for key, link in self.table.items():
            if gone in key and link.alive:
                link.alive, self.changed = False, True

    def expire(self, now: float) -> None:
        for key, link in list(self.table.items()):
            if link.alive and now >= link.alive_until:
                link.alive, self.changed = False, True
            for distance in [d for d, until in link.promises.items() if now >= until]:
                del link.promises[distance]
                self.changed = True
            if now >= link.probed_at + PROMISE_S:
                del self.table[key]

    def ask_release(self, now: float) -> None:
        if now < self._ask_at:
            return
        self._ask_at = math.inf
        for link in self.table.values():
            if min(link.promises, default=UNREACHABLE) < self._distance:
                self._echo(link, 0)
                self._ask_at = now + _ASK_GAP_S

    def deadline(self) -> float:
        soonest = self._ask_at
        for link in self.table.values():
            watch_at = link.alive_until if link.alive else link.probed_at + PROMISE_S
            soonest = min(soonest, watch_at, *link.promises.values())
        return soonest

    def _echo(self, link: UpstreamLink, serial: int) -> None:
        seen = state.serial % 256 if (state := link.neighbour.state) else 0
        echo = Echo(serial, self._distance, self._group, seen, self._ipv6_sources)
        self._outbox.datagram(link.port, link.address, link.neighbour.boot, echo)
