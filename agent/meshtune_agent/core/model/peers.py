"""The 802.11s peers that a move would strand, remembered while they are switched off.

On the anchor, those are the peers with no agent. On another radio, they are the peers that nothing
else is known to reach. Only an agent can say which addresses are one router's: boxes from one batch
have neighbouring addresses, just as the radios of one box do.
"""

from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import DAY_S, Port

# Long enough for a holiday, or for a solar router in bad weather.
_REMEMBERED_S = 14 * DAY_S
# A neighbour's agent has answered by then, so its router is not worth a write to flash.
SETTLED_S = 10.0
_MAX_PEERS, _MAX_AGENT_MACS = 32, 2048


class _Seen(NamedTuple):
    first_at: float
    last_at: float


class Peers:
    def __init__(self, kept: Mapping[str, Iterable[str]], on_anchor: Set[str], now: float) -> None:
        """`kept` is from before a restart. The operator vouches for `on_anchor`."""
        # By interface, and then by address.
        self._dependent = {
            interface: dict.fromkeys(macs, _Seen(now - SETTLED_S, now))
            for interface, macs in kept.items()
        }
        self._on_anchor = on_anchor
        # For each radio of a router that can follow a move: all of that router's addresses.
        self._router_of: dict[str, tuple[str, ...]] = {}

    def dependent_on(self, port: Port) -> Set[str]:
        return self._dependent.get(port.interface, {}).keys()

    def worth_keeping(self, now: float) -> dict[str, tuple[str, ...]]:
        settled = {
            interface: sorted(mac for mac, seen in each.items() if now >= seen.first_at + SETTLED_S)
            for interface, each in self._dependent.items()
        }
        return {interface: tuple(macs) for interface, macs in settled.items() if macs}

    def forget(self, port: Port) -> None:
        """Those that are still there are back at the next reading."""
        self._dependent.pop(port.interface, None)

    def introduce(self, macs: tuple[str, ...]) -> None:
        """These are the radios of one router, which can follow a move."""
        if len(self._router_of) > _MAX_AGENT_MACS:
            self._router_of.clear()
        self._router_of.update(dict.fromkeys(macs, macs))

    def observe(self, radios: list[Port], neighbours: Iterable[Neighbour], now: float) -> None:
        reached = set(self._on_anchor)
        for neighbour in neighbours:
            self.introduce(neighbour.macs)
            if neighbour.loss_db is not None or any(p.radio is None for p in neighbour.contacts):
                reached.update(neighbour.macs)
        for mac in radios[0].stations if radios else ():
            reached.update(self._router_of.get(mac, (mac,)))
        for port in (port for port in radios if not port.is_solo):
            self._remember(port, self._router_of.keys() if port.base else reached, now)

    def _remember(self, port: Port, safe: Set[str], now: float) -> None:
        known = self._dependent.get(port.interface, {})
        reading, (mesh_id, home) = port.reading, port.home
        if reading and reading.mesh_id == mesh_id and reading.channel.primary == home.primary:
            for mac in port.stations.keys() - safe:
                known[mac] = _Seen(known[mac].first_at if mac in known else now, now)
        oldest_first = sorted(
            (mac for mac in known if mac not in safe and now < known[mac].last_at + _REMEMBERED_S),
            key=lambda mac: (known[mac].first_at, mac),
        )
        self._dependent[port.interface] = {mac: known[mac] for mac in oldest_first[:_MAX_PEERS]}
