import math
from dataclasses import replace
from random import Random

import pytest

from meshtune_agent.core.model.readings import UplinkReading
from meshtune_agent.core.rates.uplink_watch import Rate
from tests.agent.core.meshes import Mesh, line

TCP = {"tcp": True}
UNANSWERED = UplinkReading(asked=frozenset("xyz"))


def two_gateways():
    ends = {"a": {"exit_group": "a"}, "d": {"gateway": True, "exit_group": "d"}}
    flows = [("gateway", name, 2, TCP) for name in "ab"]
    return Mesh(line(4, radios=1, **ends), flows).run(20)


def set_isp(mesh, works):
    mesh.by_name["a"].isp_works, mesh._traffic_settled = works, False


def learning(flows, mode="full", count=3, **uplink):
    mesh = Mesh(line(count, a=uplink), flows, mode=mode)
    unknown = replace(mesh.by_name["a"].node.exit, uplink_mbps=math.inf, uplink_up_mbps=math.inf)
    mesh.settings["a"] = {"exit": unknown}
    return mesh


def delivered(mesh):
    return [each.mbps for each in mesh.traffic.deliveries]


def test_homes_leave_a_dead_isp_and_its_gateway_finds_out_that_it_is_back():
    mesh = two_gateways()
    set_isp(mesh, False)
    mesh.run(1).run_to(lambda: min(delivered(mesh)) > 1.9, 12)
    assert mesh.next_hops("b") == {"c"} and mesh.next_hops("a") == {"b"}
    assert mesh.run_to(lambda: len(mesh.logs("uplink silent")) == 2, 75, step=1) > 60
    # Nothing passes an uplink that nobody uses.
    mesh.readings["a"] = {"uplink": UplinkReading()}
    set_isp(mesh, True)
    assert mesh.run_to(lambda: mesh.agent("a").feasibility.is_exit, 125, step=1) > 115
    del mesh.readings["a"]
    assert mesh.run(10).agent("a").feasibility.is_exit and min(delivered(mesh)) > 1.9


def test_a_wrong_verdict_on_the_only_gateway_leaves_its_homes_to_the_base_routing():
    mesh = Mesh(line(3), [("gateway", "c", 2, TCP), ("b", "gateway", 1)]).run(20)
    mesh.readings["a"] = {"uplink": UNANSWERED}
    cut_s = sum(min(delivered(mesh.run(0.25))) < 0.5 for _ in range(4 * 80)) / 4
    assert len(mesh.logs("uplink down")) == len(mesh.logs("uplink up")) == 1
    assert cut_s == 0
    del mesh.readings["a"]
    mesh.run_to(lambda: mesh.agent("a").feasibility.is_exit, 2)


@pytest.mark.parametrize(
    "seen",
    [
        lambda second: UplinkReading(),
        lambda second: UplinkReading(sent_mbps=5),
        lambda second: UplinkReading(asked=frozenset("xy")),
        lambda second: UNANSWERED._replace(answered=second % 5 == 0),
        lambda second: UNANSWERED if second % 10 == 0 else UplinkReading(),
    ],
    ids=["idle", "one-way", "dead hosts", "slow answers", "stray packets"],
)
def test_what_is_no_dead_isp(seen):
    mesh = Mesh(line(1))
    for second in range(70):
        mesh.readings["a"] = {"uplink": seen(second)}
        mesh.run(1)
    assert mesh.logs("uplink up") and not mesh.logs("uplink down")


@pytest.mark.parametrize("mode", ["full", "radios"])
def test_a_slow_uplink_is_learnt(mode):
    flows = [("gateway", name, 20, TCP) for name in "bc"]
    mesh = learning(flows, mode, uplink_mbps=4).run(45)
    shown = mesh.agent("a").settings.exit
    assert (shown.uplink_mbps, shown.uplink_up_mbps) == pytest.approx((4, 1000), rel=0.03)
    assert sum(delivered(mesh)) > 3.9


def test_a_learnt_rate_is_shared_fairly_and_follows_the_line_upward():
    mesh = learning([("b", "gateway", 7), ("c", "gateway", 1.5)], uplink_mbps=3).run(60)
    assert delivered(mesh) == pytest.approx([1.5, 1.5], rel=0.12)
    node = mesh.by_name["a"].node
    node.exit, mesh._traffic_settled = replace(node.exit, uplink_up_mbps=6), False
    mesh.run_to(lambda: sum(delivered(mesh)) > 5.9, 10)
    assert mesh.run(30).agent("a").uplink.up.learnt_mbps == pytest.approx(6, rel=0.03)


@pytest.mark.parametrize("mode", ["full", "radios"])
@pytest.mark.parametrize(
    "flow",
    [("gateway", "d", 100, TCP), ("d", "gateway", 100, TCP), ("gateway", "d", 3, TCP)],
    ids=["download", "upload", "stream"],
)
def test_neither_the_mesh_nor_a_stream_passes_for_the_uplink(flow, mode):
    mesh = learning([flow], mode, count=4).run(3)
    supplies = [min(mesh.run(1).agent("a").uplink.supply) for _ in range(60)]
    assert min(supplies) == 1000 and delivered(mesh)[0] > 2


def test_a_given_rate_stays():
    rate = Rate(50)
    for _ in range(30):
        rate.learn(5, lossy=True, held_back=False)
    assert (rate.mbps, rate.learnt_mbps) == (50, None)


def test_traffic_that_is_held_to_the_rate_never_lowers_it_and_soon_fills_a_faster_line():
    rate, rng = Rate(math.inf), Random(1)
    for line_mbps in (10, 80):
        passed = []
        for _ in range(600):
            passed.append(min(line_mbps, rate.mbps) * rng.uniform(0.93, 1))
            rate.learn(passed[-1], lossy=True, held_back=False)
        assert min(passed[5:]) > 0.9 * line_mbps
        assert rate.learnt_mbps == pytest.approx(line_mbps, rel=0.05)
    for _ in range(600):
        rate.learn(20, lossy=True, held_back=False)
    assert rate.mbps > 80
