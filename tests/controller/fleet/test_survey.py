import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshtune_agent.core.channel import Channel
from meshtune_agent.errors import InputError
from meshtune_controller.fleet import survey
from meshtune_controller.fleet.as_scenario import as_scenario
from meshtune_controller.fleet.fleet import Fleet
from meshtune_controller.fleet.listening import hearing
from meshtune_controller.fleet.mesh import Mesh, waves
from meshtune_controller.fleet.radios import radios_of
from meshtune_controller.fleet.records import Records
from meshtune_controller.neighbours import interferers
from meshtune_controller.propagation import FOREIGN_FRAME_US, foreign_frame_us
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario_file import scenario_json
from meshtune_controller.scenario_notes import UNHEARD
from meshtune_emulation.cli import main
from tests.controller.fleet import iw_output
from tests.controller.fleet.surveyed import ALLOWED, router

ACCESS_POINT = f"""\tInterface ap1\n\t\tifindex 20\n\t\taddr 02:aa:00:00:00:01\n\t\ttype AP
\t\t{iw_output.TUNINGS[1]}\n"""
CLIENTS = "".join(f"Station 06:00:00:00:00:0{n} (on ap1)\n" for n in range(3))
ONLY_CLIENTS = {"iw_dev": f"phy#1\n{ACCESS_POINT}"}
HOME = (("first", 480), ("last", 520))


def street(**middle):
    return [
        router(0, {1: 80}),
        router(1, {0: 80, 2: 85}, **middle),
        router(2, {1: 85, 9: 90}, machine="mips_24kc"),
    ]


@pytest.mark.parametrize(
    ("changes", "role", "why"),
    [
        ({}, "agent", None),
        ({"machine": "arm_cortex-a7_neon-vfpv4"}, "agent", None),
        ({"machine": "arm_cortex-a9"}, "follower", "soft-float"),
        ({"machine": "arm_arm1176jzf-s_vfp"}, "follower", "CPU"),
        ({"kernel": "5.10.176"}, "follower", "older than 5.14"),
        ({"memory": "40000"}, "follower", "39 MB of RAM"),
        ({"flash": "9000"}, "follower", "8 MB of flash"),
        ({"memory": "40000", "has": "iw meshtune-agent"}, "agent", None),
        ({"has": "iw uci ubus wifi dropbear openwrt Gluon"}, "follower", "Gluon has no nftables"),
        ({"has": "iw uci ubus wifi dropbear openwrt LibreMesh"}, "agent", None),
        ({"machine": "mips", "has": "iw"}, None, "needs OpenWrt"),
        ({"iw_dev": "phy#0\n\tInterface a\n\t\ttype IBSS"}, None, "ad hoc"),
        (ONLY_CLIENTS, "agent", None),
        (ONLY_CLIENTS | {"settings": "ap1 radio1 auto VHT80"}, None, "on a fixed channel"),
        (ONLY_CLIENTS | {"machine": "mips"}, None, "a follower needs an 802.11s mesh"),
    ],
)
def test_says_what_a_router_can_run_and_why_not_more(changes, role, why):
    fitness = router(**changes).fitness
    assert fitness.role == role
    assert why in fitness.why if why else fitness.why is None


def test_dfs_channels_are_open_only_to_an_agents_supplicant_and_149_not_to_an_access_point():
    def primaries(**changes):
        return {choice.primary for choice in router(**changes).radios[1].choices}

    assert {36, 52, 100, 149} <= primaries()
    assert {n for n in primaries(supplicants="") if 52 <= n <= 144} == set()
    assert {n for n in primaries(machine="mips") if 52 <= n <= 144} == set()
    assert 149 not in primaries(iw_dev=iw_output.outputs(0, {})["dev"] + ACCESS_POINT)


def test_apply_may_use_dfs_on_a_small_router_until_that_runs_a_follower():
    assert 100 in router(machine="mips").radios[1].spectrum
    assert 100 not in router(machine="mips", follower="0.1.0").radios[1].spectrum


@pytest.mark.parametrize("kind", ["AP", "mesh point"])
def test_a_radio_on_a_dfs_channel_can_leave_it_for_good(kind):
    on_52 = "channel 52 (5260 MHz), width: 80 MHz, center1: 5290 MHz"
    listing = ACCESS_POINT.replace(iw_output.TUNINGS[1], on_52).replace("AP", kind)
    said = router(iw_dev=f"phy#1\n{listing}").said
    (radio,) = radios_of(said, ALLOWED.model_copy(update={"allow_dfs": False}))
    assert radio.can_move and 36 in radio.spectrum and 100 not in radio.spectrum


@pytest.mark.parametrize(("silent_ms", "peers"), [(4000, 1), (600_000, 0)])
def test_a_mesh_peer_that_has_long_been_silent_is_gone_but_not_a_client(silent_ms, peers):
    row = f"Station 02:00:00:00:00:09\n\tinactive time:\t{silent_ms} ms\n"
    radio = router(
        iw_dev=iw_output.outputs(0, {})["dev"] + ACCESS_POINT,
        stations_mesh1=f"{row}\tmesh plink:\tESTAB\n",
        stations_ap1=row,
    ).radios[1]
    assert (len(radio.peers), len(radio.stations)) == (peers, 1)


