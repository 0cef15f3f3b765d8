import json

import pytest

from meshtune_controller.scenario import Interferer
from meshtune_controller.snapshot import read_snapshot
from meshtune_emulation.cli import main
from meshtune_emulation.simulator.outcome import settle
from tests.agent.core.meshes import Mesh, line


def simulate(capsys, *words):
    assert main(["simulate", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("direction", [[], ["--downloads"]])
def test_auto_carries_far_more_than_static_and_with_less_delay(capsys, direction):
    mesh = ["grid:3x3", "--spacing=200", "--gateways=2", "--flows=7", "--mbps=15", *direction]
    static, auto = (simulate(capsys, *mesh, "--policy", policy) for policy in ("static", "auto"))
    assert auto["mbps"] > 1.3 * static["mbps"]
    assert auto["delay_ms"] < static["delay_ms"]
    assert static["moves"] == 0 and auto["settled_s"] < 60


def test_a_seed_gives_the_same_result_again(capsys):
    assert simulate(capsys, "street", "--seed=3") == simulate(capsys, "street", "--seed=3")


def test_a_snapshot_routes_every_flow_over_channels_that_both_ends_have(capsys, tmp_path):
    path = tmp_path / "snapshot.json"
    result = simulate(capsys, "village", "--seconds=25", "--snapshot", str(path))
    snapshot = read_snapshot(path)
    channels = {r.id: {radio.channel for radio in r.radios} for r in snapshot.routers}
    hops = [(r.id, hop) for r in snapshot.routers for route in r.routes.values() for hop in route]
    assert len(hops) >= 9
    assert all(hop.channel in channels[name] & channels[hop.via] for name, hop in hops)
    assert sum(flow.admitted_mbps for flow in snapshot.flows) == pytest.approx(
        result["mbps"], rel=0.15
    )


def test_a_settled_mesh_stays_put_and_then_gets_out_of_the_way_of_an_interferer():
    mesh = Mesh(line(3, radios=4), [("c", "gateway", 30), ("gateway", "b", 10)])
    before = settle(mesh).metrics.mbps
    assert settle(mesh, 300).moves == 0
    busiest = max(mesh.agent("a").radios[1:], key=lambda port: port.mbps).channel.primary
    mesh.air.set_interferer(Interferer(x=100, y=0, channel=busiest, duty=0.9))
    assert mesh.run(2).mbps < 0.9 * before < mesh.run(18).mbps


def test_timed_events_are_played_and_survived(capsys):
    assert simulate(capsys, "storm")["delivery"] > 0.95


def test_a_download_that_hidden_senders_choke_is_seen_to_want_more():
    """Its receiver counts only the little that arrives."""
    mesh = Mesh(line(2, spacing=250), [("gateway", "b", 8)])
    mesh.air.set_interferer(Interferer(x=400, y=0, channel=36, duty=0.6))
    assert mesh.run(3).mbps < 1.5
    assert mesh.run(20).mbps > 7


def test_observing_carries_what_the_mesh_does_with_no_agent(capsys):
    mesh = ["line:3", "--spacing=190", "--radios=2", "--flows=2", "--mbps=30", "--seconds=10"]
    observed = simulate(capsys, *mesh, "--mode=observe")
    alone = simulate(capsys, *mesh, "--policy=none")
    assert observed["mbps"] == alone["mbps"]
    assert alone["mbps"] > simulate(capsys, *mesh, "--policy=none", "--base-routing=anchor")["mbps"]
    assert observed["control_bytes_per_s"] > alone["control_bytes_per_s"] == 0


def test_mode_radios_moves_a_band_off_a_foreign_network_and_waits_to_see_it(capsys, tmp_path):
    scenario = {
        "standard": "ac",
        "width_mhz": 80,
        "channels": [36, 40, 44, 48, 149, 153, 157, 161],
        "routers": line(2, radios=1, spacing=80),
        "flows": [{"source": "gateway", "target": "b", "mbps": 400}],
        "interferers": [{"x": 40, "y": 120, "channel": n, "duty": 0.6} for n in (36, 44)],
    }
    path, saved = tmp_path / "mesh.json", tmp_path / "snapshot.json"
    path.write_text(json.dumps(scenario))
    before = simulate(capsys, str(path), "--mode=observe", "--seconds=10")
    after = simulate(capsys, str(path), "--mode=radios", "--snapshot", str(saved))
    assert after["mbps"] > 2 * before["mbps"] and after["moves"] >= 1
    assert after["simulated_s"] >= after["settled_s"] + 90
    assert all(router.radios[0].channel >= 149 for router in read_snapshot(saved).routers)
