"""Whole agents on routers as people own them: every radio has an access point and a client.

Their config is the one that `meshtune-agent setup` writes. Only the survey's busy time is made up.
"""

import pytest

from meshtune_agent.core.commands import MoveBand
from meshtune_emulation.vm import orders
from tests.vm import village
from tests.vm.village import BUSY, PRIMARIES

pytestmark = [pytest.mark.live, pytest.mark.timeout(1500)]

RADIOS = 13
DOWNLOAD_MBPS = 0.3
WIRELESS = """config wifi-device radio0
    option channel '36'
    option htmode 'HE80'
config wifi-iface
    option device radio0
    option mode mesh
    option mesh_id village-0
"""


def homes(lab, system, layout):
    """Three routers, each with a phone. m0 and ap0 are in 5 GHz, m1 and ap1 in 2.4."""
    bands = [(36, 80), (6, 20)] if layout == "batman" else [(36, 80)]
    routers = [lab.router(name) for name in ("gw", "a", "b")]
    for router in routers:
        router.phone = lab.router(f"{router.name}-phone")
        router.run("ip link add br-lan up type bridge")
        for radio, (channel, width_mhz) in enumerate(bands):
            ssid, ap = f"{router.name}-{radio}", f"ap{radio}"
            mesh_point = router.add_mesh_point(
                f"village-{radio}", channel, "sae", width_mhz, forwarding=layout == "bridged"
            )
            router.add_access_point(radio, ssid, channel, width_mhz, ap)
            router.run(f"ip link set {ap} master br-lan")
            router.phone.add_client(ssid, channel, ap)
            if system == "openwrt":
                router.couple_like_openwrt(mesh_point, ap)
        if layout == "batman":
            # The penalty keeps traffic in 5 GHz for as long as that works.
            router.run("""batctl interface add m0 m1; batctl hardif m1 hop_penalty 100
                batctl bridge_loop_avoidance 0; ip link set bat0 up master br-lan""")
        else:
            router.run("ip link set m0 master br-lan")
    village.address(routers, "br-lan")
    routers[-1].phone.run("ip address add 10.0.0.103/24 dev ap0")
    routers[-1].phone.wait_for("busybox ping -c 1 -W 1 10.0.0.1", within_s=30)
    return routers


def set_up_and_start(routers, system, primaries=()):
    radios = ["config radios", "option wireless_file /run/wireless"]
    radios += [f"list channels {primary}" for primary in primaries]
    village.configure(routers, "observe", more="\n".join(radios))
    for router in routers:
        if system == "openwrt":
            router.write("/run/wireless", WIRELESS)
        status, report = router.agent_command("setup", "-c", village.CONFIG)
        assert status == 0, report
        router.run(f"busybox sed -i s/observe/radios/ {village.CONFIG}")
    for router in routers:
        router.start_agent(village.CONFIG)


def dropped_clients(routers):
    return [r.name for r in routers if "DISCONNECTED" in r.phone.run("cat /run/ap?.log")]


@pytest.mark.long
@pytest.mark.parametrize("system", ["openwrt", "debian"])
@pytest.mark.parametrize("layout", ["batman", "bridged"])
def test_they_leave_a_busy_channel_for_a_narrower_one_and_a_download_goes_on(lab, layout, system):
    gateway, middle, far = routers = homes(lab, system, layout)
    lab.jam(BUSY)
    gateway.start_traffic("10.0.0.1", "10.0.0.2", DOWNLOAD_MBPS)
    far.phone.start_download(gateway, "10.0.0.1", DOWNLOAD_MBPS)
    far.phone.wait_for_download()
    set_up_and_start(routers, system, PRIMARIES)

    # With two bands, rate control decides who is first: the poll, or the gateway with its branch.
    event = gateway.wait_for_log("[a-z]* moved", within_s=120)["event"]
    for router in middle, far:
        router.wait_for("iw m0 info | grep 'width: 40'", within_s=90)
        if event != "cell moved":
            router.wait_for_log(event)
    ((channel, width_mhz, _),) = {router.info("m0") for router in routers}
    assert (channel in (157, 161), width_mhz) == (True, 40)
    for router in routers:
        assert router.info("ap0")[:2] == router.phone.info("ap0")[:2] == (channel, 80)
    far.wait_for(f"iw m0 station get {gateway.mac('m0')} | grep ESTAB")
    far.phone.wait_for_download()
    # batman-adv takes some seconds to trust a link that has just come up.
    assert any(village.mbps(lab, far, "m0/rx") > DOWNLOAD_MBPS / 2 for _ in range(30))
    assert dropped_clients(routers) == []
    if system == "openwrt":
        saved = 36 if event == "cell moved" else channel
        assert far.run("cat /run/wireless") == WIRELESS.replace("36", str(saved))


@pytest.mark.long
@pytest.mark.parametrize("layout", ["batman", "bridged"])
@pytest.mark.parametrize("system", ["debian", "openwrt"])
def test_a_failed_radar_check_leaves_mesh_and_access_points_as_they_were(lab, layout, system):
    gateway, middle, far = routers = homes(lab, system, layout)
    found = village.settings(routers)
    lab.hold_country()
    for router in routers:
        router.phone.run("wpa_cli -i ap0 scan_interval 1")
    lab.jam({})
    far.phone.start_download(gateway, "10.0.0.1", DOWNLOAD_MBPS)
    set_up_and_start(routers, system)

    # By themselves they would not silence a radio that is in use.
    lab.sleep(10)
    assert lab.machine.call(orders.is_obeyed, gateway.pid, village.CONFIG, MoveBand("m0", 52))
    for router in routers:
        router.wait_for("grep DFS-CAC-START /run/m0.log", within_s=30)
    lab.sleep(10)
    lab.radar(middle, radio=0)
    for router in routers:
        router.wait_for_channel("m0", 36, within_s=100)
        router.phone.wait_for("iw ap0 link | grep 'freq: 5180'", within_s=60)
    far.wait_for(f"iw m0 station get {gateway.mac('m0')} | grep ESTAB")
    far.phone.wait_for_download(within_s=130)
    lab.sleep(30)
    assert village.settings(routers) == found
