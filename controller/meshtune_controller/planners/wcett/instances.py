"""Problems on the paper's grid.

It has no channels, so a link's is x + y of its lower left end, modulo their number. It gives the
noise as both -80 dBm and 1e-8 W, which are a thousandfold apart; this takes the second.
"""

import numpy as np
from scipy.spatial.distance import cdist

from meshtune_controller.generators import Point, grid_points
from meshtune_controller.planners.wcett.problem import Carrier, Demand, Problem

MAX_GRID = 64
MAX_DEMANDS = 1000
GRID_MBPS = 4.0

_SPACING_M = 50.0
_PATH_LOSS_EXPONENT = 3
# The paper's 1e-8 W, which is −50 dBm and not the −80 dBm that it also states.
_GRID_NOISE_MW = 1e-5
_GRID_MHZ = 20.0


def grid_places(side: int) -> list[Point]:
    return [(x * _SPACING_M, y * _SPACING_M) for x, y in grid_points(side, side)]


def grid_problem(side: int, demands: int, channels: int, mbps: float = GRID_MBPS) -> Problem:
    """Corner to corner. A link's channel is x + y of its lower left end, modulo `channels`."""
    places = np.array(grid_places(side))
    distance = cdist(places, places)
    sender, receiver = np.nonzero(distance == _SPACING_M)
    np.fill_diagonal(distance, np.inf)
    lower_left = np.minimum(sender, receiver)
    return Problem(
        names=tuple(f"r{node}" for node in range(side * side)),
        gain=np.power(distance, -_PATH_LOSS_EXPONENT, out=distance),
        sender=sender,
        receiver=receiver,
        channel=(lower_left % side + lower_left // side) % channels,
        carriers=tuple(Carrier(name, _GRID_MHZ, _GRID_NOISE_MW) for name in range(channels)),
        demands=(Demand((0,), (side * side - 1,), mbps),) * demands,
    )
