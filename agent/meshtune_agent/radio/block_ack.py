"""Keeps a peer that rejoins from losing its first 2,048 frames.

Where the kernel does the peering, it keeps the station of a peer that has left, and with it the
window of sequence numbers that it expects from that peer. The peer numbers its frames from 0 on its
return, and they are dropped as old. Its request for a new window does not help: that has the number
of its first one, and is taken for a repeat.

So a radio tells its peers to drop their windows before it leaves. And since peers with no agent do
not, a radio deletes the station of any peer that has left.
"""

import struct
from collections.abc import Iterable
from contextlib import suppress

from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.tracked import Tracked

# The DELBA frame of IEEE 802.11: a management header, then category, action, parameters and reason.
_DELBA = struct.Struct("<H2x6s6s6s2xBBHH")
_ACTION_FRAME, _BLOCK_ACK, _DELETE, _FROM_SENDER, _LEAVING = 0xD0, 3, 2, 1 << 11, 36
_TRAFFIC_CLASSES = range(8)


async def take_leave(tracked: Tracked, macs: Iterable[str]) -> None:
    """Call it just before these peers' stations are deleted. A driver may refuse."""
    interface = tracked.point.interface
    with suppress(RadioError):
        for mac in macs:
            peer, own = (bytes.fromhex(each.replace(":", "")) for each in (mac, interface.mac))
            for tid in _TRAFFIC_CLASSES:
                fields = _BLOCK_ACK, _DELETE, _FROM_SENDER | tid << 12, _LEAVING
                frame = _DELBA.pack(_ACTION_FRAME, peer, own, own, *fields)
                await tracked.backend.send(interface, frame)


async def forget(tracked: Tracked, mac: str) -> None:
    await take_leave(tracked, [mac])
    if tracked.point.supplicant:
        await tracked.point.supplicant.drop_peer(mac)
    else:
        await tracked.backend.delete_station(tracked.point.interface, mac)


async def forget_departed(tracked: Tracked) -> None:
    """wpa_supplicant does so by itself."""
    if not (tracked.point.supplicant or tracked.busy.locked()):
        for mac in tracked.peerings.departed(tracked.stations):
            with suppress(RadioError):
                await forget(tracked, mac)
