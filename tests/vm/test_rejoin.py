"""What a leave and a join must not lose, on the kernel's own Wi-Fi stack."""

import re

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.readings import PEER_SILENCE_S

pytestmark = pytest.mark.live

RADIOS = 3
HOME, AWAY = Channel(5, 36), Channel(5, 149)
JOIN = "iw m0 mesh join village freq 5180 HT20 beacon-interval 100 mesh_fwding=0"
WIRELESS = """config wifi-device radio0
    option channel '36'
config wifi-iface
    option device radio0
    option mode mesh
    option mesh_id village
    option mcast_rate 12000
"""
both_back_ends = pytest.mark.parametrize(
    "backend", ["nl80211", pytest.param("iw", marks=pytest.mark.long)]
)


def pair(lab, **options):
    a, b = routers = [lab.router(name) for name in "ab"]
    for router in routers:
        router.add_mesh_point("village", 36, **options)
    a.wait_to_reach(b, "m0")
    return routers


def opened(router, **settings):
    driver = router.driver(**settings)
    driver.open()
    return driver


def answered(a, b, count):
    """Of so many pings, once the two have peered."""
    for router in a, b:
        router.wait_for("iw m0 station dump | grep ESTAB")
    said = a.run(f"busybox ping -q -c {count} -i 0.005 -W 1 {b.link_local('m0')}%m0 || true")
    return int(re.search(r"(\d+) packets received", said)[1])


def multicast_mbps(lab, sender):
    """As a third radio overhears it."""
    listener = lab.router("listener")
    listener.add_radio("monitor", "mon")
    listener.run(f"ip link set mon up; iw mon set channel {sender.info('m0').channel}")
    sender.run("busybox ping -c 20 -i 0.1 ff02::1%m0 > /dev/null &")
    return listener.overhear_multicast_mbps("mon", sender.mac("m0"))


@both_back_ends
def test_a_peer_with_no_agent_takes_our_first_frames_after_a_rejoin(lab, backend):
    a, b = pair(lab)
    driver = opened(a, driver=backend)
    for _ in range(2):
        assert answered(a, b, 100) == 100
        driver.join("m0", "village", HOME)
    assert answered(a, b, 100) == 100

    # The fault is there to be met: this is a rejoin with no precaution.
    a.run(f"iw m0 mesh leave; {JOIN}")
    assert answered(a, b, 50) < 10


@pytest.mark.parametrize("parting", ["iw m0 mesh leave", "unheard"])
def test_we_take_the_first_frames_of_a_peer_with_no_agent_that_was_away(lab, parting):
    a, b = pair(lab)
    driver = opened(a)

    def look():
        stations = driver.read()["m0"].stations
        driver.forget_departed()
        return stations

    assert answered(b, a, 100) == 100
    assert look()[0].inactive_s < 1
    if parting == "unheard":
        lab.place(b, radio=0, places=0b10)
        b.run("iw m0 mesh leave")
        lab.sleep(4)
        assert look()[0].inactive_s > PEER_SILENCE_S
        lab.place(b, radio=0, places=0b01)
        b.run(JOIN)
        b.wait_for("iw m0 station dump | grep ESTAB")
        look()
    else:
        b.run(parting)
        assert look() == ()
        lab.sleep(1)
        look()
        b.run(JOIN)
    lab.sleep(0.5)
    assert answered(b, a, 100) == answered(a, b, 100) == 100


def test_neither_end_loses_frames_to_a_forgotten_station(lab):
    a, b = pair(lab)
    assert answered(a, b, 100) == 100
    opened(a).forget("m0", b.mac("m0"))
    assert answered(a, b, 100) == 100


@both_back_ends
def test_the_basic_rates_and_the_multicast_rate_stay(lab, backend):
    a, b = pair(lab, rates="basic-rates 12,24 mcast-rate 12")
    a.write("/run/wireless", WIRELESS)
    driver = opened(a, driver=backend, wireless_file="/run/wireless")
    driver.join("m0", "cell", AWAY)
    driver.join("m0", "village", HOME)
    a.wait_to_reach(b, "m0")

    # This one is alone when it leaves, and learns the basic rates where it arrives.
    driver.join("m0", "village", AWAY)
    late = opened(b, driver=backend, mesh_ids={"m0": "village"})
    late.join("m0", "village", AWAY)
    a.wait_to_reach(b, "m0")
    assert multicast_mbps(lab, a) == 12


@pytest.mark.long
def test_a_multicast_rate_can_be_given_where_no_file_has_it(lab):
    a, _ = pair(lab, rates="mcast-rate 24")
    opened(a, mcast_mbps={"m0": 24}).join("m0", "cell", AWAY)
    assert multicast_mbps(lab, a) == 24


def test_a_cell_with_an_access_point_still_relays(lab):
    near, middle, far = routers = [lab.router(name) for name in "abc"]
    for router, places in zip(routers, (0b01, 0b11, 0b10), strict=True):
        router.add_mesh_point("village", 36, places=places, forwarding=True)
    near.add_access_point(0, "guests", 36)
    for router in routers:
        opened(router, allow_shared_ap=True, mesh_ids={"m0": "village"}).join("m0", "cell", AWAY)
    middle.wait_to_reach(far, "m0")
    near.wait_to_reach(far, "m0")
    assert far.mac("m0") not in near.run("iw m0 station dump")


@pytest.mark.parametrize(
    ("setting", "in_debugfs", "afterwards_dbm"),
    [("auto", None, 30), ("fixed 2000", None, 20), ("fixed 2300", 23, 23), ("auto", -(2**31), 30)],
)
def test_power_comes_back_automatic_if_it_was(lab, setting, in_debugfs, afterwards_dbm):
    a = lab.router("a")
    a.add_mesh_point("village", 36)
    a.run(f"iw m0 set txpower {setting}")
    if in_debugfs:
        # OpenWrt's kernel has this file, and Debian's does not.
        folder = f"/sys/kernel/debug/ieee80211/phy{a.phys[0]}/netdev:m0"
        a.run(f"""mount -t tmpfs debug /sys/kernel/debug; mkdir -p {folder}
            echo {in_debugfs} > {folder}/user_power_level""")
    found_dbm = a.info("m0").power_dbm
    driver = opened(a, mesh_ids={"m0": "village"})
    driver.set_power("m0", 12)
    driver.set_power("m0", found_dbm)
    driver.close()
    assert a.info("m0").power_dbm == found_dbm
    a.run("iw m0 mesh leave; iw m0 mesh join village freq 5745 HT20")
    assert a.info("m0").power_dbm == afterwards_dbm
