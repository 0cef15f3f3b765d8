"""`auto` on real traffic: moves under a TCP transfer, cables, and the shaper."""

import time

import pytest

from tests.emulation.inside import in_mesh, wait_for
from tests.emulation.streams import Transfers, flood_mbps

pytestmark = [pytest.mark.live, pytest.mark.long]

SCENARIO = {
    "routers": [
        {"id": "gate", "x": 0, "y": 0, "gateway": True},
        {"id": "relay", "x": 190, "y": 0},
        {"id": "leaf", "x": 380, "y": 0},
        # Both have a good radio link to the gateway, and a faster way by cable.
        {"id": "wired", "x": -60, "y": 0},
        {"id": "annex", "x": 0, "y": 60},
        {"id": "switch", "radio_count": 0, "agent": False},
    ],
    "cables": [
        {"a": "wired", "b": "gate"},
        {"a": "annex", "b": "switch"},
        {"a": "switch", "b": "gate"},
    ],
}


def experiments(mesh):
    def moves():
        records = mesh.logs("link moved", "cell moved")
        return [record for record in records if record["router"] in ("gate", "relay", "leaf")]

    def busy_free_channels():
        """The busiest first."""
        radios = list(mesh.ask("read", router="relay").values())[1:]
        loads = [(sum(s[2] + s[3] for s in radio[5]), radio[0]) for radio in radios]
        return [channel for mbps, channel in sorted(loads, reverse=True) if mbps > 0.5]

    transfer = Transfers(mesh, ["leaf"])
    wait_for(lambda: len(moves()) >= 2, 40, "the first moves")
    for _ in range(8):
        time.sleep(2)
        if (count := len(moves())) >= 5:
            break
        wait_for(busy_free_channels, 60, "traffic on a free radio")
        channel, *_ = busy_free_channels() or [None]
        if channel is None:
            continue
        mesh.ask("interferer", id=str(channel), x=190, y=20, channel=channel, duty=0.8)

        # Where its other links are enough, a router leaves the channel with no move.
        def is_left(count=count, channel=channel):
            return len(moves()) > count or channel not in busy_free_channels()

        wait_for(is_left, 40, "a way around the interferer")
    time.sleep(2)
    seen = {"resets": transfer.resets, "stall": transfer.longest_stall_s, "moves": moves()}
    seen["megabytes"] = transfer.received_bytes / 1e6
    transfer.stop()

    # babeld is slow to trust a new route.
    wait_for(lambda: mesh.logs("standing aside"), 120, "the cable route")
    pairs = [(name, "internet", mesh.internet) for name in ("wired", "annex")]
    seen["by cable"] = flood_mbps(mesh, pairs, mbps=40)
    flood_mbps(mesh, [("leaf", "internet", mesh.internet)], warm_up=3, seconds=1)
    seen["shaper"] = mesh.sh("leaf", "tc -s qdisc show dev meshtune-ifb root")
    return seen


@pytest.fixture(scope="module")
def seen():
    return in_mesh(SCENARIO, experiments)


def test_a_tcp_transfer_runs_through_five_moves_on_its_path(seen):
    assert len(seen["moves"]) >= 5
    assert seen["resets"] == 0
    assert seen["stall"] < 2
    assert seen["megabytes"] > 5


def test_each_move_says_what_changed_why_and_on_what_figures(seen):
    for move in seen["moves"]:
        assert move["why"].startswith("undone") or (move["why"] and move["gain_mbps"] > 0)
        assert {"channel", "was", "interface", "peers", "busy"} <= move.keys()


def test_a_faster_cable_path_is_kept_with_or_without_an_agent_on_it(seen):
    # No radio link carries 25 Mb/s.
    assert min(seen["by cable"]) > 33


def test_an_overloaded_source_is_held_back_by_a_real_shaper(seen):
    # It need not drop: the sender is on the router, and a full socket holds it back first.
    assert "htb" in seen["shaper"] and "overlimits 0 " not in seen["shaper"]
