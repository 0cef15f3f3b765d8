"""The people on a mesh must not suffer from its agents."""

import pytest

from meshtune_agent.core.commands import Ban, MoveAnchor, Pause
from meshtune_agent.core.events import Drain, Join
from meshtune_agent.core.view import CellMove, Plan
from meshtune_agent.policies.auto import Auto
from meshtune_emulation.simulator.outcome import settle
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

LOCAL_CALL = [("c", "d", 1)]


@pytest.mark.parametrize("scans", [True, False])
@pytest.mark.parametrize("off", ["a", "b"])
def test_those_cut_off_from_the_gateway_keep_their_own_traffic(off, scans):
    mesh = ac_mesh("abcd", AT_36 + AT_52 + AT_149, LOCAL_CALL, mode="radios")
    mesh.without_scans("" if scans else "abcd").run(20).power(off, False)
    assert settle(mesh, 200).worst_cuts.cut_s == 0 and not mesh.did(Join, "c")


def test_a_part_that_slept_through_a_move_goes_there_together_and_stays():
    mesh = ac_mesh("abcd", AT_36 + AT_149, LOCAL_CALL, mode="radios").run(10).power("cd", False)
    mesh.run(15).agent("a").obey(MoveAnchor(149), mesh.now)
    mesh.run(15).power("cd", True).run(10)
    assert settle(mesh, 60).worst_cuts.cut_s < 5 and mesh.anchors() == {149}
    assert [len(mesh.did(Join, name)) for name in "abcd"] == [1] * 4


def test_a_router_that_slept_through_a_move_and_can_scan_is_back_in_twenty_seconds():
    mesh = ac_mesh("abc", AT_36 + AT_52 + AT_149).run(10).power("c", False)
    mesh.run(15).agent("a").obey(MoveAnchor(149), mesh.now)
    mesh.run(15).power("c", True).run_to(lambda: mesh.next_hops("c"), 20)


@pytest.mark.parametrize("reroute_s", [5, 25])
def test_the_base_routing_has_left_a_radio_by_the_time_that_it_moves(reroute_s):
    flows = [("gateway", "c", 200, {"tcp": True}), ("gateway", "c", 1)]
    mesh = ac_mesh("abc", IN_2GHZ + AT_36 + AT_52, flows, mode="radios", reroute_s=reroute_s)
    call = settle(mesh.jam(*AT_36), 180).cuts[1]
    assert mesh.channels(1).pop().primary in AT_52 and call.longest_cut_s <= 1
    # The jammer on 48 leaks into 52, so a second move may follow.
    assert [each.draining for each in mesh.did(Drain, "b")][:2] == [True, False]


@pytest.mark.parametrize(("blocked_s", "moves"), [(4, True), (16, False)])
def test_a_radio_that_a_spanning_tree_would_block_waits_for_the_night(blocked_s, moves):
    flows = [("gateway", "c", 200)]
    mesh = ac_mesh("abc", AT_36 + AT_149, flows, mode="radios", base_routing="bridged")
    read = mesh.readings_of
    mesh.readings_of = lambda host: read(host)._replace(blocked_s={"mesh0": blocked_s})
    mesh.jam(*AT_36).run(120)
    assert bool(mesh.did(Join)) == moves and (moves or mesh.logs("plan waiting"))


def test_a_radio_that_cannot_scan_takes_its_bands_word_for_a_channel():
    served = {"d": {"access_points": [{"radio": 0, "airtime": 0.03}]}}
    flows = [("gateway", "b", 400)]
    mesh = ac_mesh("abcd", AT_36 + AT_149, flows, routers=served, mode="radios")
    mesh.without_scans("cd").jam(*AT_36).run(90)
    assert mesh.anchors() <= set(AT_149) and not mesh.logs("anchor move vetoed")


def test_a_peer_that_is_listed_but_silent_is_not_present():
    mesh = ac_mesh("ab", AT_36).run(10).power("b", False).run(5)
    port = mesh.agent("a").radios[0]
    assert port.reading.stations and not port.stations


