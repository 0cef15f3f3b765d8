import pytest

from meshtune_controller.generators import random_mesh
from meshtune_controller.scenario import Scenario
from meshtune_emulation.comparison.contenders import start_simulation
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.snapshots import take_snapshot


def street(routers=3, **parts):
    row = [{"id": f"r{i}", "x": 150 * i, "y": 0, "gateway": not i} for i in range(routers)]
    return Scenario.model_validate({"routers": row} | parts)


def run(scenario):
    simulation = start_simulation(scenario, "ropim", seed=1)
    return settle(simulation), take_snapshot(simulation)


def channels_used(snapshot):
    return {h.channel for r in snapshot.routers for hops in r.routes.values() for h in hops}


@pytest.mark.parametrize(("source", "target"), [("r2", "gateway"), ("gateway", "r2"), ("r2", "r1")])
def test_carries_more_than_one_channel_could_with_no_control_traffic(source, target):
    outcome, _ = run(street(flows=[{"source": source, "target": target, "mbps": 21}]))
    assert outcome.metrics.mbps > 18
    assert outcome.control_bytes_per_s == 0 and outcome.settled_s == 1


def test_keeps_off_a_channel_with_a_known_interferer():
    jammers = [{"x": 150, "y": 10, "channel": c, "duty": 0.9} for c in (36, 40)]
    _, snapshot = run(street(flows=[{"source": "r2", "mbps": 10}], interferers=jammers))
    assert channels_used(snapshot).isdisjoint({36, 40})


def test_admits_no_more_than_its_paths_carry():
    outcome, snapshot = run(street(2, flows=[{"source": "r1", "mbps": 500}]))
    assert snapshot.flows[0].admitted_mbps == pytest.approx(outcome.metrics.mbps, rel=0.05)


def test_its_paths_stay_fixed_when_a_relay_fails_and_return_with_it():
    flows = [{"source": "r3", "mbps": 3}]
    down = [{"at_s": 5, "action": "router_down", "target": r} for r in ("r1", "r2")]
    up = [event | {"at_s": 10, "action": "router_up"} for event in down]
    assert run(street(4, flows=flows, events=down))[0].metrics.delivery == 0
    assert run(street(4, flows=flows, events=down + up))[0].metrics.delivery > 0.99


@pytest.mark.parametrize("radios", [1, 2, 4])
@pytest.mark.parametrize("downloads", [False, True])
def test_delivers_a_light_load_through_several_gateways(radios, downloads):
    mesh = random_mesh(15, seed=2, gateways=3, mbps=0.3, radios=radios, downloads=downloads)
    outcome, snapshot = run(mesh)
    assert outcome.metrics.delivery > 0.98
    assert all(router.radios[0].channel == 36 for router in snapshot.routers)


def test_a_router_out_of_reach_delivers_nothing():
    routers = [{"id": "a", "x": 0, "y": 0, "gateway": True}, {"id": "b", "x": 9000, "y": 0}]
    scenario = Scenario.model_validate({"routers": routers, "flows": [{"source": "b", "mbps": 1}]})
    assert run(scenario)[0].metrics.mbps == 0
