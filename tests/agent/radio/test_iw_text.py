import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.radio import channels, counters, iw_text
from meshtune_agent.radio.counters import Meter
from meshtune_agent.radio.hardware import Band, Frequency, Peer, Rule, SurveyCounters, Tuning

DEV = """phy#2
        Unnamed/non-netdev interface
                wdev 0x200000002
                addr 02:11:00:00:00:09
                type P2P-device
        Interface roof-ap
                ifindex 12
                addr 02:11:00:00:00:01
                ssid type mesh point
                type AP
                channel 6 (2437 MHz), width: 20 MHz (no HT), center1: 2437 MHz
                txpower 17.00 dBm
phy#0
\tInterface backhaul
\t\tifindex 7
\t\taddr 02:11:00:00:00:02
\t\ttype mesh point
\t\tchannel 44 (5220 MHz), width: 80 MHz, center1: 5210 MHz
\tInterface idle
\t\tifindex 8
\t\taddr 02:11:00:00:00:03
\t\ttype mesh point
"""
PHY = """Wiphy phy0
\tSupported interface modes:
\t\t * managed
\t\t * mesh point
\tBand 1:
\t\tHT TX/RX MCS rate indexes supported: 0-23, 32
\t\tHE Iftypes: mesh point
\t\tFrequencies:
\t\t\t* 2412.0 MHz [1] (20.0 dBm)
\t\t\t* 2484.0 MHz [14] (disabled)
\tBand 2:
\t\tHT TX/RX MCS rate indexes supported: 0-15
\t\tVHT RX MCS set:
\t\t\t1 streams: MCS 0-9
\t\t\t2 streams: MCS 0-9
\t\t\t3 streams: not supported
\t\tHE Iftypes: AP
\t\t\tHE RX MCS and NSS set <= 80 MHz
\t\t\t\t1 streams: MCS 0-11
\t\tFrequencies:
\t\t\t* 5180 MHz [36] (23.0 dBm)
\t\t\t* 5260 MHz [52] (20.0 dBm) (radar detection)
\t\t\t* 5845 MHz [169] (27.0 dBm) (no IR)
\tBand 4:
\t\tHE Iftypes: AP, mesh point
\t\t\tHE RX MCS and NSS set <= 80 MHz
\t\t\t\t1 streams: MCS 0-11
\t\t\t\t2 streams: not supported
\tBand 5:
\t\tFrequencies:
\t\t\t* 903 MHz [-301] (30.0 dBm)
\tSupported commands:
\t\t * channel_switch
"""
CHANNELS = (
    "Band 2:\n\t* 5260 MHz [52] \n\t  Radar detection\n\t  DFS state: unavailable (for 9 sec)\n"
)
REG = """global
country NO: DFS-ETSI
\t(5150 - 5250 @ 80), (N/A, 23), (N/A), NO-OUTDOOR, AUTO-BW
\t(5725 - 5795 @ 40), (N/A, 13), (N/A)

phy#3 (self-managed)
country na: DFS-UNSET
\t(2402 - 2472 @ 40), (6, 20), (N/A)
"""
STATIONS = """   Station 02:11:00:00:00:04 (on backhaul)
    rx bytes:  18446744073709551615
    tx bytes:\t9000
    tx packets:  30
    tx retries:  4
    signal:    -61 [-63, -66] dBm
    signal avg:  0 dBm
    tx bitrate:  143.3 MBit/s HE-MCS 11 HE-NSS 1 HE-GI 0 HE-DCM 0
    rx bitrate:  24.0 MBit/s
    expected throughput:  0.0Mbps
    mesh plink:  ESTAB
    beacon interval:100
Station 02:11:00:00:00:05 (on backhaul)
\tmesh plink:\tOPN_SNT
Station 02:11:00:00:00:06 (on backhaul)
\ttx bitrate:\t(unknown)
"""
SURVEY = """Survey data from backhaul
\tfrequency:\t\t\t5260 MHz
Survey data from backhaul
\tfrequency:\t\t\t5220 MHz [in use]
\tchannel active time:\t\t4000000000 ms
\textension channel busy time:\t7 ms
\tchannel busy time:\t\t15000000000000000 ms
Survey data from backhaul
\tfrequency:\t\t\t5240 MHz
\tnoise:\t\t\t\t-91 dBm"""
SCAN = "BSS 02:11:00:00:00:04(on backhaul)\n\tfreq: 5180.0\n"
SCAN += "\tSSID: \n\tMESH ID: \\x20caf\\xc3\\xa9 \\x5cx41\n"


def test_reads_interfaces_whatever_the_indentation():
    access_point, mesh, idle = iw_text.interfaces(DEV)
    assert access_point[:3] == ("roof-ap", 12, 2)
    assert access_point[4:] == ("ap", Tuning(2437, 20, 2437, ht=False), 17, False)
    assert mesh[:6] == ("backhaul", 7, 0, "02:11:00:00:00:02", "mesh", Tuning(5220, 80, 5210))
    assert mesh.power_dbm is None
    assert idle.tuning is None


