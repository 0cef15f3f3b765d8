"""Whole agents on the kernel's Wi-Fi stack. Only the survey's busy time is made up."""

import pytest

from meshtune_agent.core.commands import MoveBand
from meshtune_emulation.vm import orders
from tests.vm import village
from tests.vm.village import CHANNELS, FULL_POWER_DBM, INTERNET

# The first test also waits for the VM to boot.
pytestmark = [pytest.mark.live, pytest.mark.timeout(900)]

RADIOS = 9
TRAFFIC_MBPS = 4
JAMMED = dict.fromkeys(CHANNELS, 0.9)
# Agents that do not scan cannot know of a jam where they have no radio, and may move into it.
TWO_JAMMED = dict.fromkeys(CHANNELS[:2], 0.9)


def delivers(lab, gateway):
    return village.mbps(lab, gateway, "wan/tx") > 0.9 * TRAFFIC_MBPS


@pytest.mark.parametrize("peering", ["kernel", pytest.param("sae", marks=pytest.mark.long)])
def test_agents_move_a_link_and_lower_its_power_and_a_stop_undoes_both(lab, peering):
    gateway, sender, _ = routers = village.build(lab, ["gw", "a", "b"], 3, peering)
    village.address(routers, "m0")
    found = village.settings(routers)
    lab.jam(JAMMED)
    village.start(lab, routers, "full")
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    move, cell = sender.wait_for_log("link moved"), gateway.wait_for_log("cell opened")
    assert move["channel"] == cell["channel"] not in CHANNELS
    village.reload(routers, "full", policy="glcp")  # The policy that trims power.
    for router, interface in (sender, move["interface"]), (gateway, cell["interface"]):
        router.wait_for(f"iw {interface} info | grep 'txpower 10.00'", within_s=30)
        assert router.info(interface).channel == move["channel"]
    heard = gateway.run(f"iw {cell['interface']} station dump")
    assert f"\t{10 - 50} dBm" in heard
    assert ("MFP:\t\tyes" in heard) == (peering == "sae")
    assert village.mbps(lab, gateway, f"{cell['interface']}/rx") > TRAFFIC_MBPS / 4
    assert delivers(lab, gateway)

    assert [router.stop_agent() for router in routers] == [0, 0, 0]
    assert village.settings(routers) == found
    sender.wait_to_reach(gateway, move["interface"])
    gateway.wait_to_reach(sender, cell["interface"])


@pytest.mark.long
def test_observe_only_advises_and_in_full_a_cell_moves_and_outlasts_a_reload(lab):
    gateway, sender = routers = village.build(lab, ["gw", "a"], 2)
    village.address(routers, "m0")
    sender.wait_to_reach(gateway, "m1")
    state = f"{village.SETTINGS}; ip rule; ip -4 route show table all; nft list ruleset; tc qdisc"
    found = [router.run(state) for router in routers]
    sender.run("iw event > /run/events &")
    lab.jam(TWO_JAMMED)
    village.start(lab, routers, "observe")
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    assert sender.wait_for_log("would move")["gain_mbps"] > 0
    lab.sleep(3)
    assert [router.run(state) for router in routers] == found
    assert "station" not in sender.run("cat /run/events")

    village.reload(routers, "full")
    first = sender.wait_for_log("link moved")["channel"]

    lab.jam(TWO_JAMMED | {first: 0.9})
    gateway.wait_for(f"iw m1 info | grep channel | grep -v 'channel {first} '", within_s=90)
    second = gateway.info("m1").channel
    sender.wait_for_channel("m1", second)
    sender.wait_to_reach(gateway, "m1")

    # As OpenWrt's `wifi` does.
    sender.run(f"""iw m1 del; iw phy#{sender.phys[1]} interface add m1 type mp; ip link set m1 up
        iw m1 mesh join village-1 freq 5200 HT20 beacon-interval 100 mesh_fwding=0""")
    sender.wait_for_channel("m1", second, within_s=30)
    # The traffic has gone to the anchor meanwhile, and takes a few decisions to come back.
    assert any(village.mbps(lab, gateway, "m1/rx") > TRAFFIC_MBPS / 4 for _ in range(8))


