"""A policy with known weights. It keeps off the anchor, so its routes differ from babeld's."""

from meshtune_agent.core.view import Choice, Plan

WEIGHTS = {"left": 70, "right": 30, "north": 25, "south": 75}


class FixedSplit:
    def decide(self, view, rng):
        pairs = [pair for pair in view.pairs if not pair.needs_move and not pair.anchor]
        return Plan([Choice(pair, WEIGHTS.get(pair.onward.name, 1)) for pair in pairs])
