"""One agent and three followers with a radio each, under batman-adv: gw - a - b and c.

The script, busybox ash, dropbear and both SSH clients are real. `uci`, `ubus` and `wifi` are
stand-ins, and the survey's busy time is made up.
"""

import signal

import pytest

from meshtune_agent.core.commands import MoveAnchor
from meshtune_emulation.vm import follower, orders
from tests.vm import village
from tests.vm.village import BUSY, PRIMARIES

pytestmark = [pytest.mark.live, pytest.mark.timeout(3600)]

RADIOS = 5
MESH_ID = "our $(village)"
FREE = (149, 153, 157, 161)
AS_SET_UP = """config anchor
    option moves {moves}
config ssh
    option key_file /run/follower.key
config radios
    option scan {scan:d}
    option choose_width 1
    option allow_shared_ap 1
    option channels '{channels}'
"""
# Routers hear each other if they have a bit in common.
PLACES = {"gw": 2, "a": 3, "b": 1, "c": 1}


def build(lab, with_radio=True, with_phone=False, moves="auto", peering="kernel", primaries=()):
    routers = [lab.router(name) for name in PLACES]
    gateway, relay, far, _ = routers
    for router in routers:
        if router is gateway and not with_radio:
            router.run(f"ip link add bat0 up type veth peer name eth0 netns {relay.pid}")
            continue
        router.add_mesh_point(MESH_ID, 36, peering, width_mhz=80, places=PLACES[router.name])
        router.run("""batctl interface add m0; batctl bridge_loop_avoidance 0
            batctl distributed_arp_table 0; ip link set bat0 up""")
    if with_phone:
        far.add_access_point(0, "home", 36, 80)
        far.phone = lab.router("phone")
        far.phone.add_client("home", 36)
        far.phone.run("wpa_cli -i ap0 set_network 0 scan_freq 5180 5745 5765 5785 5805")
    for router in routers:
        router.run("ip link add br-lan up type bridge; ip link set bat0 master br-lan")
    if with_radio:
        key = follower.new_key(gateway, "/run/follower.key")
    else:
        relay.run("ip link set eth0 up master br-lan")
        key = gateway.run("ssh-keygen -qt ed25519 -N '' -f /run/follower.key; cat /run/*.pub")
    village.address(routers, "br-lan")
    lab.jam(dict.fromkeys((36, 40, 44, 48) if moves == "auto" else (), 0.7))
    channels = " ".join(map(str, primaries or (36, 40, 44, 48, *FREE)))
    config = AS_SET_UP.format(moves=moves, scan=moves == "auto", channels=channels) + (
        f"list mesh_ids 'm0={MESH_ID}'\n" if with_radio else "option driver none\n"
    )
    for number, router in enumerate(routers[1:], 2):
        config += f"""config follower
            option name {router.name}
            option host 10.0.0.{number}
            list host_keys {follower.install(router, MESH_ID, key)}\n"""
    village.configure([gateway], "radios", more=config)
    gateway.wait_for("busybox ping -c 1 -W 1 10.0.0.4", within_s=30)
    gateway.start_agent(village.CONFIG)
    gateway.wait_for_log("follower reached")
    return routers


def assert_whole(routers):
    """Returns their one channel."""
    (channel,) = {router.info("m0").channel for router in routers if router.phys}
    assert {follower.flash(router)[0] for router in routers[1:]} == {channel}
    routers[-1].wait_for("busybox ping -c 1 -W 1 10.0.0.2", within_s=30)
    return channel


def wait_until_settled(routers, within_s):
    for router in routers[1:] * 2:
        router.run(f"""cd /run/meshtune-follower; left={within_s}
            while [ -e m0.go ] || [ -e m0.trial ]; do sleep 3; [ $((left -= 3)) -gt 0 ]; done""")


@pytest.mark.parametrize("peering", ["kernel", pytest.param("sae", marks=pytest.mark.long)])
def test_two_that_are_told_to_move_meet_again_and_a_client_stays_associated(lab, peering):
    """With no agent, which keeps it short."""
    near, far = routers = [lab.router(name) for name in ("near", "far")]
    for router in routers:
        router.add_mesh_point(MESH_ID, 36, peering, width_mhz=80)
    far.add_access_point(0, "home", 36, 80)
    (phone := lab.router("phone")).add_client("home", 36)
    if peering == "sae":
        far.couple_like_openwrt("m0", "ap0")
    for router in routers:
        follower.install(router, MESH_ID, "ssh-ed25519 AAAA")
    near.wait_to_reach(far, "m0", within_s=40)
    order = "announce m0 1 7 153 36 0 80 80 $(($(cut -d . -f 1 /proc/uptime) + 1)) 153 80"
    for router in routers:
        assert not router.run(f"echo {order} | meshtune-follower serve")
    for router in routers:
        router.wait_for_channel("m0", 153, within_s=40)
    near.wait_to_reach(far, "m0", within_s=40)
    assert far.run("iw m0 get mesh_param mesh_fwding").strip() == "0"
    phone.wait_for("iw ap0 link | grep 'freq: 5765'")
    assert "DISCONNECTED" not in phone.run("cat /run/ap0.log")
    assert far.info("ap0")[:2] == far.info("m0")[:2] == (153, 80)
    far.run("echo keep m0 | meshtune-follower serve")
    far.wait_for("grep -q 153 /etc/config/wireless")


