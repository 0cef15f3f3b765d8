"""Forgets the station of a follower whose radio has restarted.

Linux keeps the block-ack window of a peer that has left. On its return its sequence numbers begin
again, and up to 2048 of its frames are dropped, though the link shows as established. Forgetting a
peer that has not left does the same to our own frames, so silence alone is no reason to.
"""

import math
from collections.abc import Iterator

from meshtune_agent.core.events import ForgetStation
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node

# Some follower has answered by this long after a start, if any can.
_FIRST_SESSION_S = 10.0
# Beacons and broadcasts come to less than this.
_IDLE_MBPS = 0.2


class Repeering:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._established: dict[Port, set[str]] = {}
        self._give_up_at: float | None = None

    def tick(self, steady: bool, now: float) -> None:
        stale = list(self._departed())
        if self._give_up_at is None:
            self._give_up_at = now + _FIRST_SESSION_S
        elif steady and now >= self._give_up_at:
            self._give_up_at = math.inf
            stale += self._found_deaf()
        for action in stale:
            self._node.outbox.add(action)

    def _departed(self) -> Iterator[ForgetStation]:
        followers = {member.radio.mac for member in self._node.followers.members()}
        for port in self._node.radios:
            if port.reading:
                was, self._established[port] = self._established.get(port, ()), set(port.stations)
                for mac in sorted(followers.intersection(was).difference(port.stations)):
                    yield ForgetStation(port.interface, mac)

    def _found_deaf(self) -> list[ForgetStation]:
        """Followers may have restarted while no agent watched. We know none of their addresses."""
        node = self._node
        if any(node.followers.members()):
            return []
        agents = {mac for neighbour in node.neighbours.values() for mac in neighbour.macs}
        return [
            ForgetStation(port.interface, mac)
            for port in node.radios
            for mac, station in port.stations.items()
            if mac not in agents and (station.rx_mbps or 0.0) < _IDLE_MBPS
        ]
