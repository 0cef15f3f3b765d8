"""What a router makes of a neighbour's signal and of its repeats."""

from statistics import pstdev

import pytest

from meshtune_agent.core.model.port import efficiency
from meshtune_agent.core.model.readings import Station
from tests.agent.core.meshes import AT_36, ac_mesh


@pytest.mark.parametrize(("mode", "follows"), [("radios", False), ("full", True)])
def test_only_routes_follow_a_fade(mode, follows):
    mesh = ac_mesh("ab", AT_36, mode=mode, fading_db=3).run(200)
    losses_db = [mesh.run(5).agent("a").neighbours["b"].loss_db for _ in range(60)]
    assert (pstdev(losses_db) > 1.5) == follows


def test_a_signal_that_leaps_is_followed_within_seconds_in_any_mode():
    mesh = ac_mesh("ab", AT_36, mode="radios").run(300)
    before_db = mesh.agent("a").neighbours["b"].loss_db
    mesh.air.ether.fade(18.0)
    assert mesh.run(10).agent("a").neighbours["b"].loss_db == pytest.approx(before_db + 18, abs=2)


def test_repeats_in_an_aggregate_cost_only_their_own_time():
    lone = Station("m", -60, retry_share=0.6)
    assert efficiency(lone) < efficiency(lone._replace(aggregates=True)) == pytest.approx(0.4)
