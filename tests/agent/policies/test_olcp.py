from itertools import product
from random import Random

import pytest

from meshtune_agent.core.view import Step
from meshtune_agent.policies.allocation import worth
from meshtune_agent.policies.glcp import Glcp
from meshtune_agent.policies.olcp import Olcp, optimum
from meshtune_agent.policies.paper_link import paper_links
from tests.agent.policies.paper_views import chosen, pair, random_view, view


def is_feasible(links):
    aerial = [link.pair for link in links if link.pair.channel]
    return len({link.pair.onward.name for link in links}) == len(links) and (
        len({p.channel for p in aerial}) == len({p.interface for p in aerial}) == len(aerial)
    )


def brute_force(links, demand_mbps):
    """S_v in full: for each neighbour, no link or any channel at any power."""
    names = {link.pair.onward.name for link in links}
    ways = [[None, *(k for k in links if k.pair.onward.name == name)] for name in names]
    sets = ([link for link in picked if link] for picked in product(*ways))
    return max(
        worth(dict(zip(active, powers, strict=True)), demand_mbps)
        for active in sets
        if active and is_feasible(active)
        for powers in product(*(link.powers_dbm for link in active))
    )


@pytest.mark.parametrize(
    ("neighbours", "channels", "radios", "cables"),
    [(3, 4, 3, 0), (4, 3, 2, 0), (2, 6, 4, 0), (3, 3, 3, 2)],
)
def test_equals_brute_force(neighbours, channels, radios, cables):
    for seed in range(25):
        seen = random_view(seed, neighbours, channels, radios, cables)
        links = paper_links(seen)
        best = optimum(links, seen.demand_mbps)
        assert is_feasible(best)
        assert worth(best, seen.demand_mbps) == pytest.approx(
            brute_force(links, seen.demand_mbps), abs=1e-8
        )


@pytest.mark.parametrize("seed", range(10))
def test_is_never_below_glcp(seed):
    seen = random_view(seed, neighbours=8, channels=12)
    links, demand_mbps = paper_links(seen), seen.demand_mbps
    greedy = Glcp().allocate(links, demand_mbps, Random(seed).random())
    assert worth(optimum(links, demand_mbps), demand_mbps) >= worth(greedy, demand_mbps) - 1e-8


def test_uses_a_long_link_that_glcp_leaves_out():
    seen = view(12, pair("near", 40, busy=0.9), pair("far", 44, loss_db=101))
    assert ("far", 44, 18) in chosen(Olcp().decide(seen, Random(1)))


@pytest.mark.parametrize("demand_mbps", [0, 5])
def test_among_equals_it_stays_on_one_link_at_the_least_power(demand_mbps):
    seen = view(demand_mbps, pair("a", 40), pair("b", 44, step=Step.USED), pair("c", 48))
    assert chosen(Olcp().decide(seen, Random(1))) == [("b", 44, 10)]


def test_chooses_nothing_from_nothing():
    assert Olcp().decide(view(5), Random(1)).choices == []
