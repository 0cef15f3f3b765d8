"""Moves a band that only followers have radios in, as when a machine with no radio drives them."""

from dataclasses import replace

from meshtune_agent.core.band.migration import Migration
from meshtune_agent.core.band.stages import Stage
from meshtune_agent.core.channel import Channel
from meshtune_agent.core.followers import Member
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import RadioReading, Station
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell


class RemoteMigration(Migration):
    """Its port stands for the band: it goes where it is told at once, and hears everyone."""

    def __init__(self, node: Node, first: Member) -> None:
        port = Port(0, "", replace(first.radio, mac=""), base=False)
        port.learn_cell(first.port.cell)
        port.learn_home(first.port.cell)
        super().__init__(node, port)

    def tick(self, may_poll: bool, now: float) -> None:
        members, channel = self._node.followers.beside(self.port, now), self.home
        primaries = {member.port.channel.primary for member in members}
        if self.stage is Stage.STEADY and len(primaries) == 1 and channel.primary not in primaries:
            channel = members[0].port.channel
        stations = tuple(Station(member.radio.mac, None) for member in members)
        self.port.learn_cell(Cell(self._radio.mesh_id, channel))
        self.port.measure(RadioReading(channel, self._radio.mesh_id, None, None, None, stations), 0)
        super().tick(may_poll, now)

    def _tune(self, channel: Channel) -> None:
        """The followers do that."""

    def _save(self, now: float) -> None:
        self._configured = self.home.subchannel
