"""What it would cost this router's people to be without one of its radios for a while.

A radar check silences a radio for a minute. Nobody notices that if another radio carries the
clients and the traffic meanwhile, or if nobody is using the router and nobody is expected to.
"""

import math
from collections.abc import Iterable

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.mode import ModeTrial
from meshtune_agent.core.model.peers import Peers
from meshtune_agent.core.model.port import DAY_S, Port
from meshtune_agent.core.model.readings import Readings
from meshtune_agent.core.sensing.occupancy import Occupancy
from meshtune_agent.core.settings import PlanRules, span_s

# From leaving a mesh to having peers in the next.
REJOIN_S = 2.0
# Our own routes have left a radio by then. batman-adv's default is the base routing's.
_OWN_REROUTE_S, _USUAL_REROUTE_S = 0.3, 5.0
# A router is idle after this long without traffic. With no clock, only the second is trusted.
IDLE_S, _LONG_IDLE_S = 120.0, 1800.0
# A channel is of no use if foreign senders spoil this much of it.
_USELESS = 0.9


class Outages:
    def __init__(
        self,
        rules: PlanRules,
        mode: ModeTrial,
        radios: list[Port],
        peers: Peers,
        occupancy: Occupancy,
        now: float,
    ) -> None:
        self.has_gateway = False
        # Nobody has used it for long enough to risk a few seconds; or more; or is expected to.
        self.is_unused = self.is_idle = self.resting = False
        self._quiet_hours, self._mode = span_s(rules.quiet_hours), mode
        self._radios, self._peers, self._occupancy = radios, peers, occupancy
        self._used_at = now
        self._reroute_s = _USUAL_REROUTE_S

    def observe(
        self, readings: Readings, has_gateway: bool, ports: Iterable[Port], now: float
    ) -> None:
        """`ports` are its own radios, and those of its followers."""
        self.has_gateway = has_gateway
        self._reroute_s = readings.reroute_s or _USUAL_REROUTE_S
        if any(port.is_used for port in ports):
            self._used_at = now
        idle_s = now - self._used_at
        self.is_unused, self.is_idle = idle_s >= IDLE_S / 4, idle_s >= IDLE_S
        self.resting = idle_s >= self._patience_s(readings.time_of_day_s)

    def _patience_s(self, time_of_day_s: float | None) -> float:
        if time_of_day_s is None:
            return _LONG_IDLE_S
        begin_s, end_s = self._quiet_hours
        quiet = (time_of_day_s - begin_s) % DAY_S < (end_s - begin_s) % DAY_S
        return IDLE_S if quiet else math.inf

    def is_useless(self, port: Port) -> bool:
        occupancy, channel = self._occupancy, port.channel
        spoilt = max(occupancy.foreign_on(channel), occupancy.foreign_at(channel.subchannel))
        return self.is_idle and spoilt >= _USELESS

    def can_spare(self, port: Port) -> bool:
        """Nobody would notice if the radio fell silent."""
        return self.resting or self._has_cover(port) or self.is_useless(port)

    def _has_cover(self, port: Port) -> bool:
        """The anchor reaches every neighbour, so it can stand in for any other radio."""
        needed = self._peers.dependent_on(port) or (port.is_solo and port.stations)
        if port.base or port not in self._radios or port.is_detour or needed:
            return False
        others = [p for p in self._radios if p is not port and p.reading and not p.heading]
        serving = any(p.radio and p.radio.access_point_mhz for p in others)
        has_clients = port.clients or port.client_airtime
        return any(p.base for p in others) and (serving or not has_clients)

    def is_bypassed(self, port: Port) -> bool:
        """Once it is drained, the anchor carries its traffic."""
        steered = self._mode.permits.routes or self.drains_base_routing(port)
        return steered and self._has_cover(port)

    def drains_base_routing(self, port: Port) -> bool:
        """The base routing carries the traffic, and can be led to another radio first."""
        bridged = port.radio and port.radio.keeps_mesh
        has_choice = port in self._radios and sum(not p.is_solo for p in self._radios) > 1
        return has_choice and not (bridged or port.is_detour or self._mode.permits.routes)

    def drain_s(self, port: Port) -> float:
        """How long before it leaves its traffic must be sent another way."""
        return _OWN_REROUTE_S + self._reroute_s * self.drains_base_routing(port)

    def cut_s(self, port: Port, channel: Channel) -> float:
        """How long a move there would cut anyone off."""
        silent_s = port.check_s(channel) + port.blocked_s
        return REJOIN_S + (0.0 if self.can_spare(port) else silent_s)

    def absence_s(self, port: Port, channel: Channel) -> float:
        """How long a move there takes the radio out of service."""
        return self.drain_s(port) + REJOIN_S + port.check_s(channel) + port.blocked_s
