"""On dual-band routers a relay has one free radio, so a whole branch is one cell."""

import pytest

from meshtune_agent.core.channel import RADAR_CHECK_S
from meshtune_agent.core.events import Join, RadioAction, SaveChannel, Scan
from tests.agent.core.meshes import AT_36, AT_52, AT_149, IN_2GHZ, ac_mesh

SOON_S, CHECK_S = 180, 120


def downloads(names, mbps=200):
    return [("gateway", name, mbps) for name in names]


def chain(channels=AT_36 + AT_149, **keys):
    """Its 5 GHz radios start on a jammed block."""
    return ac_mesh("abc", [1, *channels], downloads("bc"), **keys).jam(*AT_36)


def two_branches(**keys):
    """Two gateways with a router each, and all four in hearing."""
    paths = "ab cd acbda:-74"
    return ac_mesh(paths, IN_2GHZ + AT_36 + AT_149, downloads("bd", 400), "ac", **keys)


def is_one_cell(mesh, names, within):
    cells = mesh.cells(1, names)
    on_air = all(mesh.antenna(name, 1).on_air for name in names)
    return on_air and len(cells) == 1 and cells.pop()[1] in within


def mean_mbps(mesh, seconds=10):
    return sum(mesh.run(1).mbps for _ in range(seconds)) / seconds


@pytest.mark.parametrize("mode", ["radios", "full"])
def test_a_gateway_takes_its_whole_branch_to_a_new_cell(mode):
    mesh = chain(mode=mode)
    mesh.anchor_moves = "on_command"
    mesh.run_to(lambda: mesh.logs("cell moved"), SOON_S, step=1)
    assert is_one_cell(mesh.run(20), "abc", AT_149)
    assert mesh.agent("c").radios[1].cell.owned_by("a")
    assert [len(mesh.did(Join, name)) for name in "abc"] == [1, 1, 1]
    assert mean_mbps(mesh) > 1.3 * mean_mbps(chain(mode="observe").run(10))


@pytest.mark.parametrize("mode", ["radios", "full"])
def test_a_router_that_missed_the_move_joins_the_cell_though_its_anchor_would_do(mode):
    flows = [*downloads("b"), *downloads("c", mbps=0.3)]
    mesh = ac_mesh("ab ac", [1, *AT_36, *AT_149], flows, mode=mode).jam(*AT_36)
    mesh.anchor_moves = "on_command"
    mesh.run(4).power("c", False).run_to(lambda: is_one_cell(mesh, "ab", AT_149), SOON_S, step=1)
    mesh.power("c", True).run_to(lambda: is_one_cell(mesh, "abc", AT_149), SOON_S, step=1)
    assert len(mesh.run(60).did(Join, "c")) == 1


def test_a_router_that_has_enough_waits_through_no_radar_check_to_join_a_cell():
    flows = [*downloads("b"), *downloads("c", mbps=0.3)]
    mesh = ac_mesh("ab ac", [1, *AT_36, *AT_52], flows).jam(*AT_36)
    mesh.anchor_moves = "on_command"
    mesh.run(4).power("c", False).run_to(
        lambda: is_one_cell(mesh, "ab", AT_52), SOON_S + CHECK_S, step=1
    )
    assert not mesh.power("c", True).run(SOON_S).did(Join, "c")


@pytest.mark.parametrize("deaf", ["b", "c"])
def test_a_follower_whose_link_does_not_come_up_goes_back(deaf):
    mesh = chain()
    mesh.anchor_moves = "on_command"
    home, join = mesh.cells(1, deaf), mesh.air.join
    mesh.air.join = lambda antenna, mesh_id, *rest: join(
        antenna, "astray" if antenna.node.name == deaf and "mt-" in mesh_id else mesh_id, *rest
    )
    mesh.run_to(lambda: mesh.did(Join, deaf), SOON_S, step=1)
    mesh.run_to(lambda: deaf in [log["router"] for log in mesh.logs("move rolled back")], 30)
    assert mesh.cells(1, deaf) == home
    mesh.run_to(lambda: mesh.cells(1, "c") == home and not mesh.stranded(), 30)


@pytest.mark.parametrize("radar_at", ["abc", "a", "c"])
def test_after_a_failed_check_the_branch_is_together_where_it_was(radar_at):
    mesh = chain(AT_36 + AT_52, radars=[{"id": "r", "channel": 56, "routers": list(radar_at)}])
    mesh.anchor_moves = "on_command"
    home = mesh.cells(1)
    mesh.run_to(lambda: mesh.did(Join), SOON_S, step=1)
    assert mesh.did(Join)[0].channel.primary in AT_52
    mesh.run_to(lambda: mesh.cells(1) == home and not mesh.stranded(), RADAR_CHECK_S, step=1)
    assert {log["router"] for log in mesh.run(1).logs("move rolled back")} == set("abc")


