"""Our distance to the exit, and which next hops are feasible.

Invariant: every next hop has promised a distance below both ours and every promise of ours that
still holds. Distances therefore fall strictly along any path, and there is no loop. This is
Babel's feasibility condition (RFC 8966, 3.5.1). Promises run out, so no sequence number has to
cross the mesh before a router may move further away.

A router belongs to one exit group at a time. It leaves a group that it can still reach only while
no traffic passes, because a connection does not survive a change of NAT.
"""

from typing import NamedTuple

from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.port import Port
from meshtune_agent.core.model.readings import reliability
from meshtune_agent.core.outbox import Permissions
from meshtune_agent.core.routing.next_hops import PROMISE_S, Hop, Hops
from meshtune_agent.core.routing.upstream import UpstreamLinks
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire.messages import PACKET_BITS, UNREACHABLE, tag

_STANDBYS = 3
# A group that has just vanished may be back once a neighbour has rerouted.
_GROUP_GRACE_S = 0.4
# After a start, the first group to be heard need not be the nearest.
_GROUP_CHOICE_S = 10.0
_GROUP_MARGIN = 0.8


class Successor(NamedTuple):
    """The best base link to one neighbour, and our distance through it."""

    distance: int
    neighbour: Neighbour
    port: Port


class _Promise(NamedTuple):
    distance: int
    group: int
    until: float


def ett_us(mbps: float) -> int:
    """Expected transmission time of one packet."""
    return max(1, round(PACKET_BITS / mbps))


