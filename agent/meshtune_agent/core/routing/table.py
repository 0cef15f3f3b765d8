"""Turns weighted hops and upstream links' claims into routes and limits for the kernel."""

from collections import defaultdict
from collections.abc import Iterable

from meshtune_agent.core.events import NOTHING, Forwarding, Limit, NextHop
from meshtune_agent.core.protocol.messages import MAX_CLIENT_ROUTERS, UNREACHABLE, Clients
from meshtune_agent.core.routing.next_hops import Hop
from meshtune_agent.core.routing.upstream import UpstreamLink, UpstreamLinks
from meshtune_agent.core.settings import Settings

_WEIGHT_SCALE = 100
# Every change of weights moves some connections, so small ones wait.
_WEIGHT_STEP = 2
_LIMIT_STEP = 0.015


class Routes:
    def __init__(self, settings: Settings, upstream: UpstreamLinks) -> None:
        self.wanted = NOTHING
        # The clients of the routers behind this one, each with a download route in `wanted`.
        self.behind: list[Clients] = []
        self._settings = settings
        self._upstream = upstream
        # What the download routes were last worked out from.
        self._basis: object = None

    def update(self, hops: Iterable[Hop], is_exit: bool, upload_mbps: float | None) -> None:
        before = self.wanted
        default: tuple[NextHop, ...] | None = _next_hops(
            {hop: hop.weight for hop in hops if hop.weight}, before.default
        )
        if not default and (is_exit or self._upstream.least_promise() == UNREACHABLE):
            default = None
        basis = [
            (link, link.address, claim.share, state.clients, hello.routing)
            for link, claim in self._upstream.claims()
            if (state := link.neighbour.state) and (hello := link.neighbour.hello)
        ]
        downloads = before.downloads if basis == self._basis else self._downloads()
        self._basis = basis
        earlier = {limit.router: limit.mbps for limit in before.download_limits}
        limits = tuple(
            Limit(each.router, each.prefixes, _steady(each.limit_mbps, earlier.get(each.router)))
            for each in (self.behind if is_exit else ())
            if each.limit_mbps
        )
        upload_mbps = upload_mbps and _steady(upload_mbps, before.upload_limit_mbps)
        self.wanted = Forwarding(default, downloads, upload_mbps, limits)

    def _downloads(self) -> dict[str, tuple[NextHop, ...]]:
        """Each router's downloads retrace its uploads, in the same proportions."""
        shares: dict[str, dict[Hop | UpstreamLink, float]] = defaultdict(dict)
        newest: dict[str, tuple[float, Clients]] = {}
        for link, claim in self._upstream.claims():
            state, hello = link.neighbour.state, link.neighbour.hello
            for clients in state.clients if state and hello and hello.routing else ():
                share = clients.share * claim.share
                if share and clients.router != self._settings.name:
                    shares[clients.router][link] = share
                    if share > newest.get(clients.router, (0.0,))[0]:
                        newest[clients.router] = (share, clients)
        downloads = {}
        self.behind = []
        for router in sorted(shares)[: MAX_CLIENT_ROUTERS - 1]:
            clients = newest[router][1]
            prefixes = tuple(p for p in clients.prefixes if p not in self._settings.prefixes)
            share = min(max(round(sum(shares[router].values()), 3), 0.001), 1.0)
            self.behind.append(Clients(router, prefixes, share, clients.limit_mbps))
            if prefixes:
                hops = _next_hops(shares[router], self.wanted.downloads.get(prefixes[0]))
                downloads.update(dict.fromkeys(prefixes, hops))
        return downloads


def _next_hops(
    shares: dict[Hop | UpstreamLink, float], before: tuple[NextHop, ...] | None
) -> tuple[NextHop, ...]:
    scale = _WEIGHT_SCALE / (sum(shares.values()) or 1.0)
    fresh = sorted(
        NextHop(link.port.interface, link.address, max(1, round(share * scale)))
        for link, share in shares.items()
    )
    if before is not None and len(before) == len(fresh):
        pairs = zip(before, fresh, strict=True)
        if all(_alike(a, b) for a, b in pairs):
            return before
    return tuple(fresh)


def _alike(a: NextHop, b: NextHop) -> bool:
    same_link = (a.interface, a.address) == (b.interface, b.address)
    return same_link and abs(a.weight - b.weight) < _WEIGHT_STEP


def _steady(mbps: float, before: float | None) -> float:
    return before if before and abs(mbps - before) < _LIMIT_STEP * before else round(mbps, 2)
