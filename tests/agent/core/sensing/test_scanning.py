"""Listening on other channels, and sharing what is heard."""

import pytest

from meshtune_agent.core.commands import Pause
from meshtune_agent.core.events import Join, Scan
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

ALL = IN_2GHZ + AT_36 + AT_149


def test_a_router_learns_which_channels_are_busy_without_going_there():
    mesh = ac_mesh("ab", ALL).jam(157, duty=0.5).run(40)
    foreign = mesh.agent("a").occupancy.foreign
    assert foreign.keys() == set(ALL) and not mesh.did(Join)
    assert foreign.pop(157) == pytest.approx(0.5, abs=0.15) and not any(foreign.values())


def test_after_the_survey_scans_are_rare_and_still_find_a_newcomer():
    mesh = ac_mesh("ab", AT_36 + AT_149).run(40)
    mesh.actions.clear()
    mesh.jam(153).run(400)
    assert 0 < len(mesh.did(Scan, "a")) < 100
    assert mesh.agent("a").occupancy.foreign[153] > 0.3


def test_the_meshs_own_traffic_is_not_taken_for_foreign():
    mesh = ac_mesh("abc", ALL, [("gateway", "c", 60)]).run(60)
    assert not any(any(mesh.agent(name).occupancy.foreign.values()) for name in "abc")


def test_a_router_whose_policy_never_moves_does_not_scan():
    assert not ac_mesh("ab", ALL, [("b", "gateway", 500)], policy="static").run(40).did(Scan)


def test_a_radio_stops_scanning_if_that_costs_it_its_links():
    mesh = ac_mesh("ab", AT_36 + AT_52 + AT_149, [("gateway", "b", 5)]).without_scans("a")
    scan = mesh.air.scan

    def breaking(antenna, channel, now):
        survey = scan(antenna, channel, now)
        mesh.air.restart(antenna, antenna.channel, now)
        return survey

    mesh.air.scan = breaking
    assert [log["router"] for log in mesh.run(60).logs("scanning stopped")] == ["b"]
    assert len(mesh.run(200).did(Scan)) == 3 and mesh.mbps == pytest.approx(5)


def test_a_neighbour_that_loses_power_stops_no_scans():
    mesh = ac_mesh("ab", AT_36 + AT_149)
    for _ in range(5):
        mesh.run(40).power("b", False).run(10).power("b", True)
    assert not mesh.logs("scanning stopped")


def test_a_paused_router_does_not_scan():
    mesh = ac_mesh("ab", ALL).run(2)
    mesh.agent("a").obey(Pause(True), mesh.now)
    assert not mesh.run(30).did(Scan, "a") and mesh.did(Scan, "b")


def test_a_radio_that_may_not_scan_takes_its_neighbours_word():
    mesh = ac_mesh("ab", ALL).without_scans("b").jam(157).run(100)
    occupancy = mesh.agent("b").occupancy
    assert not mesh.did(Scan, "b") and 157 not in occupancy.foreign
    assert occupancy.foreign_at(157) > 0.3 > occupancy.foreign_at(153)


def test_a_driver_that_refuses_every_scan_does_not_hold_moves_up():
    mesh = ac_mesh("ab", ALL, [("b", "gateway", 400)]).jam(*AT_36)
    mesh.air.scan = lambda *_: None
    mesh.run_to(lambda: mesh.channels(1).pop().primary in AT_149, 120, step=1)


def test_a_mesh_with_no_gateway_does_not_scan_all_the_time():
    mesh = ac_mesh("abc", AT_36 + AT_149, gateways="").run(120)
    mesh.actions.clear()
    assert len(mesh.run(100).did(Scan, "a")) < 30


@pytest.mark.parametrize("filled", [False, True])
def test_no_move_goes_to_a_channel_that_has_filled_up_since_its_last_scan(filled):
    mesh = ac_mesh("ab", AT_36 + AT_149, [("gateway", "b", 130)], mode="radios").run(300)
    mesh.jam(*AT_149 * filled, duty=0.9).run(100).jam(*AT_36, duty=0.8).run(120)
    assert any(join.channel.primary in AT_149 for join in mesh.did(Join)) != filled
