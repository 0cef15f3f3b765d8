"""Says which radios must stay where they are, and makes the plans that no policy chooses:
flight from radar, catching up with a band, the operator's pins and bans, and going home."""

import math

from meshtune_agent.core.channel import RADAR_CHECK_S, Channel
from meshtune_agent.core.events import ClearChannel
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move import record
from meshtune_agent.core.move.member import Member
from meshtune_agent.core.move.mover import HOLD_DOWN_S, Mover
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell, Grounds, Scope, Stage

_DESERTED_S = 20.0
_ONLY_PATH = "it is the only path to a neighbour"


class Duties:
    def __init__(self, node: Node, mover: Mover) -> None:
        self._node, self._mover = node, mover
        self._company_at: dict[Port, float] = {}
        # By radio and channel: when a radar check in the background last began.
        self._checked_at: dict[Port, dict[Channel, float]] = {}

    def observe(self, now: float) -> None:
        node = self._node
        node.peers.observe(node.radios, node.neighbours.values(), now)
        for port in node.radios:
            if port.stations or port.heading or not port.reading or port not in self._company_at:
                self._company_at[port] = now
            port.pinned = self._reason_to_stay(port)

    def tick(self, now: float) -> None:
        mode = self._node.mode
        for port, member in self._mover.members.items():
            if mode.may_flee and self._node.has_radar(port, port.desired.channel):
                self._flee(member, now)
            elif member.part is None and mode.has_tuned and not mode.paused:
                member.band.tick()
                self._send_home(member, now)
                self._clear_in_background(port, now)

    def refuge(self, port: Port, now: float) -> Channel | None:
        """Where a band goes on radar. Routers that flee at once must think of the same."""
        node, radio = self._node, port.radio
        assert radio
        others = [other.channel for other in node.radios if other is not port]
        followers = node.followers.beside(port, now)
        named = node.settings.anchor.fallback if port.base else None
        return min(
            (c for c in radio.channels if not node.has_radar(port, c)),
            key=lambda c: (
                port.bans(c),
                c.width_mhz != radio.channel.width_mhz and bool(port.check_s(c)),
                bool(port.check_s(c)),
                not all(member.tuning(c) for member in followers),
                c.primary != named,
                -min(c.width_mhz, radio.channel.width_mhz),
                c in radio.dfs_channels,
                any(map(c.overlaps, others)),
                c,
            ),
            default=None,
        )

    def _flee(self, member: Member, now: float) -> None:
        port, why = member.port, f"radar was detected on channel {member.port.desired.channel}"
        if member.part and member.part.plan.grounds is not Grounds.FINAL:
            member.abandon(why, now)
        leaving = member.part and member.stage < Stage.SWITCHING
        if leaving or not self._node.has_radar(port, port.desired.channel):
            return
        home_is_open = port.away and not self._node.has_radar(port, port.home.channel)
        if channel := port.home.channel if home_is_open else self.refuge(port, now):
            shared = not port.away and self._mover.in_band(member.band.id)
            scope = Scope.BAND if shared else Scope.BRANCH
            self._force(port, port.home.on(channel), scope, why, now)

    def _send_home(self, member: Member, now: float) -> None:
        node, port, band = self._node, member.port, member.band
        held, tuning = port.held_on, node.mode.permits.tuning
        # A cell does not outlast a reboot, so pinned radios meet again under their own mesh ID.
        strayed = held and port.cell.has_owner and self._is_deserted(port, now)
        if tuning and held and (strayed or held.primary != port.desired.channel.primary):
            why = "the operator has pinned it"
            self._force(port, port.home.on(held), Scope.RADIO, why, now)
        elif port.away:
            spared = node.outages.can_spare(port) or not port.check_s(port.home.channel)
            if spared and (reason := self._reason_to_go_home(port, now)):
                self._force(port, port.home, Scope.BRANCH, reason, now)
        elif node.bands_frozen:
            return
        elif port.desired != port.home:
            self._force(port, port.home, Scope.RADIO, "its band has moved without it", now)
        elif node.mode.restoring and band.original != port.home.channel.subchannel:
            why = "the operator has undone all"
            self._ask(port, band.channel(band.original, 0), Grounds.ORDERED, why, now)
        elif port.bans(port.channel) and (refuge := self.refuge(port, now)):
            self._ask(port, refuge, Grounds.AUTOMATIC, f"channel {port.channel} is banned", now)

    def _reason_to_go_home(self, port: Port, now: float) -> str | None:
        node, channel, owned = self._node, port.channel, port.cell.has_owner
        assert port.radio
        if node.mode.undoing and not (port.held_on and node.mode.restoring):
            return "tuning is off"
        if channel not in port.radio.channels:
            return "it is on a channel that is not allowed"
        if port.held_on:
            return None
        if node.peers.dependent_on(port):
            return _ONLY_PATH
        if node.weighs_loads and self._is_deserted(port, now):
            return "nobody else is left in its cell"
        if owned and (port.bans(channel) or channel.overlaps(node.radios[0].channel)):
            return f"channel {channel} is banned, or is the anchor's"
        return None

    def _is_deserted(self, port: Port, now: float) -> bool:
        return now > max(self._company_at[port], port.reserved_until) + _DESERTED_S

    def _force(self, port: Port, cell: Cell, scope: Scope, why: str, now: float) -> None:
        if not self._node.has_radar(port, cell.channel):
            self._mover.start(self._mover.draft(port, cell, scope, Grounds.FINAL, why), now)

    def _ask(self, port: Port, channel: Channel, grounds: Grounds, why: str, now: float) -> None:
        """The band may refuse, so it is asked ever more seldom."""
        if self._mover.open or port.is_held_down(channel, now) or port.bans(channel):
            return
        part = self._mover.draft(port, port.home.on(channel), Scope.BAND, grounds, why)
        if cause := self._mover.start(part.amended(approved=True), now):
            fields = record.fields(part, port.desired) | {"waits_for": cause}
            self._node.outbox.log("warning", "plan waiting", **fields, needs_approval=False)
        port.hold_down(channel, HOLD_DOWN_S, now)

    def _clear_in_background(self, port: Port, now: float) -> None:
        """One block after another, so that a later move there is a plain switch."""
        node, radio = self._node, port.radio
        assert radio
        if not (radio.checks_in_background and radio.keeps_cleared and node.mode.permits.tuning):
            return
        began = self._checked_at.setdefault(port, {})
        if port.reading and now > max(began.values(), default=-math.inf) + 1.2 * RADAR_CHECK_S:
            blocks = [
                channel
                for channel in node.channels_for(port, now, patient=True)
                if channel.width_mhz == radio.channel.width_mhz and port.check_s(channel)
                if channel.subchannel == channel.subchannels[0]
            ]
            if block := min(blocks, key=lambda c: began.get(c, -math.inf), default=None):
                began[block] = now
                node.outbox.add(ClearChannel(port.interface, block))

    def _reason_to_stay(self, port: Port) -> str | None:
        assert port.radio
        if port.base:
            return "it is the anchor"
        if port.held_on:
            return "the operator has pinned it"
        if len(port.radio.channels) < 2:
            return "it has no other channel"
        if port.cell.has_owner:
            return None
        if self._node.followers.peers_of(port):
            return "a follower is its peer, so it moves only with its band"
        return _ONLY_PATH if self._node.peers.dependent_on(port) else None
