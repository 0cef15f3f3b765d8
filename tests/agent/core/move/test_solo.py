"""Radios with no mesh point: the root of WDS stations, and an access point on a cable."""

import pytest

from meshtune_agent.core.commands import MoveAnchor, OrderRefusedError, Pin
from meshtune_agent.core.events import Join
from tests.agent.core.meshes import AT_36, AT_52, AT_149, ac_mesh

CHAIN = {
    "a": {"mesh_radios": []},
    "b": {"wds_parent": "a", "agent": False},
    "c": {"wds_parent": "b", "agent": False},
}


def wds_chain(channels=AT_36 + AT_149, mbps=300, **keys):
    flows = [("gateway", "c", mbps)]
    return ac_mesh("abc", channels, flows, routers=CHAIN, mode="radios", **keys).jam(*AT_36)


def wired_access_point(airtime):
    served = {"mesh_radios": [], "access_points": [{"radio": 0, "airtime": airtime}]}
    routers = {"a": {"radio_count": 0}, "b": served}
    cables = [{"a": "a", "b": "b"}]
    return ac_mesh("ab", AT_36 + AT_149, routers=routers, cables=cables).jam(*AT_36)


def test_a_root_takes_its_stations_off_a_busy_channel():
    mesh = wds_chain()
    before = mesh.run(5).mbps
    mesh.run_to(lambda: mesh.logs("band moved"), 90, step=1)
    assert mesh.anchors() <= set(AT_149) and mesh.run(5).mbps > 1.5 * before
    assert mesh.logs("band moved")[0]["cut_s"] < 3


def test_a_root_moves_by_itself_only_if_bands_may():
    mesh = wds_chain()
    mesh.anchor_moves = "on_command"
    assert not mesh.run(90).did(Join)


def test_a_root_goes_back_for_a_station_that_cannot_follow():
    mesh = wds_chain()
    mesh.configure("b", 0, channels=(mesh.antenna("b", 0).channel,))
    mesh.run_to(lambda: mesh.logs("move rolled back"), 90, step=1)
    assert mesh.run(10).anchors() == {36} and mesh.mbps > 1


def test_a_root_in_use_risks_no_radar_check():
    mesh = wds_chain(AT_36 + AT_52).run(90)
    assert not mesh.did(Join) and "quiet hours" in mesh.logs("plan waiting")[0]["waits_for"]


def test_an_access_point_moves_for_its_clients_unless_they_are_idle_or_it_is_pinned():
    assert wired_access_point(0.4).run(60).channels(0, "b").pop().primary in AT_149
    assert not wired_access_point(0.02).run(60).did(Join)
    pinned = wired_access_point(0.4).run(3)
    pinned.agent("b").obey(Pin("mesh0", 36), pinned.now)
    assert not pinned.run(60).did(Join)


def test_access_points_that_hear_each_other_spread_out():
    served = {"mesh_radios": [], "access_points": [{"radio": 0, "airtime": 0.45}]}
    cables = [{"a": "a", "b": "b"}]
    mesh = ac_mesh("ab", AT_36 + AT_149, routers=dict.fromkeys("ab", served), cables=cables)
    one, other = mesh.run(120).channels(0)
    assert not one.overlaps(other) and len(mesh.did(Join)) <= 3


def test_an_order_for_the_anchor_leaves_an_access_point_alone():
    mesh = wired_access_point(0.02).run(3)
    with pytest.raises(OrderRefusedError, match="no such radio"):
        mesh.agent("b").obey(MoveAnchor(149), mesh.now)
