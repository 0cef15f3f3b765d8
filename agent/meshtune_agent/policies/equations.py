"""Table I and the equations of GLCP, numbered as in the paper.

"Joint Link-Channel Selection and Power Allocation in Multi-Radio Wireless Mesh Networks", by
Maheen Islam, Md. Abdur Razzaque and Md. Mamun-Or-Rashid. Powers are in mW and gains are ratios.
"""

from bisect import bisect_right
from collections.abc import Sequence


def from_db(db: float) -> float:
    return float(10 ** (db / 10))


# Table I: the least SINR for each 802.11a bitrate.
RATES_MBPS = (6.0, 9.0, 12.0, 18.0, 24.0, 36.0, 48.0, 54.0)
_LEAST_SINR = tuple(map(from_db, (6.0, 7.8, 9.0, 10.8, 17.0, 18.8, 24.0, 24.6)))
MIN_RATE_MBPS, MAX_RATE_MBPS = RATES_MBPS[0], RATES_MBPS[-1]


def bitrate_mbps(sinr: float) -> float:
    """Table I. Zero if no rate is possible."""
    row = bisect_right(_LEAST_SINR, sinr)
    return RATES_MBPS[row - 1] if row else 0.0


def sinr(power: float, gain: float, interference: float, noise: float) -> float:
    """Eq. 1."""
    return power * gain / (interference + noise)


def tolerable_interference(power: float, gain: float, noise: float, rate_mbps: float) -> float:
    """Eq. 2. Zero or less if noise alone rules the rate out."""
    return power * gain / _LEAST_SINR[RATES_MBPS.index(rate_mbps)] - noise


def interference_degree(interference: float, tolerable: float) -> float:
    """Eq. 3, held within [0, 1], since Eq. 2 can be zero or negative."""
    return min(max(interference / tolerable, 0.0), 1.0) if tolerable > 0 else 1.0


def forwarding_ratio(outgoing_mbps: float, incoming_mbps: float) -> float:
    """Eq. 4. Below 1, the router is congested."""
    return outgoing_mbps / incoming_mbps if incoming_mbps else 1.0


def split_mbps(
    demand_mbps: float, offered_mbps: Sequence[float], achievable_mbps: Sequence[float]
) -> list[float]:
    """Eq. 5: each link's part of the demand, within its offered and its achievable rate."""
    total = sum(achievable_mbps) or 1.0
    return [
        min(offered, achievable, demand_mbps * achievable / total)
        for offered, achievable in zip(offered_mbps, achievable_mbps, strict=True)
    ]


def objective(ratio: float, penalties: Sequence[float]) -> float:
    """Eq. 6. `ratio` is Eq. 4; a link's penalty is Eq. 3 times its share of the greatest power."""
    return ratio - sum(penalties) / len(penalties)


def pair_weight(offered_mbps: float, degree: float) -> float:
    """Eq. 15. `degree` is Eq. 3 at the least power and the least rate."""
    return offered_mbps / MAX_RATE_MBPS * (1 - degree)
