"""The paper's way from a ranking of sites to a plan (Section 4), and its three baselines."""

import heapq
import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.problem import Plan, Problem

Order = Literal["tightest", "random", "least flow", "least resource"]
# What it costs a device to join a site: the coefficient of κ. Zero where it is missing.
JoinCost = Mapping[tuple[int, int], float]
_Path = tuple[int, ...]


def baseline(problem: Problem, name: str, rng: random.Random, budget: Budget) -> Plan | None:
    """RA deploys and routes at random; GA by least cost and flow; MRFA by reach and resource."""
    ranking = [index for index, site in enumerate(problem.sites) if site.uplinks]
    if name == "ra":
        rng.shuffle(ranking)
        return deploy(problem, ranking, "random", rng, budget, by_reach=False)
    if name == "ga":
        ranking.sort(key=lambda site: problem.sites[site].uplinks[-1].cost)
        return deploy(problem, ranking, "least flow", rng, budget, by_reach=False)
    return deploy(problem, [], "least resource", rng, budget)


def deploy(
    problem: Problem,
    ranking: Sequence[int],
    order: Order,
    rng: random.Random,
    budget: Budget,
    *,
    by_reach: bool = True,
    join_cost: JoinCost | None = None,
) -> Plan | None:
    """Section 4.1. Gateways open with their largest uplink, and shrink to fit at the end."""
    gateways = first_gateways(problem, ranking)
    while not budget.is_spent():
        joins = _assign_devices(problem, gateways, join_cost or {})
        if joins is None:
            return None
        routes = _Routes(problem, gateways, joins)
        stranded = routes.route_all(order, rng, budget)
        if not stranded:
            return routes.plan()
        wanted = routes.by_reachability(stranded) if by_reach else ranking
        added = next((s for s in wanted if s not in gateways and problem.sites[s].uplinks), None)
        if added is None:
            return None
        gateways.add(added)
    return None


def first_gateways(problem: Problem, ranking: Sequence[int]) -> set[int]:
    """The existing gateways, and then the best ranked until they could take all traffic."""
    gateways = {index for index, site in enumerate(problem.sites) if site.is_existing}
    for candidate in ranking:
        sites = (problem.sites[index] for index in gateways)
        most = sum(min(s.uplinks[-1].capacity_pps, s.inflow_pps + s.access_pps) for s in sites)
        if most >= problem.demand_pps:
            break
        gateways.add(candidate)
    return gateways


def _assign_devices(problem: Problem, gateways: set[int], cost: JoinCost) -> list[int] | None:
    """Section 4.2. None if some site stays over its access capacity."""
    devices = problem.devices
    room = [
        min(site.access_pps, site.uplinks[-1].capacity_pps) if i in gateways else site.access_pps
        for i, site in enumerate(problem.sites)
    ]
    joins = []
    for index, device in enumerate(devices):
        joins.append(min((cost.get((index, s), 0), -room[s], s) for s in device.sites)[2])
        room[joins[-1]] -= device.demand_pps
    offers = sorted((cost.get((i, s), 0), i, s) for i, d in enumerate(devices) for s in d.sites)

    def move_if_room(index: int, site: int) -> None:
        if room[site] >= devices[index].demand_pps:
            room[joins[index]] += devices[index].demand_pps
            room[site] -= devices[index].demand_pps
            joins[index] = site

    for crowded in sorted((s for s in range(len(room)) if room[s] < 0), key=room.__getitem__):
        for _, index, site in offers:
            if joins[index] == crowded and room[crowded] < 0:
                move_if_room(index, site)
    for _, index, site in offers:
        if site in gateways and joins[index] not in gateways:
            move_if_room(index, site)
    return joins if min(room) >= 0 else None


