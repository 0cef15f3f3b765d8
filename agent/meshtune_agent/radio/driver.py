"""The one interface between the agent and its radios."""

from typing import Protocol

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio, RadioReading, Survey


class RadioError(Exception):
    """The radio refused, or could not be reached. The message names the cause."""


class RadioDriver(Protocol):
    """Any call may raise RadioError, and may succeed without effect: only `read` is believed."""

    async def open(self) -> list[Radio]:
        """Find the radios, and what each may do. The anchor is first, and access points last."""

    async def read(self) -> dict[str, RadioReading]:
        """Measure every radio that is in a mesh, or silent because of radar, by interface."""

    async def join(self, interface: str, mesh_id: str, channel: Channel) -> None:
        """Leave the current mesh and join another. Peers take a second or two more to return.

        A radio with no mesh point takes an empty mesh ID, and only changes its channel. On a DFS
        channel this returns when the radar check has begun.
        """

    async def scan(self, interface: str, channel: Channel) -> Survey:
        """Listen on one 20 MHz channel for about a tenth of a second, and come back."""

    async def set_power(self, interface: str, power_dbm: int) -> None: ...

    async def drain(self, interface: str, draining: bool) -> None:
        """Have the base routing prefer any other link, where it can be told so, or stop that."""

    async def clear(self, interface: str, channel: Channel) -> None:
        """Begin a radar check there, while the radio works on where it is."""

    async def forget(self, interface: str, mac: str) -> None:
        """Drop a station that is listed but does not answer, so that it peers afresh."""

    async def forget_departed(self) -> None:
        """Drop the stations that the last reading showed to have left, so they return afresh."""

    async def keep(self, interface: str, channel: Channel) -> None:
        """Write the primary to the router's own configuration, without reloading the Wi-Fi."""

    async def close(self) -> None: ...
