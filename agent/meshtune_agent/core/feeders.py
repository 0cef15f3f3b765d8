"""The links on which neighbours use us as a next hop, and the promises that we have made them.

Invariant: a promised distance is remembered until it runs out or the neighbour releases it, even
if the link or the neighbour is gone. `downstream` takes no next hop that would break one.
"""

import math
from dataclasses import dataclass

from meshtune_agent.core.hops import FAST_TIMEOUT_S, PROMISE_S, LinkKey
from meshtune_agent.core.messages import UNREACHABLE, Claim, Echo, Probe
from meshtune_agent.core.neighbours import Neighbour
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.ports import Port

_ASK_GAP_S = 0.1


@dataclass(slots=True, eq=False)
class Feeder:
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

    @property
    def claim(self) -> Claim | None:
        if self.alive and self.neighbour.state:
            for claim in self.neighbour.state.claims:
                if claim.port == self.remote_port:
                    return claim
        return None


class Feeders:
    def __init__(self, outbox: Outbox) -> None:
        self.table: dict[LinkKey, Feeder] = {}
        # Set on any change that bears on the routes.
        self.changed = False
        self._outbox = outbox
        self._distance = UNREACHABLE
        self._group = 0
        self._ask_at = math.inf

    def claims(self) -> list[tuple[Feeder, Claim]]:
        return [(feeder, claim) for feeder in self.table.values() if (claim := feeder.claim)]

    def on(self, port: Port) -> list[Feeder]:
        return [feeder for feeder in self.table.values() if feeder.port is port and feeder.alive]

    def least_promise(self) -> int:
        return min((d for each in self.table.values() for d in each.promises), default=UNREACHABLE)

    def advertise(self, distance: int, group: int, now: float) -> None:
        """Promise this from now on, and ask to be released from anything nearer."""
        self._distance, self._group = distance, group
        if self._ask_at == math.inf and self.least_promise() < distance:
            self._ask_at = now

    def on_probe(
        self, port: Port, neighbour: Neighbour, address: str, probe: Probe, now: float
    ) -> None:
        feeder = self.table.get((port, neighbour))
        if feeder is None:
            feeder = self.table[port, neighbour] = Feeder(port, neighbour, address, probe.port, {})
        if probe.serial <= feeder.serial:
            return
        feeder.serial, feeder.address, feeder.probed_at = probe.serial, address, now
        feeder.alive_until = now + (FAST_TIMEOUT_S if probe.fast else PROMISE_S)
        if feeder.alive != probe.verified:
            feeder.alive, self.changed = probe.verified, True
        for distance in [d for d in feeder.promises if d < probe.release]:
            until = feeder.promises.pop(distance)
            if probe.release < UNREACHABLE:
                feeder.promises[probe.release] = max(until, feeder.promises.get(probe.release, 0))
            self.changed = True
        if self._distance < UNREACHABLE:
            feeder.promises[self._distance] = now + PROMISE_S
        self._echo(feeder, probe.serial)

    def drop(self, gone: Port | Neighbour) -> None:
        for key, feeder in self.table.items():
            if gone in key and feeder.alive:
                feeder.alive, self.changed = False, True

    def expire(self, now: float) -> None:
        for key, feeder in list(self.table.items()):
            if feeder.alive and now >= feeder.alive_until:
                feeder.alive, self.changed = False, True
            for distance in [d for d, until in feeder.promises.items() if now >= until]:
                del feeder.promises[distance]
                self.changed = True
            if now >= feeder.probed_at + PROMISE_S:
                del self.table[key]

    def ask_release(self, now: float) -> None:
        if now < self._ask_at:
            return
        self._ask_at = math.inf
        for feeder in self.table.values():
            if min(feeder.promises, default=UNREACHABLE) < self._distance:
                self._echo(feeder, 0)
                self._ask_at = now + _ASK_GAP_S

    def deadline(self) -> float:
        soonest = self._ask_at
        for feeder in self.table.values():
            watch_at = feeder.alive_until if feeder.alive else feeder.probed_at + PROMISE_S
            soonest = min(soonest, watch_at, *feeder.promises.values())
        return soonest

    def _echo(self, feeder: Feeder, serial: int) -> None:
        state = feeder.neighbour.state
        echo = Echo(serial, self._distance, self._group, state.serial % 256 if state else 0)
        self._outbox.datagram(feeder.port, feeder.address, feeder.neighbour.boot, echo)
