"""Draining a radio under real batman-adv, and what the agent reads of its timers."""

import signal

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.kernel.reroute import reroute_s
from meshtune_emulation.vm import guest

pytestmark = pytest.mark.live

RADIOS = 6
REROUTE_S = 1
PENALTY = "batctl hardif {} hop_penalty"


def chain(lab, algorithm):
    """a and b have two links, of which m0 is the better. c is reached only by b's m0."""
    routers = [lab.router(name) for name in "abc"]
    for number, (router, places) in enumerate(zip(routers, (1, 3, 2), strict=True), 1):
        router.add_mesh_point("village-0", 36, places=places)
        router.add_mesh_point("village-1", 44, places=(1, 1, 2)[number - 1])
        router.run(f"""modprobe batman_adv; batctl routing_algo {algorithm}
            batctl interface add m0 m1; batctl routing_algo BATMAN_IV
            batctl orig_interval {REROUTE_S * 200}; batctl bridge_loop_avoidance 0
            batctl hardif m0 throughput_override 300mbit; batctl hardif m0 hop_penalty 10
            batctl hardif m1 throughput_override 60mbit; batctl hardif m1 hop_penalty 90
            ip link set bat0 up; ip address add 10.0.0.{number}/24 dev bat0""")
    return routers


def opened(router):
    driver = router.driver(mesh_ids={"m0": "village-0", "m1": "village-1"})
    driver.open()
    return driver


def leaves_by(other, interface):
    return f"batctl originators | grep '[*] {other.mac('m0')}.*{interface}]'"


@pytest.mark.parametrize(
    "algorithm", ["BATMAN_IV", pytest.param("BATMAN_V", marks=pytest.mark.long)]
)
def test_a_drained_radio_is_avoided_but_still_serves_where_it_is_the_only_way(lab, algorithm):
    a, b, c = routers = chain(lab, algorithm)
    lab.sleep(15)
    a.run(leaves_by(b, "m0"))
    a.wait_for("busybox ping -c 1 -W 1 10.0.0.3")
    assert lab.machine.call(guest.within, a.pid, reroute_s, ["m0"], set()) == REROUTE_S

    drivers = [opened(router) for router in routers]
    for driver in drivers:
        driver.drain("m0", True)
    lab.sleep(REROUTE_S)
    a.run(leaves_by(b, "m1"))
    b.run(leaves_by(a, "m1"))
    lab.sleep(5 * REROUTE_S)
    assert " 0% packet loss" in c.run("busybox ping -q -c 10 -i 0.1 10.0.0.1")

    a.run("busybox ping -q -c 100 -i 0.02 10.0.0.2 > /run/ping &")
    drivers[0].join("m0", "cell", Channel(5, 149))
    assert " 0% packet loss" in a.wait_for("grep loss /run/ping")

    drivers[0].join("m0", "village-0", Channel(5, 36))
    for driver in drivers:
        driver.drain("m0", False)
    assert a.run(PENALTY.format("m0")) == "10\n"
    a.wait_for(leaves_by(b, "m0"), within_s=30)


def test_a_drain_reaches_a_vlan_and_ends_at_the_start_after_a_crash(lab):
    a = lab.router("a")
    a.add_mesh_point("village-0", 36)
    a.add_mesh_point("village-1", 44)
    a.run("ip link add link m0 name m0_29 up type vlan id 29; batctl interface add m0_29")
    crashed = opened(a)
    crashed.drain("m1", True)  # Not under batman-adv.
    crashed.drain("m0", True)  # Its only interface.
    assert a.run(PENALTY.format("m0_29")) == "0\n"

    a.run("batctl interface add m1; batctl hardif m0_29 hop_penalty 25")
    for _ in range(2):
        crashed.drain("m0", True)
    lab.signal(crashed.pid, signal.SIGKILL)
    assert int(a.run(PENALTY.format("m0_29"))) > 200
    opened(a).read()
    assert a.run(PENALTY.format("m0_29")) == "25\n"
    a.run("test ! -e /run/meshtune/drains.json")
