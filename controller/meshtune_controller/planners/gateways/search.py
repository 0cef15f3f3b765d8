"""The default method: pick gateways under a falling cost cap, and try to route each pick.

Picks are annealed on a linear program, which takes a millisecond where routing takes a second.
"""

import math
import random
from collections.abc import Sequence

from meshtune_agent.errors import InputError
from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.gateways.heuristics import deploy
from meshtune_controller.planners.gateways.problem import (
    Answer,
    Gateways,
    Plan,
    Problem,
    Uplink,
    cost_of,
)
from meshtune_controller.planners.gateways.relaxation import Congestion, lower_bound
from meshtune_controller.planners.gateways.routing import route

_Pick = frozenset[tuple[int, Uplink]]

_ROUTING_MOVES_PER_SITE = 1000
_QUICK_MOVES_PER_SITE = 50
_RATINGS_PER_GATEWAY = 30
_PROPOSALS_PER_RATING = 30
_TEMPERATURE = 0.02
# Split traffic fills uplinks to the brim with ease, and whole devices do not.
_EASY_SPARE_SHARE = 0.03
_TIGHTNESS_WEIGHT = 0.4
_COST_WEIGHT = 2.0
_ROUNDS_WITHOUT_GAIN = 20
_FIRST_PLAN_S = 20.0


def search(
    problem: Problem,
    reaches: Sequence[frozenset[int]],
    start: Plan,
    rng: random.Random,
    budget: Budget,
) -> Answer:
    budget.report("thinning out gateways")
    best = _thinned(problem, start, rng, budget.share(0.3))
    budget.report(f"cost {best.cost:g}; bounding it")
    bound, relaxed = lower_bound(problem, reaches, budget.share(0.1), with_flows=False)
    tighter, with_flows = lower_bound(problem, reaches, budget.share(0.15), with_flows=True)
    bound, relaxed = max(bound, tighter), with_flows or relaxed or best.gateways
    picker = _Picker(problem, reaches, rng)
    stride, stale = 0.5, 0
    while stale < _ROUNDS_WITHOUT_GAIN and best.cost > bound + 1e-6 and not budget.is_spent():
        budget.report(f"cost {best.cost:g}, lower bound {bound:g}")
        cap = best.cost - max(stride * (best.cost - bound), 1e-6)
        gateways = picker.pick([best.gateways, relaxed], cap, budget)
        moves = _ROUTING_MOVES_PER_SITE * len(problem.sites)
        plan = gateways and route(problem, gateways, rng, moves, budget)
        if isinstance(plan, Plan):
            best, stride, stale = plan, min(2 * stride, 0.5), 0
        else:
            stride, stale = stride / 2 if stride > 0.05 else rng.random(), stale + 1
    return Answer(best, bound)


def any_plan(problem: Problem, rng: random.Random) -> Plan:
    """A plan with a gateway at every candidate. It runs outside the time limit."""
    everywhere = {i: site.uplinks[-1] for i, site in enumerate(problem.sites) if site.uplinks}
    moves = 4 * _ROUTING_MOVES_PER_SITE * len(problem.sites)
    budget = Budget.of(_FIRST_PLAN_S)
    found = route(problem, everywhere, rng, moves, budget)
    if not isinstance(found, Plan):
        # A gateway never relays, so a small uplink in the way can be worse than none.
        found = deploy(problem, [], "tightest", rng, budget) or found
    if not isinstance(found, Plan):
        raise InputError(f"found no plan, even with a gateway at every candidate: {found}")
    return found


def _thinned(problem: Problem, plan: Plan, rng: random.Random, budget: Budget) -> Plan:
    """A rough plan, soon: close the gateways that carry least for their price, in ever fewer."""
    best, share = plan, 0.3
    while (closing := int(share * len(plan.gateways))) and not budget.is_spent():
        load = dict.fromkeys(plan.gateways, 0.0)
        for device, site in zip(problem.devices, plan.joins, strict=True):
            load[plan.routes[site][-1]] += device.demand_pps
        worth = {s: rng.uniform(1, 2) * load[s] / (u.cost + 1e-9) for s, u in plan.gateways.items()}
        closed = set(sorted(worth, key=worth.__getitem__)[:closing])
        kept = [site for site in worth if site not in closed or problem.sites[site].is_existing]
        gateways = {site: problem.sites[site].uplinks[-1] for site in kept}
        found = route(problem, gateways, rng, _QUICK_MOVES_PER_SITE * len(problem.sites), budget)
        if isinstance(found, Plan) and len(found.gateways) < len(plan.gateways):
            plan, best = found, min(best, found, key=lambda each: each.cost)
        else:
            share *= 0.7
    return best


