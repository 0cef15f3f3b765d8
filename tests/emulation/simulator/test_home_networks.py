"""WDS, radios that only serve clients, 40 MHz in 2.4 GHz, and what radios start on."""

import pytest
from pydantic import ValidationError

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError
from meshtune_controller.scenario_notes import oddities
from meshtune_emulation.simulator.snapshots import take_snapshot
from tests.agent.core.meshes import AT_36, AT_149, IN_2GHZ, Mesh, ac_mesh, line

DUAL = IN_2GHZ + AT_36 + AT_149
CHAIN = {"b": {"wds_parent": "a"}, "c": {"wds_parent": "b"}}


def home(routers, to="c", **keys):
    return ac_mesh("abca", DUAL, [("gateway", to, 900)], routers=routers, **keys).run(3)


def peers(mesh, name, radio):
    return "".join(sorted(peer.node.name for peer in mesh.air.peers(mesh.antenna(name, radio))))


@pytest.mark.parametrize("routing", ["anchor", "bridged"])
def test_a_wds_station_hears_the_root_and_still_goes_through_its_parent(routing):
    mesh = home(CHAIN, base_routing=routing)
    assert [peers(mesh, name, 1) for name in "abc"] == ["b", "ac", "b"]
    assert [peers(mesh, name, 0) for name in "abc"] == [""] * 3
    assert mesh.mbps == pytest.approx(home(CHAIN, "b").mbps / 2, rel=0.05)


def test_stations_start_on_the_roots_channel_and_follow_it():
    start = {"a": {"start_channels": [6, "149/80"]}, "c": {"start_channels": [11, "36/40"]}}
    mesh = home({name: CHAIN.get(name, {}) | start.get(name, {}) for name in "abc"})
    assert [mesh.antenna(name, 1).channel[1:] for name in "abc"] == [(149, 80)] * 2 + [(149, 40)]
    assert [note.rpartition(" ")[2] for note in oddities(mesh.scenario)] == ["c"]
    mesh.kill_agent(mesh.by_name["a"])
    root = mesh.power("c", False).antenna("a", 1)
    mesh.air.join(root, root.mesh_id, Channel(5, 44, 80), mesh.now)
    mesh.run(1).power("c", True).run(5)
    assert {each.primary for each in mesh.channels(1)} == {44} and mesh.mbps > 100
    with pytest.raises(RadioError, match="WDS"):
        mesh.air.join(mesh.antenna("b", 1), "mesh", Channel(5, 149, 80), mesh.now)


def test_an_access_point_on_a_cable_is_no_peer_and_takes_air_where_it_is():
    def beside(channel):
        served = {"mesh_radios": [], "access_points": [{"radio": 1, "airtime": 0.5}]}
        routers = {"b": served | {"start_channels": [11, channel]}}
        return home(routers, cables=[{"a": "a", "b": "b"}], mode="observe")

    together, apart = beside("36/80"), beside("149/80")
    assert peers(together, "a", 1) == "c"
    assert together.mbps < 0.8 * apart.mbps
    assert [radio.channel for radio in take_snapshot(apart).routers[1].radios] == [11, 149]


def test_a_radio_that_only_serves_clients_is_not_the_anchor():
    mesh = home({name: {"mesh_radios": [1]} for name in "abc"})
    assert [port.interface for port in mesh.agent("a").radios] == ["mesh1", "mesh0"]
    assert (peers(mesh, "a", 0), peers(mesh, "a", 1)) == ("", "bc")


def test_radios_peer_where_they_start_on_one_primary():
    starts = {"a": ["36/80", "149/80"], "b": ["149/40"], "c": ["40/80"]}
    routers = {
        name: {"start_channels": each, "radio_count": len(each), "agent": False}
        for name, each in starts.items()
    }
    mesh = home(routers)
    assert [peers(mesh, "a", 0), peers(mesh, "a", 1), peers(mesh, "c", 0)] == ["", "b", ""]
    assert [router.radios[0].channel for router in take_snapshot(mesh).routers] == [36, 149, 40]


@pytest.mark.parametrize(
    ("channels", "keys", "mbps"),
    [(IN_2GHZ, {}, 237), (DUAL, {}, 117), (DUAL, {"start_channels": ["6/40"]}, 237)],
)
def test_2ghz_has_40_mhz_if_it_is_the_only_band_or_a_radio_starts_so(channels, keys, mbps):
    routers = line(2, radios=1, spacing=15, a=keys, b=keys)
    mesh = Mesh(routers, [("gateway", "b", 600)], standard="n", width_mhz=40, channels=channels)
    assert mesh.run(0.5).mbps == pytest.approx(mbps, rel=0.02)


@pytest.mark.parametrize(
    ("routers", "cause"),
    [
        ({"b": {"wds_parent": "z"}}, "no router 'z'"),
        ({"b": {"wds_parent": "b"}}, "circle"),
        (CHAIN | {"a": {"wds_parent": "c"}}, "circle"),
        ({"b": {"wds_parent": "a", "radio_count": 0}}, "no channel in common"),
        ({"b": {"mesh_radios": [2]}}, "no radio 2"),
        ({"b": {"start_channels": ["6"]}}, "needs as many"),
        ({"b": {"start_channels": ["6", "52/80"]}}, "52/80 does not fit"),
        ({"b": {"start_channels": ["6/80", "36"]}}, "6/80 does not fit"),
        ({"b": {"start_channels": ["6", "36/30"]}}, "width must be"),
        ({"b": {"start_channels": ["auto", "36"]}}, "such as 6, 52/80"),
    ],
)
def test_what_cannot_be_is_refused(routers, cause):
    with pytest.raises(ValidationError, match=cause):
        home(routers)
