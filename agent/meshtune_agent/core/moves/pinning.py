"""Follows where each radio really is, says which must stay, and takes strays home."""

from typing import NamedTuple

from meshtune_agent.core.channel import Channel, log_fields
from meshtune_agent.core.commands import Ban, OrderRefusedError, Pin
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves.transaction import Move, Moves, Role
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell

# A reading this soon after a retune may have been taken before it.
_STALE_READING_S = 1.5
# Longer than a radar check.
_MISSING_S = 90.0
_RETRY_HOME_S = 5.0
_DESERTED_S = 20.0
_ONLY_PATH = "it is the only path to a neighbour"


class _Place(NamedTuple):
    cell: Cell
    why: str


class Pinning:
    def __init__(self, node: Node, moves: Moves) -> None:
        self._node = node
        self._moves = moves
        self._seen_at: dict[Port, float] = {}
        self._company_at: dict[Port, float] = {}

    def believe_readings(self, now: float) -> None:
        """Radios also move by a peer's announcement, on radar, and when the Wi-Fi is reloaded."""
        for port in self._node.radios:
            if port.stations or port.heading or not port.reading or port not in self._company_at:
                self._company_at[port] = now
            if port.reading or port not in self._seen_at:
                self._seen_at[port] = now
            settled = port not in self._moves.active and now > port.retuned_at + _STALE_READING_S
            if port.reading and settled:
                cell = Cell(port.reading.mesh_id, port.reading.channel)
                if cell.mesh_id != port.cell.mesh_id:
                    self._node.drop_links(port)
                if cell != port.cell:
                    self._node.outbox.log(
                        "debug" if cell.has_owner else "info",
                        "radio followed",
                        interface=port.interface,
                        **log_fields(cell.channel, port.channel),
                    )
                port.learn_cell(cell)
        self._node.peers.observe(self._node.radios, self._node.neighbours.values(), now)
        for port in self._node.radios:
            port.pin(self._reason_to_stay(port))

    def restrict(self, order: Pin | Ban) -> None:
        free = self._node.radios[1:]
        if isinstance(order, Ban):
            for port in free:
                port.ban(order.channel, order.banned)
            return
        for port in self._node.radios if order.channel is None else ():
            if port.interface == order.interface:
                self._node.peers.forget(port)
                port.hold(None)
                return
        radios = {port.interface: (port, port.radio) for port in free if port.radio}
        if order.interface not in radios or order.channel is None:
            raise OrderRefusedError(f"{order.interface!r} is not one of its free radios")
        port, radio = radios[order.interface]
        anchor = self._node.radios[0].channel
        named = [c for c in radio.channels if c.primary == order.channel and not c.overlaps(anchor)]
        if not named:
            raise OrderRefusedError(f"channel {order.channel} is not open to {order.interface}")
        if order.channel != port.channel.primary and port.pinned and not port.held_on:
            raise OrderRefusedError(f"{order.interface} must stay: {port.pinned}")
        # Routers that are given the same number must arrive at the same width.
        port.hold(max(named))

    def send_home(self, everyone: bool, now: float) -> None:
        """Take radios to where they belong: `everyone`, or those that are astray."""
        for port in self._node.radios[1:]:
            belongs = self._belongs(port, everyone, now)
            ready = port.heading is None and now > port.retuned_at + _RETRY_HOME_S
            if (
                ready
                and belongs
                and belongs.cell.id != port.cell.id
                and self._may_go(port, belongs.cell)
            ):
                self._seen_at[port] = now
                move = Move(Role.STRAGGLER, port, belongs.cell, [], {"why": belongs.why})
                self._moves.start(move, now)

    def _may_go(self, port: Port, cell: Cell) -> bool:
        assert port.radio
        others_silent = any(p.may_fall_silent for p in self._node.radios if p is not port)
        return not (others_silent and cell.channel in port.radio.dfs_channels)

    def _belongs(self, port: Port, everyone: bool, now: float) -> _Place | None:
        assert port.radio
        channel, home = port.channel, self._refuge(port)
        if everyone:
            return _Place(home, "tuning is off")
        if self._node.has_radar(port, channel):
            # A band that moves as a whole flees as a whole.
            alone = port.cell.has_owner or port.held_on or not self._node.polls(port)
            return _Place(home, f"radar was detected on channel {channel}") if alone else None
        held = port.held_on
        if held and held.primary != channel.primary and not self._node.has_radar(port, held):
            return _Place(Cell(home.mesh_id, held), "the operator has pinned it")
        if now - self._seen_at[port] > _MISSING_S or channel not in port.radio.channels:
            return _Place(home, "it is down, or on a channel that is not allowed")
        if port.cell.has_owner and self._node.peers.dependent_on(port):
            return _Place(home, _ONLY_PATH)
        deserted = now > max(self._company_at[port], port.reserved_until) + _DESERTED_S
        if deserted and port.cell.has_owner and self._node.weighs_loads and not held:
            return _Place(home, "nobody else is left in its cell")
        banned = any(Channel.of(part).primary in port.banned for part in channel.subchannels)
        if port.cell.has_owner and (banned or channel.overlaps(self._node.radios[0].channel)):
            return _Place(home, f"channel {channel} is banned, or is the anchor's")
        return None

    def _refuge(self, port: Port) -> Cell:
        """Home; or while radar closes that, a channel that its peers will think of too."""
        assert port.radio
        if not self._node.has_radar(port, port.home.channel):
            return port.home
        anchor, width_mhz = self._node.radios[0].channel, port.home.channel.width_mhz
        refuge = min(
            (channel for channel in port.radio.channels if channel not in port.radio.dfs_channels),
            key=lambda c: (c.overlaps(anchor), c.width_mhz != width_mhz, c),
            default=port.home.channel,
        )
        return port.home._replace(channel=refuge)

    def _reason_to_stay(self, port: Port) -> str | None:
        assert port.radio
        if port.base:
            return "it is the anchor"
        if port.held_on:
            return "the operator has pinned it"
        if len(port.radio.channels) < 2:
            return "it has no other channel"
        at_home = not port.cell.has_owner
        return _ONLY_PATH if at_home and self._node.peers.dependent_on(port) else None
