"""Radars, and the channels that each router must keep off because it has detected one."""

import math

from meshtune_controller.scenario import Scenario
from meshtune_emulation.layout import Node
from meshtune_emulation.medium.antenna import Antenna

# ETSI EN 301 893 and the FCC agree: the channel availability check, and the non-occupancy period.
CHECK_S = 60.0
KEEP_OFF_S = 1800.0
# The law gives a radio 10 s to leave, in which it may warn its peers.
CLOSING_S = 2.0


class Radars:
    def __init__(self, scenario: Scenario) -> None:
        self._radars = list(scenario.radars)
        self._barred_until: dict[tuple[Node, int], float] = {}

    def switch(self, name: str, active: bool) -> None:
        self._radars = [
            each.model_copy(update={"active": active}) if each.id == name else each
            for each in self._radars
        ]

    def reach(self, antenna: Antenna) -> bool:
        return any(
            each.active
            and each.channel in antenna.watched
            and (each.routers is None or antenna.node.name in each.routers)
            for each in self._radars
        )

    def bar(self, antenna: Antenna, now: float) -> None:
        """Linux cannot tell where in a wide channel the radar is, and gives up all of it."""
        self._barred_until |= {(antenna.node, n): now + KEEP_OFF_S for n in antenna.watched}

    def barred(self, node: Node, subchannels: frozenset[int], now: float) -> bool:
        return any(now < self._barred_until.get((node, n), -math.inf) for n in subchannels)

    def forget(self, node: Node) -> None:
        """As a reboot does."""
        self._barred_until = {
            key: at for key, at in self._barred_until.items() if key[0] is not node
        }
