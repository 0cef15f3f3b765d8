from random import Random

import pytest

from meshtune_controller.generators import random_mesh, with_hardware
from meshtune_controller.scenario import Flow, Scenario
from meshtune_emulation.comparison.bound import upper_bound
from meshtune_emulation.layout import lay_out
from meshtune_emulation.medium.air import Air
from tests.benchmarks.bound import carried

# Under 802.11a.
TOP_MBPS = 24.5


def line(count, spacing_m, radios, flows, gateway=None, **more):
    routers = [
        {"id": f"r{i}", "x": spacing_m * i, "y": 0, "radio_count": radios} for i in range(count)
    ]
    routers[0] |= {"gateway": True} | (gateway or {})
    return Scenario.model_validate({"routers": routers, "flows": flows} | more)


def download(target, mbps=100):
    return {"source": "gateway", "target": target, "mbps": mbps}


@pytest.mark.parametrize("radios", [1, 2])
def test_a_gateway_sends_no_more_than_its_radios_can(radios):
    mesh = line(3, 20, radios, [download("r1", 100), download("r2", 300)])
    assert upper_bound(mesh) == pytest.approx((radios * TOP_MBPS, radios * TOP_MBPS / 400))


def test_uplinks_cables_and_offers_limit_each_direction():
    flows = [download("r1"), {"source": "r1", "mbps": 100}, download("r2", 1)]
    cables = [{"a": "r0", "b": "r1", "mbps": 50}, {"a": "r1", "b": "r2"}]
    slow = line(3, 5000, 0, flows, {"uplink_mbps": 30, "uplink_up_mbps": 4}, cables=cables)
    assert upper_bound(slow) == pytest.approx((34, 0.04))
    assert upper_bound(line(3, 5000, 0, flows, cables=cables)) == pytest.approx((100, 50 / 101))


def test_senders_that_hear_each_other_share_the_channels_that_there_are():
    one, two = (
        line(2, 50, 2, [{"source": "r1", "mbps": 99}], channels=c) for c in ([36], [36, 40])
    )
    assert TOP_MBPS <= upper_bound(one).mbps < 1.5 * TOP_MBPS < upper_bound(two).mbps


def test_further_channels_are_of_no_use_to_a_chain_with_one_radio():
    few, many = (line(5, 100, 1, [download("r4")], channels=c) for c in ([36], [36, 40, 44]))
    assert upper_bound(few) == pytest.approx(upper_bound(many))
    assert upper_bound(many).mbps < 0.7 * TOP_MBPS


def test_a_router_out_of_reach_gets_nothing_and_fading_has_no_bound():
    assert upper_bound(line(2, 5000, 1, [download("r1")])) == (0, 0)
    assert upper_bound(line(2, 50, 1, [download("r1")], fading_db=2)) is None


@pytest.mark.parametrize("standard", ["a", "ac"])
def test_whatever_the_medium_delivers_is_within_it(standard):
    shares = []
    for seed in range(12):
        rng = Random(seed)
        mesh = random_mesh(
            5, seed=seed, radios=rng.choice([1, 2]), side_m=rng.choice([40, 150, 300])
        )
        channels = (36, 40, 44, 48)[: rng.choice([1, 2, 4])]
        mesh = with_hardware(mesh.model_copy(update={"channels": channels}), standard)
        air = Air(mesh, lay_out(mesh), rng)
        for antenna in air.antennas.values():
            air.join(antenna, "mesh", rng.choice(antenna.radio.channels[:4]), 0)
            air.set_power(antenna, rng.choice([10, 15, 20, 20]))
        air.advance(5)
        links = [(a, b) for a in air.antennas.values() for b in air.peers(a)]
        chosen = rng.sample(links, min(len(links), 1 + seed % 5))
        fates = air.carry(
            {(a, b): rng.uniform(0.3, 1) * air.peers(a)[b].capacity_mbps for a, b in chosen}
        )
        flows = tuple(
            Flow(source=a.node.name, target=b.node.name, mbps=2 * fate.mbps * fate.passed)
            for (a, b), fate in fates.items()
        )
        shares.append(2 * upper_bound(mesh.model_copy(update={"flows": flows})).least_share)
    # And some of it comes close.
    assert 1 - 1e-6 <= min(shares) < 1.25


@pytest.mark.parametrize(
    ("policy", "radios", "downloads"),
    [("none", 1, False), ("ropim", 2, False), ("glcp", 1, True), ("auto", 2, True)],
)
def test_no_policy_exceeds_it(policy, radios, downloads):
    mesh = random_mesh(5, seed=radios, flows=4, mbps=20, radios=radios, downloads=downloads)
    bound = upper_bound(mesh)
    mbps, least_share = carried(mesh, policy, 1, 25)
    assert bound.mbps / 3 < mbps <= bound.mbps * 1.001
    assert least_share <= bound.least_share * 1.001
