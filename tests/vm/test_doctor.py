"""The doctor and the firewall rules, on a router with real radios and real nftables."""

from pathlib import Path

import pytest

from tests.vm import village

pytestmark = pytest.mark.live

RADIOS = 5
FILES = Path(__file__).parents[2] / "deploy/openwrt/meshtune/files"
# The outline of OpenWrt's firewall: the LAN is let in, the rest is rejected.
FW4 = f"""table inet fw4 {{
    chain input {{
        type filter hook input priority filter; policy drop;
        include "{FILES}/usr/share/nftables.d/chain-pre/input/30-meshtune.nft"
        iif lo accept
        ct state established,related accept
        meta l4proto ipv6-icmp accept
        iifname "m1" accept
    }}
}}"""


def test_names_each_fault_and_the_rules_it_prints_open_the_broker_to_the_mesh_alone(lab):
    router, neighbour = village.build(lab, ["gw", "a"], 2)
    router.add_mesh_point("village-2", 44, "sae")
    router.add_access_point(2, "guests", 44)
    router.write("/run/fw4.nft", FW4)
    router.run("nft -f /run/fw4.nft")
    # m1 plays the LAN.
    village.configure(
        [router], "full", more="config radios\nlist interfaces m0\nlist interfaces m2"
    )

    status, report = router.agent_command("doctor", "-c", village.CONFIG)
    assert status == 1
    for expected in (
        "ok     country   US",
        "mesh village-0 on channel 36, 20 MHz, 802.11ax, 23 dBm, run by the kernel",
        "m2        it cannot move: it shares its radio with the access point ap0",
        "-> set radios.allow_shared_ap",
        "m2        it has no peer",
        "FAULT  firewall  table inet fw4 may block UDP 6698 and TCP 1884 on m0, m2",
        "FAULT  kernel    for mode full, forwarding is off",
    ):
        assert expected in report

    status, rules = router.agent_command("firewall", "-c", village.CONFIG)
    router.run("mkdir -p /run/meshtune; echo 1 > /proc/sys/net/ipv4/ip_forward")
    router.write("/run/meshtune/firewall.nft", rules)
    router.run("nft flush ruleset; nft -f /run/fw4.nft")
    router.start_agent(village.CONFIG)
    router.wait_for_log("started")
    connect = "busybox nc -w 1 {} 1884 < /dev/null"
    neighbour.wait_for(connect.format(f"{router.link_local('m0')}%m0"))
    neighbour.wait_to_reach(router, "m1")
    neighbour.run("! " + connect.format(f"{router.link_local('m1')}%m1"))
    status, report = router.agent_command("doctor", "-c", village.CONFIG)
    assert (status, "the agent runs it" in report) == (0, True), report

    # Where no firewall filters input, as on a plain Debian, the rules make a table of their own.
    router.write(
        "/run/own.nft", router.agent_command("firewall", "--table", "-c", village.CONFIG)[1]
    )
    router.run("nft delete table inet fw4")
    neighbour.run(connect.format(f"{router.link_local('m1')}%m1"))
    router.run("nft -f /run/own.nft")
    neighbour.run(connect.format(f"{router.link_local('m0')}%m0"))
    neighbour.run("! " + connect.format(f"{router.link_local('m1')}%m1"))