def repeater(number, parent, *children):
    def mac(number, kind):
        return f"02:{kind}:00:00:00:{number:02x}"

    listing = ACCESS_POINT.replace("02:aa:00:00:00:01", mac(number, "aa"))
    station = listing.replace("ap1", "sta1").replace("AP", "managed").replace(":aa:", ":bb:")
    return router(
        number,
        iw_dev="phy#1\n" + listing + station * (parent is not None),
        iw_reg="country 00: DFS-UNSET",
        stations_sta1=f"Station {mac(parent or 0, 'aa')}\nsignal: -60",
        stations_ap1="\n".join(f"Station {mac(child, 'bb')}" for child in children),
    )


def test_a_wds_station_belongs_only_to_the_parent_that_it_names(tmp_path):
    mesh = Mesh(routers := [repeater(0, None, 1, 2), repeater(1, 0, 2), repeater(2, 1)])
    assert mesh.neighbours(routers[2]) == [routers[1]]
    assert [mesh.wds_hops(each.all_radios[0]) for each in routers] == [0, 1, 2]
    assert "No country is set" in report(routers, tmp_path)[1][0]


def test_a_wds_root_can_run_an_agent_and_its_station_needs_none(tmp_path):
    root, station = routers = [repeater(0, None, 1), repeater(1, 0)]
    assert (root.role, station.role, Mesh(routers).fit.mode) == ("agent", None, "radios")
    assert [each.agent for each in as_scenario(Mesh(routers), None, []).routers] == [True, False]
    lines, _ = report([router(has="iw meshtune-agent", **ONLY_CLIENTS)], tmp_path)
    assert "by its agent or `fleet apply`" in lines[-1]


def test_a_station_of_a_foreign_access_point_is_given_no_other_channels():
    first, second = as_scenario(Mesh([repeater(0, 9, 1), repeater(1, 0)]), None, []).routers
    assert first.radio_channels == ((36, 40, 44, 48),) and 52 in second.radio_channels[0]


def test_the_scenario_has_the_measured_links_bands_and_widths():
    with_clients = {
        "iw_dev": iw_output.outputs(1, {})["dev"] + ACCESS_POINT,
        "stations_ap1": CLIENTS,
    }
    scenario = as_scenario(Mesh(street(hostname="mill", **with_clients)), 50, [])
    gateway, mill, far = scenario.routers
    assert (gateway.id, mill.id, far.id) == ("OpenWrt-000000", "mill", "OpenWrt-000002")
    assert (gateway.gateway, gateway.uplink_mbps, mill.gateway) == (True, 50, False)
    assert (mill.agent, far.agent) == (True, "follower")
    assert (mill.access_points[0].radio, mill.access_points[0].clients) == (1, 3)
    assert {(k.a, k.signal_dbm) for k in scenario.links if k.b == "mill"} == {
        (gateway.id, 20 - 80),
        (far.id, 20 - 85),
    }
    assert scenario.extra_loss_db == {5: iw_output.EXTRA_LOSS_DB}
    assert (scenario.standard, scenario.base_routing) == ("ac", "every_radio")
    assert scenario.legal_dbm[149] == 13
    for radios in plan_radios(scenario).values():
        assert [radio.channel for radio in radios] == [Channel(2, 6), Channel(5, 36, 80)]


def heard(*visits):
    """What `scripts/listen.sh` prints on mesh1: each visit's frequency, busy share and beacons."""

    def counters(at_s, mhz, active_ms, busy, sent=0.0):
        return (
            f"{at_s:.2f}\nSurvey data from it\nfrequency: {mhz} MHz\n"
            f"channel active time: {active_ms} ms\nchannel busy time: {active_ms * busy:.0f} ms\n"
            f"channel transmit time: {active_ms * sent:.0f} ms"
        )

    said = {f"{at} mesh1:5180": counters(s, 5180, 1000 * s, 0.48, 0.16) for at, s in HOME}
    for number, (mhz, busy, beacons) in enumerate(visits):
        visit = f"mesh1:{mhz} {number}"
        said[f"before {visit}"] = "500.00"
        said[f"after {visit}"] = "500.15" if busy is None else counters(500.15, mhz, 100, busy)
        said[f"heard {visit}"] = "".join(
            f"BSS {mac}(on mesh1)\n\tfreq: {mhz}\n\tsignal: {dbm}.00 dBm\n{more}"
            for mac, dbm, more in beacons
        )
    return said


