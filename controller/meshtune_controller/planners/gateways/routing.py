"""Association and routes for given gateways, by annealing away every excess over a limit."""

import heapq
import math
import random
from collections.abc import Iterable

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.problem import Gateways, Plan, Problem

_Path = tuple[int, ...]

# Excess is counted in units of the mean device's demand; a delay 10% over its limit counts as one.
_DELAY_WEIGHT = 10.0
_JITTER_WEIGHT = 3.0
_HOT, _COLD = 0.3, 0.005
_SLACK = 1e-7
_BATCH = 100
_NEAR_MISS = 1.0
_MAX_COOLINGS = 3
_SHORTENING_TRIES = 25


def route(
    problem: Problem, gateways: Gateways, rng: random.Random, moves: int, budget: Budget
) -> Plan | str:
    """A plan with these gateways, if `moves` find one; if not, the limit that is broken most."""
    traffic = _Traffic(problem, gateways)
    if not traffic.join_nearest():
        return "some device has no way to a gateway"
    for _ in range(_MAX_COOLINGS):
        _cool(traffic, rng, moves, budget)
        if traffic.excess < _SLACK:
            traffic.shorten_paths(rng)
            return traffic.plan()
        if traffic.excess > _NEAR_MISS:
            break
    return traffic.worst_excess()


def _cool(traffic: "_Traffic", rng: random.Random, moves: int, budget: Budget) -> None:
    for done in range(0, moves, _BATCH):
        if budget.is_spent():
            return
        temperature = _HOT * (_COLD / _HOT) ** (done / moves)
        for site in traffic.sites_to_try(rng, _BATCH):
            if traffic.excess < _SLACK:
                return
            allowance = -temperature * math.log(1 - rng.random())
            attempt = traffic.try_rejoin if rng.random() < 0.5 else traffic.try_reroute
            attempt(site, rng, allowance)


