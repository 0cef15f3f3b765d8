"""A radio with no mesh point: hostapd's access point, with a WDS station and a phone on it."""

import json

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.core.commands import MoveBand
from meshtune_agent.radio.driver import RadioError
from meshtune_emulation.vm import orders
from tests.vm import village

pytestmark = [pytest.mark.live, pytest.mark.long, pytest.mark.timeout(900)]

RADIOS = 4
WIRELESS = """config wifi-device radio0
    option channel '36'
    option htmode 'HE80'
config wifi-iface
    option device radio0
    option mode ap
    option wds 1
"""
FILE = "config radios\noption wireless_file /run/wireless"


def home(lab):
    root, satellite, phone = (lab.router(name) for name in ("root", "satellite", "phone"))
    root.add_radio("managed", "unused")
    root.add_access_point(0, "home", 36, 80)
    root.write("/run/wireless", WIRELESS)
    root.run("""ip link add br-lan up type bridge; ip link set ap0 master br-lan
        hostapd_cli -i ap0 set wds_sta 1; hostapd_cli -i ap0 set wds_bridge br-lan""")
    satellite.add_client("home", 36, wds=True)
    phone.add_client("home", 36)
    village.address([root], "br-lan")
    satellite.run("ip address add 10.0.0.2/24 dev ap0")
    satellite.wait_for("busybox ping -c 1 -W 1 10.0.0.1")
    return root, satellite, phone


def set_up_and_start(lab, root):
    village.configure([root], "observe", more=FILE)
    status, report = root.agent_command("setup", "-c", village.CONFIG, "--json", "--no-dfs")
    assert status == 0, report
    assert [(r["role"], r["can_move"]) for r in json.loads(report)["radios"]] == [
        ("wds_root", True)
    ]
    root.run(f"busybox sed -i s/observe/radios/ {village.CONFIG}")
    root.start_agent(village.CONFIG)
    assert root.wait_for_log("started")["radios"] == ["ap0 on 36 at 80 MHz"]
    lab.sleep(6)


def assert_all_went_to(channel, root, *stations):
    for router in root, *stations:
        assert router.info("ap0")[:2] == (channel, 80)
    for station in stations:
        assert "DISCONNECTED" not in station.run("cat /run/ap0.log")
    root.wait_for(f"grep \"channel '{channel}'\" /run/wireless")
    root.wait_for("busybox ping -c 1 -W 1 10.0.0.2")


@pytest.mark.parametrize("backend", ["nl80211", "iw"])
def test_its_stations_are_the_wds_ones_that_it_has_heard_on_this_channel(lab, backend):
    root, satellite, _ = home(lab)
    allowed = {"allow_shared_ap": True, "choose_width": True, "scan": True}
    driver = root.driver(driver=backend, wireless_file="/run/wireless", **allowed)
    (radio,) = driver.open()
    assert (radio.interface, radio.meshes, radio.access_point_mhz) == ("ap0", False, 80)
    assert {channel.width_mhz for channel in radio.channels} == {80}

    def heard():
        for _ in range(6):
            reading = driver.read()["ap0"]
            lab.sleep(1)
        assert (reading.mesh_id, reading.clients) == ("", 1)
        return {station.mac: station.inactive_s < 2.5 for station in reading.stations}

    satellite.run("echo 1 > /proc/sys/net/ipv6/conf/ap0/disable_ipv6")
    assert heard() == {satellite.mac("ap0"): True}
    driver.scan("ap0", Channel(5, 153))
    lab.place(satellite, 0, places=0b10)
    driver.join("ap0", "", Channel(5, 149, 80))
    assert driver.read()["ap0"].stations == () and heard() == {}
    assert root.info("ap0") == (149, 80, 23)  # Not the 30 dBm that 149 allows.

    root.write("/run/wireless", WIRELESS.replace("36", "auto"))
    with pytest.raises(RadioError, match="now keeps it out"):
        driver.join("ap0", "", Channel(5, 36, 80))


def test_an_order_moves_the_root_and_its_idle_station_and_a_stop_leaves_them_there(lab):
    root, satellite, phone = home(lab)
    lab.jam({})
    set_up_and_start(lab, root)
    status, report = root.agent_command("doctor", "-c", village.CONFIG)
    assert status == 0 and "it can move to 36, 40, 44, 48, 149," in report, report
    assert "accept" not in root.agent_command("firewall", "-c", village.CONFIG)[1]

    assert lab.machine.call(orders.is_obeyed, root.pid, village.CONFIG, MoveBand("ap0", 157))
    assert root.wait_for_log("band moved")["channel"] == 157
    assert root.stop_agent() == 0
    assert_all_went_to(157, root, satellite, phone)


def test_a_jammed_root_moves_by_itself(lab):
    root, satellite, phone = home(lab)
    lab.jam(dict.fromkeys((36, 40, 44, 48), 0.8))
    root.start_traffic("10.0.0.1", "10.0.0.2", 1)
    set_up_and_start(lab, root)
    channel = root.wait_for_log("band moved", within_s=180)["channel"]
    assert channel >= 149
    assert_all_went_to(channel, root, satellite, phone)


@pytest.mark.parametrize("meshed", [True, False])
def test_in_mode_full_its_lan_is_no_part_of_the_mesh(lab, meshed):
    routers = village.build(lab, ["gw", "a"], 1) if meshed else [lab.router("gw")]
    village.address(routers, "m0" if meshed else "lo")
    router, phone = routers[-1], lab.router("phone")
    router.add_radio("managed", "unused")
    router.add_access_point(-1, "home", 1)
    router.run("ip link add br-lan up type bridge; ip link set ap0 master br-lan")
    phone.add_client("home", 1)
    lab.jam({})
    village.start(lab, routers, "full", more="config radios\noption allow_shared_ap 1")
    assert router.wait_for_log("started")["radios"] == ["m0 on 36"] * meshed + ["ap0 on 1"]
    router.wait_for_log("route found")
    assert "br-lan" not in router.agent_command("firewall", "-c", village.CONFIG)[1]

    assert lab.machine.call(orders.is_obeyed, router.pid, village.CONFIG, MoveBand("ap0", 11))
    assert router.wait_for_log("band moved")["channel"] == phone.info("ap0").channel == 11
    router.run("""! grep '"level":"error"' /run/agent.log""")
    assert router.stop_agent() == 0


def test_it_checks_for_radar_and_leaves_when_there_is_some(lab):
    root, *stations = home(lab)
    lab.hold_country()
    for station in stations:
        # Its return would make the kernel that all share take the country anew, and forget radar.
        station.run("wpa_cli -i ap0 disconnect")
    driver = root.driver(allow_shared_ap=True, allow_dfs=True)
    driver.open()
    driver.join("ap0", "", Channel(5, 52, 80))
    lab.sleep(55)
    assert driver.read()["ap0"].silent
    lab.sleep(10)
    assert not driver.read()["ap0"].silent
    lab.radar(root, radio=0)
    lab.sleep(2)
    assert driver.read()["ap0"].radar
    driver.join("ap0", "", Channel(5, 36, 80))
    root.wait_for("hostapd_cli -i ap0 status | grep state=ENABLED")
    assert root.info("ap0") == (36, 80, 23)
