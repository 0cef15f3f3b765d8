"""A mesh point that shares its radio with an access point, on Debian and as on OpenWrt."""

import signal

import pytest

from meshtune_agent.core.channel import Channel
from meshtune_agent.radio.driver import RadioError

pytestmark = pytest.mark.live

RADIOS = 4
ALLOWED = {"allow_shared_ap": True, "choose_width": True}
both_systems = pytest.mark.parametrize("system", ["debian", "openwrt"])


def shared_radio(lab, system="debian", peering="sae", mesh_mhz=80, ap_mhz=80):
    """Router `a` has a peer, and an access point with a phone on it."""
    a, b, phone = (lab.router(name) for name in ("a", "b", "phone"))
    for router in a, b:
        router.add_mesh_point("village", 36, peering, mesh_mhz)
    a.add_access_point(0, "guests", 36, ap_mhz)
    phone.add_client("guests", 36)
    if system == "openwrt":
        a.couple_like_openwrt("m0", "ap0")
    a.wait_to_reach(b, "m0")
    return a, b, phone


def opened(router, **settings):
    driver = router.driver(**settings)
    (driver.radio,) = driver.open()
    return driver


def was_dropped(phone):
    return "DISCONNECTED" in phone.run("cat /run/ap0.log")


def wait_to_follow(phone, primary, width_mhz):
    """It learns the width from the first beacon on the new channel."""
    phone.wait_for(f"iw ap0 info | grep 'channel {primary} .* width: {width_mhz} '", within_s=2)


def modes(router):
    return router.run("hostapd_cli -i ap0 status | grep ieee80211")


def find_it_anywhere(phone):
    phone.run("wpa_cli -i ap0 set_network 0 scan_freq '5180 5260'; wpa_cli -i ap0 scan_interval 1")


def test_it_stays_unless_allowed_and_keeps_its_power_even_then(lab):
    a = lab.router("a")
    a.add_mesh_point("village", 36)
    early = opened(a, mesh_ids={"m0": "village"})
    a.add_access_point(0, "guests", 36)
    with pytest.raises(RadioError, match="ap0 now shares its radio"):
        early.set_power("m0", 15)

    driver = opened(a, mesh_ids={"m0": "village"}, scan=True)
    assert (driver.radio.channels, driver.radio.scans) == ((Channel(5, 36),), False)
    with pytest.raises(RadioError, match="allow_shared_ap"):
        driver.join("m0", "village", Channel(5, 44))

    driver = opened(a, mesh_ids={"m0": "village"}, **ALLOWED)
    assert (driver.radio.min_power_dbm, driver.radio.max_power_dbm) == (23, 23)
    with pytest.raises(RadioError, match="would lose reach"):
        driver.set_power("m0", 15)


@pytest.mark.parametrize(
    ("system", "peering", "backend"),
    [
        ("openwrt", "sae", "nl80211"),
        ("debian", "sae", "nl80211"),
        pytest.param("debian", "kernel", "iw", marks=pytest.mark.long),
    ],
)
def test_its_client_stays_through_changes_of_channel_width_and_mesh(lab, system, peering, backend):
    a, b, phone = shared_radio(lab, system, peering)
    found = modes(a), a.run("iw m0 mesh_param dump")
    drivers = [opened(router, driver=backend, **ALLOWED) for router in (a, b)]
    assert drivers[0].radio.access_point_mhz == 80

    for mesh_id, primary, width_mhz in [
        ("village", 157, 40),
        ("village", 157, 20),
        ("cell", 157, 80),
        ("village", 36, 80),
    ]:
        for driver in drivers:
            driver.join("m0", mesh_id, Channel(5, primary, width_mhz))
        a.wait_to_reach(b, "m0")
        phone.wait_to_reach(a, "ap0")
        assert a.info("m0") == (primary, width_mhz, 23)  # Not the 30 dBm that 157 allows.
        assert a.info("ap0")[:2] == (primary, 80)
        wait_to_follow(phone, primary, 80)
        reading = drivers[0].read()["m0"]
        assert (reading.mesh_id, reading.clients, len(reading.stations)) == (mesh_id, 1, 1)
    assert not was_dropped(phone)
    assert (modes(a), a.run("iw m0 mesh_param dump")) == found

    if system == "openwrt":
        # The stand-in bites: this is how a mesh is left where there is no access point.
        a.run("wpa_cli -i m0 mesh_group_remove m0")
        phone.wait_for("grep DISCONNECTED /run/ap0.log")


@pytest.mark.long
@both_systems
def test_its_client_stays_through_every_channel_that_it_is_offered(lab, system):
    a, b, phone = shared_radio(lab, system)
    drivers = [opened(router, scan=True, **ALLOWED) for router in (a, b)]
    offered = drivers[0].radio.channels
    assert len(offered) == 24
    for channel in sorted(offered, key=lambda channel: channel.width_mhz):
        drivers[0].scan("m0", Channel(5, 153))
        for driver in drivers:
            driver.join("m0", "village", channel)
        a.wait_to_reach(b, "m0")
        assert (a.info("m0")[:2], a.info("ap0")[:2]) == (channel[1:], (channel.primary, 80))
    assert not was_dropped(phone)


