"""Sets each radio's transmit power to the most that any of its links needs."""

import math

from meshtune_agent.core.events import SetPower
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move.trim import Trim
from meshtune_agent.core.node import Node

_LOWER_POWER_AFTER_S = 5.0
REPEAT_POWER_S = 60.0


class PowerControl:
    def __init__(self, node: Node, now: float) -> None:
        self._node = node
        self._trim = Trim(node, now)
        self._power_set_at: dict[Port, float] = {}
        self._logged_dbm: dict[Port, int] = {}

    def update(self, trims: bool, now: float) -> None:
        if not self._node.mode.permits.radios:
            return
        tuning = self._node.mode.permits.tuning
        for port in self._node.radios:
            if port.heading or port.silent:
                continue
            assert port.radio
            needed_dbm = self._needed_dbm(port, trims, now) if tuning else None
            # A reading may be older than the last retune, so it must be legal in both places.
            places = (port.channel, port.desired.channel)
            power_dbm = min(port.radio.power_on(channel, needed_dbm) for channel in places)
            since_s = now - self._power_set_at.get(port, -math.inf)
            if power_dbm == port.power_dbm:
                # A reload resets the power. Some drivers also misreport it, so this is not news.
                read_dbm = port.reading.power_dbm if port.reading else None
                if read_dbm in (None, power_dbm) or since_s < REPEAT_POWER_S or not tuning:
                    continue
            elif power_dbm < port.power_dbm and since_s < _LOWER_POWER_AFTER_S:
                continue
            else:
                # A call at full power, and the return from it, are no news.
                calling = trims and self._trim.is_calling(port, now)
                news = not calling and power_dbm != self._logged_dbm.get(port)
                if news:
                    self._logged_dbm[port] = power_dbm
                self._node.outbox.log(
                    "info" if news else "debug",
                    "power set",
                    interface=port.interface,
                    power_dbm=power_dbm,
                    was=port.power_dbm,
                    why=self._node.mode.permits.why_not_tune or _why(trims, power_dbm, port),
                )
            port.note_power(power_dbm)
            self._power_set_at[port] = now
            self._node.outbox.add(SetPower(port.interface, power_dbm))

    def _needed_dbm(self, port: Port, trims: bool, now: float) -> int:
        radio = port.radio
        assert radio
        if trims and now >= port.reserved_until:
            return max(radio.min_power_dbm, self._trim.least_dbm(port, now))
        if port.is_fixed or now < port.reserved_until:
            return radio.power_dbm
        hops = self._node.hops_on(port)
        needs = [hop.power_dbm if hop.verified and not hop.late else None for hop in hops]
        # Its acknowledgements must reach each upstream link too.
        upstream = [link for link in self._node.upstream.table.values() if link.port is port]
        needs += [claim.power_dbm if (claim := link.claim) else None for link in upstream]
        most = max((radio.power_dbm if n is None else n for n in needs), default=radio.power_dbm)
        return max(radio.min_power_dbm, min(most, radio.max_power_dbm))


def _why(trims: bool, power_dbm: int, port: Port) -> str:
    if trims and port.radio and power_dbm == port.radio.power_on(port.channel):
        return "it is not sure that less would cost nothing"
    return "the most that any of its links needs"
