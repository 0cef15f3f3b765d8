"""Real TCP, on and off, through the emulated radios' queues and uplinks."""

import pytest

from meshtune_agent.core.model.readings import Station
from meshtune_emulation.cli import main
from tests.emulation.inside import emulate, in_mesh, wait_for


def router(name, x, y=0, **keys):
    return {"id": name, "x": x, "y": y, "radio_count": 1, "agent": False} | keys


def download(target, mbps=100, **keys):
    return {"source": "gateway", "target": target, "mbps": mbps, "tcp": True} | keys


@pytest.fixture(scope="module")
def result():
    """Three gateways, out of each other's hearing, and each behind its own NAT."""
    routers = [
        router("mast", 0, gateway=True, exit_group="fibre"),
        # Were these peers, a lost hello could make babeld send one's traffic through the other.
        router("near", 0, -110),
        router("far", 0, 250),
        router("dsl", 5000, gateway=True, exit_group="dsl", uplink_mbps=6, uplink_up_mbps=2),
        router("down", 5050),
        router("off", 5000, 50),
        router("shop", 9000, gateway=True, exit_group="shop", uplink_up_mbps=2),
        router("up", 9050),
        router("bursty", 9000, 50),
    ]
    flows = [
        *map(download, ("near", "far", "down")),
        download("off", on_s=0.1, off_s=1e7),
        download("bursty", 4, on_s=1, off_s=1),
        {"source": "up", "mbps": 100, "tcp": True},
    ]
    options = ["--seconds=14", "--measure-from=4", "--call=far", "--congestion=reno"]
    return emulate({"routers": routers, "flows": flows}, "--json", *options)


@pytest.mark.live
def test_stations_of_one_radio_fill_it_and_get_about_equal_airtime(result):
    near, far = result["homes"]["near"]["mbps"] / 24.5, result["homes"]["far"]["mbps"] / 12.3
    assert near + far == pytest.approx(1, abs=0.25) and min(near, far) > 0.3


@pytest.mark.live
def test_a_full_radio_keeps_its_queue_short_and_lets_a_call_through(result):
    assert result["homes"]["far"]["delay_ms"] < 60 and result["homes"]["far"]["ping_ms"] < 20
    assert result["calls"]["far"]["loss"] <= 0.01


@pytest.mark.live
def test_an_uplink_has_a_rate_in_each_direction(result):
    assert result["homes"]["down"]["mbps"] == pytest.approx(6, rel=0.2)
    assert result["homes"]["up"]["mbps"] == pytest.approx(2, rel=0.2)


@pytest.mark.live
def test_a_flow_sends_only_while_it_is_on(result):
    assert result["homes"]["off"]["mbps"] == 0
    assert 0.4 < result["homes"]["bursty"]["mbps"] < 3.6


def readings(mesh):
    def station(router):
        _, _, _, _, _, stations, *_ = mesh.ask("read", router=router)["mesh0"]
        return Station._make(stations[0])

    signal_dbm = station("a").signal_dbm
    wait_for(lambda: station("gw").drop_share > 0, 20, "a drop at the sender")
    wait_for(lambda: station("a").signal_dbm != signal_dbm, 20, "a fade")
    return station("a").drop_share


@pytest.mark.live
def test_an_agent_reads_the_fades_and_the_drops_of_the_real_queue():
    scenario = {"routers": [router("gw", 0, gateway=True), router("a", 80)], "fading_db": 3}
    assert in_mesh(scenario | {"flows": [download("a")]}, readings, "--congestion=reno") == 0


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["emulate", "street", "--call=nobody"], "no such router"),
        (["emulate", "street", "--measure-from=5"], "needs --seconds"),
        (["simulate", "street", "--measure-from=5", "--seconds=5"], "needs --seconds"),
    ],
)
def test_a_measurement_that_cannot_be_made_is_refused(capsys, words, complaint):
    assert main(words) == 2 and complaint in capsys.readouterr().err
