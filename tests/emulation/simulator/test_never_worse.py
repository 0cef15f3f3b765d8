"""The quick part of `./run bench never_worse`."""

import pytest

from tests.benchmarks.never_worse import HARD_CASES, chain, described, drawn, jammer, judge, trial

CASES = HARD_CASES | {f"seed {seed}": drawn(seed) for seed in (1, 4, 11, 26, 27, 48, 65, 66)}
CASES |= {f"chain {seed}": chain(seed) for seed in (4, 12, 17)}


@pytest.mark.parametrize("name", CASES)
def test_auto_is_no_worse_than_static(name):
    _, static, auto = trial((name, CASES[name]))
    assert judge(static, auto)[1], f"static: {static}; auto: {auto}"


def test_a_relay_does_not_yield_its_own_time_to_a_link_that_is_jammed():
    places = [(10, 71), (156, 78), (294, 52), (446, 61), (567, -75)]
    routers = [
        {"id": name, "x": x, "y": y, "gateway": name == "a", "radio_count": 1}
        for name, (x, y) in zip("abcde", places, strict=True)
    ]
    flows = [(name, "gateway", 4.7) for name in "bc"] + [("gateway", name, 4.7) for name in "de"]
    _, static, auto = trial(("", described(routers, flows, **jammer(749, 60, 0.72))))
    assert auto.mbps > 0.88 * static.mbps
