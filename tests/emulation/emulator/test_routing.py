"""The agents' routes in a real kernel, above a real babeld."""

import os
import re
import signal
import socket
import time
from pathlib import Path

import pytest

from tests.emulation.inside import in_mesh, wait_for
from tests.emulation.streams import Pulse

pytestmark = pytest.mark.live

LINKS = "leaf-left leaf-right left-north left-south right-gate north-gate south-gate"
SCENARIO = {
    "routers": [
        {"id": name, "radio_count": 2, "gateway": name == "gate"}
        for name in ("gate", "north", "south", "left", "right", "leaf")
    ],
    "links": [
        # The slow link keeps `right` as far from the gateway as `left` is.
        {"a": a, "b": b, "signal_dbm": -86 if (a, b) == ("right", "gate") else -60}
        for a, b in (link.split("-") for link in LINKS.split())
    ],
}
CONNECTIONS = 1500
SPLIT_AT = ("left", "right", "north", "south")


def split(mesh, sender, address):
    """The share of many connections that each router forwards."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    sock = mesh.socket(sender, family)

    def forwarded():
        snmp = "Ip6OutForwDatagrams /{print $2}' /proc/net/snmp6"
        query = snmp if ":" in address else "^Ip: [0-9]/{print $7}' /proc/net/snmp"
        return {name: int(mesh.sh(name, f"awk '/{query}")) for name in SPLIT_AT}

    before = forwarded()
    for port in range(30000, 30000 + CONNECTIONS):
        sock.sendto(b"x", (address, port))
        time.sleep(0.0002)
    time.sleep(0.2)
    return {name: (count - before[name]) / CONNECTIONS for name, count in forwarded().items()}


def on_babeld(mesh, router):
    """Whether the router's own traffic leaves by the anchor, and is answered."""
    before = mesh.sent_bytes(router)
    answered = " 0% packet loss" in mesh.sh(
        router, f"ping -c3 -i0.01 -W0.3 -s1400 {mesh.internet}", check=False
    )
    return answered and mesh.sent_bytes(router)["mesh0"] - before["mesh0"] > 4200


def kernel_state(mesh, router):
    commands = [
        *(f"ip {v} rule; ip {v} route show table all proto 201" for v in ("-4", "-6")),
        "nft list tables; tc qdisc; cat /proc/sys/net/ipv?/fib_multipath_hash_*",
    ]
    return mesh.sh(router, "; ".join(commands))


def experiments(mesh):
    def settled():
        wide = (mesh.sh(name, "ip route show table 202", check=False) for name in ("leaf", "left"))
        return all(routes.count("dev mesh1") == 2 for routes in wide)

    wait_for(settled, 30, "both splits")
    for name in ("internet", "leaf"):
        mesh.drop(name, "input", f"udp dport 30000-{30000 + CONNECTIONS}")
    leaf = mesh.routers["leaf"]

    def gate_has_heard():
        """Of both splits. An idle mesh passes such news on at a hop every second or two."""
        route = mesh.sh("gate", f"ip route show table all proto 201 match {leaf['ipv4']}")
        weights = sorted(map(int, re.findall(r"weight (\d+)", route)))
        return weights == pytest.approx([17.5, 30, 52.5], abs=2)

    wait_for(gate_has_heard, 15, "the downloads' weights")
    seen = {
        "up 4": split(mesh, "leaf", mesh.internet),
        "up 6": split(mesh, "leaf", mesh.internet6),
        "down 4": split(mesh, "internet", leaf["ipv4"]),
        "down 6": split(mesh, "internet", leaf["ipv6"]),
        "tuned": not on_babeld(mesh, "north"),
    }

    before = kernel_state(mesh, "south")
    mesh.sh("south", "ip route flush table 202; ip -6 rule del pref 32765; nft flush ruleset")
    mesh.sh("south", "echo 0 > /proc/sys/net/ipv4/fib_multipath_hash_policy")
    wait_for(lambda: kernel_state(mesh, "south") == before, 15, "the repair")
    seen["repairs"] = [record["router"] for record in mesh.logs("kernel state put back")]

    pulses = [
        Pulse(mesh, "leaf", "internet", mesh.internet),
        Pulse(mesh, "internet", "leaf", leaf["ipv4"]),
    ]
    began = time.monotonic()
    os.kill(mesh.agent_pid("north"), signal.SIGKILL)
    os.kill(mesh.agent_pid("south"), signal.SIGSTOP)
    os.kill(
        int(Path(mesh.routers["right"]["directory"], "mosquitto.pid").read_text()), signal.SIGKILL
    )
    wait_for(lambda: on_babeld(mesh, "north"), 10)
    seen["killed"] = time.monotonic() - began
    wait_for(lambda: on_babeld(mesh, "south"), 10)
    seen["frozen"] = time.monotonic() - began
    os.kill(mesh.agent_pid("south"), signal.SIGCONT)
    mesh.ask("start_agent", router="north")
    wait_for(lambda: not on_babeld(mesh, "north") and not on_babeld(mesh, "south"), 30)
    wait_for(settled, 30, "both splits again")
    seen["outage"] = max(pulse.longest_gap_s(began) for pulse in pulses)
    seen["broker restarts"] = [record["router"] for record in mesh.logs("broker stopped")]

    mesh.ask("join", router="right", interface="mesh1", mesh_id="elsewhere", channel=48)
    os.kill(mesh.agent_pid("right"), signal.SIGTERM)
    wait_for(lambda: mesh.agent_pid("right") is None, 15, "the stop")
    seen["after a stop"] = kernel_state(mesh, "right")
    seen["untouched"] = kernel_state(mesh, "internet")
    wait_for(lambda: "mesh1" in mesh.ask("read", router="right"), 5)
    seen["radio"] = mesh.ask("read", router="right")["mesh1"][:3]
    seen["programs"] = os.popen("ip netns pids right | xargs ps -o comm= -p").read().split()
    return seen


@pytest.fixture(scope="module")
def seen():
    policy = f"{Path(__file__).with_name('fixed_split.py')}:FixedSplit"
    return in_mesh(SCENARIO, experiments, "--policy", policy)


@pytest.mark.parametrize("traffic", ["up 4", "up 6", "down 4", "down 6"])
def test_two_splits_in_a_row_both_follow_their_weights(seen, traffic):
    expected = {"left": 0.7, "right": 0.3, "north": 0.7 * 0.25, "south": 0.7 * 0.75}
    assert seen[traffic] == pytest.approx(expected, abs=0.06)


def test_what_others_disturb_is_put_back_and_logged(seen):
    assert set(seen["repairs"]) == {"south"}


@pytest.mark.parametrize("fate", ["killed", "frozen"])
def test_traffic_returns_to_babeld_within_five_seconds(seen, fate):
    assert seen["tuned"]
    assert seen[fate] < 5


def test_routers_behind_dead_and_restarted_agents_stay_reachable(seen):
    assert seen["outage"] < 5


def test_a_killed_broker_is_started_again(seen):
    assert "right" in seen["broker restarts"]


def test_a_clean_stop_leaves_the_kernel_as_an_untouched_one(seen):
    def lines(state):
        return [
            line for line in state.splitlines() if "noqueue" not in line and "inet test" not in line
        ]

    assert lines(seen["after a stop"]) == lines(seen["untouched"])
    assert seen["programs"] == ["babeld"]


def test_a_clean_stop_puts_the_radio_back(seen):
    assert seen["radio"] == [40, "mesh-40-0", 20]
