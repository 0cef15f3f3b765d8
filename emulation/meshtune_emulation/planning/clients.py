"""Radios that only serve clients. The simulator cannot judge them: its flows end at a router."""

import numpy as np

from meshtune_controller import propagation
from meshtune_emulation.medium.ether import as_foreigner
from meshtune_emulation.medium.rates import Floats, goodput_mbps
from meshtune_emulation.planning.radios import Plans, Radios

# A client in the next room.
_CLIENT_DBM = -60.0


def foreign_shares(radios: Radios) -> Floats:
    """By router and channel: the time that other networks take. A faint one still does harm."""
    mesh = radios.mesh
    free = np.ones((len(mesh.routers), len(radios.channels)))
    for interferer in (each for each in mesh.interferers if each.active):
        other = as_foreigner(mesh, interferer, 0)
        least_dbm = propagation.NOISE_DBM + propagation.extra_loss_db(mesh, other.channel.band)
        heard = propagation.interferer_dbm(mesh, interferer) >= least_dbm
        overlaps = np.array([other.channel.overlaps(channel) for channel in radios.channels])
        free *= 1 - other.duty * np.outer(heard, overlaps)
    return 1 - free


class Clients:
    def __init__(self, radios: Radios) -> None:
        self._radios, mesh = radios, radios.mesh
        self._serving = np.flatnonzero(radios.for_clients)
        self._free = np.maximum(1 - foreign_shares(radios)[radios.router[self._serving]], 0.05)
        signal_dbm = _CLIENT_DBM - propagation.MAX_POWER_DBM + radios.power_dbm[self._serving]
        columns = zip(radios.channels, signal_dbm.T.astype(np.float64), strict=True)
        self._mbps = np.transpose([goodput_mbps(mesh.standard, *each) for each in columns])
        others = np.arange(len(radios.router)) != self._serving[:, None]
        self._hears = radios.in_earshot[self._serving] & others

    def utility(self, plans: Plans) -> Floats:
        """The mean logarithm of a client's speed, if all radios in earshot share the air."""
        if not len(self._serving):
            return np.zeros(len(plans))
        taken = self._radios.footprint[np.arange(plans.shape[1]), plans]
        own, rows = taken[:, self._serving], np.arange(len(self._serving))
        rivals = (self._radios.overlaps[own[:, :, None], taken[:, None]] & self._hears).sum(axis=2)
        mbps = self._mbps[rows, own] * self._free[rows, own] / (1 + rivals)
        utility: Floats = np.log(mbps).mean(axis=1)
        return utility
