"""Whether a radio's links have come up again after a switch, and how long to wait for that.

A link to a next hop is proved by probes. Otherwise every peer that agreed must be heard again, and
every follower must report.
"""

from meshtune_agent.core.followers import FollowerRadio
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.move.costs import is_sound
from meshtune_agent.core.move.part import Part
from meshtune_agent.core.node import Node
from meshtune_agent.core.wire.messages import Grounds, Scope, Stage

# A retune, peering (4 s with SAE), a reading and a probe. Radar checks end this far apart too.
_TRIAL_S = 10.0
# Followers count down by themselves, so a plan is called off while half of this is left.
FOLLOWERS_COUNTDOWN_S = 8.0
# A follower restarts its radio, and then the base routing must find it and SSH connect again.
FOLLOWERS_TRIAL_S = 45.0
# A notice is repeated, so that many seconds of them reach every router of a band.
BAND_COUNTDOWN_S = 3.0
# After radar, a radio may go on sending for little longer.
_FLIGHT_S = 0.5


class Trial:
    def __init__(self, node: Node, port: Port) -> None:
        self._node, self._port = node, port
        self._switched_at = 0.0
        # By name: the address of each peer that must be heard again.
        self._witnesses: dict[str, str] = {}
        # By name: the followers that must report from there.
        self._awaited: set[str] = set()
        self._address: str | None = None

    def needs(self, part: Part, now: float) -> tuple[float, float]:
        """The countdown and the trial that this radio needs."""
        check_s = self._port.check_s(part.target.channel)
        trial_s = _TRIAL_S + self._port.blocked_s + (check_s and check_s + _TRIAL_S)
        drain_s = self._node.outages.drain_s(self._port)
        if self.followers(part, now):
            return max(drain_s, FOLLOWERS_COUNTDOWN_S), FOLLOWERS_TRIAL_S + self._port.blocked_s
        return max(drain_s, BAND_COUNTDOWN_S * (part.plan.scope is Scope.BAND)), trial_s

    def urgent_s(self, part: Part) -> float:
        """The countdown of a plan that asks nobody."""
        port = self._port
        if self._node.has_radar(port, port.channel):
            return _FLIGHT_S
        return max(self._node.outages.drain_s(port), BAND_COUNTDOWN_S) if port.stations else 0.0

    def unheard_follower(self, part: Part, since: float, now: float) -> str | None:
        """A follower agrees by reporting no obstacle."""
        followers = (member.follower for member in self.followers(part, now))
        return next((each.name for each in followers if each.reported_at < since), None)

    def dissent(self, part: Part, switch_at: float, now: float) -> str | None:
        late = now >= switch_at - FOLLOWERS_COUNTDOWN_S / 2
        if late and part.plan.grounds is not Grounds.FINAL:
            for member in self.followers(part, now):
                if not member.has_agreed(part.plan.announcement, part.target.channel):
                    return f"{member.follower.name} has not agreed"
        return None

    def call_witnesses(self, part: Part, now: float) -> None:
        """Just before the switch. The plan's tree reaches every member, so with its links among
        them, nobody can go missing unnoticed."""
        node, port = self._node, self._port
        self._switched_at = now
        kin = {part.parent, *part.children}
        self._witnesses = {
            name: station.mac
            for name, neighbour in node.neighbours.items()
            if part.plan.scope >= Scope.CELL and name in part.heard
            if (station := neighbour.station(port))
            if name in kin or is_sound(neighbour, port, port.channel)
        }
        self._witnesses |= {mac: mac for mac in port.stations if port.is_solo}
        members = self.followers(part, now)
        self._awaited = {m.follower.name for m in members if m.port.stations and not m.driver}
        said = part.next_hop and part.heard.get(part.next_hop.name)
        self._address = said.address if said else None

    def links_are_up(self, part: Part, in_place: bool, now: float) -> bool:
        node, port = self._node, self._port
        if part.next_hop is None or self._address is None:
            return in_place and all(mac in port.stations for mac in self._witnesses.values())
        name, share, mbps = part.next_hop
        if port.cell.id != part.target.id or not (neighbour := node.neighbours.get(name)):
            return False
        hop = node.hops.open(port, neighbour, self._address, now)
        if not hop.verified:
            hop.give_up_at = now + _TRIAL_S
            hop.set_capacity(mbps)
        proved = in_place and hop.verified and hop.proved_at > self._switched_at
        if proved:
            hop.assign(share, hop.power_dbm)
        return proved

    def missing_follower(self, now: float) -> str | None:
        primary = self._port.desired.channel.primary
        self._awaited -= {
            member.follower.name
            for member in self._node.followers.beside(self._port, now)
            if member.port.channel.primary == primary and member.port.stations
        }
        return min(self._awaited, default=None)

    def failure(self, part: Part, in_place: bool, now: float) -> str:
        if not in_place:
            return "its radio did not go there"
        laggard = part.laggard(Stage.ARRIVED)
        missing = [name for name, mac in self._witnesses.items() if mac not in self._port.stations]
        who = min(missing, default=None) or self.missing_follower(now) or laggard
        return f"{who} is not heard there" if who else "the link did not come up both ways"

    def followers(self, part: Part, now: float) -> list[FollowerRadio]:
        """Those that the plan moves. They look for a lost mesh by themselves."""
        shared = part.plan.scope is Scope.BAND and part.plan.grounds is not Grounds.SEARCH
        return self._node.followers.beside(self._port, now) if shared else []
