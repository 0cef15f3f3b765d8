"""Slow fading: log-normal shadowing that wanders, the same both ways and in every band."""

import math
from collections.abc import Iterator
from random import Random

import numpy as np

from meshtune_emulation.medium.rates import Floats

STEP_S = 5.0
# After this long, a fade's correlation with what it was has fallen to 1/e.
_MEMORY_S = 30.0


def fades_db(routers: int, deviation_db: float, seed: int) -> Iterator[Floats]:
    """For each step, what to add to the table of losses: a Gauss-Markov process for each pair."""
    rng = np.random.default_rng(Random(f"fading {seed}").getrandbits(64))
    kept = math.exp(-STEP_S / _MEMORY_S)

    def draw() -> Floats:
        one_way = np.triu(rng.normal(0.0, deviation_db, (routers, routers)), 1)
        return one_way + one_way.T

    fade_db = draw()
    while True:
        yield fade_db
        fade_db = kept * fade_db + math.sqrt(1 - kept**2) * draw()
