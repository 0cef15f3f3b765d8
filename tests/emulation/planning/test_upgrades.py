import pytest

from meshtune_controller.channel_plan import parse_tuning
from meshtune_controller.planners.costs import Costs
from meshtune_controller.scenario import Scenario
from meshtune_emulation.planning import trial
from meshtune_emulation.planning.offers import Upgrade, offers, planned_uplinks
from meshtune_emulation.planning.radios import Limits, Radios
from meshtune_emulation.planning.upgraded import upgraded
from meshtune_emulation.planning.upgrades import cost_of, plan_upgrades
from tests.emulation.planning.meshes import chain


def advice(mesh, budget, **costs):
    return plan_upgrades(mesh, Limits(), Costs(**costs), budget)


def bought(found):
    return [(each.kind, *each.routers) for each in found.chosen]


def started(mesh):
    radios = Radios(mesh, Limits())
    return radios.tuned(radios.today)


def test_a_slow_uplink_is_replaced_before_any_cable_is_laid():
    found = advice(chain({"uplink_mbps": 50}, {}, mbps=200), 130, kinds=["cable", "uplink"])
    assert found.chosen == (Upgrade("uplink", ("a",), 120, 250),)
    assert (found.before.after.mbps, found.after.after.mbps) == pytest.approx((50, 200), rel=0.02)


def test_two_cables_are_bought_where_the_second_needs_the_first():
    found = advice(chain(spacing_m=80, mbps=450), 200, kinds=["cable"])
    assert bought(found) == [("cable", "a", "b"), ("cable", "b", "c")]
    assert cost_of(found.chosen) == 200 and found.after.after.are_enough


def test_a_relay_joins_a_home_that_was_out_of_reach():
    found = advice(chain({}, {"x": 420}, mbps=20), 80, kinds=["relay"])
    assert bought(found) == [("relay", "a", "b")]
    assert found.before.after.mbps == 0 and found.after.after.mbps > 10


def test_a_further_radio_lets_a_relay_send_while_it_receives():
    found = advice(chain(spacing_m=160), 60, kinds=["radio"])
    assert bought(found) == [("radio", "b")]
    assert found.after.after.mbps > 1.2 * found.before.after.mbps


def test_of_two_upgrades_that_gain_the_same_the_cheaper_is_bought():
    # A cable to either home would do too, for 80, and leave more air to spare.
    found = advice(chain({}, {"x": 60}, {"x": -60}, mbps=280), 80, kinds=["cable", "radio"])
    assert bought(found) == [("radio", "a")] and found.after.after.are_enough
    gains = {upgrade.kind: typical for upgrade, typical, _ in found.ranked}
    assert gains["cable"] == pytest.approx(gains["radio"], abs=0.01)


def test_a_further_radio_starts_clear_of_the_channel_that_the_mesh_is_to_have():
    radios = Radios(upgraded(started(chain()), [Upgrade("radio", ("b",), 60)]), Limits())
    planned = {(router, 0): parse_tuning("100/80") for router in "abc"}
    assert radios.by_name(radios.named(planned)) == planned | {("b", 1): parse_tuning("36/80")}


def test_nothing_is_bought_for_a_mesh_that_has_enough():
    assert advice(chain(mbps=5), 1000).chosen == ()


def test_what_cannot_be_cabled_or_moved_is_not_on_offer():
    mesh = chain({}, {}, {}, {"x": 25, "y": 20})
    costs = Costs(kinds=["cable", "move"], no_cable=["d", ["b", "a"]], no_move=["b", "d"])
    found = offers(mesh, trial.glance(mesh), costs)
    assert [(each.routers, each.cost) for each in found] == [
        (("a", "c"), 120),
        (("b", "c"), 70),
        (("c",), 30),
    ]


def test_the_gateway_planner_names_the_cheapest_uplinks_that_carry_everything():
    mesh = chain({"uplink_mbps": 10}, {}, {}, mbps=20)
    assert planned_uplinks(mesh, Costs(), 1) == (Upgrade("uplink", ("a",), 50, 50),)


@pytest.mark.parametrize("keys", [{}, {"wds_parent": "a"}])
def test_every_offer_makes_a_valid_scenario_also_of_measured_links(keys):
    links = [{"a": "a", "b": "b", "signal_dbm": -80}]
    mesh = started(
        chain({}, keys, links=links, interferers=[{"channel": 40, "heard_dbm": {"b": -70}}])
    )
    found = {
        each.kind: upgraded(mesh, [each]) for each in offers(mesh, trial.glance(mesh), Costs())
    }
    assert set(found) == {"cable", "radio", "uplink", "relay", "move"}
    for each in found.values():
        assert Scenario.model_validate_json(each.model_dump_json()) == each
    # Half the distance is 8.4 dB less, whatever else is in the way.
    assert [link.signal_dbm for link in found["relay"].links] == [-80, -71.6, -71.6]
    assert found["move"].links[0].signal_dbm == -77.3
    assert found["relay"].interferers[0].heard_dbm == {"b": -70, "relay-a-b": -70}
    assert found["relay"].routers[1].wds_parent == ("relay-a-b" if keys else None)
    assert found["cable"].routers[1].wds_parent is None
