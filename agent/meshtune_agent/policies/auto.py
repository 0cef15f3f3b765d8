"""`auto`, the default policy.

It takes the links and the channels that cost the mesh least, admits no more than the path can
carry, and sends with no more power than that needs. A router learns what a channel costs by
listening first (`balance`) or, on a spare radio that cannot, by going there (`trial`).
"""

from dataclasses import dataclass, replace
from random import Random

from meshtune_agent.core.view import Plan, View
from meshtune_agent.policies.balance import Balance
from meshtune_agent.policies.trial import Trial


@dataclass(frozen=True)
class Auto(Trial):
    """Its parameters are those of `Trial`. Only `headroom` bears on a router that listens."""

    def decide(self, view: View, rng: Random) -> Plan:
        choose = Balance(self.headroom).decide if view.by_load else super().decide
        return replace(choose(view, rng), trims_power=True)
