"""A shared band: the radios of all routers that are in one configured mesh.

Where it belongs is replicated state. Every hello carries the highest announcement that its writer
knows, so a router that missed a plan learns of the outcome. Each writes that to its own config.
"""

from dataclasses import replace

from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.events import SaveChannel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.messages import Announcement, ChannelPlan, Grounds, Scope


class SharedBand:
    def __init__(self, node: Node, port: Port) -> None:
        assert port.radio
        name = port.radio.mac if port.is_solo else f"{port.channel.band} {port.home.mesh_id}"
        self.id = messages.ANCHOR_BAND if port.base else messages.tag(name)
        # What the log calls it.
        self.noun = "anchor" if port.base else "band"
        self._node, self._port, self._radio = node, port, port.radio
        primary, rules = port.channel.subchannel, node.settings.anchor
        self.announcement = Announcement(0, 0, primary, primary, Grounds.FINAL)
        kept = rules.announcement if port.base else rules.bands.get(port.interface)
        # A channel that is neither end of the remembered move is the operator's newer choice.
        if kept and primary in (kept.primary, kept.previous):
            self.announcement = kept._replace(grounds=Grounds.FINAL)
            self._follow()
            primary = rules.originals.get(port.interface, kept.previous)
        # The primary that it had before its first move.
        self.original = primary
        self._saved: Channel | None = port.home.channel
        self._set_by_hand = False

    def channel(self, primary: int, width_mhz: int) -> Channel:
        """Radios of different widths still peer, so a width that ours lacks is no obstacle."""
        channel = Channel.of(primary, width_mhz)
        known = channel in self._radio.channels
        return channel if known else channel.at(self._radio.channel.width_mhz)

    def came_from(self, said: Announcement) -> Channel:
        return self.channel(said.previous, said.previous_width_mhz)

    def plan_behind(self, said: Announcement) -> ChannelPlan:
        home, why = self._port.home, "a follower brought the plan"
        cells = (
            home.on(Channel.of(said.primary, said.width_mhz or home.channel.width_mhz)),
            home.on(self.came_from(said)),
        )
        plan = ChannelPlan(said.origin, Scope.BAND, said.grounds, *cells, why=why, approved=True)
        return replace(plan, band=self.id, epoch=said.epoch)

    def includes(self, primary: int) -> bool:
        """Whether we are one band with radios on that channel. An operator may use one mesh ID on
        several, so that is taken for granted only where bands are meant to move as a whole."""
        node, port = self._node, self._port
        whole = node.settings.anchor.moves == "auto" and node.polls(port)
        return port.base or whole or primary == port.home.channel.subchannel

    def hear(self, theirs: Announcement) -> None:
        node = self._node
        newer = 0 < theirs.epoch < messages.LAST_EPOCH and theirs.rank > self.announcement.rank
        if newer and self.includes(theirs.previous):
            self.announcement, self._set_by_hand = theirs._replace(grounds=Grounds.FINAL), False
            target = self.channel(theirs.primary, theirs.width_mhz)
            if target != self._port.home.channel and (node.bands_frozen or not self._follow()):
                why = node.mode.permits.why_not_tune or "its radio may not go there"
                node.outbox.log("error", f"{self.noun} left behind", **log_fields(target), why=why)

    def confirm(self, plan: ChannelPlan, channel: Channel) -> None:
        self._port.move_home(channel)
        self.announcement = plan.announcement._replace(grounds=Grounds.FINAL)
        self._set_by_hand = False
        if self._node.mode.restoring:
            # Routers that came later remember another, and must not take the band there in turn.
            self.original = channel.subchannel
        self._save()

    def call_off(self, plan: ChannelPlan) -> None:
        """Outbid a plan that followers may be counting down to. Every member bids alike."""
        home = self._port.home.channel.subchannel
        bid = self.announcement._replace(epoch=plan.epoch + 1, origin=plan.id, primary=home)
        self.announcement = max(self.announcement, bid)

    def set_by_hand(self, channel: Channel) -> None:
        self._port.move_home(channel)
        self._set_by_hand, self._saved, self.original = True, None, channel.subchannel
        if not self.announcement.epoch:
            self.announcement = self.announcement._replace(primary=channel.subchannel)

    def tick(self) -> None:
        """Call at each reading, while the radio is in no plan."""
        port, said = self._port, self.announcement
        if self._node.bands_frozen or not said.epoch:
            return
        if self._set_by_hand and port.stations:
            # All who were moved by hand make the same announcement. One stray radio makes none.
            primaries = port.home.channel.subchannel, said.primary
            self.announcement = Announcement(said.epoch + 1, 0, *primaries, Grounds.FINAL)
            self._set_by_hand = False
        if not self._set_by_hand and self._follow() and (port.away or port.cell.id == port.home.id):
            self._save()

    def _follow(self) -> bool:
        channel = self.channel(self.announcement.primary, self.announcement.width_mhz)
        if allowed := channel in self._radio.channels:
            self._port.move_home(channel)
        return allowed

    def _save(self) -> None:
        node, port = self._node, self._port
        if self._saved != port.home.channel and port in node.radios and not node.bands_frozen:
            self._saved = port.home.channel
            node.outbox.add(SaveChannel(port.interface, self.announcement, self.original))
