"""The radio driver against the kernel's own Wi-Fi stack. Both back ends face the same tests."""

import signal

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError

pytestmark = pytest.mark.live

RADIOS = 4
US_WITHOUT_DFS = (36, 40, 44, 48, 149, 153, 157, 161, 165)
# Moves through wpa_supplicant are the same whichever back end reads, so one pairing is spared.
THROUGH_IW = pytest.param("iw", "kernel", marks=pytest.mark.long)
both_owners = pytest.mark.parametrize(
    ("opened", "peering"),
    [("nl80211", "kernel"), ("nl80211", "sae"), THROUGH_IW],
    indirect=["opened"],
)


@pytest.fixture(params=["nl80211", pytest.param("iw", marks=pytest.mark.long)])
def opened(request):
    def open_driver(router, **settings):
        driver = router.driver(driver=request.param, **settings)
        driver.radios = driver.open()
        return driver

    return open_driver


def five(primary, width_mhz=20):
    return Channel(5, primary, width_mhz)


def primaries(channels):
    return tuple(sorted(channel.primary for channel in channels))


def peered(lab, names="ab", mesh_id="village", channel=36, **options):
    routers = [lab.router(name) for name in names]
    for router in routers:
        router.add_mesh_point(mesh_id, channel, **options)
    for router in routers[1:]:
        routers[0].wait_to_reach(router, "m0")
    return routers


@pytest.mark.parametrize("opened", ["nl80211", "iw"], indirect=True)
def test_finds_and_measures_radios_by_itself(lab, opened):
    a, b = peered(lab, mesh_id=" café \\mesh")
    for router in a, b:
        router.add_mesh_point("village-2g", 6)
    a.wait_to_reach(b, "m1")
    driver = opened(a)
    low, high = driver.radios
    assert (high.interface, high.mac, high.mesh_id) == ("m0", a.mac("m0"), " café \\mesh")
    assert (high.channel, low.channel) == (five(36), Channel(2, 6))
    assert (primaries(high.channels), primaries(low.channels)) == (US_WITHOUT_DFS, (1, 6, 11))
    assert (high.min_power_dbm, high.power_dbm, high.max_power_dbm) == (10, 23, 23)
    assert high.curves[20][-1][1] > 200  # 802.11ax with two streams

    assert driver.read()["m0"].stations[0].tx_mbps is None
    a.run(f"busybox ping -c 50 -A -s 1000 {b.link_local('m0')}%m0")
    reading = driver.read()["m0"]
    (station,) = reading.stations
    assert (station.mac, station.signal_dbm) == (b.mac("m0"), 23 - 50)
    assert 0 < station.tx_mbps <= station.capacity_mbps
    assert reading.busy is None  # hwsim keeps no count, and unknown is not idle.

    a.run("ip link set m1 down")
    assert list(driver.read()) == ["m0"]


@pytest.mark.parametrize(
    ("opened", "peering"),
    [("nl80211", "kernel"), ("nl80211", "sae"), ("iw", "kernel")],
    indirect=["opened"],
)
def test_joins_a_cell_moves_it_and_comes_back(lab, opened, peering):
    a, b = peered(lab, peering=peering, width_mhz=40)
    a.run("iw m0 set mesh_param mesh_ttl=7 mesh_rssi_threshold=-85")
    parameters = a.run("iw m0 mesh_param dump")
    drivers = opened(a), opened(b)
    assert primaries(drivers[0].radios[0].channels) == (36, 44, 149, 157)

    for driver in drivers:
        driver.join("m0", "cell", five(149, 40))
    a.wait_to_reach(b, "m0")
    assert a.info("m0") == b.info("m0") == (149, 40, 23)  # Not the 30 dBm that 149 allows.
    assert a.run("iw m0 mesh_param dump") == parameters

    for driver in drivers:
        driver.join("m0", "cell", five(157, 40))
    drivers[0].set_power("m0", 12)
    a.wait_to_reach(b, "m0")
    assert a.info("m0") == (157, 40, 12)
    assert drivers[1].read()["m0"][:2] == (five(157, 40), "cell")
    b.wait_for("iw m0 station dump | grep 'signal:.*-38'")

    for driver in drivers:
        driver.join("m0", "village", five(36, 40))
        driver.set_power("m0", 23)
        driver.close()
    a.wait_to_reach(b, "m0")
    assert a.info("m0") == b.info("m0") == (36, 40, 23)
    a.run("test ! -e /run/meshtune/radios.json")


