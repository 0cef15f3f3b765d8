"""Weighted max-min fair shares of several resources at once, by progressive filling."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple


class Claimant(NamedTuple):
    want: float
    weight: float
    # How much of each resource one unit of its rate takes.
    costs: Mapping[Hashable, float]


class Share(NamedTuple):
    granted: float
    # What it would get if it wanted more.
    offered: float


def fair_shares(claimants: Sequence[Claimant], supply: Mapping[Hashable, float]) -> list[Share]:
    """Raise every rate in step with its weight, until it is met or needs a spent resource.

    A resource that `supply` does not list is unlimited.
    """
    left = dict(supply)
    # The rate per unit of weight at which each spent resource ran out.
    spent_at: dict[Hashable, float] = {}
    granted = [0.0] * len(claimants)
    # A want too small to divide by its weight would never be met.
    rising = [i for i, claimant in enumerate(claimants) if claimant.want > 1e-9]
    level = 0.0
    while rising:
        drain = dict.fromkeys(left, 0.0)
        for i in rising:
            for resource, cost in claimants[i].costs.items():
                if resource in drain:
                    drain[resource] += cost * claimants[i].weight
        step = min(claimants[i].want / claimants[i].weight for i in rising) - level
        step = min([step, *(left[resource] / rate for resource, rate in drain.items() if rate)])
        level += step
        for resource, rate in drain.items():
            left[resource] -= rate * step
            if rate and left[resource] <= 1e-9:
                spent_at[resource] = level
        for i in rising:
            granted[i] = level * claimants[i].weight
        rising = [
            i
            for i in rising
            if granted[i] < claimants[i].want * (1 - 1e-9)
            and spent_at.keys().isdisjoint(claimants[i].costs)
        ]
    shares = []
    for rate, (_, weight, costs) in zip(granted, claimants, strict=True):
        bounds = (
            spent_at[resource] * weight if resource in spent_at else rate + left[resource] / cost
            for resource, cost in costs.items()
            if resource in left and cost
        )
        shares.append(Share(rate, max(rate, min(bounds, default=math.inf))))
    return shares


class Duplex(NamedTuple):
    up: float
    down: float


UNBOUNDED = Duplex(math.inf, math.inf)


class UplinkShare(NamedTuple):
    # What it wants, as far as the uplink can carry that; and what it would get if it wanted more.
    granted_mbps: float
    offered_mbps: float
    # Finite in a direction that is full.
    ceiling: Duplex


def divide_uplink(
    supply: Duplex, wants: Sequence[Duplex], weights: Sequence[float]
) -> list[UplinkShare]:
    """A gateway's uplink binds each direction by itself."""
    if supply == UNBOUNDED:
        return [UplinkShare(sum(want), math.inf, UNBOUNDED) for want in wants]
    ups, downs = (
        fair_shares(
            [Claimant(want[way], w, {way: 1.0}) for want, w in zip(wants, weights, strict=True)],
            {way: mbps} if mbps < math.inf else {},
        )
        for way, mbps in enumerate(supply)
    )
    return [
        UplinkShare(
            up.granted + down.granted,
            up.offered + down.granted if want.up > want.down else down.offered + up.granted,
            Duplex(
                up.offered if up.granted < want.up * (1 - 1e-6) else math.inf,
                down.offered if down.granted < want.down * (1 - 1e-6) else math.inf,
            ),
        )
        for want, up, down in zip(wants, ups, downs, strict=True)
    ]
