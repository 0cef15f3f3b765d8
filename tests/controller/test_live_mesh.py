import pytest

from meshtune_controller.live_mesh import as_snapshot
from meshtune_controller.propagation import loss_matrix_db
from meshtune_controller.scenario import Scenario
from meshtune_controller.scenario_notes import UNHEARD
from tests.controller.monitor.rig import link, radio, status, uplink
from tests.controller.monitor.simulated import Watched, mesh


def test_a_running_mesh_gives_back_its_links_traffic_and_routes():
    street = mesh("street --mbps 3")
    snapshot = as_snapshot(Watched(street).run(30).statuses(), {"no1": (0, 0)}, [])
    assert [(r.id, r.gateway, r.radio_count) for r in snapshot.routers] == [
        (r.id, r.gateway, r.radio_count) for r in street.routers
    ]
    assert snapshot.channels == street.channels
    assert loss_matrix_db(snapshot)[1] == pytest.approx(loss_matrix_db(street)[1], abs=2.5)
    assert {(f.source, f.target, round(f.mbps)) for f in snapshot.flows} == {
        (f.source, f.target, 3) for f in street.flows
    }
    assert all(router.routes["gateway"] for router in snapshot.routers[1:])
    assert Watched(snapshot.scenario()).run(30).carried_mbps() == pytest.approx(6, rel=0.05)


def test_a_dual_band_mesh_gives_back_its_bands_and_widths():
    bands = [[1, 6, 11], [36, 40, 44, 48, 149, 153, 157, 161]]
    both = {"y": 0, "radio_count": 2, "radio_channels": bands}
    pair = Scenario(
        standard="ac",
        width_mhz=80,
        channels=[*bands[0], *bands[1]],
        routers=[{"id": "hub", "x": 0, "gateway": True} | both, {"id": "barn", "x": 40} | both],
        flows=[{"source": "barn", "mbps": 100}],
    )
    snapshot = as_snapshot(Watched(pair, "observe").run(10).statuses(), {}, [])
    assert (snapshot.standard, snapshot.width_mhz, snapshot.channels) == ("ac", 80, pair.channels)
    assert [(r.channel, r.width_mhz) for r in snapshot.routers[1].radios] == [(1, 20), (36, 80)]
    assert snapshot.routers[1].radio_channels == pair.routers[1].radio_channels


def test_an_access_point_on_a_cable_has_a_route_and_becomes_no_mesh_point():
    hub = {"id": "hub", "gateway": True, "radio_count": 0, "agent": False}
    served = {"id": "ap", "x": 0, "y": 0, "radio_count": 1, "mesh_radios": []}
    home = Scenario(standard="ac", routers=[hub, served], cables=[{"a": "hub", "b": "ap"}])
    (said,) = Watched(home, "observe").run(10).statuses()
    pair = [status(a, radios=[radio()], neighbours={b: 80}) for a, b in ("ab", "ba")]
    router, *_ = as_snapshot([said, *pair], {}, []).routers
    assert said.routed and (router.radio_count, router.mesh_radios) == (1, ())


@pytest.mark.parametrize(
    ("facts", "standard", "width_mhz", "channels"),
    [
        ({"channel": 36, "width_mhz": 40, "channels": [36, 149]}, "ac", 40, (36, 40, 149, 153)),
        ({"channel": 1, "width_mhz": 40, "channels": [1]}, "a", 20, (1,)),
        ({"channel": 1, "band": 6, "width_mhz": 320, "channels": [1]}, "ax", 160, range(197, 205)),
    ],
    ids=["a fixed width", "wide in 2.4 GHz", "Wi-Fi 7"],
)
def test_any_radio_becomes_the_nearest_that_a_scenario_has(facts, standard, width_mhz, channels):
    ends = [status(a, radios=[radio(**facts)], neighbours={b: 80}) for a, b in ("ab", "ba")]
    snapshot = as_snapshot(ends, {}, [])
    assert (snapshot.standard, snapshot.width_mhz) == (standard, width_mhz)
    assert snapshot.channels == tuple(channels)


def test_it_has_each_radios_own_channel_and_the_other_networks_that_were_found():
    ends = [
        status(a, radios=[radio(channel=n, channels=[36, 40, 44])], neighbours={b: 80}, foreign=f)
        for a, b, n, f in (("a", "b", 36, {36: 0.4, 44: 0.5}), ("b", "a", 40, {36: 0.3, 44: 0.0}))
    ]
    mesh = as_snapshot(ends, {}, notes := []).scenario()
    assert [router.start_channels for router in mesh.routers] == [("36",), ("40",)]
    assert [(each.channel, each.duty, *each.heard_dbm) for each in mesh.interferers] == [
        (44, 0.5, "a"),
        (36, 0.3, "a", "b"),
        (36, 0.1, "a"),
    ]
    assert mesh.listened and UNHEARD not in notes
    deaf = [end.model_copy(update={"foreign": {}}) for end in ends]
    assert as_snapshot(deaf, {}, notes).listened is False and UNHEARD in notes


def test_a_router_named_gateway_and_a_mesh_of_cables_still_load():
    statuses = [
        status("gateway", gateway=uplink()),
        status("shed", links=[link("gateway", None)], neighbours={"gateway": None, "gone": 80}),
    ]
    notes = []
    snapshot = as_snapshot(statuses, {}, notes)
    assert [(cable.a, cable.b) for cable in snapshot.cables] == [("gateway-1", "shed")]
    assert "'gateway-1'" in notes[0]