@both_owners
def test_a_forgotten_station_peers_afresh(lab, opened, peering):
    a, b = peered(lab, peering=peering)
    lab.sleep(10)
    opened(a).forget("m0", b.mac("m0"))
    a.wait_for("iw m0 station dump | grep -E 'connected time:.[0-9] '")
    a.wait_to_reach(b, "m0")


def test_refuses_what_is_not_allowed(lab, opened):
    a, b = peered(lab)
    driver = opened(a, channels=(36, 44, 52), max_power_dbm=20)
    assert primaries(driver.radios[0].channels) == (36, 44)
    for method, *arguments in [
        ("join", "m0", "cell", five(40)),
        ("join", "m0", "cell", five(44, 40)),
        ("join", "m0", "cell", five(52)),
        ("join", "m0", "x" * 33, five(44)),
        ("set_power", "m0", 21),
        ("set_power", "m0", 9),
        ("set_power", "m7", 15),
        ("forget", "m0", ""),
    ]:
        with pytest.raises(RadioError):
            getattr(driver, method)(*arguments)
    assert a.info("m0") == (36, 20, 23)
    a.wait_to_reach(b, "m0", within_s=0)


def test_a_bridged_radio_keeps_its_mesh_and_drags_no_stranger_along(lab, opened):
    a, b = peered(lab)
    a.run("ip link add br-lan up type bridge; ip link set m0 master br-lan")
    driver = opened(a)
    assert driver.radios[0].keeps_mesh
    with pytest.raises(RadioError, match="loop through br-lan"):
        driver.join("m0", "cell", five(44))
    driver.join("m0", "village", five(44))
    lab.sleep(3)
    assert driver.read()["m0"][:2] == (five(44), "village")
    assert b.info("m0").channel == 36


def test_leaves_alone_a_supplicant_that_it_cannot_reach(lab, opened):
    (a,) = peered(lab, "a", peering="open")
    driver = opened(a, supplicant_dir="/run/elsewhere", mesh_ids={"m0": "village"})
    driver.set_power("m0", 15)
    with pytest.raises(RadioError, match="wpa_supplicant does not answer"):
        driver.join("m0", "cell", five(36))


def test_listens_on_another_channel_and_keeps_its_peer(lab, opened):
    a, b = peered(lab, peering="open", width_mhz=40)
    peered(lab, "c", mesh_id="elsewhere", channel=153)
    with pytest.raises(RadioError, match="may not listen"):
        opened(a).scan("m0", five(153))
    driver = opened(a, scan=True)
    # hwsim calls an eighth of every visit busy.
    assert driver.scan("m0", five(153)) == (pytest.approx(1 / 8 / 0.8, abs=0.01), ("elsewhere",))
    assert driver.scan("m0", five(52)).mesh_ids == ()
    with pytest.raises(RadioError, match="no channel 6"):
        driver.scan("m0", Channel(2, 6))
    a.wait_to_reach(b, "m0", within_s=0)
    assert "MESH-PEER-DISCONNECTED" not in a.run("cat /run/m0.log")


def test_what_a_scan_found_does_not_make_the_supplicant_swap_its_primary(lab):
    (a,) = peered(lab, "a", peering="open", width_mhz=40)
    peered(lab, "c", mesh_id="elsewhere", channel=153)
    driver = a.driver(scan=True)
    driver.open()
    driver.scan("m0", five(153))
    driver.join("m0", "village", five(149, 40))
    assert a.info("m0")[:2] == (149, 40)


def test_the_anchor_comes_first_and_goes_by_band(lab):
    (a,) = peered(lab, "a")
    a.add_mesh_point("village-2g", 6)
    assert [radio.interface for radio in a.driver(anchor_band=5).open()] == ["m0", "m1"]
    assert [radio.interface for radio in a.driver().open()] == ["m1", "m0"]


