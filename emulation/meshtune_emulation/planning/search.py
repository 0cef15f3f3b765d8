"""Simulated annealing on the estimate, in several chains at once."""

from collections.abc import Callable, Collection
from random import Random

import numpy as np

from meshtune_emulation.medium.hearing import Flags, Indices
from meshtune_emulation.medium.rates import Floats
from meshtune_emulation.planning.clients import Clients
from meshtune_emulation.planning.estimate import Estimate
from meshtune_emulation.planning.radios import Plans

Report = Callable[[str], None]

# Each chain takes the best of this many changes at a time.
_CHANGES = 12
_KINDS = ("cell", "cell", "swap", "branch", "branch", "link", "radio", "radio")
# These cost as much as this share of every home's speed, if every radio has them:
_RETUNED, _ON_DFS, _HALVED_WIDTH = 0.003, 0.004, 0.004
# A gain for clients counts this much, beside a like gain for the mesh.
_CLIENTS = 0.15
# And this outweighs any speed.
_FAULT = 20.0


class Search:
    def __init__(self, estimate: Estimate, seed: int, focus: Collection[str] = ()) -> None:
        """Half of the changes involve a router in `focus`."""
        self._estimate, self._radios, self._rng = estimate, estimate.radios, Random(seed)
        radios = self._radios
        self._known: dict[bytes, float] = {}
        self.clients = Clients(radios)
        self._choices = [np.flatnonzero(row).tolist() for row in radios.allowed]
        self._widest = [
            [each for each in own if radios.width_mhz[each] == radios.width_mhz[own].max()]
            for own in self._choices
        ]
        self._focus = [i for i, (router, _) in enumerate(radios.names) if router in focus]
        self._near = [np.flatnonzero(row).tolist() for row in radios.within_reach]
        # By radio and channel: that channel, or else the widest that the radio has on its primary.
        self._nearest = np.where(radios.allowed, np.arange(len(radios.channels)), -1)
        for i in np.flatnonzero(np.diff(radios.primary) == 0) + 1:
            self._nearest[:, i] = self._nearest[:, i - 1 : i + 1].max(axis=1)

    def costs(self, plans: Plans) -> Floats:
        """What counts against a plan besides its speed."""
        radios = self._radios
        taken = radios.footprint[np.arange(plans.shape[1]), plans]
        halvings = np.log2(radios.width_mhz[radios.today] / radios.width_mhz[plans])
        each = _RETUNED * (plans != radios.today) + _HALVED_WIDTH * np.maximum(halvings, 0)
        each += _ON_DFS * np.sqrt(np.maximum(radios.check_s[plans], radios.check_s[taken]) / 60)
        costs: Floats = each.mean(axis=1) + _FAULT * radios.faults(plans)
        return costs - _CLIENTS * self.clients.utility(plans)

    def worth(self, plans: Plans) -> Floats:
        """Minus infinity for an unsound plan. A search meets most plans many times."""
        keys = [plan.tobytes() for plan in plans.astype(np.uint16)]
        if new := {key: i for i, key in enumerate(keys) if key not in self._known}:
            fresh, worth = plans[list(new.values())], np.full(len(new), -np.inf)
            if (sound := self._radios.are_sound(fresh)).any():
                worth[sound] = self._estimate.worth(fresh[sound]) - self.costs(fresh[sound])
            self._known.update(zip(new, worth.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])

    def anneal(
        self, starts: Plans, steps: int, heat: float, report: Report = lambda _: None
    ) -> tuple[Plans, Floats]:
        """The best plan of each chain, and its worth. `heat` is a loss that a first step takes."""
        plans, worth = starts.copy(), self.worth(starts)
        best, best_worth, chains = plans.copy(), worth.copy(), np.arange(len(starts))
        for step in range(steps):
            report(f"searching for channels: {step / steps:.0%}")
            known = len(self._known)
            changed = self.neighbours(plans, _CHANGES)
            is_new = (changed != plans.repeat(_CHANGES, axis=0)).any(axis=1)
            changed_worth = np.where(is_new, self.worth(changed), -np.inf)
            picks = chains * _CHANGES + changed_worth.reshape(-1, _CHANGES).argmax(axis=1)
            luck = np.array([self._rng.expovariate(1) for _ in chains])
            taken = changed_worth[picks] > worth - luck * heat * (1 - step / steps) ** 2
            plans[taken], worth[taken] = changed[picks[taken]], changed_worth[picks[taken]]
            better = worth > best_worth
            best[better], best_worth[better] = plans[better], worth[better]
            if len(self._known) == known and not better.any():
                break
        return best, best_worth

    def neighbours(self, plans: Plans, count: int) -> Plans:
        """`count` random changes of each plan. Some will be unsound."""
        trees = self._estimate.routing.trees(plans)
        changed = plans.repeat(count, axis=0)
        for number, below in enumerate(trees.below()):
            for plan in changed[number * count : (number + 1) * count]:
                self._change(plan, below)
                if self._rng.random() < 0.25:
                    self._change(plan, below)
        return changed

    def alternatives(self, plan: Plans, radio: int) -> Plans:
        """The plan with that radio on each of its channels: alone, and with its cell."""
        radios, choices = self._radios, self._choices[radio]
        primary = radios.primary[plan]
        cell = np.flatnonzero((radios.family == radios.family[radio]) & (primary == primary[radio]))
        plans = np.tile(plan, (2 * len(choices), 1))
        for number, channel in enumerate(choices):
            self._retune(plans[2 * number], [radio], channel)
            self._retune(plans[2 * number + 1], cell, channel)
        return np.unique(plans, axis=0)

    def _change(self, plan: Plans, below: Flags) -> None:
        """A cell, a branch, a link or one radio goes to a new channel, or to a neighbour's."""
        radios, rng = self._radios, self._rng
        radio = rng.randrange(len(plan))
        if radios.moves_with_its_cell[radio]:
            # A band has far fewer plans than a radio that is free.
            radio = rng.randrange(len(plan))
        if is_focused := bool(self._focus) and rng.random() < 0.5:
            radio = rng.choice(self._focus)
        peer = rng.choice(self._near[radio] or [radio])
        if is_focused and rng.random() < 0.6:
            radio, peer = peer, radio
        primary = radios.primary[plan]
        cells = np.where(radios.family == radios.family[radio], primary, 0)
        cell = np.flatnonzero(cells == primary[radio])
        kind = "cell" if radios.moves_with_its_cell[radio] else rng.choice(_KINDS)
        channel = rng.choice(rng.choice((self._choices, self._widest))[radio])
        if kind == "swap":
            channel = plan[peer]
            self._retune(plan, np.flatnonzero(cells == primary[peer]), plan[radio])
        elif kind != "link" and primary[peer] != primary[radio] and rng.random() < 0.5:
            channel = plan[peer]
        if kind == "branch":
            cell = cell[below[radios.router[radio], radios.router[cell]]]
        self._retune(plan, {"radio": [radio], "link": [radio, peer]}.get(kind, cell), channel)

    def _retune(self, plan: Plans, group: Indices | list[int], channel: int) -> None:
        nearest = self._nearest[group, channel]
        plan[group] = np.where(nearest < 0, plan[group], nearest)
