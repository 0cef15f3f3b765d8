"""How strongly the routers of a scenario hear each other, and its interferers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meshtune_controller.scenario import Interferer, Scenario

MIN_POWER_DBM = 10
MAX_POWER_DBM = 20
NOISE_DBM = -94.0
# Weaker frames are neither received nor deferred to, but they still interfere.
HEARD_DBM = -88.0
OUT_OF_REACH_DB = 250.0


def path_loss_db(distance_m: ArrayLike) -> NDArray[np.float64]:
    loss: NDArray[np.float64] = 36.7 + 28.0 * np.log10(np.maximum(distance_m, 1.0))
    return loss


def positions_m(scenario: Scenario) -> NDArray[np.float64]:
    """One (x, y) row per router; NaN where it has no position."""
    return np.array([(router.x, router.y) for router in scenario.routers], dtype=np.float64)


def loss_matrix_db(scenario: Scenario) -> NDArray[np.float64]:
    """Loss between every two routers: as measured if there are links, else by distance."""
    if scenario.links:
        index = {router.id: i for i, router in enumerate(scenario.routers)}
        loss = np.full((len(index), len(index)), OUT_OF_REACH_DB)
        for link in scenario.links:
            a, b = index[link.a], index[link.b]
            loss[a, b] = loss[b, a] = min(loss[a, b], MAX_POWER_DBM - link.signal_dbm)
    else:
        x, y = positions_m(scenario).T
        loss = path_loss_db(np.hypot(x[:, None] - x, y[:, None] - y))
    np.fill_diagonal(loss, 0.0)
    loss[np.isnan(loss)] = OUT_OF_REACH_DB
    return loss


def interferer_dbm(scenario: Scenario, interferer: Interferer) -> NDArray[np.float64]:
    """What each router receives from `interferer`."""
    x, y = positions_m(scenario).T
    loss = path_loss_db(np.hypot(x - interferer.x, y - interferer.y))
    loss[np.isnan(loss)] = OUT_OF_REACH_DB
    signal_dbm: NDArray[np.float64] = interferer.power_dbm - loss
    return signal_dbm
