"""Radars, the channels that each router has cleared, and those that it must keep off."""

import math
from collections import defaultdict
from collections.abc import Callable
from random import Random

from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Antenna
from meshtune_emulation.medium.timeline import Timeline

# ETSI EN 301 893 and the FCC agree: the channel availability check, and the non-occupancy period.
CHECK_S = 60.0
KEEP_OFF_S = 1800.0
# The law gives a radio 10 s to leave, in which it may warn its peers.
CLOSING_S = 2.0
# A radar's beam comes round about this often.
_SWEEP_S = 10.0


class Radars:
    """Linux shares what it knows of a DFS channel among a router's radios, until a reboot."""

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        rng: Random,
        silence: Callable[[Antenna, float], None],
    ) -> None:
        """`silence` stops a radio, which detected radar at the time given."""
        self._timeline, self._rng, self._silence = timeline, rng, silence
        self._radars = list(scenario.radars)
        self._barred_until: dict[Node, dict[int, float]] = defaultdict(dict)
        self._cleared: dict[Node, frozenset[int]] = defaultdict(frozenset)

    def switch(self, name: str, active: bool) -> None:
        self._radars = [
            each.model_copy(update={"active": active}) if each.id == name else each
            for each in self._radars
        ]

    def listen(self, antenna: Antenna, now: float) -> None:
        if self._reach(antenna.node, antenna.watched):
            at = now + self._rng.uniform(0, _SWEEP_S)
            self._timeline.unless_retuned(antenna, at, self._detect, at)

    def listen_aside(self, antenna: Antenna, now: float) -> None:
        if self._reach(antenna.node, antenna.watched_aside):
            at = now + self._rng.uniform(0, _SWEEP_S)
            self._while_aside(antenna, at, self._detect_aside, at)

    def check_aside(self, antenna: Antenna, subchannels: frozenset[int], now: float) -> None:
        antenna.watched_aside, antenna.checked_aside_at = subchannels, now + CHECK_S
        self._while_aside(antenna, now + CHECK_S, self.pass_check, subchannels)
        self.listen_aside(antenna, now)

    def pass_check(self, antenna: Antenna, subchannels: frozenset[int]) -> None:
        if antenna.radio.keeps_cleared:
            self._cleared[antenna.node] |= subchannels

    def cleared(self, antenna: Antenna, now: float) -> frozenset[int]:
        """Where it may send at once. Outside ETSI, that is only where it is still listening."""
        cleared = self._cleared[antenna.node]
        if antenna.watched and now >= antenna.checked_at:
            cleared |= antenna.watched
        if antenna.watched_aside and now >= antenna.checked_aside_at:
            cleared |= antenna.watched_aside
        return cleared

    def barred(self, node: Node, subchannels: frozenset[int], now: float) -> bool:
        return any(now < self._barred_until[node].get(n, -math.inf) for n in subchannels)

    def forget(self, node: Node) -> None:
        """As a reboot does."""
        self._barred_until.pop(node, None)
        self._cleared.pop(node, None)

    def _reach(self, node: Node, subchannels: frozenset[int]) -> bool:
        return any(
            each.active
            and each.channel in subchannels
            and (each.routers is None or node.name in each.routers)
            for each in self._radars
        )

    def _detect(self, antenna: Antenna, now: float) -> None:
        if not self._reach(antenna.node, antenna.watched):
            return
        self._bar(antenna, antenna.watched, now)
        antenna.radar, antenna.watched = True, frozenset()
        if antenna.on_air:
            self._timeline.unless_retuned(antenna, now + CLOSING_S, self._silence, now)
        else:
            self._silence(antenna, now)

    def _detect_aside(self, antenna: Antenna, now: float) -> None:
        if self._reach(antenna.node, antenna.watched_aside):
            self._bar(antenna, antenna.watched_aside, now)

    def _bar(self, antenna: Antenna, subchannels: frozenset[int], now: float) -> None:
        """Linux cannot tell where in a wide channel the radar is, and gives up all of it."""
        self._barred_until[antenna.node] |= dict.fromkeys(subchannels, now + KEEP_OFF_S)
        self._cleared[antenna.node] -= subchannels
        if antenna.watched_aside & subchannels:
            antenna.watched_aside = frozenset()

    def _while_aside(
        self, antenna: Antenna, when: float, change: Callable[..., None], *args: object
    ) -> None:
        """Unless its background receiver has stopped by then, or has begun another check."""
        check = (antenna.watched_aside, antenna.checked_aside_at)

        def unless_ended() -> None:
            if check == (antenna.watched_aside, antenna.checked_aside_at):
                change(antenna, *args)

        self._timeline.at(when, unless_ended)