def test_an_access_point_wider_than_its_mesh_point_keeps_its_width(lab):
    a, b, phone = shared_radio(lab, peering="open", mesh_mhz=20, ap_mhz=40)
    driver, peer = (opened(router, allow_shared_ap=True) for router in (a, b))
    assert Channel(5, 165) in set(peer.radio.channels) - set(driver.radio.channels)
    for each in driver, peer:
        each.join("m0", "cell", Channel(5, 149))
    a.wait_to_reach(b, "m0")
    assert (a.info("m0")[:2], a.info("ap0")[:2]) == ((149, 20), (149, 40))

    lab.signal(driver.pid, signal.SIGKILL)
    driver = opened(a, allow_shared_ap=True)
    driver.join("m0", "village", Channel(5, 36))
    assert a.info("ap0")[:2] == (36, 40)
    wait_to_follow(phone, 36, 40)
    # A rate needs two readings that both have the client.
    phone.wait_for(f"busybox ping -c 1 -W 1 {a.link_local('ap0')}%ap0")
    assert driver.read()["m0"].clients == 1
    # hwsim carries more than its bitrate, and a reading that says so is taken for a driver's fault.
    phone.run(f"busybox ping -c 100 -i 0.02 -s 1400 {a.link_local('ap0')}%ap0")
    assert 0 < driver.read()["m0"].client_airtime <= 1
    assert not was_dropped(phone)
    with pytest.raises(RadioError, match="set channel 36 yourself, for m0 and ap0"):
        driver.keep("m0", Channel(5, 36))


@pytest.mark.parametrize(
    ("system", "ended_by"),
    [
        pytest.param("openwrt", "radar", marks=pytest.mark.long),
        ("debian", "agent"),
        pytest.param("debian", "radar", marks=pytest.mark.long),
        pytest.param("openwrt", "agent", marks=pytest.mark.long),
    ],
)
def test_a_radar_check_cut_short_leaves_everything_as_it_was(lab, system, ended_by):
    a, b, phone = shared_radio(lab, system)
    state = "iw dev | grep -E 'Interface|ssid|type|channel|txpower'; iw m0 mesh_param dump"
    a.run("ip address add 10.0.0.1/24 dev m0; ip route add 10.9.0.0/24 via 10.0.0.2")
    a.run("ip address add fd00::1/64 dev m0; ip route add fd09::/64 via fe80::2 dev m0")
    state += "; ip -br address show m0; ip route; ip -6 route show dev m0 | sort"
    found = a.run(state), modes(a)
    lab.hold_country()
    find_it_anywhere(phone)
    driver = opened(a, allow_dfs=True, **ALLOWED)

    driver.join("m0", "village", Channel(5, 52, 80))
    lab.sleep(5)
    reading = driver.read()["m0"]
    assert (reading.channel, reading.silent, reading.radar) == (Channel(5, 52, 80), True, False)
    if ended_by == "radar":
        # Its return would make the kernel that all share take the country anew, and forget radar.
        phone.run("wpa_cli -i ap0 disconnect")
        lab.radar(a, radio=0)
        lab.sleep(1)
        assert driver.read()["m0"].radar
        with pytest.raises(RadioError, match="radar was heard"):
            driver.join("m0", "village", Channel(5, 56))
        phone.run("wpa_cli -i ap0 reconnect")

    driver.join("m0", "village", Channel(5, 36, 80))
    a.wait_to_reach(b, "m0")
    phone.wait_to_reach(a, "ap0", within_s=30)
    reading = driver.read()["m0"]
    assert (reading.channel, reading.silent, reading.radar) == (Channel(5, 36, 80), False, False)
    assert (a.run(state), modes(a)) == found


@pytest.mark.parametrize("system", ["debian", pytest.param("openwrt", marks=pytest.mark.long)])
def test_it_serves_again_after_a_radar_check_and_comes_back_from_later_radar(lab, system):
    a, b, phone = shared_radio(lab, system)
    lab.hold_country()
    find_it_anywhere(phone)
    drivers = [opened(router, allow_dfs=True, **ALLOWED) for router in (a, b)]
    for driver in drivers:
        driver.join("m0", "village", Channel(5, 52, 40))
    lab.sleep(55)
    assert drivers[0].read()["m0"].silent
    a.wait_to_reach(b, "m0", within_s=20)
    phone.wait_to_reach(a, "ap0", within_s=30)
    assert (a.info("m0")[:2], a.info("ap0")[:2]) == ((52, 40), (52, 80))
    reading = drivers[0].read()["m0"]
    assert (reading.silent, reading.radar, reading.clients) == (False, False, 1)

    lab.radar(a, radio=0)
    lab.sleep(2)
    for driver in drivers:
        assert driver.read()["m0"].radar
        driver.join("m0", "village", Channel(5, 36, 80))
    a.wait_to_reach(b, "m0")
    phone.wait_to_reach(a, "ap0", within_s=30)
    assert a.info("m0") == a.info("ap0") == (36, 80, 23)