class Feasibility:
    def __init__(
        self,
        settings: Settings,
        radios: list[Port],
        neighbours: dict[str, Neighbour],
        hops: Hops,
        upstream: UpstreamLinks,
        now: float,
    ) -> None:
        # What we advertise. UNREACHABLE unless the routes to back it are in the same step.
        self.distance = UNREACHABLE
        self.group = 0
        # The downstream set, nearest way first.
        self.successors: list[Successor] = []
        self.is_exit = False
        # Why this router leaves its traffic to the base routing, if it does.
        self.standing_aside: str | None = None
        self.idle = True
        # When the routes must be worked out again even if nothing happens.
        self.review_at = now + PROMISE_S
        self._exit_group = tag(settings.exit.group) if settings.exit else 0
        self._in_other_bands = [
            p for p in radios if p.channel.band != radios[0].channel.band and not p.is_solo
        ]
        self._neighbours, self._hops, self._upstream = neighbours, hops, upstream
        self._started_at = now
        self._group_lost_at: float | None = None
        # The anchor is moving, and its group will be back by then.
        self.outage_until = now
        # An earlier run may have promised anything.
        self._forgotten = _Promise(0, 0, now + PROMISE_S)

    def be_wary(self, before: float, now: float) -> None:
        """The clock has leapt from `before`, so promises that seem to be over may still hold."""
        least = min(self._upstream.least_promise(), self._forgotten_bound(before))
        self._forgotten = _Promise(least, self.group, now + PROMISE_S)

    def update(self, permits: Permissions, now: float) -> None:
        """Set the distance, the group and every hop's weight."""
        self.review_at = float("inf")
        if self.standing_aside:
            self.successors, self.distance = [], UNREACHABLE
            self._keep_standbys([], now)
            self._weigh([])
        elif self.is_exit:
            self.successors, self.distance = [], 0 if self._enter(self._exit_group) else UNREACHABLE
            for hop in list(self._hops.table.values()):
                self._hops.close(hop)
        else:
            self._route(permits, now)
        self._upstream.advertise(self.distance, self.group, now)

    def _route(self, permits: Permissions, now: float) -> None:
        successors = self._successors_in_group(permits, now)
        nearest = successors[0].distance if successors else UNREACHABLE
        self.successors = [each for each in successors if each.neighbour.distance < nearest]
        bound = min(self._upstream.least_promise(), self._forgotten_bound(now))
        if now < self._forgotten.until:
            self.review_at = min(self.review_at, self._forgotten.until)
        feasible = [
            hop
            for hop in self._hops.table.values()
            if successors and hop.verified and hop.promise < bound and hop.group == self.group
            if _trusted(hop.neighbour, permits)
        ]
        # A nearer way counts only once it is verified: until then the present hop must stay.
        least = min((hop.promise + 1 for hop in feasible), default=UNREACHABLE)
        self.distance = min(max(nearest, least), UNREACHABLE)
        usable = [hop for hop in feasible if hop.promise < self.distance < UNREACHABLE]
        sound = any(hop.share and not hop.late and not hop.port.draining for hop in usable)
        self._keep_standbys([] if sound and least <= nearest else successors[:_STANDBYS], now)
        self._weigh([hop for hop in usable if (hop.port, hop.neighbour) in self._hops.table])

    def _forgotten_bound(self, now: float) -> int:
        distance, group, until = self._forgotten
        if now >= until or distance == UNREACHABLE:
            return UNREACHABLE
        return distance if group == self.group else 0

    def _successors_in_group(self, permits: Permissions, now: float) -> list[Successor]:
        trusted = (each for each in self._neighbours.values() if _trusted(each, permits))
        successors = [found for each in trusted if (found := self._successor(each, now))]
        successors.sort(key=lambda each: (each.distance, each.neighbour.name))
        own = [successor for successor in successors if successor.neighbour.group == self.group]
        if own or not successors:
            self._group_lost_at = None
            free = self.idle or now < self._started_at + _GROUP_CHOICE_S
            if not (own and free and successors[0].distance < _GROUP_MARGIN * own[0].distance):
                return own
        elif not self.idle and self.group:
            self._group_lost_at = self._group_lost_at or now
            if now < (until := max(self._group_lost_at + _GROUP_GRACE_S, self.outage_until)):
                self.review_at = until
                return []
        if not self._enter(successors[0].neighbour.group):
            return []
        return [successor for successor in successors if successor.neighbour.group == self.group]

    def _enter(self, group: int) -> bool:
        """Change group, but only once nobody relies on us for the old one."""
        if self._upstream.least_promise() == UNREACHABLE:
            self.group = group
        return self.group == group

    def _successor(self, neighbour: Neighbour, now: float) -> Successor | None:
        if neighbour.distance == UNREACHABLE or neighbour.silent:
            return None
        ports = [p for p in neighbour.contacts if not self._hops.barred(p, neighbour, now)]
        if not ports and any(h.verified for key, h in self._hops.table.items() if neighbour in key):
            ports = list(neighbour.contacts)
        port, mbps = None, 0.0
        for each in ports:
            if (clear_mbps := neighbour.clear_mbps(each)) > mbps:
                port, mbps = each, clear_mbps
        if port is None:
            return None
        if port.radio and (margin_db := round(port.fade_margin_db)):
            snr_db = neighbour.snr_db(port, port.channel) or 0.0
            mbps *= reliability(port.radio.curve(port.channel), snr_db, margin_db)
        # The anchor reaches furthest, but traffic will take the fastest band that both have.
        for other in self._in_other_bands if port.radio else ():
            if neighbour.is_measured_in(other.channel.band):
                mbps = max(mbps, neighbour.clear_mbps(other))
        distance = neighbour.distance + ett_us(mbps)
        return Successor(distance, neighbour, port) if distance < UNREACHABLE else None

    def _keep_standbys(self, successors: list[Successor], now: float) -> None:
        """Probe these base links, and no other link that the policy has not asked for."""
        wanted = [
            self._hops.open(port, neighbour, neighbour.contacts[port].address, now)
            for _, neighbour, port in successors
            if not self._hops.barred(port, neighbour, now)
        ]
        for hop in list(self._hops.table.values()):
            # A standby that is carrying the traffic stays until something else does.
            needed = hop.share or hop.release or hop.port.draining or (hop.weight and successors)
            if hop not in wanted and not needed:
                self._hops.close(hop)

    def _weigh(self, usable: list[Hop]) -> None:
        steady = [hop for hop in usable if not hop.port.draining] or usable
        total = sum(hop.share for hop in steady)
        weights = {hop: hop.share / total for hop in steady if total}
        if steady and not total:
            weights = {min(steady, key=_distance_through): 1.0}
        for hop in self._hops.table.values():
            hop.weight = weights.get(hop, 0.0)
        if not steady and not self.is_exit:
            self.distance = UNREACHABLE


def _trusted(neighbour: Neighbour, permits: Permissions) -> bool:
    """Real traffic goes only to a neighbour whose own routes are in its kernel."""
    return neighbour.hello is not None and (neighbour.hello.routing or not permits.routes)


def _distance_through(hop: Hop) -> tuple[bool, int]:
    return hop.late, hop.promise + ett_us(hop.neighbour.clear_mbps(hop.port) or 1.0)
