"""`gdte`: a reconstruction of G-DTE, from its description in the paper named in `equations`.

That calls it a greedy choice of links and their powers, from one-hop state, over fixed channels.
So this is Algorithm 1 on the links that exist, and it never retunes a radio.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from meshtune_agent.core.view import Plan, View
from meshtune_agent.policies.allocation import plan
from meshtune_agent.policies.glcp import Glcp
from meshtune_agent.policies.paper_link import PaperLink, paper_links


@dataclass(frozen=True)
class Gdte(Glcp):
    def decide(self, view: View, rng: Random) -> Plan:
        links = [link for link in paper_links(view) if not link.pair.needs_move]
        allocate = partial(self.allocate, demand_mbps=view.demand_mbps, draw=rng.random())
        return replace(plan(view, links, allocate, "G-DTE", self.limit), keeps_channels=True)

    def _distinct(self, ranked: Iterable[PaperLink]) -> list[PaperLink]:
        """The best link of each radio. One channel for a neighbour (Eq. 9) would idle some."""
        best: dict[str, PaperLink] = {}
        for link in ranked:
            best.setdefault(link.pair.interface, link)
        return list(best.values())
