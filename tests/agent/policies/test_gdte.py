from random import Random

from meshtune_agent.core.view import Step
from meshtune_agent.policies.gdte import Gdte
from tests.agent.policies.paper_views import chosen, pair, view


def decide(seen):
    return Gdte(tau=1).decide(seen, Random(1))


def test_never_retunes():
    seen = view(20, pair("a", 36, busy=0.9), pair("a", 44, step=Step.OPEN))
    assert [channel for _, channel, _ in chosen(decide(seen))] == [36]


def test_its_power_follows_the_demand():
    link = pair("a", 40, loss_db=92)
    assert [decide(view(mbps, link)).choices[0].power_dbm for mbps in (5, 18)] == [10, 17]


def test_splits_over_all_its_radios_to_one_neighbour_by_what_each_can_carry():
    plan = decide(view(40, pair("a", 40, busy=0.2), pair("a", 44, busy=0.6)))
    assert [round(choice.mbps, 1) for choice in plan.choices] == [19.7, 9.9]
