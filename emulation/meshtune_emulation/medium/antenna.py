"""The things that send and listen, and what becomes of their traffic."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import Radio
from meshtune_controller.channel_plan import widest_around
from meshtune_controller.propagation import FOREIGN_FRAME_US
from meshtune_controller.scenario import AccessPoint
from meshtune_emulation.layout import Node


@dataclass(eq=False)
class Antenna:
    """A radio as the medium sees it."""

    node: Node
    radio: Radio
    mesh_id: str
    channel: Channel
    # As it was last set.
    power_dbm: int
    powered: bool = True
    # Powered, not between two cells, and not silent.
    on_air: bool = True
    # Its interface is not there.
    missing: bool = False
    # In its radar check, or stopped by radar.
    silent: bool = False
    # It has detected radar on its channel.
    radar: bool = False
    # The subchannels on which it has been listening for radar, and when that makes a whole check.
    watched: frozenset[int] = frozenset()
    checked_at: float = -math.inf
    # The same for its background receiver.
    watched_aside: frozenset[int] = frozenset()
    checked_aside_at: float = -math.inf
    # It is listening on another channel.
    away: bool = False
    # Counts its retunes, so that one cut short does not complete.
    retunes: int = 0

    def checking(self, now: float) -> bool:
        return self.silent and not self.radar and now < self.checked_at

    def beside(self, channel: Channel) -> Channel | None:
        """That primary at its configured width, or the widest that it can have there."""
        return widest_around(channel, self.radio.channel.width_mhz, self.radio.channels)

    @property
    def meshes(self) -> bool:
        return self.radio.meshes

    @property
    def sending_dbm(self) -> int:
        return self.radio.power_on(self.channel, self.power_dbm)

    @property
    def access_point(self) -> AccessPoint | None:
        return self.node.access_points.get(self.radio.interface)

    @property
    def access_point_channel(self) -> Channel | None:
        return widest_around(self.channel, self.radio.access_point_mhz, self.radio.channels)


Link = tuple[Antenna, Antenna]


class Retune(NamedTuple):
    """A radio has been taken to another channel or mesh, or has joined its own anew."""

    at_s: float
    antenna: Antenna
    was: Channel
    channel: Channel
    mesh_id: str


class Foreigner(NamedTuple):
    """A sender that is no mesh point: another network, or an access point with its clients."""

    channel: Channel
    power_dbm: float
    duty: float
    # Its row in the table of losses.
    place: int
    turn_us: float = FOREIGN_FRAME_US
    # The radio that an access point shares.
    host: Antenna | None = None


class Fate(NamedTuple):
    """Of the traffic offered to a link."""

    mbps: float
    passed: float
    failure: float
    delay_s: float
    ceiling_mbps: float
    # The share that never leaves the sender's queue.
    dropped: float = 0.0
