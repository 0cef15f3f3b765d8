import pytest

from meshtune_emulation.comparison.ledger import Result
from meshtune_emulation.comparison.studies import Trial
from meshtune_emulation.comparison.summary import estimate, summarise


def test_the_interval_is_students():
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)
    assert estimate([7]) == (7, None)


def test_pairing_shows_a_gain_that_the_spread_of_meshes_would_hide():
    rest = {"delivery": 1, "delay_ms": 1, "jain": 1, "settled_s": 0, "moves": 0}
    results = {
        Trial("mesh", 9, policy, seed): Result(mbps=50 * seed + gain_mbps, **rest)
        for seed in range(3)
        for policy, gain_mbps in (("old", 0), ("new", 2))
    }
    _, new = summarise(results)
    assert new.figures["gain_mbps"] == (2, 0)
    assert new.figures["gain_jain"] == (0, 0)
    assert new.figures["mbps"].margin > 100
