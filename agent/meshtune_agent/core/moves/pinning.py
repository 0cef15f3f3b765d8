"""Follows where each radio really is, says which must stay, and takes strays home."""

from typing import NamedTuple

from meshtune_agent.core.commands import Ban, OrderRefusedError, Pin
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves.transaction import Move, Moves, Role
from meshtune_agent.core.node import Node
from meshtune_agent.core.protocol.messages import Cell

# A reading this soon after a retune may have been taken before it.
_STALE_READING_S = 1.5
# Longer than a radar check.
_MISSING_S = 90.0
_RETRY_HOME_S = 5.0

# The radios of one router usually have addresses this close together.
_KIN_MACS = 8


class _Place(NamedTuple):
    cell: Cell
    why: str


class Pinning:
    def __init__(self, node: Node, moves: Moves) -> None:
        self._node = node
        self._moves = moves
        self._seen_at: dict[Port, float] = {}

    def believe_readings(self, now: float) -> None:
        """Radios also move by a peer's announcement, on radar, and when the Wi-Fi is reloaded."""
        for port in self._node.radios:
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
                        channel=cell.channel,
                        was=port.cell.channel,
                    )
                port.learn_cell(cell)
            port.pin(self._reason_to_stay(port))

    def restrict(self, order: Pin | Ban) -> None:
        free = self._node.radios[1:]
        if isinstance(order, Ban):
            for port in free:
                port.ban(order.channel, order.banned)
            return
        radios = {port.interface: (port, port.radio) for port in free if port.radio}
        if order.interface not in radios:
            raise OrderRefusedError(f"{order.interface!r} is not one of its free radios")
        port, radio = radios[order.interface]
        if (
            order.channel not in (None, *radio.channels)
            or order.channel == self._node.radios[0].cell.channel
        ):
            raise OrderRefusedError(f"channel {order.channel} is not open to {order.interface}")
        if order.channel not in (None, port.cell.channel) and port.pinned and not port.held_on:
            raise OrderRefusedError(f"{order.interface} must stay: {port.pinned}")
        port.hold(order.channel)

    def send_home(self, everyone: bool, now: float) -> None:
        """Take radios to where they belong: `everyone`, or those that are astray."""
        for port in self._node.radios[1:]:
            belongs = self._belongs(port, everyone, now)
            ready = port not in self._moves.active and now > port.retuned_at + _RETRY_HOME_S
            if ready and belongs and belongs.cell != port.cell:
                self._seen_at[port] = now
                move = Move(Role.STRAGGLER, port, belongs.cell, [], {"why": belongs.why})
                self._moves.start(move, now)

    def _belongs(self, port: Port, everyone: bool, now: float) -> _Place | None:
        assert port.radio
        channel, home = port.cell.channel, port.home
        if everyone:
            return _Place(home, "tuning is off")
        if port.held_on not in (None, channel):
            return _Place(Cell(home.mesh_id, port.held_on or 0), "the operator has pinned it")
        if now - self._seen_at[port] > _MISSING_S or channel not in port.radio.channels:
            return _Place(home, "it is down, or on a channel that is not allowed")
        anchor_channel = self._node.radios[0].cell.channel
        if port.cell.has_owner and (channel in port.banned or channel == anchor_channel):
            return _Place(home, f"channel {channel} is banned, or is the anchor's")
        return None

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
        on_anchor = self._node.radios[0].stations
        known = {
            mac
            for neighbour in self._node.neighbours.values()
            if neighbour.loss_db is not None or any(p.radio is None for p in neighbour.contacts)
            for mac in neighbour.macs
        }
        for mac in port.stations.keys() - known:
            if not any(_same_router(mac, other) for other in on_anchor.keys() - known):
                return "it is the only path to a neighbour"
        return None


def _same_router(mac: str, other: str) -> bool:
    """The first byte is skipped: virtual interfaces set its locally administered bit."""
    a, b = (int(each.replace(":", "")[2:], 16) for each in (mac, other))
    return abs(a - b) <= _KIN_MACS