class _Traffic:
    """Every site that can reach a gateway has a path to one, whether or not it has devices.

    The hard limits (access, inflow and uplink of each site) are rows of one table, so that a
    path is just the rows and the arcs that it loads.
    """

    def __init__(self, problem: Problem, gateways: Gateways) -> None:
        self._problem, self._gateways = problem, gateways
        sites = problem.sites
        self._unit = problem.demand_pps / len(problem.devices)
        self._target = [arc.target for arc in problem.arcs]
        self._capacity = [arc.capacity_pps for arc in problem.arcs]
        self._room = [site.access_pps for site in sites] + [site.inflow_pps for site in sites]
        self._room += [gateways[i].capacity_pps if i in gateways else 0 for i in range(len(sites))]
        self._flow = [0.0] * len(problem.arcs)
        # Past this flow the limits are broken anyway, and delay rises along a straight line.
        self._knee = [capacity - 1000 / problem.delay_ms for capacity in self._capacity]
        self._delay = [self._arc_ms(arc, 0.0) for arc in range(len(problem.arcs))]
        self._users: list[set[int]] = [set() for _ in problem.arcs]
        self._access_ms = [device.access_ms for device in problem.devices]
        self._members: list[list[int]] = [[] for _ in sites]
        self._slowest_ms = [0.0] * len(sites)
        self._lateness = [0.0] * len(sites)
        self._joins: list[int] = []
        self._paths = self._shortest_paths()
        self._rows = {site: self._rows_of(site, path) for site, path in self._paths.items()}
        self._options = [[s for s in d.sites if s in self._paths] for d in problem.devices]
        self.excess = 0.0

    def join_nearest(self) -> bool:
        if not all(self._options):
            return False
        for index, device in enumerate(self._problem.devices):
            site = min(self._options[index], key=lambda each: len(self._paths[each]))
            self._joins.append(site)
            self._members[site].append(index)
            self._slowest_ms[site] = max(self._slowest_ms[site], device.access_ms)
            for row in self._rows[site]:
                self._room[row] -= device.demand_pps
            self._load(self._paths[site], device.demand_pps)
        for site, path in self._paths.items():
            self._lateness[site] = self._lateness_of(site)
            for arc in path:
                self._users[arc].add(site)
        overflow = sum(-room for room in self._room if room < 0)
        self.excess = sum(self._lateness) + overflow / self._unit
        return True

    def sites_to_try(self, rng: random.Random, count: int) -> list[int]:
        """Half of them among those that share in an excess."""
        full = {row for row, room in enumerate(self._room) if room < 0}
        sites = list(self._paths)
        involved = [s for s in sites if self._lateness[s] or not full.isdisjoint(self._rows[s])]
        return rng.choices(involved or sites, k=count // 2) + rng.choices(sites, k=count // 2)

    def try_rejoin(self, old: int, rng: random.Random, allowance: float) -> None:
        """Move a device to another site in its range, perhaps in exchange for one from there."""
        if not self._members[old]:
            return
        device = rng.choice(self._members[old])
        new = rng.choice(self._options[device])
        if old == new:
            return
        moved = [(device, old, new)]
        load = self._problem.devices[device].demand_pps
        if rng.random() < 0.5 and (
            others := [each for each in self._members[new] if old in self._options[each]]
        ):
            moved.append((rng.choice(others), new, old))
            load -= self._problem.devices[moved[1][0]].demand_pps
        if load < 0:
            old, new, load = new, old, -load
        overflow = self._overflow_change(self._rows[old], self._rows[new], load)
        if overflow > allowance and overflow > allowance + self._relief(old):
            return
        for each, source, target in moved:
            self._move_device(each, source, target)
        if self._shift(self._paths[old], self._paths[new], load, (old, new), overflow, allowance):
            self._take_room(self._rows[old], self._rows[new], load)
        else:
            for each, source, target in moved:
                self._move_device(each, target, source)

    def try_reroute(self, site: int, rng: random.Random, allowance: float) -> None:
        """Send a site's traffic a hop or three at random, and on along the path from there."""
        new = self._detour(site, rng)
        if new is not None and new != self._paths[site]:
            self._try_path(site, new, allowance)

    def shorten_paths(self, rng: random.Random) -> None:
        """Undo what detours annealing left behind, where the limits allow."""
        for site in [*self._paths] * _SHORTENING_TRIES:
            new = self._detour(site, rng)
            if new is not None and len(new) < len(self._paths[site]):
                self._try_path(site, new, 0.0)

    def plan(self) -> Plan:
        """Each gateway gets the cheapest uplink that carries its load; an idle one goes."""
        sites = self._problem.sites
        routes = {
            s: (s, *(self._target[a] for a in self._paths[s])) for s in sorted({*self._joins})
        }
        loads = {site: 0.0 for site in self._gateways if sites[site].is_existing}
        for device, site in zip(self._problem.devices, self._joins, strict=True):
            loads[routes[site][-1]] = loads.get(routes[site][-1], 0.0) + device.demand_pps
        return Plan(self._problem.cheapest_uplinks(loads), tuple(self._joins), routes)

    def worst_excess(self) -> str:
        sites = self._problem.sites
        excess = [-room / self._unit for room in self._room] + self._lateness
        kind, site = divmod(excess.index(max(excess)), len(sites))
        limit = ("access capacity", "inflow capacity", "uplink capacity", "delay or jitter limit")
        return f"router {sites[site].name!r} stays over its {limit[kind]}"

    def _try_path(self, site: int, new: _Path, allowance: float) -> None:
        old = self._paths[site]
        rows = self._rows_of(site, new)
        load = self._problem.sites[site].access_pps - self._room[site]
        overflow = self._overflow_change(self._rows[site], rows, load)
        if overflow > allowance and overflow > allowance + self._relief(site):
            return
        if not self._members[site]:
            # An idle site feels no delay, but a long path would keep devices from ever joining it.
            overflow, allowance = 0.0, 1.0 if len(new) <= len(old) else -1.0
        self._paths[site] = new
        if not self._shift(old, new, load, (site,), overflow, allowance):
            self._paths[site] = old
            return
        self._take_room(self._rows[site], rows, load)
        self._rows[site] = rows
        for arc in old:
            self._users[arc].remove(site)
        for arc in new:
            self._users[arc].add(site)

    def _detour(self, site: int, rng: random.Random) -> _Path | None:
        path: _Path = ()
        end = site
        while end not in self._gateways and (not path or (len(path) < 3 and rng.random() < 0.3)):
            path += (rng.choice(self._problem.arcs_out[end]),)
            end = self._target[path[-1]]
            if end not in self._paths:
                return None
        path += self._paths[end]
        visited = {site, *(self._target[arc] for arc in path)}
        return path if len(visited) > len(path) else None

    def _relief(self, site: int) -> float:
        """The most lateness that unloading `site`'s path could remove."""
        sharing = {site}.union(*(self._users[arc] for arc in self._paths[site]))
        return sum([self._lateness[each] for each in sharing])

    def _shift(
        self,
        old: _Path,
        new: _Path,
        load: float,
        sites: Iterable[int],
        overflow: float,
        allowance: float,
    ) -> bool:
        """Move `load` from `old` to `new`, unless the excess would rise by over `allowance`."""
        self._load(old, -load)
        self._load(new, load)
        touched = set(sites).union(*(self._users[arc] for arc in old + new))
        lateness = {site: self._lateness_of(site) for site in touched}
        change = overflow + sum([late - self._lateness[site] for site, late in lateness.items()])
        if change > allowance:
            self._load(new, -load)
            self._load(old, load)
            return False
        for site, late in lateness.items():
            self._lateness[site] = late
        self.excess += change
        return True

    def _load(self, path: _Path, load: float) -> None:
        for arc in path:
            self._flow[arc] += load
            self._delay[arc] = self._arc_ms(arc, self._flow[arc])

    def _arc_ms(self, arc: int, flow: float) -> float:
        if flow < self._knee[arc]:
            return 1000 / (self._capacity[arc] - flow)
        return self._problem.delay_ms * (1 + (flow - self._knee[arc]) / self._unit / 10)

    def _lateness_of(self, site: int) -> float:
        delay = self._slowest_ms[site]
        if not delay:
            return 0.0
        jitter = delay * delay
        for arc in self._paths[site]:
            hop = self._delay[arc]
            delay += hop
            jitter += hop * hop
        late = delay / self._problem.delay_ms - 1
        jittery = jitter / self._problem.jitter_ms2 - 1
        return (_DELAY_WEIGHT * late if late > 0 else 0.0) + (
            _JITTER_WEIGHT * (math.sqrt(jittery + 1) - 1) if jittery > 0 else 0.0
        )

    def _overflow_change(self, old: _Path, new: _Path, load: float) -> float:
        change = 0.0
        for row in old:
            if self._room[row] < 0 and row not in new:
                change -= min(load, -self._room[row])
        for row in new:
            if self._room[row] < load and row not in old:
                change += min(load, load - self._room[row])
        return change / self._unit

    def _take_room(self, old: _Path, new: _Path, load: float) -> None:
        for row in old:
            self._room[row] += load
        for row in new:
            self._room[row] -= load

    def _move_device(self, device: int, old: int, new: int) -> None:
        self._joins[device] = new
        self._members[old].remove(device)
        self._members[new].append(device)
        for site in (old, new):
            self._slowest_ms[site] = max([self._access_ms[d] for d in self._members[site]] or [0.0])

    def _rows_of(self, site: int, path: _Path) -> _Path:
        count = len(self._problem.sites)
        entered = [self._target[arc] for arc in path]
        return (site, *(count + each for each in entered), 2 * count + [site, *entered][-1])

    def _shortest_paths(self) -> dict[int, _Path]:
        paths: dict[int, _Path] = {}
        queue: list[tuple[float, int, _Path]] = [(0.0, site, ()) for site in sorted(self._gateways)]
        while queue:
            delay, site, path = heapq.heappop(queue)
            if site not in paths:
                paths[site] = path
                for arc in self._problem.arcs_in[site]:
                    source = self._problem.arcs[arc].source
                    heapq.heappush(queue, (delay + self._delay[arc], source, (arc, *path)))
        return paths