@pytest.mark.long
@pytest.mark.parametrize("peering", ["kernel", "sae"])
def test_they_leave_a_busy_channel_over_two_hops_with_an_access_point(lab, peering):
    gateway, _, far, _ = routers = build(lab, with_phone=True, peering=peering)
    # An idle mesh stays where it is.
    gateway.start_traffic("10.0.0.1", "10.0.0.3", 0.3)
    assert "4 routers" in gateway.wait_for_log("anchor decreed", within_s=120)["why"]
    gateway.wait_for_log("anchor moved", within_s=70)
    wait_until_settled(routers, within_s=10)
    channel = assert_whole(routers)
    assert channel in FREE and [follower.flash(router)[1] for router in routers[1:]] == [1] * 3
    assert far.info("ap0")[:2] == (channel, 80)
    far.phone.wait_for(f"iw ap0 link | grep 'freq: {5000 + 5 * channel}'", within_s=30)
    assert peering == "sae" or "DISCONNECTED" not in far.phone.run("cat /run/ap0.log")
    assert far.run(f"iw m0 station get {gateway.mac('m0')} 2>&1 || true").count("ESTAB") == 0


@pytest.mark.long
def test_one_whose_radio_restarts_alone_is_heard_again(lab):
    *_, router = build(lab, with_radio=False, moves="on_command")
    for _ in range(3):
        lab.sleep(7)
        router.run("wifi up radio0; sleep 3")
        router.wait_for("busybox ping -c 1 -W 1 10.0.0.1")


@pytest.mark.long
def test_a_machine_with_no_radio_narrows_them_and_one_that_slept_finds_the_mesh(lab):
    machine, relay, _, sleeper = routers = build(lab, with_radio=False, primaries=PRIMARIES)
    lab.jam(BUSY)
    # An idle mesh stays where it is.
    relay.start_traffic("10.0.0.2", "10.0.0.3", 0.3)
    sleeper.wait_for("test -f /etc/meshtune-follower/driver", within_s=30)
    lab.sleep(4)
    follower.power_off(sleeper)
    machine.wait_for_log("band moved", within_s=200)
    follower.power_on(sleeper)
    sleeper.wait_for("iw m0 info | grep 'width: 40'", within_s=120)
    wait_until_settled(routers, within_s=60)
    assert assert_whole(routers) in (157, 161) and relay.info("m0").width_mhz == 40
    assert [follower.flash(router)[1] for router in routers[1:]] == [1] * 3


# Whose input is dropped, and which. None: the agent is killed.
FAULTS = {"killed": None, "all cut off": (0, "iifname br-lan"), "one cut off": (2, "tcp dport 22")}
# Seconds after the order. None: when the agent has written the channel, and tells the followers to.
STEPS = {"announced": 0, "counting down": 5, "switching": 8.5, "on trial": 22, "written": None}


def is_obeyed(lab, gateway, order):
    """An agent that missed the end of a move first puts that on trial, and takes no order."""
    for _ in range(12):
        if lab.machine.call(orders.is_obeyed, gateway.pid, village.CONFIG, order):
            return True
        lab.sleep(5)
    return False


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
def test_whatever_happens_at_whichever_step_all_end_on_one_channel(lab, fault):
    routers = build(lab, moves="on_command")
    gateway, channel = routers[0], 36
    for step, after_s in STEPS.items():
        gateway.wait_for("test $(grep -c 'follower reached' /run/agent.log) = 3", within_s=30)
        lab.sleep(4)
        writes = [follower.flash(router)[1] for router in routers[1:]]
        order, was = MoveAnchor(149 if channel == 36 else 36), channel
        assert is_obeyed(lab, gateway, order), step
        lab.sleep(30 if after_s is None else after_s)
        if after_s is None:
            gateway.wait_for(f"""grep '"anchor moved".*"channel":{order.channel}' /run/agent.log""")
        if FAULTS[fault]:
            where, what = FAULTS[fault]
            chain = f"chain in {{ type filter hook input priority 0; {what} drop; }}"
            routers[where].run(f"nft 'table inet cut {{ {chain}; }}'")
        else:
            gateway.signal_agent(signal.SIGKILL)
        lab.sleep(15)
        wait_until_settled(routers, within_s=150)
        lab.sleep(15)
        channel = assert_whole(routers)
        print(f"{fault}, {step}: from {was} to {channel}")
        moved = channel != was
        assert [follower.flash(router)[1] - moved for router in routers[1:]] == writes, step
        if FAULTS[fault]:
            routers[where].run("nft delete table inet cut")
            gateway.stop_agent()
        gateway.start_agent(village.CONFIG)
        routers[-1].wait_for("busybox ping -c 1 -W 1 10.0.0.1", within_s=45)
