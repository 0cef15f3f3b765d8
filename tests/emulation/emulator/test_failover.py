"""A next hop that dies without a word, and gateways that each do their own NAT."""

import os
import signal
import time

import pytest

from tests.emulation.inside import in_mesh, wait_for
from tests.emulation.streams import Pulse, Transfers

pytestmark = pytest.mark.live

DIAMOND = {
    "routers": [
        {"id": "gate", "x": 0, "y": 0, "gateway": True, "radio_count": 2},
        {"id": "north", "x": 190, "y": 60, "radio_count": 2},
        {"id": "south", "x": 190, "y": -90, "radio_count": 2},
        {"id": "leaf", "x": 380, "y": 0, "radio_count": 2},
    ]
}
TWO_EXITS = {
    "routers": [
        {"id": "west", "x": 0, "y": 0, "gateway": True, "exit_group": "west", "radio_count": 2},
        {"id": "house", "x": 100, "y": 0, "radio_count": 2},
        {"id": "east", "x": 330, "y": 0, "gateway": True, "exit_group": "east", "radio_count": 2},
    ],
    "flows": [{"source": "gateway", "target": "house", "mbps": 3}],
}


def outage_s(mesh, longest_s):
    """Cut the power of the relay that the leaf's traffic takes, and time both directions."""
    up = Pulse(mesh, "leaf", "internet", mesh.internet)
    down = Pulse(mesh, "internet", "leaf", mesh.routers["leaf"]["ipv4"])
    time.sleep(3)
    before = {name: sum(mesh.sent_bytes(name).values()) for name in ("north", "south")}
    time.sleep(1)
    relay = max(before, key=lambda name: sum(mesh.sent_bytes(name).values()) - before[name])
    began = time.monotonic()
    mesh.ask("router", router=relay, up=False)
    wait_for(lambda: min(up.arrivals[-1], down.arrivals[-1]) > began + 2, longest_s, "the failover")
    gaps = {"up": up.longest_gap_s(began), "down": down.longest_gap_s(began)}
    up.stop()
    down.stop()
    mesh.ask("router", router=relay, up=True)
    return gaps


def lose_a_next_hop(mesh):
    return outage_s(mesh, 20)


def starve_the_agents(mesh):
    pulse = Pulse(mesh, "leaf", "internet", mesh.internet)
    time.sleep(3)
    began, before = time.monotonic(), len(mesh.logs("link lost", "route lost"))
    pids = [mesh.agent_pid(name) for name in mesh.routers]
    for stall_s in (0.45, *[0.8] * 8):
        for number, pause_s in ((signal.SIGSTOP, stall_s), (signal.SIGCONT, 0.2)):
            for pid in pids:
                os.kill(pid, number)
            time.sleep(pause_s)
    return {
        "lost": mesh.logs("link lost", "route lost")[before:],
        "late": [record["router"] for record in mesh.logs("running late")],
        "outage": pulse.longest_gap_s(began),
    }


def lose_an_uplink(mesh):
    def exits():
        return [mesh.sent_bytes(name)["uplink"] for name in ("west", "east")]

    transfers = Transfers(mesh, ["house"] * 10, mbps_each=0.2)
    time.sleep(5)
    seen = {"download": mesh.ask("traffic")["mbps"], "resets": transfers.resets, "exits": exits()}
    transfers.stop()
    # The link stays up and keeps its route, so only the probes can tell.
    mesh.drop("west", "postrouting", "oifname uplink")
    seen["back after"] = wait_for(lambda: mesh.pings("house", mesh.internet), 20)
    return seen


def test_traffic_is_back_both_ways_within_one_and_a_half_seconds():
    gaps = in_mesh(DIAMOND, lose_a_next_hop)
    assert 0.3 < max(gaps.values()) < 1.5


def test_agents_that_keep_stalling_keep_their_links_and_say_that_they_are_late():
    seen = in_mesh(DIAMOND, starve_the_agents)
    assert seen["lost"] == [] and seen["outage"] < 0.7
    assert "leaf" in seen["late"]


def test_connections_keep_to_one_nat_gateway_until_its_uplink_fails():
    seen = in_mesh(TWO_EXITS, lose_an_uplink)
    west, east = seen["exits"]
    assert seen["resets"] == 0 and west > 50 * east
    assert seen["download"] == pytest.approx(3, rel=0.2)
    assert seen["back after"] < 8
