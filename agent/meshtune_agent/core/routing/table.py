"""Turns weighted hops and upstream links' claims into routes and limits for the kernel.

Distances are to IPv4 exits. IPv6 takes the same way only from the source prefixes that every next
hop says it can take out, so a packet that has met one of our IPv6 default routes never turns back.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from meshtune_agent.core.events import NOTHING, Forwarding, Limit, NextHop
from meshtune_agent.core.model.neighbour import Neighbour
from meshtune_agent.core.model.readings import Readings
from meshtune_agent.core.outbox import Outbox
from meshtune_agent.core.routing.next_hops import Hop
from meshtune_agent.core.routing.prefixes import conflicts_among, is_inside, namesakes_among
from meshtune_agent.core.routing.upstream import UpstreamLink, UpstreamLinks
from meshtune_agent.core.settings import Settings
from meshtune_agent.core.wire import messages
from meshtune_agent.core.wire.messages import MAX_CONFLICTS, UNREACHABLE, Clients, Conflict

_WEIGHT_SCALE = 100
# Every change of weights moves some connections, so small ones wait.
_WEIGHT_STEP = 2
_LIMIT_STEP = 0.015
# A router that has just been renamed or replaced is behind us twice for a moment.
_CONFLICT_S = 4.0
_WARNING_GAP_S = 3600.0
# An echo has acknowledged a state by then, unless that was lost or the link is idle.
_OVERDUE_S = 1.0

# A router's name, its prefixes and its device.
_Owner = tuple[str, tuple[str, ...], str]
_Shares = dict[Hop | UpstreamLink, float]


class Routes:
    def __init__(self, settings: Settings, upstream: UpstreamLinks, outbox: Outbox) -> None:
        self.wanted = NOTHING
        self.own = Clients(settings.name, settings.prefixes)
        # The clients of the routers behind this one.
        self.behind: list[Clients] = []
        # Those found here, and those that our next hops have told us of.
        self.conflicts: list[Conflict] = []
        self._settings, self._upstream, self._outbox = settings, upstream, outbox
        self._ipv6_exits: tuple[str, ...] = ()
        # What the download routes, and the conflicts, were last worked out from.
        self._basis: object = None
        self._listed: object = None
        # Those routes; and the prefixes that have left them, which a next hop may not know yet.
        self._routed: dict[str, tuple[NextHop, ...]] = {}
        self._withdrawn: set[str] = set()
        # When to warn of each conflict and each shared name, if it is still there.
        self._warn_at: dict[object, float] = {}

    def learn(self, readings: Readings, now: float) -> None:
        listed = self._settings.prefixes
        held = listed if readings.held_prefixes is None else readings.held_prefixes
        addresses = [*(radio.mac for radio in self._settings.radios), *readings.addresses.values()]
        self.own = Clients(
            self._settings.name,
            held,
            device=self.own.device or messages.device_of(addresses),
            not_held=tuple(p for p in listed if not any(is_inside(part, p) for part in held)),
        )
        unknown = (messages.ANY_IPV6_SOURCE,) if readings.uplink_works else ()
        self._ipv6_exits = unknown if readings.ipv6_exits is None else readings.ipv6_exits
        self._warn(now)

    def update(
        self, hops: Iterable[Hop], is_exit: bool, upload_mbps: float | None, unheard_s: float
    ) -> None:
        """`unheard_s`: for how long a next hop has not acknowledged a change of our claims."""
        before = self.wanted
        weights: _Shares = {hop: hop.weight for hop in hops if hop.weight}
        default: tuple[NextHop, ...] | None = _next_hops(weights, before.default)
        if not default and (is_exit or self._upstream.least_promise() == UNREACHABLE):
            default = None
        onward = [hop.neighbour for hop in weights]
        sources = self._ipv6_sources(onward) if onward else before.ipv6_sources
        own = self._ipv6_exits if self._settings.exit else ()
        self._upstream.offer_ipv6(
            (own if is_exit else (*own, *sources))[: messages.MAX_IPV6_SOURCES]
        )
        told = [conflict for each in onward if each.state for conflict in each.state.conflicts]
        links = [
            (link, link.address, claim.share, state.clients, hello.routing)
            for link, claim in self._upstream.claims()
            if (state := link.neighbour.state) and (hello := link.neighbour.hello)
        ]
        basis = (links, self.own, told)
        downloads = self._routed if basis == self._basis else self._downloads(told)
        withdrawn = (self._withdrawn if unheard_s >= 0 else set()) | self._routed.keys()
        self._basis, self._routed, self._withdrawn = basis, downloads, withdrawn - downloads.keys()
        if unheard_s > _OVERDUE_S:
            # It still sends them to us, and the base routing may send them straight back.
            downloads = dict.fromkeys(sorted(self._withdrawn), ()) | downloads
        earlier = {limit.prefixes: limit.mbps for limit in before.download_limits}
        limits = tuple(
            Limit(each.router, prefixes, _steady(each.limit_mbps, earlier.get(prefixes)))
            for each in (self.behind if is_exit else ())
            if each.limit_mbps and (prefixes := tuple(p for p in each.prefixes if p in downloads))
        )
        upload_mbps = upload_mbps and _steady(upload_mbps, before.upload_limit_mbps)
        self.wanted = Forwarding(default, downloads, upload_mbps, limits)
        if default is not None:
            self.wanted = self.wanted._replace(ipv6_sources=sources)

    def conflicts_of(self, neighbour: Neighbour) -> tuple[Conflict, ...]:
        """Those that concern it, or the routers behind it."""
        if not (self.conflicts and neighbour.state):
            return ()
        listed = {p for each in neighbour.state.clients for p in (*each.prefixes, *each.not_held)}
        return tuple(each for each in self.conflicts if each.prefix in listed)[:MAX_CONFLICTS]

    def _ipv6_sources(self, next_hops: list[Neighbour]) -> tuple[str, ...]:
        """Those that all of them take, and that have no way out of their own here."""
        first, *others = (neighbour.ipv6_sources for neighbour in next_hops)
        shared = (source for source in first if all(source in other for other in others))
        return tuple(s for s in shared if not any(is_inside(s, own) for own in self._ipv6_exits))

    def _downloads(self, told: list[Conflict]) -> dict[str, tuple[NextHop, ...]]:
        """Each router's downloads retrace its uploads, in the same proportions."""
        routes = self._gather()
        self.behind = [clients for clients, _ in routes]
        listed = (self.own, told, [(_owner(each), each.not_held) for each in self.behind])
        if listed != self._listed:
            self._listed = listed
            found = {*conflicts_among([self.own, *self.behind]), *told}
            self.conflicts = sorted(found, key=lambda each: (not each.contested, each))
        contested = {conflict.prefix for conflict in self.conflicts if conflict.contested}
        downloads = {}
        for clients, shares in routes:
            if prefixes := [prefix for prefix in clients.prefixes if prefix not in contested]:
                hops = _next_hops(shares, self.wanted.downloads.get(prefixes[0]))
                downloads.update(dict.fromkeys(prefixes, hops))
        return downloads

    def _gather(self) -> list[tuple[Clients, _Shares]]:
        """The routers behind us, each with the share of its traffic that every link brings."""
        heard = [
            (clients, link, share)
            for link, claim in self._upstream.claims()
            if (state := link.neighbour.state) and (hello := link.neighbour.hello) and hello.routing
            for clients in state.clients
            if (share := clients.share * claim.share) and not self._is_own(clients)
        ]
        shares: dict[_Owner, _Shares] = defaultdict(dict)
        fullest: dict[_Owner, Clients] = {}
        for clients, link, share in sorted(heard, key=lambda each: each[2]):
            owner = _owner(clients)
            shares[owner][link], fullest[owner] = share, clients
        return [
            (replace(fullest[owner], share=min(max(round(sum(by.values()), 3), 0.001), 1.0)), by)
            for owner, by in sorted(shares.items())[: messages.MAX_CLIENT_ROUTERS - 1]
        ]

    def _is_own(self, clients: Clients) -> bool:
        """A former next hop may still count us among those behind it."""
        return (clients.router, clients.device) == (self.own.router, self.own.device)

    def _warn(self, now: float) -> None:
        warnings: dict[object, tuple[str, dict[str, object]]] = {
            (prefix, routers): ("prefix listed twice", {"prefix": prefix, "routers": list(routers)})
            for prefix, routers, _ in self.conflicts[:MAX_CONFLICTS]
        }
        for name, devices in namesakes_among([self.own, *self.behind])[:MAX_CONFLICTS]:
            warnings[name] = ("name used twice", {"name": name, "routers": list(devices)})
        for prefix in self.own.not_held:
            why = "no route or address of this router's own lies in it"
            warnings[prefix, None] = ("prefix not routed", {"prefix": prefix, "why": why})
        self._warn_at = {key: self._warn_at.get(key, now + _CONFLICT_S) for key in warnings}
        for key, (event, fields) in warnings.items():
            if now >= self._warn_at[key]:
                self._warn_at[key] = now + _WARNING_GAP_S
                self._outbox.log("warning", event, **fields)


def _owner(clients: Clients) -> _Owner:
    return clients.router, clients.prefixes, clients.device


def _next_hops(shares: _Shares, before: tuple[NextHop, ...] | None) -> tuple[NextHop, ...]:
    scale = _WEIGHT_SCALE / (sum(shares.values()) or 1.0)
    fresh = sorted(
        NextHop(link.port.interface, link.address, max(1, round(share * scale)))
        for link, share in shares.items()
    )
    if before is None or [hop[:2] for hop in before] != [hop[:2] for hop in fresh]:
        return tuple(fresh)
    steps = (abs(was.weight - hop.weight) for was, hop in zip(before, fresh, strict=True))
    return before if max(steps, default=0) < _WEIGHT_STEP else tuple(fresh)


def _steady(mbps: float, before: float | None) -> float:
    return before if before and abs(mbps - before) < _LIMIT_STEP * before else round(mbps, 2)