def test_listens_for_radar_and_keeps_off_a_channel_that_has_it(lab, opened):
    (a,) = peered(lab, "a", peering="sae")
    driver = opened(a, allow_dfs=True, channels=(36, 52, 56, 124))
    assert primaries(driver.radios[0].dfs_channels) == (52, 56)

    driver.join("m0", "cell", five(52))
    a.wait_for("grep DFS-CAC-START /run/m0.log")
    lab.sleep(60)
    a.wait_for("grep 'DFS-CAC-COMPLETED success=1' /run/m0.log")
    a.wait_for_channel("m0", 52)
    lab.radar(a, radio=0)
    a.wait_for("iw m0 info | grep channel | grep -v 'channel 52 '", within_s=90)
    assert driver.read()["m0"].radar
    driver.join("m0", "village", five(36))
    with pytest.raises(RadioError, match="radar was heard"):
        driver.join("m0", "cell", five(52))
    reading = driver.read()["m0"]
    assert (reading.channel, reading.mesh_id, reading.radar) == (five(36), "village", False)


def test_remembers_the_operators_settings_through_a_crash(lab, opened):
    a, b = peered(lab)
    crashed = opened(a)
    crashed.join("m0", "cell", five(44))
    crashed.set_power("m0", 11)
    lab.signal(crashed.pid, signal.SIGKILL)

    driver = opened(a)
    assert driver.radios == crashed.radios
    assert driver.read()["m0"][:3] == (five(44), "cell", 11)
    driver.join("m0", "village", five(36))
    a.wait_to_reach(b, "m0")


def test_follows_an_interface_that_is_made_anew(lab, opened):
    a, _ = peered(lab)
    driver = opened(a)
    driver.join("m0", "cell", five(44))
    a.run(f"""iw m0 del; iw phy#{a.phys[0]} interface add m0 type mp; ip link set m0 up
        iw m0 mesh join village freq 5180 HT20""")
    assert driver.read()["m0"][:2] == (five(36), "village")
    driver.set_power("m0", 15)
    assert a.info("m0").power_dbm == 15


def test_notices_that_the_supplicant_was_reloaded(lab, opened):
    a, b = peered(lab, peering="open")
    driver = opened(a)
    driver.join("m0", "cell", five(36))
    assert driver.read()["m0"][:2] == (five(36), "cell")
    a.run("wpa_cli -i m0 reconfigure")
    a.wait_to_reach(b, "m0")
    assert driver.read()["m0"][:2] == (five(36), "village")


def test_a_kept_channel_outlives_a_crash_even_with_no_file_to_write_it_to(lab, opened):
    a, _ = peered(lab)
    driver = opened(a)
    driver.join("m0", "village", five(44))
    with pytest.raises(RadioError, match="set channel 44 yourself"):
        driver.keep("m0", five(44))
    assert opened(a).radios[0].channel == five(44)


def test_the_supplicant_saves_a_kept_primary_at_the_configured_width(lab):
    (a,) = peered(lab, "a", peering="open", width_mhz=80)
    driver = a.driver(choose_width=True)
    driver.open()
    driver.join("m0", "village", five(157, 20))
    driver.keep("m0", five(157, 20))
    assert a.info("m0")[:2] == (157, 20)
    a.run("wpa_cli -i m0 set_network 0 frequency 5180; wpa_cli -i m0 reconfigure")
    a.wait_for("iw m0 info | grep 'channel 157 .* width: 80'")


@pytest.mark.parametrize("lab", [{"country": "DE"}], indirect=True)
def test_moves_in_6_ghz(lab, opened):
    a, b = routers = [lab.router(name) for name in "ab"]
    for router in routers:
        router.add_radio()
        router.run(
            "ip link set m0 up; iw m0 mesh join village freq 5975 80 5985 beacon-interval 100"
        )
    a.wait_to_reach(b, "m0")
    drivers = [opened(r, choose_width=True, mesh_ids={"m0": "village"}) for r in routers]
    assert drivers[0].radios[0].channel == Channel(6, 5, 80)
    for driver in drivers:
        driver.join("m0", "cell", Channel(6, 37, 40))
    a.wait_to_reach(b, "m0")
    assert "channel 37 (6135 MHz), width: 40 MHz, center1: 6125" in a.run("iw m0 info")
    assert drivers[0].read()["m0"].channel == Channel(6, 37, 40)
