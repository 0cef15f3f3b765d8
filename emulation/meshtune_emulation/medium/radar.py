"""Radars, the channels that each router has cleared, and those that it must keep off."""

import math
from collections import defaultdict

from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Antenna

# ETSI EN 301 893 and the FCC agree: the channel availability check, and the non-occupancy period.
CHECK_S = 60.0
KEEP_OFF_S = 1800.0
# The law gives a radio 10 s to leave, in which it may warn its peers.
CLOSING_S = 2.0


class Radars:
    """Linux shares what it knows of a DFS channel among a router's radios, until a reboot."""

    def __init__(self, scenario: Scenario) -> None:
        self._radars = list(scenario.radars)
        self._barred_until: dict[Node, dict[int, float]] = defaultdict(dict)
        self._cleared: dict[Node, frozenset[int]] = defaultdict(frozenset)

    def switch(self, name: str, active: bool) -> None:
        self._radars = [
            each.model_copy(update={"active": active}) if each.id == name else each
            for each in self._radars
        ]

    def reach(self, node: Node, subchannels: frozenset[int]) -> bool:
        return any(
            each.active
            and each.channel in subchannels
            and (each.routers is None or node.name in each.routers)
            for each in self._radars
        )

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

    def bar(self, node: Node, subchannels: frozenset[int], now: float) -> None:
        """Linux cannot tell where in a wide channel the radar is, and gives up all of it."""
        self._barred_until[node] |= dict.fromkeys(subchannels, now + KEEP_OFF_S)
        self._cleared[node] -= subchannels

    def barred(self, node: Node, subchannels: frozenset[int], now: float) -> bool:
        return any(now < self._barred_until[node].get(n, -math.inf) for n in subchannels)

    def forget(self, node: Node) -> None:
        """As a reboot does."""
        self._barred_until.pop(node, None)
        self._cleared.pop(node, None)