@pytest.mark.parametrize("radar_at", ["abc", "a"])
def test_radar_later_brings_the_branch_together_elsewhere(radar_at):
    radar = {"id": "r", "channel": 56, "routers": list(radar_at), "active": False}
    mesh = chain(AT_36 + AT_52, radars=[radar])
    mesh.anchor_moves = "on_command"
    mesh.run_to(lambda: is_one_cell(mesh, "abc", AT_52), SOON_S + CHECK_S, step=1)
    mesh.run(20).radar("r").run_to(lambda: is_one_cell(mesh, "abc", AT_36), CHECK_S, step=1)
    mesh.run_to(lambda: not mesh.stranded(), 20)


def test_a_relay_changes_parent_and_brings_its_child():
    mesh = ac_mesh("abc:-60 db:-74 de", [1, *AT_36, *AT_149], downloads("bce"), "ad")
    mesh.anchor_moves = "on_command"
    mesh.run_to(lambda: len(mesh.cells(1, "ad")) == 2, SOON_S, step=1)
    assert mesh.run(30).cells(1, "bc") == mesh.cells(1, "a")
    mesh.power("a", False)
    mesh.run_to(lambda: mesh.cells(1, "bc") == mesh.cells(1, "d"), SOON_S, step=1)
    mesh.run(15)
    assert {"router": "c", "peers": ["b"]}.items() <= mesh.logs("branch followed")[-1].items()
    assert not mesh.stranded()


@pytest.mark.parametrize("seed", range(2))
def test_two_gateways_that_want_one_channel_do_not_both_take_it(seed):
    mesh = two_branches(seed=seed)
    mesh.run_to(lambda: mesh.logs("cell moved", "link moved"), SOON_S, step=1)
    for _ in range(30):
        assert not all(channel.primary in AT_149 for channel in mesh.run(1).channels(1, "ac"))
    assert {channel.primary in AT_149 for channel in mesh.channels(1, "ac")} == {True, False}


def test_radios_mode_gains_by_itself():
    untuned = two_branches(mode="observe").run(30)
    tuned = two_branches(mode="radios").run(90)
    assert mean_mbps(tuned) > 1.3 * mean_mbps(untuned)
    assert all(host.installed.default is None for host in tuned.hosts.values())


def test_observe_only_listens_whatever_happens():
    radar = {"id": "r", "channel": 56, "active": False}
    keys = {"mode": "observe", "radars": [radar], "legal_dbm": {52: 14}}
    mesh = ac_mesh("abc", IN_2GHZ + AT_52 + AT_149, downloads("bc"), **keys).jam(1, 52)
    mesh.run(60).radar("r").run(20).power("b", False).run(40)
    assert mesh.did(RadioAction | SaveChannel) == mesh.did(Scan)
    assert not mesh.logs("power set")


@pytest.mark.parametrize("mode", ["radios", "full"])
def test_power_is_within_the_law_before_a_radio_arrives(mode):
    mesh = chain(country="DE", mode=mode)
    mesh.anchor_moves = "on_command"
    while not mesh.logs("cell moved"):
        assert mesh.run(0.1).now < SOON_S
        for antenna in mesh.air.antennas.values():
            assert antenna.power_dbm <= (13 if antenna.channel.primary in AT_149 else 20)
    assert is_one_cell(mesh.run(10), "abc", AT_149)


@pytest.mark.parametrize("blind", ["a", "b"])
def test_a_router_that_scans_and_one_that_does_not_leave_a_jam_together(blind):
    mesh = ac_mesh("ab", [1, *AT_36, *AT_149], [("b", "gateway", 500)]).without_scans(blind)
    mesh.anchor_moves = "on_command"
    mesh.jam(36).run_to(lambda: is_one_cell(mesh, "ab", AT_149), SOON_S, step=1)


def test_a_far_home_leaves_a_crowded_cell_where_the_base_routing_would_keep_it():
    paths = " ".join([*(f"a{name}:-55" for name in "bcdef"), "az:-74"])
    flows, keys = downloads("bcdefz", 100), {"mode": "radios", "extra_loss_db": {5: 8}}
    mesh = ac_mesh(paths, [1, *AT_36, *AT_149], flows, **keys).jam(*AT_36)
    mesh.anchor_moves = "on_command"
    mesh.run_to(lambda: mesh.mbps > 590, SOON_S, step=5)
    assert is_one_cell(mesh, "abcdef", AT_149) and not is_one_cell(mesh, "az", AT_149)
