"""Tells from one station table to the next which peers have left."""

from collections.abc import Sequence
from typing import NamedTuple

from meshtune_agent.radio.hardware import Peer


class _Peering(NamedTuple):
    link_id: int | None
    is_present: bool


class Peerings:
    def __init__(self, table_is_empty: bool = False) -> None:
        # By address. None before the first look, when any station may have been a peer.
        self._known: dict[str, _Peering] | None = {} if table_is_empty else None

    def departed(self, stations: Sequence[Peer]) -> list[str]:
        """Those that have closed their peering, or have made a new one after an absence.

        Silence alone is no sign, as the peer may only be out of range. Nor is a new peering with
        no absence: that is how it looks when the peer's own agent has forgotten us.
        """
        before = self._known
        if before is None:
            before = {station.mac: _Peering(station.link_id, True) for station in stations}
        gone, self._known = [], {}
        for station in stations:
            was, established = before.get(station.mac), station.state == "established"
            is_back = was and established and not was.is_present and station.link_id != was.link_id
            if is_back or (was and station.state == "listening"):
                gone.append(station.mac)
            elif established:
                self._known[station.mac] = _Peering(station.link_id, station.is_present)
            elif was:
                self._known[station.mac] = was._replace(is_present=False)
        return gone
