"""The best powers for given paths. In log-power this is a convex problem, so there is no guessing.

It is solved by the method of multipliers around SciPy's L-BFGS-B. The rate and power limits get
quadratic terms; each path's largest channel sum becomes a weighted soft maximum, whose weights
are its multipliers.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from meshtune_controller.planners.budget import Budget
from meshtune_controller.planners.wcett.problem import NODE_POWER_MW, Array, Path, Plan, Problem
from meshtune_controller.planners.wcett.radio import ETT_MS_MBPS, shannon_mbps

# Capacity is aimed this far above the load, so that rounding leaves it above.
_RATE_MARGIN = 2e-5
_SHARPNESS = 20.0
_STIFFNESS = 30.0
_LOG_POWER = (math.log(NODE_POWER_MW) - 25, math.log(NODE_POWER_MW))


class Tuned(NamedTuple):
    plan: Plan
    # Σ log(load / capacity) over the links that are overloaded.
    overload: float
    worst_link: int
    worst_capacity_share: float
    # What more rounds would make of log(total WCETT), roughly. Overload counts heavily.
    promise: float


def best_powers(
    problem: Problem,
    paths: Sequence[Path],
    start_mw: Mapping[int, float],
    rounds: int,
    budget: Budget,
) -> Tuned:
    objective = _Objective(problem, paths)
    x = np.log([start_mw.get(link, NODE_POWER_MW / 2) for link in objective.links.tolist()])
    x = np.clip(x, *_LOG_POWER)
    bounds = Bounds(*_LOG_POWER)
    best = objective.tuned(x)
    steps, tolerance = (60, 1e-6) if rounds <= 2 else (300, 1e-12)

    def stop_in_time(intermediate_result: object) -> None:
        if budget.is_spent():
            raise StopIteration

    for _ in range(rounds):
        if budget.is_spent():
            break
        x = minimize(
            objective,
            x,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=stop_in_time,
            options={"maxiter": steps, "ftol": tolerance},
        ).x
        objective.update_multipliers(x)
        tuned = objective.tuned(x)
        if best.overload or (not tuned.overload and tuned.promise < best.promise):
            best = tuned
    return best


class _Objective:
    """log(total WCETT) plus the terms for the limits, as a function of log-power."""

    def __init__(self, problem: Problem, paths: Sequence[Path]) -> None:
        self._paths, self._beta = tuple(paths), problem.beta
        self.links = links = np.array(sorted({link for path in paths for link in path}))
        self._noise, self._mhz = problem.noise_mw[links], problem.bandwidth_mhz[links]
        sender, channel = problem.sender[links], problem.channel[links]
        gain = problem.gain[np.ix_(sender, problem.receiver[links])].T
        self._own = gain.diagonal().copy()
        # To each link's receiver from each other link's sender.
        self._cross = np.multiply(gain, channel == channel[:, None], out=gain)
        np.fill_diagonal(self._cross, 0)
        self._node = np.unique(sender, return_inverse=True)[1]
        self._load = np.zeros(len(links))
        for path, demand in zip(paths, problem.demands, strict=True):
            self._load[np.searchsorted(links, path)] += demand.mbps
        distinct = Counter(paths)
        self._copies = np.array(list(distinct.values()), dtype=float)
        # One entry per hop of each distinct path: its link, and its (path, channel) sum.
        self._hop_link = np.searchsorted(links, np.concatenate(list(distinct)))
        self._shape = len(distinct), len(problem.carriers)
        hop_path = np.repeat(np.arange(len(distinct)), [len(path) for path in distinct])
        self._hop_sum = hop_path * self._shape[1] + channel[self._hop_link]
        is_used = np.bincount(self._hop_sum, minlength=math.prod(self._shape)) > 0
        self._weights = is_used.reshape(self._shape) / 1.0
        self._weights /= self._weights.sum(axis=1, keepdims=True)
        self._rate_prices = np.zeros(len(links))
        self._power_prices = np.zeros(self._node.max() + 1)

    def __call__(self, x: Array) -> tuple[float, Array]:
        power = np.exp(x)
        heard = self._noise + self._cross @ power
        sinr = self._own * power / heard
        capacity = shannon_mbps(self._mhz, sinr)
        ett = ETT_MS_MBPS / capacity
        sums = self._channel_sums(ett)
        largest, shares = self._soft_maximum(sums)
        total = self._copies @ ((1 - self._beta) * sums.sum(axis=1) + self._beta * largest)
        by_sum = (1 - self._beta + self._beta * shares * largest[:, None] / sums) * self._copies[
            :, None
        ]
        by_ett = np.bincount(self._hop_link, by_sum.ravel()[self._hop_sum], len(x)) / total
        spent = self._spent(power)
        rate_push, power_push = self._pushes(capacity, spent)
        value = math.log(total) + (rate_push @ rate_push + power_push @ power_push) / 2 / _STIFFNESS
        by_log_sinr = -(by_ett * ett + rate_push) * sinr / (1 + sinr) / np.log1p(sinr)
        gradient = by_log_sinr - power * ((by_log_sinr / heard) @ self._cross)
        return float(value), gradient + power * (power_push / spent)[self._node]

    def update_multipliers(self, x: Array) -> None:
        power = np.exp(x)
        capacity = self._capacity(power)
        _, shares = self._soft_maximum(self._channel_sums(ETT_MS_MBPS / capacity))
        # A floor lets a channel that has dropped out of the maximum come back.
        self._weights = np.where(self._weights > 0, np.maximum(shares, 1e-5), 0)
        self._rate_prices, self._power_prices = self._pushes(capacity, self._spent(power))

    def tuned(self, x: Array) -> Tuned:
        """The exact outcome of `x`, once each node is scaled back within its power."""
        power = np.exp(x)
        power /= np.maximum(self._spent(power) / NODE_POWER_MW, 1)[self._node]
        capacity = self._capacity(power)
        sums = self._channel_sums(ETT_MS_MBPS / capacity)
        total = self._copies @ ((1 - self._beta) * sums.sum(axis=1) + self._beta * sums.max(axis=1))
        share = capacity / self._load
        overload = float(np.maximum(-np.log(share), 0).sum())
        powers = dict(zip(self.links.tolist(), power.tolist(), strict=True))
        plan = Plan(self._paths, powers, float(total))
        worst = int(self.links[share.argmin()])
        return Tuned(plan, overload, worst, float(share.min()), math.log(total) + 3 * overload)

    def _spent(self, power: Array) -> Array:
        return np.bincount(self._node, power).astype(float)

    def _capacity(self, power: Array) -> Array:
        return shannon_mbps(self._mhz, self._own * power / (self._noise + self._cross @ power))

    def _channel_sums(self, ett: Array) -> Array:
        sums = np.bincount(self._hop_sum, ett[self._hop_link], math.prod(self._shape))
        return (sums + 1e-30).reshape(self._shape).astype(float)

    def _soft_maximum(self, sums: Array) -> tuple[Array, Array]:
        """A weighted power mean per path, and each channel's share in it."""
        top = sums.max(axis=1)
        terms = self._weights * (sums / top[:, None]) ** _SHARPNESS
        whole = terms.sum(axis=1)
        return top * whole ** (1 / _SHARPNESS), terms / whole[:, None]

    def _pushes(self, capacity: Array, spent: Array) -> tuple[Array, Array]:
        too_slow = np.log(self._load / capacity) + _RATE_MARGIN
        too_loud = np.log(spent / NODE_POWER_MW)
        return (
            np.maximum(self._rate_prices + _STIFFNESS * too_slow, 0),
            np.maximum(self._power_prices + _STIFFNESS * too_loud, 0),
        )