class _Routes:
    """Sites are routed one at a time, and no route may push an earlier one over its limits."""

    def __init__(self, problem: Problem, gateways: set[int], joins: Sequence[int]) -> None:
        self._problem, self._gateways, self._joins = problem, gateways, joins
        self._load: dict[int, float] = {}
        self._access_ms: dict[int, float] = {}
        for device, site in zip(problem.devices, joins, strict=True):
            self._load[site] = self._load.get(site, 0.0) + device.demand_pps
            self._access_ms[site] = max(self._access_ms.get(site, 0.0), device.access_ms)
        self._spare = [arc.capacity_pps for arc in problem.arcs]
        self._users: list[list[int]] = [[] for _ in problem.arcs]
        self._inflow_room = [site.inflow_pps for site in problem.sites]
        self._carried = {site: self._load.get(site, 0.0) for site in gateways}
        self._paths: dict[int, _Path] = {site: () for site in gateways if site in self._load}

    def route_all(self, order: Order, rng: random.Random, budget: Budget) -> list[int]:
        """Section 4.3. Returns the sites that found no route."""
        waiting = sorted(self._load.keys() - self._paths.keys())
        stranded = []
        while waiting and not budget.is_spent():
            site = self._next(waiting, order, rng)
            waiting.remove(site)
            if not self._route(site):
                stranded.append(site)
        return stranded + waiting

    def by_reachability(self, stranded: Sequence[int]) -> list[int]:
        """Section 4.4: sites by how many of `stranded` could reach them within the limits."""
        reach = Counter(end for site in stranded for end, _ in self._explore(site))
        sites = self._problem.sites
        candidates = (end for end in reach if sites[end].uplinks)
        return sorted(candidates, key=lambda end: (-reach[end], sites[end].uplinks[-1].cost))

    def plan(self) -> Plan:
        sites, arcs = self._problem.sites, self._problem.arcs
        routes = {s: (s, *(arcs[a].target for a in self._paths[s])) for s in sorted(self._paths)}
        loads = {s: load for s, load in self._carried.items() if load or sites[s].is_existing}
        return Plan(self._problem.cheapest_uplinks(loads), tuple(self._joins), routes)

    def _next(self, waiting: Sequence[int], order: Order, rng: random.Random) -> int:
        if order == "random":
            return rng.choice(waiting)
        if order == "least flow":
            return min(waiting, key=self._load.__getitem__)
        delays = self._delays_to_gateways_ms()
        if order == "least resource":
            return min(waiting, key=lambda site: self._load[site] * delays[site])
        return max(waiting, key=lambda site: self._access_ms[site] + delays[site])

    def _route(self, site: int) -> bool:
        load = self._load[site]
        for end, path in self._explore(site):
            if end not in self._gateways:
                continue
            if self._carried[end] + load > self._problem.sites[end].uplinks[-1].capacity_pps:
                continue
            sharing = {user for arc in path for user in self._users[arc]}
            if all(self._meets_limits(user, self._paths[user], path, load) for user in sharing):
                self._paths[site] = path
                self._carried[end] += load
                for arc in path:
                    self._spare[arc] -= load
                    self._inflow_room[self._problem.arcs[arc].target] -= load
                    self._users[arc].append(site)
                return True
        return False

    def _explore(self, site: int) -> Iterator[tuple[int, _Path]]:
        """The sites that `site`'s traffic can reach within its limits, quickest first."""
        load = self._load[site]
        reached = set()
        queue: list[tuple[float, int, _Path]] = [(0.0, site, ())]
        while queue:
            delay, end, path = heapq.heappop(queue)
            if end in reached or not self._meets_limits(site, path, path, load):
                continue
            reached.add(end)
            yield end, path
            for arc in () if end in self._gateways else self._problem.arcs_out[end]:
                target = self._problem.arcs[arc].target
                if target not in reached and self._has_room(arc, target, load):
                    hop = 1000 / (self._spare[arc] - load)
                    heapq.heappush(queue, (delay + hop, target, (*path, arc)))

    def _has_room(self, arc: int, target: int, load: float) -> bool:
        return (
            self._spare[arc] > load
            and self._inflow_room[target] >= load
            and all(self._meets_limits(u, self._paths[u], (arc,), load) for u in self._users[arc])
        )

    def _meets_limits(self, site: int, path: _Path, loaded: _Path, load: float) -> bool:
        """Whether `site` does on `path`, once `load` more runs on the arcs of `loaded`."""
        hops = [1000 / (self._spare[arc] - load * (arc in loaded)) for arc in path]
        hops.append(self._access_ms[site])
        return (
            sum(hops) <= self._problem.delay_ms
            and sum([hop * hop for hop in hops]) <= self._problem.jitter_ms2
        )

    def _delays_to_gateways_ms(self) -> list[float]:
        delays = [math.inf] * len(self._problem.sites)
        queue = [(0.0, site) for site in sorted(self._gateways)]
        while queue:
            delay, site = heapq.heappop(queue)
            if delay < delays[site]:
                delays[site] = delay
                for arc in self._problem.arcs_in[site]:
                    source = self._problem.arcs[arc].source
                    if delays[source] == math.inf:
                        heapq.heappush(queue, (delay + 1000 / self._spare[arc], source))
        return delays
