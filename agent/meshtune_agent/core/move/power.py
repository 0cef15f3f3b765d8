"""Sets each radio's transmit power: to what the policy asks for, or the least that costs nothing.

Less power lowers a bitrate or hides a sender, and both cost airtime. So a radio gives up only what
every router that shares its channel can spare, at the top bitrate and with a fade margin. A router
that is far away could not peer with it at all, so it remembers the farthest that it has known, and
calls at full power now and then for one that it has not.
"""

import math

from meshtune_agent.core.events import SetPower
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port, efficiency
from meshtune_agent.core.node import Node
from meshtune_agent.core.rates.demand import MEMORY_S
from meshtune_agent.core.wire.messages import UNREACHABLE

_FADE_MARGIN_DB = 12.0
# A call lasts long enough to peer, and this is the time from one to the next.
_CALL_S, _CALL_GAP_S = 10.0, 300.0
# A link that repeats so much that it has less than this left may need its power after all.
_SOUND = 0.7
_LOWER_POWER_AFTER_S, REPEAT_POWER_S = 5.0, 60.0


class PowerControl:
    def __init__(self, node: Node, now: float) -> None:
        self._node, self._started_at = node, now
        self._set_at: dict[Port, float] = {}
        self._logged_dbm: dict[Port, int] = {}
        # By radio: the most that it has needed lately, and when.
        self._most: dict[Port, tuple[int, float]] = {}

    def update(self, trims: bool, now: float) -> None:
        node, permits = self._node, self._node.mode.permits
        for port in (p for p in node.radios if permits.radios and not (p.heading or p.silent)):
            assert port.radio
            needed_dbm = None
            if permits.tuning and now >= port.reserved_until:
                needed_dbm = self._least_dbm(port, now) if trims else self._asked_dbm(port)
                needed_dbm = max(needed_dbm, port.radio.min_power_dbm)
            # A reading may be older than the last retune, so it must be legal in both places.
            places = (port.channel, port.desired.channel)
            power_dbm = min(port.radio.power_on(channel, needed_dbm) for channel in places)
            since_s = now - self._set_at.get(port, -math.inf)
            if power_dbm == port.power_dbm:
                # A reload resets the power. Some drivers also misreport it, so this is not news.
                read_dbm = port.reading.power_dbm if port.reading else None
                if read_dbm in (None, power_dbm) or since_s < REPEAT_POWER_S or not permits.tuning:
                    continue
            elif power_dbm < port.power_dbm and since_s < _LOWER_POWER_AFTER_S:
                continue
            else:
                self._log(port, power_dbm, trims, now)
            port.note_power(power_dbm)
            self._set_at[port] = now
            node.outbox.add(SetPower(port.interface, power_dbm))

    def _log(self, port: Port, power_dbm: int, trims: bool, now: float) -> None:
        """A call at full power, and the return from it, are no news."""
        assert port.radio
        calling = trims and self._is_calling(port, now)
        if news := not calling and power_dbm != self._logged_dbm.get(port):
            self._logged_dbm[port] = power_dbm
        why = "the most that any of its links needs"
        if trims and power_dbm == port.radio.power_on(port.channel):
            why = "it is not sure that less would cost nothing"
        fields = {"interface": port.interface, "power_dbm": power_dbm, "was": port.power_dbm}
        why = self._node.mode.permits.why_not_tune or why
        self._node.outbox.log("info" if news else "debug", "power set", **fields, why=why)

    def _asked_dbm(self, port: Port) -> int:
        assert port.radio
        hops, full_dbm = self._node.hops_on(port), port.radio.power_dbm
        needs = [hop.power_dbm if hop.verified and not hop.late else None for hop in hops]
        # Its acknowledgements must reach each upstream link too.
        upstream = [link for link in self._node.upstream.table.values() if link.port is port]
        needs += [claim.power_dbm if (claim := link.claim) else None for link in upstream]
        most_dbm = max((full_dbm if n is None else n for n in needs), default=full_dbm)
        return full_dbm if port.is_fixed else min(most_dbm, port.radio.max_power_dbm)

    def _is_calling(self, port: Port, now: float) -> bool:
        return not port.cell.has_owner and (now - self._started_at) % _CALL_GAP_S < _CALL_S

    def _least_dbm(self, port: Port, now: float) -> int:
        assert port.radio
        full_dbm = port.radio.power_dbm
        most_dbm, at = self._most.get(port, (full_dbm, -math.inf))
        if most_dbm >= full_dbm and now < at + _CALL_GAP_S:
            return full_dbm
        if self._node.followers.peers_of(port):
            self._most[port] = (full_dbm, now)
        routed = self._node.feasibility.distance < UNREACHABLE
        peers = self._node.neighbours_on(port)
        # The signal of a station that runs no agent says nothing of what it hears of us.
        known = peers and len(peers) == len(port.stations) and all(n.loss_db for n in peers)
        depended_on = self._node.peers.dependent_on(port)
        if port.radio.access_point_mhz or depended_on or not (routed and known):
            return full_dbm
        needed_dbm = max(self._needed_dbm(port, each) for each in (*peers, *self._sharing(port)))
        if needed_dbm >= most_dbm or now >= at + MEMORY_S:
            self._most[port] = (most_dbm := min(needed_dbm, full_dbm), now)
        jammed = any(map(self._node.occupancy.foreign.get, port.channel.subchannels))
        return full_dbm if jammed or self._is_calling(port, now) else most_dbm

    def _sharing(self, port: Port) -> list[Neighbour]:
        """Those in other cells, who must go on hearing us if we are to take turns."""
        reach, agents = port.channel.reach, self._node.neighbours.values()
        return [n for n in agents if n.hello and any(use.channel in reach for use in n.hello.uses)]

    def _needed_dbm(self, port: Port, neighbour: Neighbour) -> int:
        radio, loss_db = port.radio, neighbour.loss_in(port.channel.band) or 0.0
        assert radio
        lossy = port.power_dbm < radio.power_dbm and efficiency(neighbour.station(port)) < _SOUND
        if lossy:
            return radio.power_dbm
        noise_dbm = max(port.noise_dbm, neighbour.state.noise_dbm if neighbour.state else -math.inf)
        top_snr_db = radio.curve(port.channel)[-1][0]
        return math.ceil(noise_dbm + top_snr_db + _FADE_MARGIN_DB + loss_db)
