import pytest
from hypothesis import given
from hypothesis import strategies as st

from meshtune_agent.core.rates.max_min import Claimant, fair_shares

AMOUNT = st.floats(0.1, 50)
COSTS = st.dictionaries(st.sampled_from("xyz"), st.floats(0.05, 2), min_size=1)


def test_a_small_want_is_met_and_the_rest_is_shared_by_weight():
    claimants = [Claimant(want, weight, {"x": 1}) for want, weight in ((1, 1), (50, 1), (50, 2))]
    shares = fair_shares(claimants, {"x": 10})
    assert [share.granted for share in shares] == pytest.approx([1, 3, 6])
    assert shares[0].offered == pytest.approx(3)


def test_one_that_wants_nothing_is_offered_what_is_left():
    assert fair_shares([Claimant(0, 1, {"x": 0.5})], {"x": 4})[0] == (0, 8)


@given(
    st.lists(st.builds(Claimant, AMOUNT, AMOUNT, COSTS), max_size=6),
    st.tuples(AMOUNT, AMOUNT, AMOUNT),
)
def test_nothing_is_overspent_and_whoever_is_short_needs_something_spent(claimants, amounts):
    supply = dict(zip("xyz", amounts, strict=True))
    granted = list(zip(claimants, fair_shares(claimants, supply), strict=True))
    left = {r: supply[r] - sum(c.costs.get(r, 0) * s.granted for c, s in granted) for r in supply}
    assert min(left.values()) > -1e-6
    for claimant, share in granted:
        assert share.granted <= claimant.want + 1e-6
        assert share.granted > claimant.want - 1e-6 or min(left[r] for r in claimant.costs) < 1e-6


def test_a_want_too_small_to_divide_is_no_want():
    shares = fair_shares([Claimant(5e-324, 4, {"air": 1}), Claimant(2, 1, {"air": 1})], {"air": 5})
    assert [share.granted for share in shares] == [0, 2]
