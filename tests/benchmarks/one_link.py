"""The policy of the benchmark `cut`: it takes one link to a channel with room, and keeps it."""

from meshtune_agent.core.view import Choice, Plan

JAMMED = {36: 0.9, 40: 0.9}


class OneLink:
    def decide(self, view, rng):
        choices = [Choice(pair, 1.0) for pair in view.pairs if pair.anchor]
        clear = [pair for pair in view.pairs if pair.channel not in JAMMED]
        if not clear or not all(pair.needs_move for pair in clear):
            return Plan(choices)
        best = max(clear, key=lambda pair: pair.capacity_mbps)
        return Plan([*choices, Choice(best, 1.0)], gain_mbps=best.capacity_mbps)