def test_an_overloaded_source_is_limited_over_fq_codel_and_a_stop_removes_that(lab):
    _, sender = routers = village.build(lab, ["gw", "a"], 1)
    village.address(routers, "m0")
    found = sender.run("tc qdisc")
    # hwsim carries whatever it is given, jammed or not, so only the uplink can be overloaded.
    lab.jam({})
    village.start(lab, routers, "full", uplink_mbps=TRAFFIC_MBPS / 2)
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    queue = "tc -s qdisc show dev meshtune-ifb | grep -A1 'fq_codel 1: parent 6d74:1 limit 512p'"
    sender.wait_for(f"{queue} | grep 'dropped [1-9]'", within_s=40)
    assert sender.stop_agent() == 0
    assert sender.run("tc qdisc") == found


def copies_of_a_broadcast(sender, receiver):
    """A loop would deliver it without end."""
    receiver.run("""nft 'table inet t; add counter inet t pings
        add chain inet t input { type filter hook input priority 0; }
        add rule inet t input icmp type echo-request counter name pings'""")
    sender.run("busybox ping -c 1 -W 1 10.0.0.255 || true")
    return int(receiver.run("nft list counter inet t pings").partition("packets")[2].split()[0])


def test_radios_mode_retunes_under_batman(lab):
    gateway, sender, other = routers = village.build(lab, ["gw", "a", "b"], 2)
    for router in routers:
        router.run("batctl interface add m0 m1; ip link set bat0 up")
    village.address(routers, "bat0")
    lab.sleep(30)  # Its own loop avoidance holds broadcasts back for this long.
    sender.wait_for("busybox ping -c 1 -W 1 10.0.0.1", within_s=30)
    lab.jam(TWO_JAMMED)
    village.start(lab, routers, "radios")
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    channel = sender.wait_for_log("link moved")["channel"]
    assert gateway.info("m1").channel == sender.info("m1").channel == channel not in TWO_JAMMED
    sender.wait_for(f"batctl neighbors | grep {gateway.mac('m1')}")
    assert delivers(lab, gateway)
    assert copies_of_a_broadcast(sender, other) == 1
    assert "meshtune" not in sender.run("nft list ruleset; ip link")
    assert len(sender.run("ip rule").splitlines()) == 3


def test_radios_mode_moves_a_bridged_mesh_whole_with_its_access_point_and_client(lab):
    gateway, sender, other = routers = village.build(lab, ["gw", "a", "b"], 2)
    for router in routers:
        # The spanning tree blocks the anchor, so m1 carries everything.
        router.run(f"""ip link add br-lan up type bridge stp_state 1 forward_delay 200 \\
                priority {router is not gateway:d}
            iw m1 set mesh_param mesh_fwding=1
            ip link set m0 master br-lan; ip link set m1 master br-lan
            bridge link set dev m0 cost 200""")
    village.address(routers, "br-lan")
    other.add_access_point(1, "guests", 40)
    phone = lab.router("phone")
    phone.add_client("guests", 40)
    sender.wait_for("busybox ping -c 1 -W 1 10.0.0.3", within_s=30)
    lab.jam({40: 0.9})
    # A radio with an access point goes only to a channel that has been listened to.
    more = "config radios\noption allow_shared_ap 1\noption scan 1"
    village.start(lab, routers, "radios", more=f"{more}\nconfig anchor\noption moves auto")
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    channel = gateway.wait_for_log("band moved", within_s=90)["channel"]
    assert [router.info("m1").channel for router in routers] == [channel] * 3
    assert other.info("ap0").channel == phone.info("ap0").channel == channel != 40
    phone.wait_to_reach(other, "ap0")
    assert "DISCONNECTED" not in phone.run("cat /run/ap0.log")
    sender.wait_for("busybox ping -c 1 -W 1 10.0.0.3", within_s=30)
    assert delivers(lab, gateway)
    assert copies_of_a_broadcast(sender, other) == 1


