import math
from itertools import combinations

import pytest

from meshtune_controller.monitor.layout import place


def chain(count):
    return {
        f"r{n}": {f"r{m}": 95.0 for m in (n - 1, n + 1) if 0 <= m < count} for n in range(count)
    }


@pytest.mark.parametrize(
    "losses",
    [
        chain(1),
        chain(8),
        {name: {} for name in "abcde"},
        {"hub": dict.fromkeys("abcdef")} | {name: {"hub": None} for name in "abcdef"},
        chain(4) | {"x": {"y": 1e9, "absent": 80.0}, "y": {}},
    ],
)
def test_no_two_routers_share_a_spot(losses):
    for known in ({}, {"r0": (5.0, 5.0), "hub": (0.0, 0.0), "a": (90.0, 0.0)}):
        points = place(losses, known)
        assert points.keys() == losses.keys()
        assert all(math.dist(a, b) > 15 for a, b in combinations(points.values(), 2))
        assert all(points[name] == known[name] for name in known.keys() & losses.keys())


@pytest.mark.parametrize("count", [8, 400])
def test_a_chain_is_laid_out_straight(count):
    points = place(chain(count), {})
    assert math.dist(points["r0"], points[f"r{count - 1}"]) > 0.9 * 120 * (count - 1)