@pytest.mark.parametrize("lab", [{"country": "DE"}], indirect=True)
@pytest.mark.parametrize("system", ["openwrt", pytest.param("debian", marks=pytest.mark.long)])
def test_in_europe_its_client_follows_it_to_a_cleared_channel(lab, system):
    a, b, phone = shared_radio(lab, system)
    lab.hold_country()
    a.run("iw m0 set txpower fixed 2000")  # Channel 52 allows no more.
    drivers = [opened(router, allow_dfs=True, scan=True, **ALLOWED) for router in (a, b)]
    home, there = Channel(5, 36, 80), Channel(5, 52, 80)
    assert (drivers[0].radio.keeps_cleared, drivers[0].read()["m0"].cleared) == (True, set())
    with pytest.raises(RadioError, match="cannot check for radar in the background"):
        drivers[0].clear("m0", there)

    # One kernel shares the result among its radios, so this hostapd has never checked there.
    drivers[1].join("m0", "village", there)
    lab.sleep(63)
    assert drivers[0].read()["m0"].cleared == {52, 56, 60, 64}
    for channel in there, home, there:
        for driver in drivers:
            driver.join("m0", "village", channel)
        a.wait_to_reach(b, "m0", within_s=5)
        wait_to_follow(phone, channel.primary, 80)
        assert drivers[0].read()["m0"].cleared == {52, 56, 60, 64}
    drivers[0].scan("m0", Channel(5, 36))
    assert not was_dropped(phone)

    lab.radar(a, radio=0)
    a.wait_for("iw ap0 info | grep -c 'channel 52 ' | grep 0", within_s=10)


def test_a_wds_station_follows_its_root(lab):
    a, b, satellite = (lab.router(name) for name in ("a", "b", "satellite"))
    for router in a, b:
        router.add_mesh_point("village", 36)
    a.add_access_point(0, "guests", 36)
    a.run("hostapd_cli -i ap0 set wds_sta 1")
    satellite.add_client("guests", 36, wds=True)
    a.wait_for("iw dev | grep AP/VLAN")
    driver = opened(a, **ALLOWED)
    driver.join("m0", "village", Channel(5, 149))
    wait_to_follow(satellite, 149, 20)
    reading = driver.read()["m0"]
    # As a station it would be a peer with no agent, and hold the radio in place.
    assert reading.clients == 1 and satellite.mac("ap0") not in {s.mac for s in reading.stations}
    assert not was_dropped(satellite)


@pytest.mark.long
def test_160_mhz_survives_a_move_and_the_way_back(lab):
    a = lab.router("a")
    # hostapd must start first. On no other primary does this wpa_supplicant take 160 MHz.
    a.add_mesh_point("village", 36, "open", 80)
    a.run("wpa_cli -i m0 mesh_group_remove m0")
    a.add_access_point(0, "guests", 104, 160)
    a.run("""wpa_cli -i m0 set_network 0 frequency 5520
        wpa_cli -i m0 set_network 0 max_oper_chwidth 2; wpa_cli -i m0 mesh_group_add 0""")
    lab.sleep(63)
    found = modes(a)
    driver = opened(a, allow_dfs=True, **ALLOWED)

    for channel in Channel(5, 60, 80), Channel(5, 104, 160):
        driver.join("m0", "village", channel)
        lab.sleep(63)
        reading = driver.read()["m0"]
        assert (reading.channel, reading.silent) == (channel, False)
        assert "state=ENABLED" in a.run("hostapd_cli -i ap0 status")
        assert (a.info("ap0")[:2], modes(a)) == ((channel.primary, 160), found)


@pytest.mark.parametrize("lab", [{"country": "DE"}], indirect=True)
def test_in_germany_only_a_radio_without_an_access_point_may_take_the_weak_channels(lab):
    a, b, _ = shared_radio(lab, peering="open")
    shared, alone = (opened(router, **ALLOWED) for router in (a, b))
    assert {channel.primary for channel in shared.radio.channels} == {36, 40, 44, 48}
    weak = Channel(5, 149, 80)
    assert (alone.radio.power_dbm, alone.radio.power_on(weak)) == (23, 13)

    alone.join("m0", "village", weak)
    alone.set_power("m0", 20)
    assert b.info("m0") == (149, 80, 13)
    alone.join("m0", "village", Channel(5, 36, 80))
    assert b.info("m0") == (36, 80, 20)


@pytest.mark.parametrize("lab", [{"channels_at_once": 2}], indirect=True)
def test_an_access_point_in_another_band_of_the_same_phy_is_no_sibling(lab):
    a = lab.router("a")
    a.add_mesh_point("village", 36, "open")
    a.add_access_point(0, "guests", 6)
    found = a.info("ap0")
    driver = opened(a)
    driver.join("m0", "cell", Channel(5, 149))
    driver.set_power("m0", 12)
    assert (a.info("m0"), a.info("ap0")) == ((149, 20, 12), found)