@pytest.mark.long
@pytest.mark.parametrize("policy", ["glcp", "auto"])
def test_a_policy_moves_a_link_and_then_a_band_and_the_clients_follow(lab, policy):
    gateway, sender = routers = village.build(lab, ["gw", "a"], 2)
    village.address(routers, "m0")
    phone = lab.router("phone")
    for radio, channel in enumerate(CHANNELS[:2]):
        sender.add_access_point(radio, f"home-{radio}", channel, name=f"ap{radio}")
        phone.add_client(f"home-{radio}", channel, f"ap{radio}")
    lab.jam(TWO_JAMMED)
    allowed = "config radios\noption allow_shared_ap 1\noption scan 1"
    village.start(lab, routers, "full", policy=policy, more=allowed)
    # hwsim would carry it all through the jam, and glcp moves only for demand that is not met.
    sender.run("""nft 'table ip jam
        add chain ip jam out { type filter hook postrouting priority 0; }
        add rule ip jam out oifname m0 udp dport 9 limit rate over 100 kbytes/second drop'""")
    sender.start_traffic("10.2.0.1", INTERNET, TRAFFIC_MBPS)

    # auto has the gateway lead, where it scans.
    events = {"glcp": ("link moved", "cell opened"), "auto": ("branch followed", "cell moved")}
    link = sender.wait_for_log(events[policy][0], within_s=90)
    sender.run("nft delete table ip jam")
    assert gateway.wait_for_log(events[policy][1])["plan"] == link["plan"]
    assert phone.info("ap1").channel == gateway.info("m1").channel == link["channel"]

    assert lab.machine.call(orders.is_obeyed, gateway.pid, village.CONFIG, MoveBand("m0", 165))
    bands = [router.wait_for_log("anchor moved") for router in routers]
    assert bands[0]["plan"] == bands[1]["plan"]
    assert phone.info("ap0").channel == gateway.info("m0").channel == 165
    assert max(move["cut_s"] for move in (link, *bands)) < 5
    assert "DISCONNECTED" not in phone.run("cat /run/ap?.log")
    assert delivers(lab, gateway)


@pytest.mark.long
def test_the_anchor_moves_over_two_hops_and_becomes_the_baseline(lab):
    near, middle, far = routers = [lab.router(name) for name in ("gw", "a", "b")]
    for router, places in zip(routers, (0b01, 0b11, 0b10), strict=True):
        router.add_mesh_point("village", 36, "sae", places=places)
        router.write(
            "/run/wireless",
            """config wifi-device radio0
                option channel '36'
            config wifi-iface
                option device radio0
                option mode mesh
                option mesh_id village""",
        )
    near.run("ip link add wan up type dummy; ip route add default dev wan")
    middle.wait_to_reach(near, "m0")
    middle.wait_to_reach(far, "m0")
    assert near.mac("m0") not in far.run("iw m0 station dump")
    lab.jam({36: 0.9})
    more = "config anchor\noption moves auto\nconfig radios\noption wireless_file /run/wireless"
    village.start(lab, routers, "radios", more=f"{more}\noption scan 1")
    # An idle mesh stays where it is.
    middle.run(f"busybox ping -q -i 0.05 -s 1000 {near.link_local('m0')}%m0 > /dev/null &")

    (channel,) = {router.wait_for_log("anchor moved", 120)["channel"] for router in routers}
    assert channel != 36
    assert [router.stop_agent() for router in routers] == [0, 0, 0]
    for router in routers:
        # Its power is automatic again, which is the most that the new channel allows.
        assert router.info("m0") == (channel, 20, FULL_POWER_DBM if channel < 149 else 30)
        assert f"option channel '{channel}'" in router.run("cat /run/wireless")
    middle.wait_to_reach(near, "m0")
    middle.wait_to_reach(far, "m0")
