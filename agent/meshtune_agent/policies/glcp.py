"""`glcp`: Algorithm 1 of the paper named in `equations`, with its errata mended.

The loops run over Z', they stop at b ≤ 0, and where no link works at the least power, each starts
from the least power at which it does. docs/research.md has the reasons.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from random import Random

from meshtune_agent.core.view import Plan, Step, View
from meshtune_agent.policies.allocation import Allocation, claims, plan
from meshtune_agent.policies.paper_link import PaperLink, paper_links


@dataclass(frozen=True)
class Glcp:
    # From this draw upward, method 1 is used.
    tau: int = 2
    # The paper has no switching cost. Here the weight of a pair in use counts this many times.
    loyalty: float = 2.0
    # Hold this router's clients to the offered rate, as Eq. 5 holds its links.
    limit: bool = True

    def decide(self, view: View, rng: Random) -> Plan:
        allocate = partial(self.allocate, demand_mbps=view.demand_mbps, draw=rng.random())
        return plan(view, paper_links(view), allocate, "GLCP", self.limit)

    def allocate(self, links: Sequence[PaperLink], demand_mbps: float, draw: float) -> Allocation:
        """Algorithm 1. `draw` is uniform in [0, 1)."""
        # Lines 1 and 2: Z'.
        good = [link for link in links if link.in_easy_reach] or links
        ranked = self._distinct(self._by_weight(good))
        # Lines 4 to 19.
        y = 1 + int(draw * len(ranked))
        steps = _by_pair(ranked) if y >= self.tau else _by_power(ranked)
        return _find_allocation(demand_mbps, steps)

    def _by_weight(self, links: Sequence[PaperLink]) -> list[PaperLink]:
        """Highest weight first (Eq. 15), and among equals the shortest way."""
        bonus = {Step.USED: self.loyalty}

        def rank(link: PaperLink) -> tuple[float, int]:
            return -link.weight * bonus.get(link.pair.step, 1), link.pair.onward.distance

        return sorted(links, key=rank)

    def _distinct(self, ranked: Iterable[PaperLink]) -> list[PaperLink]:
        """Each neighbour, radio and channel at most once."""
        taken: set[Hashable] = set()
        kept = []
        for link in ranked:
            if taken.isdisjoint(wanted := claims(link.pair)):
                taken.update(wanted)
                kept.append(link)
        return kept


def _by_pair(ranked: list[PaperLink]) -> Iterator[tuple[PaperLink, int]]:
    """Method 1: few links. Raise one link's power all the way before adding the next."""
    for link in ranked:
        yield from ((link, power_dbm) for power_dbm in link.powers_dbm)


def _by_power(ranked: list[PaperLink]) -> Iterator[tuple[PaperLink, int]]:
    """Method 2: low power. Add every link before raising the power of any."""
    for level in zip_longest(*(link.powers_dbm for link in ranked)):
        for link, power_dbm in zip(ranked, level, strict=True):
            if power_dbm is not None:
                yield link, power_dbm


def _find_allocation(demand_mbps: float, steps: Iterator[tuple[PaperLink, int]]) -> Allocation:
    """FINDALLOC at each step, until b, the demand not yet placed, is gone."""
    powers: dict[PaperLink, int] = {}
    unplaced_mbps = demand_mbps
    for link, power_dbm in steps:
        before_mbps = link.rate_mbps(powers[link]) if link in powers else 0.0
        powers[link] = power_dbm
        unplaced_mbps -= link.rate_mbps(power_dbm) - before_mbps
        if unplaced_mbps <= 0:
            break
    return powers
