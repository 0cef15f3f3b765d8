"""Finds the best channels for a mesh as it is.

A search on the estimate proposes plans, and the simulator judges them: many at a glance, a few with
fading, and the winner beside today's channels on the mesh's own traffic. Each stage has a fixed
amount of work, so that a seed always gives the same plan.
"""

from collections.abc import Iterable, Mapping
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
# Heats with fading, each of so many plans and fades: for a whole plan, and for a rough one.
_FADES, ROUGH_FADES = 16, 8
_HEATS, _ROUGH_HEATS = ((14, 4), (4, _FADES)), ((5, 3),)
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
    hinted = [judge.add(starts[1])] if hint else []
    judge.glance_at(annealed)
    judge.polish(_GLANCE_WORK // max(len(mesh.routers), 12), report)
    plan = judge.plainer(judge.winner(hinted, report))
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
    start = radios.named(hint)
    judge.add(start)
    judge.glance_at(judge.search.anneal(np.tile(start, (3, 1)), 16, _HEAT)[0])
    judge.polish(_GLANCES_AT_A_TIME, lambda _: None)
    plan = judge.plans[judge.race(_ROUGH_HEATS, lambda _: None)[0]]
    return judge.faded(plan, ROUGH_FADES), radios.by_name(plan)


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
        self.plans, self._speeds = [radios.today], [trial.glance(radios.tuned(radios.today))]
        self._estimates = self.search.worth(radios.today[None]).tolist()
        self._merits = [self._merit(radios.today, self._speeds[0], self._speeds[0])]
        self._faded: dict[tuple[bytes, int], Speeds] = {}

    def add(self, plan: Plans) -> int:
        """Says its place."""
        self.plans.append(plan)
        self._estimates.append(self.search.worth(plan[None])[0])
        self._speeds.append(trial.glance(self._radios.tuned(plan)))
        self._merits.append(self._merit(plan, self._speeds[-1], self._speeds[0]))
        return len(self.plans) - 1

    def faded(self, plan: Plans, fades: int = _FADES) -> Speeds:
        if (key := (plan.tobytes(), fades)) not in self._faded:
            self._faded[key] = trial.glance(self._radios.tuned(plan), self._seed, fades)
        return self._faded[key]

    def glance_at(self, plans: Plans, most: int = _CHAINS) -> int:
        """At the most promising of them, and says at how many."""
        worth, count = self.search.worth(plans), 0
        least = self._estimates[int(np.argmax(self._merits))] - _HOPELESS
        for i in np.argsort(-worth, kind="stable"):
            if count == most or worth[i] < least:
                break
            # Plans of equal worth are nearly always one plan on other channels.
            if np.abs(np.array(self._estimates) - worth[i]).min() > 2e-4:
                self.add(plans[i])
                count += 1
        return count

    def polish(self, glances: int, report: Report) -> None:
        """Climb on the simulator itself, which knows better than the estimate."""
        while len(self.plans) < min(glances, int(np.argmax(self._merits)) + _PATIENCE):
            best = np.argsort(self._merits)[::-1][:2]
            if self._speeds[best[0]].are_enough:
                return
            mbps = self._speeds[best[0]].typical_mbps
            report(f"tried {len(self.plans)} plans; the typical home gets up to {mbps:.0f} Mb/s")
            nearby = self.search.neighbours(np.array([self.plans[i] for i in best]), 100)
            if not self.glance_at(nearby, _GLANCES_AT_A_TIME):
                return

    def race(self, heats: Iterable[tuple[int, int]], report: Report) -> list[int]:
        """The places of the last heat's plans, the best first.

        A glance favours links that only just reach a bitrate, and routes that only just beat a
        crowded one. Fading takes both from them.
        """
        ranked: list[int] = np.argsort(-np.array(self._merits), kind="stable").tolist()
        if not self._radios.mesh.fading_db:
            return ranked[:1]
        hopes = np.argsort(-np.add(self._estimates, self._merits), kind="stable").tolist()
        pairs = zip(ranked, [int(np.argmax(self._estimates)), *hopes], strict=False)
        places = list(dict.fromkeys(i for pair in pairs for i in pair))
        for count, fades in heats:
            merits = {}
            for i, place in enumerate(places := places[:count]):
                report(f"with {fades} fades: plan {i + 1} of {len(places)}")
                merits[place] = self._merit(self.plans[place], self.faded(self.plans[place], fades))
            places.sort(key=merits.__getitem__, reverse=True)
        return places

    def winner(self, seeded: list[int], report: Report) -> Plans:
        """Today's plan and the `seeded` go straight to the final."""
        finalists = [self.plans[i] for i in (0, *seeded, *self.race(_HEATS, report))]
        today = self.faded(self.plans[0])
        return max(finalists, key=lambda plan: self._merit(plan, self.faded(plan), today))

    def plainer(self, plan: Plans) -> Plans:
        """Without the retunes, narrow channels and radar checks that gain next to nothing."""
        radios, search, fussy = self._radios, self.search, plan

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
        was, new = (self._merit(p, self.faded(p), self.faded(radios.today)) for p in (fussy, plan))
        return plan if new >= was - _FOR_PLAINNESS else fussy

    def _merit(self, plan: Plans, speeds: Speeds, today: Speeds | None = None) -> float:
        loses = today is not None and min(_gains(speeds, today)) < 0 and not self.must_move
        return speeds.utility - float(self.search.costs(plan[None])[0]) - loses


def _gains(after: Speeds, before: Speeds) -> tuple[float, float]:
    """Of the total, and of the typical home."""
    pairs = ((after.mbps, before.mbps), (after.typical_mbps, before.typical_mbps))
    total, typical = (round((new - old) / max(old, 0.01), 4) for new, old in pairs)
    return total, typical