def test_a_plan_that_lowers_what_the_gateways_carry_is_undone_and_not_made_again():
    class Misled(Auto):
        def decide(self, view, rng):
            plan = super().decide(view, rng)
            narrow = [(c, o) for c in view.cells for o in c.options if o[:2] == (149, 20)]
            choices = [choice for choice in plan.choices if not choice.pair.needs_move]
            if not narrow:
                return Plan(choices)
            return Plan(choices, "", CellMove(narrow[0][0], 149, 20), 200)

    mesh = ac_mesh(
        "abc", [1, *AT_36, *AT_149], [("gateway", "c", 400)], policy=Misled, mode="radios"
    )
    mesh.anchor_moves, before = "on_command", mesh.run(25).mbps
    mesh.run_to(lambda: mesh.logs("move undone"), 200, step=1)
    assert "the mesh carried" in mesh.logs("move undone")[0]["why"]
    assert mesh.run(90).mbps > 0.95 * before and len(mesh.did(Join, "a")) == 2


def test_in_mode_radios_a_router_counts_on_the_link_that_its_traffic_takes():
    mesh = ac_mesh("abc", IN_2GHZ + AT_36, [("gateway", "c", 400)], mode="radios").run(20)
    for _ in range(12):
        for agent in (mesh.run(5).agent("b"), mesh.agent("c")):
            (hop,) = (hop for hop in agent.hops.table.values() if hop.share)
            assert hop.neighbour.station(hop.port).mbps > 50


def test_less_demand_undoes_no_plan():
    mesh = ac_mesh("abc", AT_36 + AT_149, [("gateway", "c", 100)]).run(50).jam(*AT_36)
    mesh.run_to(lambda: mesh.logs("anchor moved"), 200, step=1)
    mesh._demand.share, mesh._traffic_settled = lambda _: 0.05, False
    assert mesh.run(90).logs("plan checked") and not mesh.logs("move undone")


def test_a_radio_with_clients_tries_no_channel_that_nobody_has_listened_to():
    served = {name: {"access_points": [{"radio": 1}]} for name in "abc"}
    mesh = ac_mesh("abc", [1, *AT_36, *AT_149], [("gateway", "c", 200)], routers=served)
    assert not mesh.without_scans("abc").jam(*AT_36).run(100).did(Join)


def test_agents_leave_no_follower_behind_for_a_cell():
    mesh = ac_mesh(
        "abc", [1, *AT_36, *AT_149], [("gateway", "b", 200)], routers={"c": {"agent": "follower"}}
    )
    assert len(mesh.jam(*AT_36).run(150).cells(1)) == 1 and mesh.channels(1).pop().primary in AT_149


@pytest.mark.parametrize(("channels", "scans"), [(AT_52 + AT_149, True), (AT_36 + AT_149, False)])
def test_a_lone_gateway_whose_clients_are_busy_does_not_go_looking(channels, scans):
    served = {"a": {"access_points": [{"radio": 0, "airtime": 0.2}]}}
    mesh = ac_mesh("ab", channels, routers=served).without_scans("" if scans else "ab")
    assert not mesh.run(20).power("b", False).run(200).did(Join)


@pytest.mark.parametrize(
    ("channels", "routers"), [(AT_36 + AT_149, {"c": {"agent": False}}), (AT_36 + AT_52, {})]
)
def test_a_ban_neither_strands_a_router_nor_silences_the_mesh(channels, routers):
    mesh = ac_mesh("abc", channels, [("gateway", "c", 5)], routers=routers).run(15)
    for channel in AT_36:
        mesh.agent("a").obey(Ban(channel, True), mesh.now)
    assert not mesh.run(60).did(Join) and mesh.logs("plan waiting", "anchor move vetoed")


def test_a_paused_router_still_flees_from_radar():
    radars = [{"id": "r", "channel": 52, "routers": ["a"], "active": False}]
    mesh = ac_mesh("abc", AT_52 + AT_149, radars=radars).run(10)
    mesh.agent("b").obey(Pause(True), mesh.now)
    assert mesh.radar("r").run(20).anchors() == {149} and not mesh.stranded()


def test_two_radios_that_radar_stops_at_once_both_come_back():
    radios = {name: {"radio_count": 2, "radio_channels": [[52, 56], [100, 104]]} for name in "ab"}
    radars = [{"id": "r", "channel": channel, "active": False} for channel in (52, 100)]
    radars[1]["id"] = "s"
    mesh = ac_mesh("ab", [52, 100, 56, 104], routers=radios, radars=radars, width_mhz=20).run(10)
    mesh.radar("r").radar("s").run(160)
    assert all(mesh.air.peers(mesh.antenna("a", index)) for index in (0, 1))