class _Picker:
    def __init__(
        self, problem: Problem, reaches: Sequence[frozenset[int]], rng: random.Random
    ) -> None:
        self._problem, self._rng = problem, rng
        self._reaches = set(reaches)
        self._candidates = [index for index, site in enumerate(problem.sites) if site.uplinks]
        self._congestion = Congestion(problem)
        self._ratings: dict[_Pick, float] = {}
        self._given: set[_Pick] = set()

    def pick(self, seeds: Sequence[Gateways], cap: float, budget: Budget) -> Gateways | None:
        """The best rated gateways found at a cost of at most `cap`, never the same twice."""
        known = self._best_new(cap)
        starts = [self._under(cap, seed) for seed in seeds] + [known and dict(known)]
        if usable := [start for start in starts if start]:
            self._anneal(self._rng.choice(usable), cap, budget)
        if best := self._best_new(cap):
            self._given.add(best)
        return dict(best) if best else None

    def _best_new(self, cap: float) -> _Pick | None:
        new = (p for p in self._ratings if p not in self._given and cost_of(dict(p)) <= cap)
        return min(new, key=self._ratings.__getitem__, default=None)

    def _under(self, cap: float, gateways: Gateways) -> Gateways | None:
        for _ in range(2000):
            if cost_of(gateways) <= cap:
                return gateways
            changed = self._neighbour(gateways)
            if cost_of(changed) < cost_of(gateways) and self._is_plausible(changed):
                gateways = changed
        return None

    def _anneal(self, gateways: Gateways, cap: float, budget: Budget) -> None:
        rating = self._rate(gateways, budget)
        allowed, first = _RATINGS_PER_GATEWAY * len(gateways), len(self._ratings)
        for _ in range(allowed * _PROPOSALS_PER_RATING):
            progress = (len(self._ratings) - first) / allowed
            if progress >= 1 or budget.is_spent():
                return
            changed = self._neighbour(gateways)
            if cost_of(changed) <= cap and self._is_plausible(changed):
                allowance = -_TEMPERATURE * (1 - progress) * math.log(1 - self._rng.random())
                if (new_rating := self._rate(changed, budget)) <= rating + allowance:
                    gateways, rating = changed, new_rating

    def _rate(self, gateways: Gateways, budget: Budget) -> float:
        key = frozenset(gateways.items())
        if key not in self._ratings:
            tightness = max(1 - self._spare_share(gateways) / _EASY_SPARE_SHARE, 0)
            self._ratings[key] = (
                self._congestion.of(gateways, budget)
                + _TIGHTNESS_WEIGHT * tightness
                + _COST_WEIGHT * math.log1p(cost_of(gateways))
            )
        return self._ratings[key]

    def _is_plausible(self, gateways: Gateways) -> bool:
        return self._has_capacity(gateways) and not any(
            reach.isdisjoint(gateways) for reach in self._reaches
        )

    def _has_capacity(self, gateways: Gateways) -> bool:
        return self._spare_share(gateways) >= -1e-9

    def _spare_share(self, gateways: Gateways) -> float:
        intake = self._problem.most_intake_pps
        usable = sum([min(uplink.capacity_pps, intake[s]) for s, uplink in gateways.items()])
        return usable / self._problem.demand_pps - 1

    def _neighbour(self, gateways: Gateways) -> Gateways:
        """Move, drop, add or resize one gateway; then enlarge others if capacity falls short."""
        rng, sites = self._rng, self._problem.sites
        changed = dict(gateways)
        site = rng.choice(list(changed))
        size = sites[site].uplinks.index(changed[site])
        kind = rng.random()
        if kind < 0.15 or sites[site].is_existing:
            site = rng.choice(self._candidates) if kind < 0.08 else site
            changed[site] = rng.choice(sites[site].uplinks)
        else:
            del changed[site]
            if kind > 0.25:
                site = self._near(site) if kind > 0.5 else rng.choice(self._candidates)
                if uplinks := sites[site].uplinks:
                    changed.setdefault(site, uplinks[min(size, len(uplinks) - 1)])
        for other in rng.sample(list(changed), len(changed)):
            if self._has_capacity(changed):
                break
            if other != site:
                uplinks = sites[other].uplinks
                changed[other] = uplinks[min(uplinks.index(changed[other]) + 1, len(uplinks) - 1)]
        return changed

    def _near(self, site: int) -> int:
        for _ in range(self._rng.randint(1, 3)):
            if arcs := self._problem.arcs_out[site]:
                site = self._problem.arcs[self._rng.choice(arcs)].target
        return site
