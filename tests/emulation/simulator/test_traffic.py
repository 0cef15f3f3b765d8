from functools import partial

import numpy as np
import pytest

from meshtune_agent.policies.catalogue import load_policy
from meshtune_controller.scenario import Scenario
from meshtune_emulation.medium.fading import fades_db
from meshtune_emulation.simulator.outcome import settle
from meshtune_emulation.simulator.simulation import Simulation
from meshtune_emulation.simulator.snapshots import take_snapshot
from meshtune_emulation.simulator.tcp import TcpSender
from tests.agent.core.meshes import line


def simulation(routers, flows, policy="static", **keys):
    scenario = Scenario.model_validate({"routers": routers, "flows": flows} | keys)
    return Simulation(scenario, partial(load_policy, policy), seed=1)


def delivered(mesh, seconds=10):
    settle(mesh, seconds)
    return [each.mbps for each in mesh.traffic.deliveries]


def download(target, mbps, **keys):
    return {"source": "gateway", "target": target, "mbps": mbps} | keys


@pytest.mark.parametrize("tcp", [False, True])
@pytest.mark.parametrize("backbone", [False, True])
@pytest.mark.parametrize(("up_mbps", "expected"), [(None, [5, 5]), (2, [5, 2])])
def test_an_uplink_binds_each_direction(tcp, backbone, up_mbps, expected):
    routers = line(2, a={"uplink_mbps": 5, "uplink_up_mbps": up_mbps})
    routers += [{"id": "far", "x": 5000, "y": 0, "gateway": True}] * backbone
    flows = [download("b", 8, tcp=tcp), {"source": "b", "mbps": 8, "tcp": tcp}]
    assert delivered(simulation(routers, flows)) == pytest.approx(expected, rel=0.02)


def test_tcp_takes_what_it_wants_within_seconds_and_no_more():
    assert delivered(simulation(line(2), [download("b", 14, tcp=True)]), 2) == pytest.approx([14])


def test_tcp_flows_fill_a_link_and_share_it_whatever_they_want():
    mesh = simulation(line(2), [download("b", 30, tcp=True), download("b", 900, tcp=True)])
    (full,) = delivered(simulation(line(2), [download("b", 60)]))
    assert delivered(mesh, 30) == pytest.approx([full / 2, full / 2], rel=0.05)
    assert all(each.mbps > 0.9 * each.admitted_mbps for each in mesh.traffic.deliveries)


def test_tcp_does_not_collapse_on_a_chain_where_udp_does():
    routers = line(6, radios=1, spacing=200)
    udp, tcp = (
        settle(simulation(routers, [download("f", 50, tcp=tcp)]), 40, measure_from_s=20)
        for tcp in (False, True)
    )
    assert tcp.metrics.mbps > max(udp.metrics.mbps, 1)


def test_every_policy_meets_the_same_traffic_and_the_same_fades():
    def seen(policy):
        flows = [download(name, 30, on_s=3, off_s=3) for name in "bc"]
        mesh, history = simulation(line(3), flows, policy, fading_db=3), []
        a, b = (mesh.by_name[name].node for name in "ab")
        for now in range(30):
            mesh.run_until(now)
            sender, receiver = mesh.air.antennas[a, "mesh0"], mesh.air.antennas[b, "mesh0"]
            loss_db = sender.sending_dbm - mesh.air.peers(receiver)[sender].signal_dbm
            history.append((round(loss_db), *(d.wanted_mbps for d in mesh.traffic.deliveries)))
        return history

    history = seen("static")
    assert history == seen("auto")
    assert all(len(set(column)) > 1 for column in zip(*history, strict=True))


def test_fades_have_their_deviation_and_change_slowly():
    steps = fades_db(30, 3.0, seed=1)
    fades = np.array([next(steps) for _ in range(200)])
    assert (fades == fades.transpose(0, 2, 1)).all()
    links = fades[:, *np.triu_indices(30, 1)]
    assert (links.mean(), links.std()) == pytest.approx((0, 3), abs=0.1)
    assert (links[6:] * links[:-6]).mean() / 9 == pytest.approx(1 / np.e, abs=0.05)


def test_starving_is_counted_only_while_a_flow_is_on_and_from_when_it_is_measured():
    flows = [download("b", 1), download("c", 1), download("c", 1, on_s=0.1, off_s=1e7)]
    events = [{"at_s": 30, "action": "router_down", "target": "c"}]
    outcome = settle(simulation(line(3), flows, events=events), 40, measure_from_s=20)
    assert outcome.starved == pytest.approx(0.25, abs=0.03)
    assert outcome.metrics.mbps == pytest.approx(1.5, abs=0.06)


def test_moves_before_the_measurement_are_left_out():
    flows = [download("b", 30), download("c", 30)]
    whole, late = (settle(simulation(line(3), flows, "auto"), 90, None, s) for s in (0, 80))
    assert whole.moves_per_router_hour == pytest.approx(whole.moves / 3 * 40, abs=0.01)
    assert whole.moves > late.moves == 0


def test_a_snapshot_keeps_the_kind_of_each_flow_and_the_route_of_one_that_is_off():
    mesh = simulation(line(2), [download("b", 5, tcp=True, on_s=0.1, off_s=1e7)], fading_db=2)
    mesh.run_until(5)
    snapshot = take_snapshot(mesh)
    assert [(f.tcp, f.on_s, f.admitted_mbps) for f in snapshot.flows] == [(True, 0.1, 0)]
    assert snapshot.routers[0].routes["b"] and snapshot.fading_db == 2


def test_a_starved_tcp_flow_does_not_swing_between_a_full_queue_and_an_empty_one():
    sender, rates_mbps = TcpSender(), []
    for _ in range(40):
        sender.adapt(sender.mbps, min(sender.mbps, 0.22), 0.5 if sender.mbps > 0.22 else 0.0)
        rates_mbps.append(sender.mbps)
    assert 0.22 < min(rates_mbps[20:]) <= max(rates_mbps[20:]) < 0.28


def test_a_reading_counts_the_drops_of_both_halves_of_its_second():
    air = simulation(line(2, radios=1), []).air
    a, b = air.antennas.values()
    shares = []
    for mbps in (30, 5, 5):
        air.carry({(a, b): mbps})
        shares.append(air.read(a).stations[0].drop_share)
    assert shares == pytest.approx([0.49, 0.42, 0], abs=0.02)
