"""The quick part of `./run bench never_worse`."""

import pytest

from tests.benchmarks.never_worse import HARD_CASES, drawn, judge, trial

CASES = HARD_CASES | {f"seed {seed}": drawn(seed) for seed in (1, 4, 11, 26, 27, 48, 65, 66)}


@pytest.mark.parametrize("name", CASES)
def test_auto_is_no_worse_than_static(name):
    _, static, auto = trial((name, CASES[name]))
    assert judge(static, auto)[1], f"static: {static}; auto: {auto}"
