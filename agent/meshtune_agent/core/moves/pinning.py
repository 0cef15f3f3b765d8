"""Keeps our picture of each radio true, and each radio's pinning and power right."""

import math

from meshtune_agent.core.commands import Ban, OrderRefusedError, Pin
from meshtune_agent.core.events import SetPower
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.moves.transaction import Move, Moves, Role
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.protocol.messages import Cell
from meshtune_agent.core.routing.next_hops import Hops
from meshtune_agent.core.routing.upstream import UpstreamLinks

# A reading this soon after a retune may have been taken before it.
_STALE_READING_S = 1.5
# Longer than a radar check.
_MISSING_S = 90.0
_RETRY_HOME_S = 5.0
_LOWER_POWER_AFTER_S = 5.0
_REPEAT_POWER_S = 60.0
# The radios of one router usually have addresses this close together.
_KIN_MACS = 8


class Upkeep:
    def __init__(
        self,
        radios: list[Port],
        neighbours: dict[str, Neighbour],
        links: tuple[Hops, UpstreamLinks],
        moves: Moves,
        outbox: Outbox,
    ) -> None:
        self._radios = radios
        self._neighbours = neighbours
        self._hops, self._upstream = links
        self._moves = moves
        self._outbox = outbox
        self._seen_at: dict[Port, float] = {}
        self._power_set_at: dict[Port, float] = {}

    def believe_readings(self, now: float) -> None:
        """Radios also move by a peer's announcement, on radar, and when the Wi-Fi is reloaded."""
        for port in self._radios:
            if port.reading or port not in self._seen_at:
                self._seen_at[port] = now
            settled = port not in self._moves.active and now > port.retuned_at + _STALE_READING_S
            if port.reading and settled:
                cell = Cell(port.reading.mesh_id, port.reading.channel)
                if cell.mesh_id != port.cell.mesh_id:
                    self._hops.drop(port)
                    self._upstream.drop(port)
                if cell != port.cell:
                    self._outbox.log(
                        "debug" if cell.has_owner else "info",
                        "radio followed",
                        interface=port.interface,
                        channel=cell.channel,
                        was=port.cell.channel,
                    )
                port.cell = cell
            port.pinned = self._reason_to_stay(port)

    def restrict(self, order: Pin | Ban) -> None:
        free = self._radios[1:]
        if isinstance(order, Ban):
            for port in free:
                port.banned = port.banned - {order.channel} | (
                    {order.channel} if order.banned else set()
                )
            return
        radios = {port.interface: (port, port.radio) for port in free if port.radio}
        if order.interface not in radios:
            raise OrderRefusedError(f"{order.interface!r} is not one of its free radios")
        port, radio = radios[order.interface]
        if (
            order.channel not in (None, *radio.channels)
            or order.channel == self._radios[0].cell.channel
        ):
            raise OrderRefusedError(f"channel {order.channel} is not open to {order.interface}")
        if order.channel not in (None, port.cell.channel) and port.pinned and not port.held_on:
            raise OrderRefusedError(f"{order.interface} must stay: {port.pinned}")
        port.held_on = order.channel

    def send_home(self, everyone: bool, now: float) -> None:
        """Take radios to where they belong: `everyone`, or those that are astray."""
        for port in self._radios[1:]:
            belongs = self._belongs(port, everyone, now)
            ready = port not in self._moves.active and now > port.retuned_at + _RETRY_HOME_S
            if ready and belongs and belongs[0] != port.cell:
                self._seen_at[port] = now
                why: dict[str, object] = {"why": belongs[1]}
                self._moves.start(Move(Role.STRAGGLER, port, belongs[0], [], why), now)

    def _belongs(self, port: Port, everyone: bool, now: float) -> tuple[Cell, str] | None:
        assert port.radio
        channel, home = port.cell.channel, port.home
        if everyone:
            return home, "tuning is off"
        if port.held_on not in (None, channel):
            return Cell(home.mesh_id, port.held_on or 0), "the operator has pinned it"
        if now - self._seen_at[port] > _MISSING_S or channel not in port.radio.channels:
            return home, "it is down, or on a channel that is not allowed"
        anchor_channel = self._radios[0].cell.channel
        if port.cell.has_owner and (channel in port.banned or channel == anchor_channel):
            return home, f"channel {channel} is banned, or is the anchor's"
        return None

    def set_power(self, tuning: bool, now: float) -> None:
        for port in self._radios:
            if port in self._moves.active:
                continue
            assert port.radio
            power_dbm = self._needed_dbm(port, now) if tuning else port.radio.power_dbm
            since_s = now - self._power_set_at.get(port, -math.inf)
            if power_dbm == port.power_dbm:
                # A reload resets the power. Some drivers also misreport it, so this is not news.
                read_dbm = port.reading.power_dbm if port.reading else None
                if read_dbm in (None, power_dbm) or since_s < _REPEAT_POWER_S or not tuning:
                    continue
            elif power_dbm < port.power_dbm and since_s < _LOWER_POWER_AFTER_S:
                continue
            else:
                self._outbox.log(
                    "info",
                    "power set",
                    interface=port.interface,
                    power_dbm=power_dbm,
                    was=port.power_dbm,
                    why="the most that any of its links needs",
                )
            port.power_dbm, self._power_set_at[port] = power_dbm, now
            self._outbox.add(SetPower(port.interface, power_dbm))

    def _needed_dbm(self, port: Port, now: float) -> int:
        radio = port.radio
        assert radio
        if port.pinned or radio.keeps_mesh or now < port.reserved_until:
            return radio.power_dbm
        hops = [hop for hop in self._hops.table.values() if hop.port is port]
        needs = [hop.power_dbm if hop.verified and not hop.late else None for hop in hops]
        # Its acknowledgements must reach each feeder too.
        upstream = [link for link in self._upstream.table.values() if link.port is port]
        needs += [claim.power_dbm if (claim := link.claim) else None for link in upstream]
        most = max((radio.power_dbm if n is None else n for n in needs), default=radio.power_dbm)
        return max(radio.min_power_dbm, min(most, radio.max_power_dbm))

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
        on_anchor = self._radios[0].stations
        known = {
            mac
            for neighbour in self._neighbours.values()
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
