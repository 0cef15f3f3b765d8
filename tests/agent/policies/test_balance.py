from random import Random

import pytest

from meshtune_agent.core.view import CellOption, Onward, OwnCell, Pair, Prospect, Step, View
from meshtune_agent.policies.auto import Auto

CLEAR = Prospect(0.0, 1.0, 0.0)


def pair(step=Step.USED, via="a", channel=36, interface="mesh1", price=0.0, **figures):
    """A link of 400 Mb/s that carries 100 of them, unless `figures` say otherwise."""
    usual = {"packet_us": 20.0, "capacity_mbps": 100.0, "share": 1.0 if step is Step.USED else 0.0}
    onward = Onward(via, 100, 1000.0, 500.0, price=price)
    link = {"rate_mbps": 400.0, "busy": 0.0, "free": 0.9}
    return Pair(onward, channel, step, interface, **link | usual | figures)


def option(channel, width_mhz=80, own_us=60.0, **figures):
    return CellOption(channel, width_mhz, 400.0, CLEAR, own_us=own_us, **figures)


def cell(*options, want_mbps=300.0, airtime=0.5, load_us=200.0):
    here = OwnCell("mesh1", 36, 100.0, want_mbps, 400.0, airtime, CLEAR, {})
    return here._replace(width_mhz=80, own_us=60.0, load_us=load_us, options=options)


def decide(*pairs, cells=(), demand_mbps=300.0, seed=1):
    view = View(demand_mbps, 1.0, pairs, cells, by_load=True, active=1.0)
    return Auto().decide(view, Random(seed))


def chosen(plan):
    return [choice.pair for choice in plan.choices]


def test_the_whole_path_counts_and_not_only_the_first_link():
    dear, cheap = pair(Step.READY, price=5000.0), pair(Step.READY, "b", packet_us=30.0)
    assert chosen(decide(dear, cheap)) == [cheap]


def test_a_link_in_use_is_not_given_up_for_one_that_is_only_a_little_better():
    used = pair(load_us=100.0)
    assert chosen(decide(used, pair(Step.READY, "b", load_us=97.0))) == [used]
    better = pair(Step.READY, "b", load_us=30.0)
    assert chosen(decide(used, better)) == [better]


def test_two_radios_that_cost_alike_share_the_traffic():
    both = [pair(), pair(Step.READY, channel=149, interface="mesh2")]
    assert set(chosen(decide(*both))) == set(both)


def test_a_cable_is_preferred_to_the_air():
    cable = pair(Step.READY, channel=0, interface="eth0", packet_us=0.0)
    assert chosen(decide(pair(), cable)) == [cable]


def test_a_radio_retunes_for_a_clear_saving_and_only_while_demand_is_unmet():
    crowded, quiet = pair(load_us=200.0), pair(Step.OPEN, channel=149)
    assert quiet in chosen(decide(crowded, quiet))
    assert chosen(decide(crowded, quiet, demand_mbps=50.0)) == [crowded]
    assert chosen(decide(crowded, quiet._replace(load_us=195.0))) == [crowded]


@pytest.mark.parametrize("seed", range(3))
def test_of_equal_channels_one_without_a_radar_check_wins(seed):
    checked, plain = pair(Step.OPEN, channel=52, outage_s=60.0), pair(Step.OPEN, channel=149)
    assert chosen(decide(pair(load_us=200.0), checked, plain, seed=seed))[-1] == plain
    plan = decide(cells=[cell(option(52, outage_s=60.0), option(149))], seed=seed)
    assert plan.cell_move.channel == 149


def test_a_radar_check_is_worth_it_to_leave_a_crowd():
    assert decide(cells=[cell(option(52, outage_s=60.0))]).cell_move.channel == 52


def test_a_cell_takes_a_narrow_channel_of_its_own_over_a_wide_one_in_a_crowd():
    plan = decide(cells=[cell(option(149, load_us=200.0), option(157, 40, own_us=110.0))])
    assert (plan.cell_move.channel, plan.cell_move.width_mhz) == (157, 40)


def test_a_cell_that_carries_all_that_is_wanted_stays():
    assert decide(cells=[cell(option(149), want_mbps=100.0, airtime=0.25)]).cell_move is None


def test_a_cell_with_its_channel_to_itself_stays():
    assert decide(cells=[cell(option(149), load_us=0.0)]).cell_move is None


def test_routers_that_see_the_same_quiet_channels_do_not_all_pick_the_same():
    cells = [cell(option(100), option(116), option(149))]
    assert len({decide(cells=cells, seed=seed).cell_move.channel for seed in range(12)}) > 1


def test_with_no_link_there_is_nothing_to_choose():
    assert not decide().choices


@pytest.mark.parametrize(("beyond_us", "relayed"), [(20.0, True), (45.0, False)])
def test_a_relay_in_the_same_cell_is_priced_by_its_airtime_without_our_own_load(beyond_us, relayed):
    direct = pair(packet_us=60.0)
    # Its link hears our one source, on the direct link.
    relay = pair(Step.READY, "b", price=beyond_us * 60, beyond_us=beyond_us)
    relay = relay._replace(onward=relay.onward._replace(slope=beyond_us**2))
    assert chosen(decide(direct, relay)) == [relay if relayed else direct]
