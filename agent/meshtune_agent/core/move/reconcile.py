"""Compares where a radio should be with where it is. Nothing else retunes one.

A radio may refuse an order or ignore it, or be reset by a reload or a
reboot. All of these are one case: it is not in its desired cell, so it is told again. Each try cuts
its links, so they come ever more seldom.
"""

import math

from meshtune_agent.core.channel import log_fields
from meshtune_agent.core.events import Join, Level, Retuned, SetPower
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import PEER_SILENCE_S
from meshtune_agent.core.move.band import SharedBand
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Cell

# A driver that has not answered by then never will.
_ANSWER_S = 10.0
# Before the first repeat.
_PATIENCE_S = 3.0
# The same for a radio that cannot be read: longer than a reload of the Wi-Fi with a radar check.
_MISSING_S = 90.0
_MOST_DOUBLINGS = 6


class Reconciler:
    def __init__(self, node: Node, port: Port, band: SharedBand, now: float) -> None:
        assert port.radio
        port.desired = port.home
        # A reading has shown it in its desired cell since the last order.
        self.in_place = False
        self._node, self._port, self._radio, self._band = node, port, port.radio, band
        self._answer_by = self._ordered_at = -math.inf
        self._since, self._tries = now, 0
        # Some drivers misreport their width, so what one reads after an order is good enough.
        self._accepted: Cell | None = None
        self._has_ordered = False

    def place(self, cell: Cell, now: float, at_once: bool = True) -> None:
        was = self._port.desired
        self._port.desired = cell
        self.in_place, self._accepted = False, None
        self._since, self._tries = now, 0
        self._has_ordered = not cell == was == self._port.cell
        if at_once and self._has_ordered:
            self._order(now)

    def on_retuned(self, event: Retuned, now: float) -> None:
        self._answer_by, self._ordered_at, self._since = -math.inf, now, now
        if not event.error:
            self._port.cell = self._port.desired

    def observe(self, now: float) -> None:
        port, reading = self._port, self._port.reading
        if now < self._answer_by:
            return
        if reading is None:
            self.in_place = False
            if (port.silent and not port.radar) or self.hears_agents(now):
                self._since = now
            self._insist(_PATIENCE_S if port.radar else _MISSING_S, now)
            return
        found = Cell(reading.mesh_id, reading.channel)
        if found.id != port.desired.id and now < self._ordered_at + _PATIENCE_S / 2:
            # The reading may have been taken before the retune.
            return
        if found.mesh_id != port.cell.mesh_id:
            self._node.drop_links(port)
        port.cell = found
        if found.id != port.desired.id and not port.heading and self._is_meant(found):
            self._accept(found)
        fits = self._has_ordered or found.channel.width_mhz <= port.desired.channel.width_mhz
        self.in_place = found.id == port.desired.id and (fits or found == self._accepted)
        if self.in_place:
            self._accepted, self._has_ordered = found, False
            self._since, self._tries = now, 0
        else:
            self._insist(_PATIENCE_S, now)

    def _is_meant(self, found: Cell) -> bool:
        """Others have put it there on purpose: the operator, or an earlier run."""
        port, was_in_place = self._port, self._accepted is not None
        if self._has_ordered:
            return False
        if found.mesh_id != port.home.mesh_id:
            return not port.base
        if self._node.bands_frozen and not port.away:
            return True
        reloaded = found.channel.primary in (port.home.channel.primary, self._radio.channel.primary)
        if reloaded or port.away:
            return not self._node.mode.permits.tuning
        return was_in_place or bool(port.stations and not self._band.announcement.epoch)

    def _accept(self, found: Cell) -> None:
        port = self._port
        place = log_fields(found.channel, port.desired.channel)
        level: Level = "debug" if found.has_owner else "info"
        self._node.outbox.log(level, "radio followed", interface=port.interface, **place)
        if found.mesh_id == port.home.mesh_id and found.id != port.home.id and not port.away:
            self._band.set_by_hand(found.channel)
        port.desired = found
        port.settle()

    def hears_agents(self, now: float) -> bool:
        contacts = (n.contacts.get(self._port) for n in self._node.neighbours.values())
        return any(now < contact.heard_at + PEER_SILENCE_S for contact in contacts if contact)

    def _insist(self, patience_s: float, now: float) -> None:
        node, port = self._node, self._port
        due = now > self._since + patience_s * 2 ** min(self._tries, _MOST_DOUBLINGS)
        # What has been begun is seen through, even in a pause.
        allowed = node.mode.permits.tuning or self._has_ordered
        if due and allowed and not node.has_radar(port, port.desired.channel):
            self._tries += self._order(now)

    def _order(self, now: float) -> bool:
        node, port = self._node, self._port
        mesh_id, channel = port.desired
        if port not in node.radios:
            # It stands for followers, which have orders of their own.
            port.cell = port.desired
            return True
        others = (other for other in node.radios if other is not port)
        if port.check_s(channel) and any(p.silent and not p.radar for p in others):
            return False
        self._answer_by, self._since, self._has_ordered = now + _ANSWER_S, now, True
        port.note_order(channel)
        power_dbm = self._radio.power_on(channel)
        orders: list[Join | SetPower] = [Join(port.interface, mesh_id, channel)]
        if power_dbm != port.power_dbm:
            # More may be legal only on the new channel, so that waits until the radio is there.
            orders.insert(power_dbm > port.power_dbm, SetPower(port.interface, power_dbm))
            port.note_power(power_dbm)
        for order in orders:
            node.outbox.add(order)
        return True
