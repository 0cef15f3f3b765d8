"""A radar check on another channel, by a receiver that the radio can spare.

The kernel reports it to the daemon of the interface that asked. hostapd and wpa_supplicant would
take it for a check of their own channel, and stop serving. So it is asked for by an interface of
its own, which sends nothing, and goes when the check is over or the agent dies.
"""

import asyncio

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.radio import netdev
from meshtune_agent.radio.driver import RadioError
from meshtune_agent.radio.hardware import Interface, Tuning
from meshtune_agent.radio.nl80211 import Nl80211

PREFIX = "meshtune-cac"
_SLACK_S = 5.0


class BackgroundCheck:
    """A radio has one at a time."""

    def __init__(self) -> None:
        self._owner = Nl80211()
        self._timer: asyncio.TimerHandle | None = None
        self._block: Tuning | None = None

    async def begin(self, mesh_point: Interface, block: Tuning) -> None:
        if self._block and self._block[1:3] == block[1:3]:
            return
        if self._block:
            raise RadioError(f"{mesh_point.name} is still checking channel {self._block.channel}")
        try:
            name = f"{PREFIX}{mesh_point.phy}"
            asker = await self._owner.add_passing_interface(mesh_point.phy, name)
            netdev.bring_up_with_new_address(name)
            await self._owner.check_in_background(asker, block)
        except RadioError:
            self.end()
            raise
        self._block = block
        self._timer = asyncio.get_running_loop().call_later(RADAR_CHECK_S + _SLACK_S, self.end)

    def end(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._owner.close()
        self._block = self._timer = None
