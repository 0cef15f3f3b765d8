"""`olcp`: the best allocation by Eqs. 6 to 14 of the paper named in `equations`, found exactly.

Eq. 6 takes a mean over the links, so the search goes through each number of links in turn. It is a
branch and bound, whose time can grow exponentially with the radios: a yardstick, not for a roof.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import NamedTuple

from meshtune_agent.core.view import Plan, Step, View
from meshtune_agent.policies import equations as eq
from meshtune_agent.policies.allocation import Allocation, claims, plan
from meshtune_agent.policies.paper_link import PaperLink, paper_links

# An allocation must be this much better to replace one found earlier, with no more links.
_TIE = 1e-9


@dataclass(frozen=True)
class Olcp:
    # Hold this router's clients to the offered rate, as Eq. 5 holds its links.
    limit: bool = True

    def decide(self, view: View, rng: Random) -> Plan:
        allocate = partial(optimum, demand_mbps=view.demand_mbps)
        return plan(view, paper_links(view), allocate, "OLCP", self.limit)


def optimum(links: Sequence[PaperLink], demand_mbps: float) -> Allocation:
    """Among equals: the fewest links, then those in use, the nearest, and the least power."""
    ordered = sorted(links, key=lambda k: (k.pair.step is not Step.USED, k.pair.onward.distance))
    options = [option for link in ordered for option in _options(link, demand_mbps)]
    search = _Search(demand_mbps)
    for size in range(1, len({link.pair.onward.name for link in links}) + 1):
        search.extend((), options, size)
    return {option.link: option.power_dbm for option in search.best}


class _Option(NamedTuple):
    """A link at one power."""

    link: PaperLink
    power_dbm: int
    achievable_mbps: float
    # The most that it can add to Eq. 4.
    ratio: float
    penalty: float
    claims: frozenset[Hashable]


def _options(link: PaperLink, demand_mbps: float) -> list[_Option]:
    """Of the powers that give one rate, only that with the least penalty can be best."""
    powers: dict[float, int] = {}
    for power_dbm in sorted(link.powers_dbm, key=link.penalty):
        powers.setdefault(link.achievable_mbps(power_dbm), power_dbm)
    claimed = frozenset(claims(link.pair))
    return [
        _Option(
            link,
            dbm,
            mbps,
            min(eq.forwarding_ratio(link.rate_mbps(dbm), demand_mbps), 1.0),
            link.penalty(dbm),
            claimed,
        )
        for mbps, dbm in powers.items()
    ]


class _Search:
    def __init__(self, demand_mbps: float) -> None:
        self.best: tuple[_Option, ...] = ()
        self._to_beat = -float("inf")
        self._demand_mbps = demand_mbps

    def extend(self, chosen: tuple[_Option, ...], options: list[_Option], size: int) -> None:
        """Try every way to make up `size` links from `options`, which all fit with `chosen`."""
        ratio, penalties = self._ratio(chosen), [option.penalty for option in chosen]
        missing = size - len(chosen)
        if not missing:
            if (value := eq.objective(ratio, penalties)) > self._to_beat:
                self.best, self._to_beat = chosen, value + _TIE
            return
        # Eq. 4 is at most 1. It is also at most the sum of its parts, since by Eq. 5 a new link
        # never raises the rate of another. Each fact bounds Eq. 6 by a sum over the links.
        spent = sum(penalties) / size
        options = self._hopeful(options, missing, 1 - spent, [-o.penalty / size for o in options])
        gains = [o.ratio - o.penalty / size for o in options]
        options = self._hopeful(options, missing, ratio - spent, gains)
        while options:
            first, to_beat = options.pop(0), self._to_beat
            rest = [o for o in options if first.claims.isdisjoint(o.claims)] if missing > 1 else []
            self.extend((*chosen, first), rest, size)
            if self._to_beat > to_beat and missing > 1:
                # The bounds now cut deeper.
                self.extend(chosen, options, size)
                return

    def _hopeful(
        self, options: list[_Option], missing: int, base: float, gains: list[float]
    ) -> list[_Option]:
        """Best first, those that could beat the record, if `base` plus their gains bounds it."""
        ranked = sorted(zip(gains, options, strict=True), key=lambda each: -each[0])
        # The links differ in neighbour, radio and channel: at most the best of each can be had.
        tops: list[dict[Hashable, float]] = [{}, {}, {}]
        for gain, option in ranked:
            pair = option.link.pair
            cable = ("to", pair.onward.name)
            tops[0].setdefault(cable, gain)
            tops[1].setdefault(pair.interface if pair.channel else cable, gain)
            tops[2].setdefault(pair.channel or cable, gain)
        leaders = [list(top.values())[:missing] for top in tops]
        if min(map(len, leaders)) < missing or base + min(map(sum, leaders)) <= self._to_beat:
            return []
        least_gain = self._to_beat - base - min(sum(each[:-1]) for each in leaders)
        return [option for gain, option in ranked if gain > least_gain]

    def _ratio(self, chosen: tuple[_Option, ...]) -> float:
        offered = [option.link.offered_mbps for option in chosen]
        rates = eq.split_mbps(self._demand_mbps, offered, [o.achievable_mbps for o in chosen])
        return eq.forwarding_ratio(sum(rates), self._demand_mbps)
