"""How strongly the routers of a scenario hear each other, and its interferers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import Standard
from meshtune_controller.scenario import Interferer, Scenario

MIN_POWER_DBM = 10
MAX_POWER_DBM = 20
NOISE_DBM = -94.0
# Weaker frames are neither received nor deferred to, but they still interfere.
HEARD_DBM = -88.0
OUT_OF_REACH_DB = 250.0
# An interferer broadcasts 1000 bytes at the lowest rate of its band: 6 Mb/s, or 802.11b's 1 Mb/s.
FOREIGN_FRAME_US, _SLOW_FOREIGN_FRAME_US = 1440.0, 8500.0


def foreign_frame_us(standard: Standard, channel: Channel) -> float:
    return _SLOW_FOREIGN_FRAME_US if channel.band == 2 and standard != "a" else FOREIGN_FRAME_US


def path_loss_db(distance_m: ArrayLike) -> NDArray[np.float64]:
    loss: NDArray[np.float64] = 36.7 + 28.0 * np.log10(np.maximum(distance_m, 1.0))
    return loss


def positions_m(scenario: Scenario) -> NDArray[np.float64]:
    """One (x, y) row per router; NaN where it has no position."""
    return np.array([(router.x, router.y) for router in scenario.routers], dtype=np.float64)


def loss_matrix_db(scenario: Scenario) -> NDArray[np.float64]:
    """Loss from each router to each other: as measured if there are links, else by distance."""
    if scenario.links:
        index = {router.id: i for i, router in enumerate(scenario.routers)}
        loss = np.full((len(index), len(index)), OUT_OF_REACH_DB)
        signals_dbm: dict[tuple[int, int], float] = {}
        for link in sorted(scenario.links, key=lambda link: link.signal_dbm):
            signals_dbm[index[link.a], index[link.b]] = link.signal_dbm
        for (a, b), signal_dbm in signals_dbm.items():
            loss[a, b] = MAX_POWER_DBM - signal_dbm
            loss[b, a] = MAX_POWER_DBM - signals_dbm.get((b, a), signal_dbm)
    else:
        x, y = positions_m(scenario).T
        loss = path_loss_db(np.hypot(x[:, None] - x, y[:, None] - y))
    np.fill_diagonal(loss, 0.0)
    loss[np.isnan(loss)] = OUT_OF_REACH_DB
    return loss


def extra_loss_db(scenario: Scenario, band: int) -> float:
    """What a band loses beyond the other figures here."""
    return (scenario.extra_loss_db or {}).get(band, 0.0)


def interferer_dbm(scenario: Scenario, interferer: Interferer) -> NDArray[np.float64]:
    """What each router receives from `interferer`."""
    if (heard_dbm := interferer.heard_dbm) is not None:
        unheard_dbm = interferer.power_dbm - OUT_OF_REACH_DB
        return np.array([heard_dbm.get(router.id, unheard_dbm) for router in scenario.routers])
    x, y = positions_m(scenario).T
    loss = path_loss_db(np.hypot(x - interferer.x, y - interferer.y))
    loss[np.isnan(loss)] = OUT_OF_REACH_DB
    signal_dbm: NDArray[np.float64] = interferer.power_dbm - loss
    return signal_dbm


def with_interferers_db(
    scenario: Scenario, loss_db: NDArray[np.float64], interferers: Sequence[Interferer]
) -> NDArray[np.float64]:
    """The routers' table of losses, with a further row and column for each interferer."""
    if not interferers:
        return loss_db
    to_routers = np.array([i.power_dbm - interferer_dbm(scenario, i) for i in interferers])
    x, y = np.array([(each.x, each.y) for each in interferers], dtype=np.float64).T
    among = path_loss_db(np.hypot(x[:, None] - x, y[:, None] - y))
    # One with no position is taken to be as far from another as a router is from the further one.
    for i in np.flatnonzero(np.isnan(x)):
        among[i] = among[:, i] = np.maximum(to_routers, to_routers[i]).min(axis=1)
    return np.block([[loss_db, to_routers.T], [to_routers, among]])
