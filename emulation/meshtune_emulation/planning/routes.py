"""The tree by which the base routing would join each router to its exit, for many plans at once."""

from typing import NamedTuple

import numpy as np

from meshtune_controller.propagation import NOISE_DBM
from meshtune_emulation.medium import rates
from meshtune_emulation.medium.hearing import Flags, Indices
from meshtune_emulation.planning.radios import Levels, Plans, Radios
from meshtune_emulation.simulator import base_routing

# A path costs the sum of its links' slowness to this power, which is nearly its slowest link's.
_SHARPNESS = 8
_STEP_DB, _STEPS = 0.1, 600


class Trees(NamedTuple):
    """By plan, then router."""

    # The next router toward the exit. A root, or a router that is cut off, has itself.
    parent: Indices
    reached: Flags
    # The radios at the two ends of the link to its parent; -1 where that is no radio link.
    upper: Indices
    lower: Indices

    def below(self) -> Flags:
        """By plan and two routers: whether the second's traffic passes through the first."""
        plans, count = self.parent.shape
        rows, routers = np.arange(plans)[:, None], np.arange(count)
        below = np.zeros((plans, count, count), dtype=np.bool_)
        at = np.tile(routers, (plans, 1))
        while not below[rows, at, routers].all():
            below[rows, at, routers] = True
            at = self.parent[rows, at]
        return below


class Goodput:
    """What a lone link carries, on average over its fades."""

    def __init__(self, radios: Radios) -> None:
        mesh, signal_dbm = radios.mesh, NOISE_DBM + _STEP_DB * (np.arange(_STEPS) + 0.5)
        fades = np.linspace(-2, 2, 17)
        weights = np.exp(-(fades**2) / 2)
        faded_dbm = signal_dbm[:, None] + mesh.fading_db * fades
        kinds = {(channel.band, channel.width_mhz): channel for channel in radios.channels}
        tables = [rates.goodput_mbps(mesh.standard, each, faded_dbm) for each in kinds.values()]
        self._mbps = np.average(tables, axis=2, weights=weights).astype(np.float32).ravel()
        order = list(kinds)
        self._start = _STEPS * np.array(
            [order.index((c.band, c.width_mhz)) for c in radios.channels]
        )

    def mbps(self, channels: Indices, signal_dbm: Levels) -> Levels:
        steps = np.clip((signal_dbm - NOISE_DBM) / _STEP_DB, 0, _STEPS - 1).astype(np.intp)
        mbps: Levels = self._mbps.take(self._start[channels] + steps)
        return mbps


class Routing:
    """Bellman-Ford on ports: the radios, and then one for each router's cables."""

    def __init__(self, radios: Radios, goodput: Goodput, roots: list[int], downloads: bool) -> None:
        self._radios, self._goodput, self._downloads = radios, goodput, downloads
        mesh, count = radios.mesh, len(radios.mesh.routers)
        self._by_hops = mesh.routing_under("radios") == "anchor"
        self._anchors = (np.diff(radios.router, prepend=-1) > 0) | radios.wds.any(axis=0)
        self._root_cost = np.full(count, np.inf)
        for root in roots:
            # A gateway that is not the exit itself has its uplink as a link to the backbone.
            has_backbone = mesh.routers[root].gateway and not radios.nodes[root].exit
            uplink_mbps = np.array(mesh.routers[root].uplink_mbps)
            self._root_cost[root] = self._cost(uplink_mbps, 0.0) if has_backbone else 0.0
        self._cabled = np.flatnonzero(radios.cable_mbps.any(axis=0))
        self._cable_cost = self._cost(radios.cable_mbps[np.ix_(self._cabled, self._cabled)], 0.4)
        self._router = np.concatenate([radios.router, self._cabled])
        ports = [np.flatnonzero(self._router == router).tolist() for router in range(count)]
        # Padded with a port that nothing reaches.
        most = max(map(len, ports))
        self._ports = np.array([own + [len(self._router)] * (most - len(own)) for own in ports])

    def trees(self, plans: Plans) -> Trees:
        links, radio_count = self._link_costs(plans), plans.shape[1]
        rows, routers = np.arange(len(plans))[:, None], np.arange(len(self._root_cost))
        cost = np.tile(self._root_cost, (len(plans), 1))
        upper, lower, penalty = (
            np.full(cost.shape, -1),
            np.full(cost.shape, -1),
            np.ones(cost.shape),
        )
        ports = np.arange(len(self._router))
        may_change = self._root_cost > 0
        for _ in routers:
            came_by = lower[:, self._router]
            left = np.where(came_by < 0, 1.0, base_routing.RELAYED)
            left[(came_by == ports) & (ports < radio_count)] = base_routing.RELAYED_ON_ONE_RADIO
            relay = np.ones(left.shape) if self._by_hops else left**-_SHARPNESS
            # The metric is reckoned from the traffic's target, and each relay discounts it.
            onward = penalty[:, self._router] * relay if self._downloads else np.ones(left.shape)
            so_far = cost[:, self._router] * (1.0 if self._downloads else relay)
            offers = so_far[:, None] + onward[:, None] * links
            sender = offers.argmin(axis=2)
            best = np.take_along_axis(offers, sender[:, :, None], axis=2)[:, :, 0]
            port = self._ports[routers, best[:, self._ports].argmin(axis=2)]
            better = (best[rows, port] < cost) & may_change
            if not better.any():
                break
            cost = np.where(better, best[rows, port], cost)
            upper, lower = (
                np.where(better, sender[rows, port], upper),
                np.where(better, port, lower),
            )
            penalty = np.where(better, onward[rows, upper], penalty)
        parent = np.where(upper < 0, routers, self._router[upper])
        aerial = upper < radio_count
        return Trees(
            parent, cost < np.inf, np.where(aerial, upper, -1), np.where(aerial, lower, -1)
        )

    def _link_costs(self, plans: Plans) -> rates.Floats:
        """By plan, receiving port and sending port."""
        signal_dbm = self._radios.signal_dbm(plans).transpose(0, 2, 1)
        # Peers share a primary, and its channels are in order of width.
        mbps = self._goodput.mbps(np.minimum(plans[:, :, None], plans[:, None]), signal_dbm)
        mbps = np.maximum(mbps, rates.TRICKLE_MBPS) * (signal_dbm > NOISE_DBM)
        if self._by_hops:
            mbps *= self._anchors[:, None] & self._anchors
        radios, ports = plans.shape[1], len(self._router)
        costs = np.full((len(plans), ports + 1, ports), np.inf)
        costs[:, :radios, :radios] = self._cost(mbps, 1.0)
        costs[:, radios:ports, radios:] = self._cable_cost
        return costs

    def _cost(self, mbps: rates.Floats | Levels, hops: float) -> rates.Floats:
        if self._by_hops:
            return np.where(mbps > 0, hops, np.inf)
        with np.errstate(divide="ignore"):
            cost: rates.Floats = ((100 / mbps) ** _SHARPNESS).astype(np.float64)
        return cost
