"""`glcp`: Algorithm 1 of the paper named in `equations`, with its errata mended.

The loops run over Z', they stop at b ≤ 0, and where no link works at the least power, each starts
from the least power at which it does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from random import Random

from meshtune_agent.core.view import Choice, Pair, Plan, Step, View
from meshtune_agent.policies import equations as eq
from meshtune_agent.policies.paper_link import PaperLink

# A link with the powers that it may try, in rising order.
_Ladder = tuple[PaperLink, tuple[int, ...]]
# The paper has no switching cost. A pair in use keeps its place against one this much better.
_INCUMBENCY = 1.15


@dataclass(frozen=True)
class Glcp:
    # From this draw upward, method 1 is used.
    tau: int = 2

    def decide(self, view: View, rng: Random) -> Plan:
        links = [PaperLink(pair) for pair in view.pairs]
        # Z', line by line: the pairs that reach the least rate at the least power.
        ladders = [
            (link, link.powers_dbm) for link in links if link.achievable_mbps(link.powers_dbm[0])
        ]
        if not ladders:
            ladders = [(link, powers) for link in links if (powers := link.working_powers_dbm())]
        weights = {
            link.pair: eq.pair_weight(link.offered_mbps, link.degree(powers[0]))
            for link, powers in ladders
        }
        ranked = _distinct(sorted(ladders, key=lambda each: _rank(each[0].pair, weights)))
        if not ranked:
            return Plan((), "no link reaches the least rate")
        method = 1 if rng.randint(1, len(ranked)) >= self.tau else 2
        chosen = _allocate(view.demand_mbps, _by_pair(ranked) if method == 1 else _by_power(ranked))
        achievable = [link.achievable_mbps(dbm) for link, dbm in chosen.items()]
        rates = eq.split_mbps(view.demand_mbps, [link.offered_mbps for link in chosen], achievable)
        ratio = eq.forwarding_ratio(sum(rates), view.demand_mbps)
        choices = [
            Choice(link.pair, mbps or 1e-3, dbm)
            for (link, dbm), mbps in zip(chosen.items(), rates, strict=True)
        ]
        why = f"GLCP method {method} forwards {ratio:.0%} of the demand"
        return Plan(choices, why, scores=weights)


def _rank(pair: Pair, weights: dict[Pair, float]) -> tuple[float, int]:
    """Highest weight first (Eq. 15), and among equals the shortest way."""
    return -weights[pair] * (_INCUMBENCY if pair.step is Step.USED else 1.0), pair.onward.distance


def _distinct(ranked: list[_Ladder]) -> list[_Ladder]:
    """Z: each neighbour and each channel at most once."""
    neighbours: set[str] = set()
    channels: set[int] = set()
    kept = []
    for ladder in ranked:
        pair = ladder[0].pair
        if pair.onward.name not in neighbours and pair.channel not in channels:
            neighbours.add(pair.onward.name)
            channels |= {pair.channel} - {0}
            kept.append(ladder)
    return kept


def _by_pair(ranked: list[_Ladder]) -> Iterator[tuple[PaperLink, int]]:
    """Method 1: few links. Raise one link's power all the way before adding the next."""
    for link, powers in ranked:
        yield from ((link, power_dbm) for power_dbm in powers)


def _by_power(ranked: list[_Ladder]) -> Iterator[tuple[PaperLink, int]]:
    """Method 2: low power. Add every link before raising the power of any."""
    for level in zip_longest(*(powers for _, powers in ranked)):
        for (link, _), power_dbm in zip(ranked, level, strict=True):
            if power_dbm is not None:
                yield link, power_dbm


def _allocate(demand_mbps: float, steps: Iterator[tuple[PaperLink, int]]) -> dict[PaperLink, int]:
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
