"""The peers that a radio still lists after it has stopped hearing them.

Linux drops a peer at once only if that peer sends a Close. Otherwise it stays established, and only
its inactive time tells.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

from meshtune_agent.core.model.readings import Station
from meshtune_emulation.medium.antenna import Antenna

# wpa_supplicant's mesh_max_inactivity.
LISTED_S = 300.0


class StationTables:
    def __init__(self, peers: Callable[[Antenna], Mapping[Antenna, Station]]) -> None:
        self._peers = peers
        # By radio, then by peer: its entry, and when it was last known to be there.
        self._heard: dict[Antenna, dict[Antenna, tuple[Station, float]]] = defaultdict(dict)

    def note(self, antenna: Antenna, now: float) -> None:
        """Call before anything that may part it from its peers without a word."""
        for peer, station in self._peers(antenna).items():
            self._heard[antenna][peer] = station, now
            self._heard[peer][antenna] = self._peers(peer)[antenna], now

    def close(self, antenna: Antenna) -> None:
        """It says goodbye, to those who hear it."""
        for peer in self._peers(antenna):
            self._heard[peer].pop(antenna, None)
        self.flush(antenna)

    def flush(self, antenna: Antenna) -> None:
        self._heard[antenna].clear()

    def forget(self, antenna: Antenna, mac: str) -> None:
        heard = self._heard[antenna]
        self._heard[antenna] = {peer: heard[peer] for peer in heard if peer.radio.mac != mac}

    def have_closed(self, a: Antenna, b: Antenna) -> bool:
        """Whether both know that they are peers no longer."""
        return not (b in self._heard[a] or a in self._heard[b] or b in self._peers(a))

    def vanished(self, antenna: Antenna, now: float) -> tuple[Station, ...]:
        present = self._peers(antenna)
        return tuple(
            station._replace(inactive_s=(station.inactive_s or 0.0) + now - at)
            for peer, (station, at) in self._heard[antenna].items()
            if peer not in present and now < at + LISTED_S
        )