def test_reads_what_a_phy_can_do_as_a_mesh_point():
    phy = iw_text.phy(PHY, CHANNELS)
    assert phy.bands == {2: Band("ax", 3), 5: Band("ac", 2), 6: Band("ax", 1)}
    assert phy.frequencies == {
        2412: Frequency(20),
        5180: Frequency(23),
        5260: Frequency(20, dfs=True, radar_seen=True),
        5845: Frequency(27, may_beacon=False),
    }
    assert phy.can_mesh and phy.can_announce


def test_reads_which_channels_are_cleared_and_whether_it_can_check_in_the_background():
    feature = "\t\t* [ RADAR_BACKGROUND ]: Radar background support\n"
    phy = iw_text.phy(PHY + feature, CHANNELS.replace("unavailable", "available"))
    assert phy.frequencies[5260] == Frequency(20, dfs=True, cleared=True)
    assert phy.checks_in_background and not iw_text.phy(PHY).checks_in_background


def test_frame_types_for_mesh_points_do_not_mean_that_it_can_be_one():
    assert not iw_text.phy("\tSupported TX frame types:\n\t\t * mesh point: 0x00 0x10\n").can_mesh


@pytest.mark.parametrize("text", [REG, REG.removeprefix("global\n")])
def test_reads_the_machines_domain_and_a_phys_own(text):
    machine, own = iw_text.domains(text)
    assert machine == (
        "NO",
        (Rule(5150, 5250, None, True), Rule(5725, 5795, 40, False)),
        None,
        False,
        True,
    )
    assert (own.country, own.phy, own.self_managed) == ("na", 3, True)


def test_reads_established_stations_and_leaves_gaps_unknown():
    assert iw_text.peers(STATIONS) == [
        Peer(
            "02:11:00:00:00:04", -61, 9000, 2**64 - 1, 30, 4, (143.3, True), (24, False), None, 100
        ),
        Peer("02:11:00:00:00:06"),
    ]


def test_reads_surveys_with_any_field_missing():
    assert iw_text.surveys(SURVEY) == [
        (5260, SurveyCounters()),
        (5220, SurveyCounters(None, 4_000_000_000, 15 * 10**15)),
        (5240, SurveyCounters(noise_dbm=-91)),
    ]


def test_reads_a_mesh_id_that_iw_has_escaped():
    assert iw_text.mesh_ids(SCAN, 5200) == {}
    assert iw_text.mesh_ids(SCAN, 5180) == {"02:11:00:00:00:04": " café \\x41".encode()}


def test_reads_how_long_a_station_has_been_silent_and_how_far_its_peering_is():
    text = "Station 02:11:00:00:00:04 (on m0)\n\tinactive time:\t90500 ms\n\tmesh plid:\t77\n"
    (station,) = iw_text.stations(text + "\tmesh plink:\tESTAB\n")
    assert (station.inactive_s, station.link_id, station.is_present) == (90.5, 77, False)
    assert Meter(ht=True).stations([station], 0.0)[0].inactive_s == 90.5
    for word, state in ("LISTEN", "listening"), ("BLOCKED", "other"):
        assert iw_text.stations(f"{text}\tmesh plink:\t{word}\n")[0].state == state


def test_reads_the_basic_rates_of_a_beacon():
    rates = "\tSupported rates: 1.0 5.5* 6.0 \n\tExtended supported rates: 24.0* 54.0 63.5* \n"
    assert iw_text.beacons(SCAN + rates, 5180)["02:11:00:00:00:04"].basic_mbps == (5.5, 24)


def test_reads_mesh_parameters_without_their_units():
    text = "mesh_ttl = 5\nmesh_element_ttl = 31\nmesh_rssi_threshold = -80 dBm\nmesh_x = on"
    expected = {"mesh_ttl": 5, "mesh_element_ttl": 31, "mesh_rssi_threshold": -80}
    assert iw_text.mesh_parameters(text) == expected


@st.composite
def damaged(draw):
    text = draw(st.sampled_from([DEV, PHY, REG, STATIONS, SURVEY, SCAN]))
    junk = st.text(max_size=6) | st.sampled_from(["9" * 5000, "\n", "-", "0", "٣", DEV, STATIONS])
    for _ in range(draw(st.integers(1, 6))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(junk) + text[at + draw(st.integers(0, 12)) :]
    return text


@settings(max_examples=300, derandomize=True, deadline=None)
@given(damaged())
def test_damaged_output_gives_unknowns_or_plausible_figures(text):
    for interface in iw_text.interfaces(text):
        if interface.tuning:
            assert 0 <= channels.legal_dbm(interface.tuning, iw_text.phy(text, text)) < 100
    assert all(0 <= f.max_power_dbm < 100 for f in iw_text.phy(text).frequencies.values())
    assert all(len(domain.country) == 2 for domain in iw_text.domains(text))
    assert all(isinstance(value, int) for value in iw_text.mesh_parameters(text).values())
    assert all(iw_text.mesh_ids(text, 5180).values())
    meter = counters.Meter(ht=True)
    meter.stations(iw_text.peers(STATIONS), 0.0)
    for station in meter.stations(iw_text.peers(text), 1.0):
        assert station.tx_mbps is None or 0 <= station.tx_mbps <= 10_000
        assert station.retry_share is None or 0 <= station.retry_share < 1
    for second, (_, survey) in enumerate(iw_text.surveys(text)):
        busy = meter.busy(survey, (), second)
        assert busy is None or 0 <= busy <= 1