def test_listening_finds_other_networks_with_their_width_and_ours_that_are_no_peers():
    gateway, mill, far = routers = street()
    wide = ("06:00:00:00:00:01", -70, "\t\t * channel width: 1 (80 MHz)\n")
    own = (iw_output.mac(2, 1), -84, "")
    said = {
        gateway: heard((5745, 0.4, [wide]), (5765, 0.4, []), (5180, 0.9, [own])),
        mill: heard((5745, 0.4, [wide]), (5500, None, [("06:00:00:00:00:02", -60, "")])),
        far: heard(),
    }
    found = {r.radios[1]: hearing(r.radios[1], said[r]) for r in routers}
    scenario = as_scenario(Mesh(routers), None, notes := [], found)
    a, b, c = (each.id for each in scenario.routers)
    louder = iw_output.EXTRA_LOSS_DB
    assert scenario.listened and UNHEARD not in notes
    assert (c, a, -84 - 3 + louder) in {(k.a, k.b, k.signal_dbm) for k in scenario.links}
    # On 36, the gateway and the mill hear only the mesh's own traffic.
    assert {(each.channel, each.duty, *each.heard_dbm) for each in scenario.interferers} == {
        (149, 0.5, a, b),
        (153, 0.5, a, b),
        (100, 0.05, b),
        (36, 0.2, c),
    }
    assert scenario.interferers[0].heard_dbm[a] == -70 + louder
    assert as_scenario(Mesh(routers), None, notes).listened is False and UNHEARD in notes


def test_a_neighbour_in_2_4_ghz_takes_the_time_that_was_measured():
    (found,) = interferers("ac", {"a": {6: 0.59}}, {})
    assert found["duty"] * foreign_frame_us(
        "ac", Channel(2, 6)
    ) / FOREIGN_FRAME_US == pytest.approx(0.59, abs=0.001)


def bridged(number, **ports):
    """Behind a modem, with one bridge over its mesh and its cables. `ports` list whom they hear."""
    names = dict(enumerate(ports, 1))
    table = [f"{port:#x} {name}" for port, name in names.items()] + [
        f"{iw_output.mac(other, 0).replace(':', '')}{port:02x}00{'0' * 16}"
        for port, name in names.items()
        for other in ports[name]
    ]
    return router(
        number,
        dict.fromkeys({1: [2], 2: [1]}.get(number, []), 80),
        routes="default via 192.168.1.1 dev br-lan",
        neighbours=f"192.168.1.1 dev br-lan lladdr {iw_output.mac(9, 0)} REACHABLE",
        speeds="/sys/class/net/eth0/speed:100" * (number == 3),
        bridge_br="\n".join(table),
    )


def test_cables_and_gateways_are_told_from_what_lies_beyond_a_radio_link():
    """modem - 0 - 1 ~ 2 - 3"""
    mesh = Mesh(
        routers := [
            bridged(0, wan=[9], eth0=[1, 2, 3]),
            bridged(1, eth0=[9, 0], bat0=[2, 3]),
            bridged(2, eth0=[3], bat0=[9, 0, 1]),
            bridged(3, eth0=[9, 0, 1, 2]),
        ]
    )
    assert mesh.cables == [(*routers[:2], 1000), (*routers[2:], 100)]
    assert mesh.gateways == routers[:2]


def test_the_scenario_goes_straight_into_compare(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mesh.json").write_text(scenario_json(as_scenario(Mesh(street()), None, [])))
    assert (
        main(["compare", "mesh.json", "--seconds", "10", "--runs", "1", "--jobs", "1", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)


def test_routers_that_hear_nobody_make_no_scenario():
    with pytest.raises(InputError, match="hear each other"):
        as_scenario(Mesh([router(0), router(1)]), None, [])


def test_a_home_with_one_router_is_a_scenario():
    home = router()
    found = {home.radios[1]: hearing(home.radios[1], heard((5745, 0.4, [])))}
    scenario = as_scenario(Mesh([home]), None, [], found)
    assert len(scenario.routers) == 1 and 149 in {each.channel for each in scenario.interferers}


def report(routers, folder):
    fleet = Fleet([each.host for each in routers], None, Records(folder), 1, ALLOWED)
    survey.assess(fleet, Mesh(routers))
    return survey.lines(fleet, Mesh(routers)), fleet.notes


def test_the_notes_name_the_mode_the_country_and_routers_that_were_left_out(tmp_path):
    notes = "\n".join(report(street(), tmp_path)[1])
    assert "radios: batman-adv does the forwarding" in notes
    assert "In DE, " in notes
    assert iw_output.mac(9, 0) in notes


@settings(max_examples=60)
@given(st.data())
def test_whatever_a_router_prints_stays_text(tmp_path_factory, data):
    sections = st.sampled_from(
        [*router().said, "model", "agent", "follower", "stations ap1", "bridge b", "settings"]
    )
    junk = st.text() | st.sampled_from(["\x1b[2J", "9" * 5000, "-1", "gateway", "a b c\nc b a"])
    routers = street(**data.draw(st.dictionaries(sections, junk, max_size=4)))
    lines, _ = report(routers, tmp_path_factory.getbasetemp())
    assert all(line.isprintable() for line in lines)
    routers += [router(3, {0: 70})]
    assert as_scenario(Mesh(routers), None, []).flows


def test_waves_double_outward_from_the_gateway_or_the_first():
    line = [router(n, {n + 1: 80}) for n in range(8)]
    mesh = Mesh(line[::-1])
    assert list(waves(mesh.outward(mesh.routers), 3)) == [line[:1], line[1:3], line[3:6], line[6:]]
    assert mesh.outward(mesh.routers, line[7]) == line[::-1]
