import pytest

from meshtune_agent.policies import equations as eq

TABLE_I = [(6, 6), (7.8, 9), (9, 12), (10.8, 18), (17, 24), (18.8, 36), (24, 48), (24.6, 54)]


def test_each_rate_of_table_i_begins_at_its_threshold():
    slower = 0
    for sinr_db, mbps in TABLE_I:
        assert eq.bitrate_mbps(eq.from_db(sinr_db)) == mbps
        assert eq.bitrate_mbps(eq.from_db(sinr_db - 0.01)) == slower
        slower = mbps


@pytest.mark.parametrize(("sinr_db", "mbps"), TABLE_I)
def test_the_tolerable_interference_leaves_just_the_threshold(sinr_db, mbps):
    tolerable = eq.tolerable_interference(100, 1e-8, 4e-10, mbps)
    assert eq.sinr(100, 1e-8, tolerable, 4e-10) == pytest.approx(eq.from_db(sinr_db))


@pytest.mark.parametrize(
    ("interference", "tolerable", "degree"), [(1, 4, 0.25), (5, 4, 1), (0, 0, 1), (1, -2, 1)]
)
def test_the_degree_stays_between_0_and_1(interference, tolerable, degree):
    assert eq.interference_degree(interference, tolerable) == degree


def test_the_split_follows_the_achievable_rates_within_both_caps():
    assert eq.split_mbps(12, [54, 54], [10, 20]) == [4, 8]
    assert eq.split_mbps(12, [54, 5], [10, 20]) == [4, 5]
    assert eq.split_mbps(90, [54, 54], [10, 20]) == [10, 20]


def test_the_objective_is_the_ratio_less_the_mean_penalty():
    assert eq.objective(eq.forwarding_ratio(9, 12), [0.1, 0.3]) == pytest.approx(0.55)


def test_a_pair_weighs_its_offer_by_its_freedom_from_interference():
    assert eq.pair_weight(27, 0.2) == pytest.approx(0.4)
