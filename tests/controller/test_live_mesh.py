import pytest

from meshtune_controller.live_mesh import as_snapshot
from meshtune_controller.propagation import loss_matrix_db
from tests.controller.monitor.rig import link, status, uplink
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


def test_a_router_named_gateway_and_a_mesh_of_cables_still_load():
    statuses = [
        status("gateway", gateway=uplink()),
        status("shed", links=[link("gateway", None)], neighbours={"gateway": None, "gone": 80}),
    ]
    notes = []
    snapshot = as_snapshot(statuses, {}, notes)
    assert [(cable.a, cable.b) for cable in snapshot.cables] == [("gateway-1", "shed")]
    assert "'gateway-1'" in notes[0]
