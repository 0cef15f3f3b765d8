from random import Random

import pytest

from meshtune_agent.core.view import Step
from meshtune_agent.policies.glcp import Glcp
from tests.agent.policies.paper_views import chosen, pair, random_view, view

FEW_LINKS, LOW_POWER = Glcp(tau=1), Glcp(tau=99)
# An SNR of 12 dB at 10 dBm, for 12.5 Mb/s of goodput; 15.3 at 15 dBm, and 19.8 from 17 dBm.
FAR = {"loss_db": 92.0}
TWO_FAR = (pair("a", 40, **FAR), pair("b", 44, spare_mbps=40, **FAR))


def decide(seen, policy=FEW_LINKS):
    return policy.decide(seen, Random(1))


def test_takes_the_least_interfered_pair_at_the_least_power():
    seen = view(5, pair("a", 40, busy=0.5), pair("a", 44, busy=0.1), pair("a", 48, busy=0.3))
    assert chosen(decide(seen)) == [("a", 44, 10)]


def test_prefers_the_neighbour_that_offers_more():
    seen = view(5, pair("a", 40, spare_mbps=10), pair("b", 44, spare_mbps=30, busy=0.4))
    assert chosen(decide(seen)) == [("b", 44, 10)]


def test_method_1_raises_the_power_before_it_adds_a_link():
    assert chosen(decide(view(18, *TWO_FAR))) == [("a", 40, 17)]
    assert chosen(decide(view(30, *TWO_FAR))) == [("a", 40, 20), ("b", 44, 10)]


def test_method_2_adds_a_link_before_it_raises_the_power():
    plan = decide(view(18, *TWO_FAR), LOW_POWER)
    assert chosen(plan) == [("a", 40, 10), ("b", 44, 10)]
    assert [choice.mbps for choice in plan.choices] == [9, 9]


def test_with_two_pairs_and_the_papers_tau_each_method_has_half_the_draws():
    sizes = [len(Glcp().decide(view(18, *TWO_FAR), Random(n)).choices) for n in range(400)]
    assert sizes.count(1) == pytest.approx(200, abs=30)


def test_leaves_out_a_pair_that_needs_more_than_the_least_power():
    seen = view(50, pair("near", 40, busy=0.8), pair("far", 44, loss_db=101))
    assert [name for name, *_ in chosen(decide(seen))] == ["near"]


def test_falls_back_to_the_least_power_that_works():
    assert chosen(decide(view(1, pair("far", 44, loss_db=102.5)))) == [("far", 44, 15)]


def test_the_anchors_full_power_does_not_put_a_long_link_ahead():
    anchor = pair("far", 36, loss_db=102.5, busy=0.7, min_power_dbm=20)
    assert chosen(decide(view(1, anchor, pair("far", 44, loss_db=102.5)))) == [("far", 44, 15)]


def test_a_raised_noise_floor_costs_power():
    assert chosen(decide(view(18, pair("a", 40, noise_dbm=-91, **FAR)))) == [("a", 40, 20)]


def test_chooses_nothing_when_no_link_works():
    assert decide(view(5, pair("a", 40, loss_db=120))).choices == []


def test_a_cable_takes_no_power():
    assert chosen(decide(view(5, pair("a", 0), pair("a", 40, busy=0.1)))) == [("a", 0, None)]


def test_keeps_its_link_until_the_move_is_made():
    used = pair("a", 36, busy=0.9, step=Step.USED, capacity_mbps=2.0, share=1.0)
    plan = decide(view(10, used, pair("a", 44, step=Step.OPEN)))
    assert [channel for _, channel, _ in chosen(plan)] == [36, 44]
    assert plan.gain_mbps == pytest.approx(10 - 2.46, abs=0.01)


def test_makes_no_move_while_the_demand_is_met():
    used = pair("a", 36, busy=0.7, step=Step.USED, capacity_mbps=7.0, share=1.0)
    assert chosen(decide(view(5, used, pair("a", 44, step=Step.OPEN)))) == [("a", 36, 10)]


@pytest.mark.parametrize("seed", range(20))
def test_uses_each_neighbour_radio_and_channel_once(seed):
    plan = decide(random_view(seed, neighbours=6, channels=12), Glcp())
    present = [choice.pair for choice in plan.choices if not choice.pair.needs_move]
    for claimed in zip(*((p.onward.name, p.interface, p.channel) for p in present), strict=True):
        assert len(set(claimed)) == len(present)
    assert len(plan.choices) - 1 <= len(present) > 0
