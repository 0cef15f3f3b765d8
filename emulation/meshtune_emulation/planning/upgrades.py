"""Finds the best upgrades within a budget, each set with the best channels for it.

A beam search adds one upgrade at a time, on the estimate. The simulator then judges the best sets,
the cheaper ones close behind, and the best single upgrades. The cheapest that is as good as the
best gets a full channel plan, as today's mesh does.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_controller.planners.costs import Costs
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import NO_AGENT
from meshtune_emulation.comparison.ledger import code_digest, with_same_code
from meshtune_emulation.planning import channels, trial
from meshtune_emulation.planning.channels import Tuned, plan_channels
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.offers import Upgrade, offers, planned_uplinks
from meshtune_emulation.planning.radios import Limits, RadioName, Radios
from meshtune_emulation.planning.search import Report, Search
from meshtune_emulation.planning.trial import Speeds
from meshtune_emulation.planning.upgraded import relay_id, upgraded
from meshtune_emulation.workers import Workers, one_by_one

_T = TypeVar("_T")
# In sorted order.
Basket = tuple[Upgrade, ...]
Hint = dict[RadioName, Channel]

MOST_UPGRADES = 12
# At each size, this many sets are searched further, and half as many are added to.
_KEPT = 8
# They get the best single upgrades, and those beside one that they have.
_SHORTLIST = 12
# Chains and steps of annealing: to screen a set, and for one that is kept.
_SCREENING, _FURTHER = (2, 6), (4, 25)
# The sets that are simulated, those of them that get more fades, and how many.
_FINALISTS, _CONTENDERS, _FADES = 8, 3, 32
_RANKED = 8
# An upgrade, or a dearer set, must add this share to every home's speed.
_WORTHWHILE = 0.01
# A set that seems this much worse than the best may yet be as good.
_DOUBT = 0.06


class Advice(NamedTuple):
    # Today's mesh and the upgraded one, each with its best channels.
    before: Tuned
    after: Tuned
    chosen: Basket
    # The best single upgrades, each with its gain for the typical and the worst home, as shares.
    ranked: list[tuple[Upgrade, float, float]]
    offered: int


class _Guess(NamedTuple):
    worth: float
    hint: Hint


def plan_upgrades(
    mesh: Scenario,
    limits: Limits,
    costs: Costs,
    budget: float,
    seed: int = 1,
    report: Report = lambda _: None,
    workers: Workers = one_by_one,
) -> Advice:
    before = plan_channels(mesh, limits, seed, lambda news: report(f"as it is: {news}"))
    radios = Radios(mesh, limits)
    mesh = radios.tuned(radios.today)
    affordable = [each for each in offers(mesh, before.after, costs) if each.cost <= budget]
    if before.after.are_enough or not affordable:
        return Advice(before, before, (), [], len(affordable))
    shop = _Shop(trial.at_its_busiest(mesh), limits, seed, report, workers)
    hint = radios.by_name(radios.today) | {name: new for name, (_, new) in before.changes.items()}
    uplinks = tuple(sorted(planned_uplinks(mesh, costs, seed)))
    shop.search(hint, affordable, budget, [uplinks] * (0 < cost_of(uplinks) <= budget))
    singles = shop.best_singles()
    tried = shop.simulate([*_close(shop.merits(), _FINALISTS), *singles])
    today = shop.glance({(): hint}, channels.ROUGH_FADES)[()]
    singles.sort(key=lambda basket: -tried[basket][0].utility)
    ranked = [
        (
            upgrade,
            _gain(speeds.typical_mbps, today.typical_mbps),
            _gain(speeds.worst_mbps, today.worst_mbps),
        )
        for (upgrade,) in singles
        if (speeds := tried[upgrade,][0]).utility > today.utility + _WORTHWHILE
    ]
    paying = {b: speeds.utility for b, (speeds, _) in tried.items() if channels.pays(speeds, today)}
    if paying:
        finals = shop.glance({b: tried[b][1] for b in _close(paying, _CONTENDERS)}, _FADES)
        least = max(speeds.utility for speeds in finals.values()) - _WORTHWHILE
        chosen = min(
            (basket for basket, speeds in finals.items() if speeds.utility >= least),
            key=lambda basket: (cost_of(basket), len(basket), -finals[basket].utility),
        )
        after = plan_channels(
            upgraded(mesh, chosen),
            limits,
            seed,
            lambda news: report(f"upgraded: {news}"),
            tried[chosen][1],
            before.after,
        )
        if channels.pays(after.after, before.after):
            return Advice(before, after, chosen, ranked, len(affordable))
    return Advice(before, before, (), ranked, len(affordable))


def cost_of(basket: Iterable[Upgrade]) -> float:
    return round(sum(upgrade.cost for upgrade in basket), 6)


def may_add(basket: Basket, upgrade: Upgrade, budget: float) -> bool:
    return cost_of((*basket, upgrade)) <= budget and not any(map(upgrade.excludes, basket))


def _close(merits: Mapping[Basket, float], count: int) -> list[Basket]:
    """The best, and as many again that are cheaper than all before them and may be as good."""
    ranked = sorted(filter(None, merits), key=merits.__getitem__, reverse=True)
    cheaper = ranked[:1]
    for basket in ranked:
        if cost_of(basket) < cost_of(cheaper[-1]) and merits[basket] >= merits[ranked[0]] - _DOUBT:
            cheaper.append(basket)
    return list(dict.fromkeys(ranked[:count] + cheaper[-count:]))


def _gain(new_mbps: float, old_mbps: float) -> float:
    return (new_mbps - old_mbps) / max(old_mbps, 0.01)


class _Shop:
    def __init__(
        self, mesh: Scenario, limits: Limits, seed: int, report: Report, workers: Workers
    ) -> None:
        self.guesses: dict[Basket, _Guess] = {}
        self._setting = (mesh, limits, seed)
        self._report, self._workers = report, workers

    def search(
        self, hint: Hint, offered: Sequence[Upgrade], budget: float, also: Sequence[Basket]
    ) -> None:
        self._guess({(): hint}, (1, 0))
        beam: list[Basket] = [()]
        for size in range(1, MOST_UPGRADES + 1):
            starts = dict.fromkeys(also if size == 1 else (), hint)
            for basket in beam:
                for upgrade in self._shortlist(basket, offered):
                    if may_add(basket, upgrade, budget):
                        starts.setdefault(
                            tuple(sorted((*basket, upgrade))), self.guesses[basket].hint
                        )
            self._guess(starts, _SCREENING)
            kept = self._promising(starts, _KEPT)
            self._guess({basket: self.guesses[basket].hint for basket in kept}, _FURTHER)
            # Two upgrades may pay together where neither does alone.
            least = min(self.guesses[basket].worth for basket in beam) + _WORTHWHILE
            roomy = [
                basket
                for basket in starts
                if any(may_add(basket, upgrade, budget) for upgrade in offered)
                and (size == 1 or self.guesses[basket].worth > least)
            ]
            if not (beam := self._promising(roomy, _KEPT // 2)):
                return

    def merits(self) -> dict[Basket, float]:
        return {b: guess.worth - _WORTHWHILE * len(b) for b, guess in self.guesses.items()}

    def best(self, baskets: Iterable[Basket]) -> list[Basket]:
        return sorted(baskets, key=self.merits().__getitem__, reverse=True)

    def best_singles(self) -> list[Basket]:
        """The best of each kind, and then the best of any."""
        singles = self.best(each for each in self.guesses if len(each) == 1)
        least = self.guesses[()].worth + _WORTHWHILE
        singles = [each for each in singles if self.guesses[each].worth > least]
        by_kind = {each[0].kind: each for each in reversed(singles)}
        return list(dict.fromkeys([*by_kind.values(), *singles]))[:_RANKED]

    def simulate(self, baskets: Sequence[Basket]) -> dict[Basket, tuple[Speeds, Hint]]:
        tasks = {b: partial(_simulate, *self._setting, b, self.guesses[b].hint) for b in baskets}
        return self._do(tasks, "simulating the best")

    def glance(self, plans: dict[Basket, Hint], fades: int) -> dict[Basket, Speeds]:
        tasks = {b: partial(_glance, *self._setting, b, plan, fades) for b, plan in plans.items()}
        return self._do(tasks, "choosing")

    def _promising(self, baskets: Iterable[Basket], count: int) -> list[Basket]:
        """In turn by their gain, and by their gain for the money."""
        today = self.guesses[()].worth
        by_gain = self.best(baskets)
        by_thrift = sorted(
            by_gain, key=lambda b: (today - self.guesses[b].worth) / (cost_of(b) + 1e-9)
        )
        in_turn = (each for pair in zip(by_gain, by_thrift, strict=True) for each in pair)
        return list(dict.fromkeys(in_turn))[:count]

    def _shortlist(self, basket: Basket, offered: Sequence[Upgrade]) -> list[Upgrade]:
        if not basket:
            return list(offered)
        singles = [(upgrade,) for upgrade in offered]
        touched = {router for upgrade in basket for router in upgrade.routers}
        beside = [each for each in singles if touched.intersection(each[0].routers)]
        best = self._promising(singles, _SHORTLIST) + self._promising(beside, _SHORTLIST)
        return [upgrade for (upgrade,) in best]

    def _guess(self, starts: dict[Basket, Hint], effort: tuple[int, int]) -> None:
        tasks = {
            b: partial(_anneal, *self._setting, b, hint, *effort) for b, hint in starts.items()
        }
        self.guesses |= self._do(tasks, f"weighing sets of {max(map(len, starts), default=0)}")

    def _do(self, tasks: dict[Basket, partial[_T]], news: str) -> dict[Basket, _T]:
        """In the order of the tasks, whichever finishes first."""
        code, results = code_digest(NO_AGENT), {}
        checked: list[Callable[[], _T]] = [
            partial(with_same_code, NO_AGENT, code, each) for each in tasks.values()
        ]
        for place, result in self._workers(checked):
            results[place] = result
            self._report(f"{news}: {len(results)} of {len(tasks)}")
        return {basket: results[place] for place, basket in enumerate(tasks)}


def _anneal(
    mesh: Scenario, limits: Limits, seed: int, basket: Basket, hint: Hint, chains: int, steps: int
) -> _Guess:
    radios = Radios(upgraded(mesh, basket), limits)
    for relay in (upgrade for upgrade in basket if upgrade.kind == "relay"):
        name, like = relay_id(mesh, relay), relay.routers[0]
        copied = {(name, n): channel for (router, n), channel in hint.items() if router == like}
        hint = {radio: channel for radio, channel in copied.items() if radio in radios.names} | hint
    touched = {router for upgrade in basket for router in upgrade.routers}
    search = Search(Estimate(radios), seed, touched)
    plans, worth = search.anneal(np.tile(radios.named(hint), (chains, 1)), steps, 0.002 * steps)
    return _Guess(float(worth.max()), radios.by_name(plans[worth.argmax()]))


def _simulate(
    mesh: Scenario, limits: Limits, seed: int, basket: Basket, hint: Hint
) -> tuple[Speeds, Hint]:
    return channels.rough_plan(Radios(upgraded(mesh, basket), limits), seed, hint)


def _glance(
    mesh: Scenario, limits: Limits, seed: int, basket: Basket, plan: Hint, fades: int
) -> Speeds:
    radios = Radios(upgraded(mesh, basket), limits)
    return trial.glance(radios.tuned(radios.named(plan)), seed, fades)
