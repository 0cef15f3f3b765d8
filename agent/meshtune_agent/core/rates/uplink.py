"""Shares of a gateway's uplink, which binds each direction by itself."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from meshtune_agent.core.rates.max_min import Claimant, fair_shares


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
