"""A policy that keeps its links, and adds the roomiest one while it is short of capacity."""

from dataclasses import dataclass
from random import Random

from meshtune_agent.core.view import Choice, Plan, Step, View


@dataclass(frozen=True)
class Roomiest:
    # A parameter, as in --policy roomiest.py:Roomiest:headroom=1.5
    headroom: float = 1.2

    def decide(self, view: View, rng: Random) -> Plan:
        links = [pair for pair in view.pairs if pair.step is Step.USED]
        if not links:
            ready = [pair for pair in view.pairs if pair.step is Step.READY]
            links = sorted(ready, key=lambda pair: pair.onward.distance)[:1]
        choices = [Choice(pair, max(pair.capacity_mbps, 0.1)) for pair in links]
        wanted_mbps = self.headroom * view.demand_mbps
        short_mbps = wanted_mbps - sum(pair.capacity_mbps for pair in links)
        # Leave alone the radios that carry our traffic now.
        moves = [pair for pair in view.pairs if pair.needs_move and not pair.replaces_mbps]
        if short_mbps <= 0 or not moves:
            return Plan(choices, "its links will do")
        # A little noise keeps neighbours from all taking the same channel.
        best = max(moves, key=lambda pair: pair.capacity_mbps * rng.uniform(0.9, 1.0))
        choices.append(Choice(best, max(best.capacity_mbps, 0.1)))
        gain_mbps = min(short_mbps, best.capacity_mbps)
        return Plan(choices, "it needs a roomier link", gain_mbps=gain_mbps)
