"""`static`: what an untuned mesh does. The least-ETT path, striped over all the radios."""

from random import Random

from meshtune_agent.core.view import Choice, Plan, View


class Static:
    def decide(self, view: View, rng: Random) -> Plan:
        present = [pair for pair in view.pairs if not pair.needs_move]
        if not present:
            return Plan((), keeps_channels=True)
        nearest = min((pair.onward.distance, pair.onward.name) for pair in present)
        stripes = [pair for pair in present if (pair.onward.distance, pair.onward.name) == nearest]
        cables = [pair for pair in stripes if not pair.channel]
        return Plan(
            [Choice(pair, 1.0) for pair in cables or stripes],
            "the least-ETT path",
            keeps_channels=True,
        )
