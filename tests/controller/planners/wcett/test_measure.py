import pytest

from meshtune_agent.core.model.readings import goodput_mbps
from meshtune_agent.radio.rates import OFDM_CURVE
from meshtune_controller.planners.wcett.measure import MAX_PATHS_PER_FLOW, measure_paths
from meshtune_controller.snapshot import Snapshot

RADIOS = [{"channel": 36, "power_dbm": 20}, {"channel": 40, "power_dbm": 10}]
TO_G = {"via": "g", "channel": 36}


def _measure(far_hops, near_hops=(TO_G,)):
    routers = [
        {"id": "g", "x": 0, "y": 0, "gateway": True, "radios": RADIOS},
        {"id": "near", "x": 100, "y": 0, "radios": RADIOS, "routes": {"gateway": near_hops}},
        {"id": "far", "x": 200, "y": 0, "radios": RADIOS, "routes": {"gateway": far_hops}},
    ]
    snapshot = Snapshot.model_validate(
        {"routers": routers, "flows": [{"source": "far", "mbps": 1}]}
    )
    return measure_paths(snapshot, beta=0.7)


def test_a_change_of_channel_lowers_wcett_and_lower_power_raises_ett():
    same, mixed = _measure(
        [{"via": "near", "channel": 36, "weight": 3}, {"via": "near", "channel": 40}]
    )
    # 100 m leaves an SNR of 21.3 dB at full power.
    fast, slow = (1.05 * 12 / goodput_mbps(OFDM_CURVE, snr_db) for snr_db in (21.3, 11.3))
    assert fast < slow
    assert (same.share, same.etx, same.ett_ms) == pytest.approx((0.75, 2.1, 2 * fast))
    assert same.wcett_ms == pytest.approx(2 * fast)
    assert mixed.wcett_ms == pytest.approx(0.3 * (fast + slow) + 0.7 * slow)


def test_measured_figures_replace_the_models():
    (path,) = _measure([TO_G | {"etx": 2, "capacity_mbps": 120}])
    assert (path.etx, path.ett_ms) == pytest.approx((2, 0.2))


@pytest.mark.parametrize(
    ("near_hops", "fault"),
    [
        ([], "no route at near"),
        ([{"via": "far", "channel": 36}], "a loop at far"),
        ([{"via": "g", "channel": 44}], "no link from near to g"),
    ],
)
def test_a_broken_path_says_where(near_hops, fault):
    (path,) = _measure([{"via": "near", "channel": 36}], near_hops)
    assert (path.fault, path.wcett_ms) == (fault, None)


@pytest.mark.parametrize("weight", [1, 2])
def test_a_flow_that_splits_at_every_hop_gives_only_a_few_paths(weight):
    routers = [{"id": "0", "x": 0, "y": 0, "gateway": True, "radios": RADIOS}]
    for i in range(1, 40):
        hops = [{"via": i - 1, "channel": 36, "weight": weight}, {"via": i - 1, "channel": 40}]
        routers.append(
            {"id": i, "x": 50 * i, "y": 0, "radios": RADIOS, "routes": {"gateway": hops}}
        )
    snapshot = Snapshot.model_validate({"routers": routers, "flows": [{"source": 39, "mbps": 1}]})
    paths = measure_paths(snapshot, beta=0.7)
    assert 1 <= len(paths) <= MAX_PATHS_PER_FLOW
    assert paths[0].routers[-1] == "0"
