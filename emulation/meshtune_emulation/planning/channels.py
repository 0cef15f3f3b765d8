"""Finds the best channels for a mesh as it is.

A search on the estimate proposes plans, and the simulator judges them: many at a glance, a few with
fading, and the winner beside today's channels on the mesh's own traffic. Each stage has a fixed
amount of work, so that a seed always gives the same plan.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller.scenario import Scenario
from meshtune_emulation.planning import trial
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.radios import Limits, Plans, RadioName, Radios
from meshtune_emulation.planning.search import Report, Search
from meshtune_emulation.planning.trial import Speeds

MAX_ROUTERS = 80
# A smaller gain is not worth an outage.
LEAST_GAIN, _LEAST_FOR_CLIENTS = 0.015, 0.1
_CHAINS, _STEPS_PER_RADIO, _MOST_STEPS, _HEAT = 12, 4, 160, 0.06
# Chains times the square of the radios.
_SEARCH_WORK = 30_000
# Glances times routers, and the glances between two looks around the best plan so far.
_GLANCE_WORK, _GLANCES_AT_A_TIME = 2400, 8
# The climb ends once this many glances have found nothing better.
_PATIENCE = 60
# A plan that is estimated to be this much worse than the best is not tried.
_HOPELESS = 0.25
_FINALISTS, _FADES = 5, 16
# A plan may lose this share of its speed to become plainer.
_FOR_PLAINNESS = 0.003


class Tuned(NamedTuple):
    # With `start_channels`.
    mesh: Scenario
    before: Speeds
    after: Speeds
    # The radios that change, from and to.
    changes: dict[RadioName, tuple[Channel, Channel]]


def plan_channels(
    mesh: Scenario,
    limits: Limits,
    seed: int = 1,
    report: Report = lambda _: None,
    hint: Mapping[RadioName, Channel] | None = None,
    before: Speeds | None = None,
) -> Tuned:
    """`hint` is a plan to start from, besides today's. `before` is to be beaten, if not today's."""
    _check(mesh)
    radios = Radios(trial.at_its_busiest(mesh), limits)
    judge = _Judge(radios, seed)
    chains = int(np.clip(_SEARCH_WORK // len(radios.today) ** 2, 2, _CHAINS))
    starts = np.array([radios.today, radios.named(hint) if hint else radios.today] * (chains // 2))
    steps = min(_STEPS_PER_RADIO * len(radios.today), _MOST_STEPS)
    annealed, _ = judge.search.anneal(starts, steps, _HEAT, report)
    judge.glance_at(np.vstack([starts[1], annealed]))
    judge.polish(_GLANCE_WORK // max(len(mesh.routers), 12), report)
    plan = judge.plainer(judge.winner(report))
    if faults := np.flatnonzero(~radios.allowed[np.arange(len(plan)), plan]).tolist():
        router, number = radios.names[faults[0]]
        raise InputError(
            f"radio {number} of {router} may not stay on its channel, "
            "and no way was found to move it without splitting the mesh"
        )
    after = None
    if before or (plan != radios.today).any():
        report("simulating the plan")
        after = trial.forecast(radios.tuned(plan), seed)
    report("simulating today's channels")
    before = before or trial.forecast(radios.tuned(radios.today), seed)
    for_clients = np.diff(judge.search.clients.utility(np.array([radios.today, plan])))[0]
    if not (after and (judge.must_move or pays(after, before, for_clients))):
        plan, after = radios.today, before
    today, planned = radios.by_name(radios.today), radios.by_name(plan)
    changes = {name: (was, planned[name]) for name, was in today.items() if was != planned[name]}
    routers = radios.tuned(plan).routers
    return Tuned(mesh.model_copy(update={"routers": routers}), before, after, changes)


def rough_plan(
    radios: Radios, seed: int, hint: Mapping[RadioName, Channel]
) -> tuple[Speeds, dict[RadioName, Channel]]:
    """A tenth of that work, near a plan that is good already, and with every flow on."""
    judge = _Judge(radios, seed)
    annealed, worth = judge.search.anneal(np.tile(radios.named(hint), (3, 1)), 16, _HEAT)
    judge.glance_at(annealed)
    judge.polish(_GLANCES_AT_A_TIME, lambda _: None)
    plans = np.unique([judge.best, annealed[worth.argmax()]], axis=0)
    tried = ((trial.glance(radios.tuned(each), seed, _FADES // 2), each) for each in plans)
    speeds, plan = max(tried, key=lambda each: each[0].utility)
    return speeds, radios.by_name(plan)


def pays(after: Speeds, before: Speeds, for_clients: float = 0.0) -> bool:
    """Neither the total nor the typical home loses, and one of them or the clients gain enough."""
    gains = _gains(after, before)
    return min(gains) >= 0 and (max(gains) >= LEAST_GAIN or for_clients >= _LEAST_FOR_CLIENTS)


def _check(mesh: Scenario) -> None:
    if len(mesh.routers) > MAX_ROUTERS:
        raise InputError(
            f"channels are planned for up to {MAX_ROUTERS} routers, not {len(mesh.routers):,}; "
            "pick an --island"
        )
    if not any(flow.mbps for flow in mesh.flows):
        raise InputError("no traffic crosses this mesh, so no channel is better than another")


class _Judge:
    """The plans that have had a glance, today's first."""

    def __init__(self, radios: Radios, seed: int) -> None:
        self.search = Search(Estimate(radios), seed)
        self.must_move = bool(radios.faults(radios.today[None]).any())
        self._radios, self._seed = radios, seed
        self._plans, self._speeds = [radios.today], [trial.glance(radios.tuned(radios.today))]
        self._estimates = self.search.worth(radios.today[None]).tolist()
        self._merits = [self._merit(radios.today, self._speeds[0], self._speeds[0])]

    @property
    def best(self) -> Plans:
        return self._plans[int(np.argmax(self._merits))]

    def glance_at(self, plans: Plans, most: int = _CHAINS) -> int:
        """At the most promising of them, and says at how many."""
        worth, count = self.search.worth(plans), 0
        least = self._estimates[int(np.argmax(self._merits))] - _HOPELESS
        for i in np.argsort(-worth, kind="stable"):
            if count == most or worth[i] < least:
                break
            # Plans of equal worth are nearly always one plan on other channels.
            if np.abs(np.array(self._estimates) - worth[i]).min() > 2e-4:
                self._plans.append(plans[i])
                self._estimates.append(worth[i])
                self._speeds.append(trial.glance(self._radios.tuned(plans[i])))
                self._merits.append(self._merit(plans[i], self._speeds[-1], self._speeds[0]))
                count += 1
        return count

    def polish(self, glances: int, report: Report) -> None:
        """Climb on the simulator itself, which knows better than the estimate."""
        while len(self._plans) < min(glances, int(np.argmax(self._merits)) + _PATIENCE):
            best = np.argsort(self._merits)[::-1][:2]
            if self._speeds[best[0]].are_enough:
                return
            mbps = self._speeds[best[0]].typical_mbps
            report(f"tried {len(self._plans)} plans; the typical home gets up to {mbps:.0f} Mb/s")
            nearby = self.search.neighbours(np.array([self._plans[i] for i in best]), 100)
            if not self.glance_at(nearby, _GLANCES_AT_A_TIME):
                return

    def winner(self, report: Report) -> Plans:
        """A glance favours links that only just reach a bitrate, which fading takes from them."""
        ranked = np.argsort(-np.array(self._merits), kind="stable").tolist()
        if not self._radios.mesh.fading_db:
            return self.best
        hopes = np.argsort(-np.add(self._estimates, self._merits), kind="stable").tolist()
        hopes = [int(np.argmax(self._estimates)), *hopes]
        pairs = zip(ranked, hopes, strict=False)
        finalists = list(dict.fromkeys(i for pair in pairs for i in pair if i))[:_FINALISTS]
        speeds = {}
        for number, i in enumerate([0, *finalists]):
            report(f"with fading: plan {number + 1} of {len(finalists) + 1}")
            speeds[i] = trial.glance(self._radios.tuned(self._plans[i]), self._seed, _FADES)
        return self._plans[
            max(speeds, key=lambda i: self._merit(self._plans[i], speeds[i], speeds[0]))
        ]

    def plainer(self, plan: Plans) -> Plans:
        """Without the retunes, narrow channels and radar checks that gain next to nothing."""
        radios, search = self._radios, self.search

        def merit(plan: Plans) -> float:
            return self._merit(plan, trial.glance(radios.tuned(plan)), self._speeds[0])

        least_worth = search.worth(plan[None])[0] - _FOR_PLAINNESS
        least_merit = merit(plan) - _FOR_PLAINNESS
        for radio in np.flatnonzero(plan != radios.today).tolist():
            options = search.alternatives(plan, radio)
            costs, worth = search.costs(options), search.worth(options)
            hopeful = (costs < search.costs(plan[None])[0] - 1e-9) & (worth >= least_worth)
            for option in options[hopeful][np.lexsort((-worth[hopeful], costs[hopeful]))][:2]:
                if merit(option) >= least_merit:
                    plan = option
                    break
        return plan

    def _merit(self, plan: Plans, speeds: Speeds, today: Speeds) -> float:
        loses = min(_gains(speeds, today)) < 0 and not self.must_move
        return speeds.utility - float(self.search.costs(plan[None])[0]) - loses


def _gains(after: Speeds, before: Speeds) -> tuple[float, float]:
    """Of the total, and of the typical home."""
    pairs = ((after.mbps, before.mbps), (after.typical_mbps, before.typical_mbps))
    total, typical = (round((new - old) / max(old, 0.01), 4) for new, old in pairs)
    return total, typical
