"""The script under busybox ash, given orders and read by the agent's own code."""

import re

import pytest

from meshtune_agent import __version__
from meshtune_agent.core.channel import Channel
from meshtune_agent.core.model.follower import (
    Announce,
    Drive,
    Keep,
    LeaveNote,
    LimitPower,
    Listen,
    Note,
)
from meshtune_agent.core.wire.messages import Announcement, Grounds
from meshtune_agent.follower import SCRIPT
from meshtune_emulation.simulator.follower import TIMERS_S
from tests.agent.follower.router import PEER, WEAK_PEER

TO_149 = Announcement(1, 7, 149, 36, Grounds.AUTOMATIC, 80, 80)
VETO = Announcement(2, 5, 36, 149, Grounds.FINAL, 80, 80)
KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIB+/"


def move(router, primary=149, width_mhz=80, in_s=3, announcement=TO_149):
    channel = Channel.of(primary, width_mhz)
    return router.order(Announce("m0", announcement, router.now + in_s, channel))


def test_it_is_small_and_has_the_projects_version_and_the_simulators_timers():
    settings = dict(re.findall(r"^([A-Z_]+)=([0-9.]+)$", SCRIPT.read_text(), re.MULTILINE))
    assert SCRIPT.stat().st_size < 24_500 and settings["VERSION"] == __version__
    assert {name: int(settings[name]) for name in TIMERS_S} == TIMERS_S


def test_it_describes_its_radio_and_reports_its_peers(small_router):
    router = small_router()
    (radio,) = router.hello().radios
    assert (radio.channel, radio.mesh_id, radio.power_dbm) == (Channel(5, 36, 80), "village", 20)
    assert {c.primary for c in radio.channels} == {36, 40, 44, 48, 149, 153, 157, 161}
    assert {c.width_mhz for c in radio.channels} == {20, 40, 80}
    stations = router.order().radios["m0"].reading.stations
    assert [station[:2] for station in stations] == [(PEER, -60), (WEAK_PEER, -90)]


def test_a_move_is_counted_down_tried_in_ram_and_written_once(small_router):
    router = small_router().has_peers(157, PEER)
    report = move(router, 157, 40).radios["m0"]
    assert (report.stage, report.announcement, report.countdown_s) == ("countdown", TO_149, 3)
    assert router.wait(2).restarts == []
    assert router.wait(1).restarts == ["157 40"] and router.flash == (36, "VHT80", 0)
    assert router.order().radios["m0"].stage == "trial"
    for _ in range(2):
        router.order(Keep("m0"))
        assert router.wait(20, 10).flash == (157, "VHT80", 1)
    assert router.shell("uci changes wireless").stdout == "" and len(router.restarts) == 1
    assert router.order().radios["m0"][1:4] == (40, "steady", TO_149)


def test_the_side_of_a_40_mhz_channel_is_left_to_openwrt(small_router):
    router = small_router(channel=1, htmode="HT40+")
    move(router, 11, 40, in_s=0)
    router.wait(1).order(Keep("m0"))
    assert router.wait(1).flash == (11, "HT40", 1)


def test_a_higher_announcement_calls_it_off_and_a_lower_or_late_one_does_nothing(small_router):
    router = small_router()
    move(router)
    router.order(Announce("m0", VETO, router.now + 3, None))
    assert move(router).radios["m0"].announcement == VETO
    move(router, in_s=-3, announcement=TO_149._replace(epoch=3))
    assert router.wait(5).restarts == []


@pytest.mark.parametrize(
    ("peers", "restarts", "flash"),
    [
        ([], ["149 80", "36 80"], (36, "VHT80", 0)),
        ([WEAK_PEER], ["149 80", "36 80"], (36, "VHT80", 0)),
        ([PEER], ["149 80"], (149, "VHT80", 1)),
    ],
    ids=["alone", "a peer is missing", "only a weak one is missing"],
)
def test_with_no_word_from_an_agent_it_judges_the_trial_itself(
    small_router, peers, restarts, flash
):
    router = small_router().has_peers(149, *peers)
    move(router, in_s=0)
    router.wait(1).stop()
    router.start()
    assert router.wait(28, 14).restarts == ["149 80"]
    assert (router.wait(120, 20).restarts, router.flash) == (restarts, flash)


def test_a_peer_that_is_established_but_silent_is_missing(small_router):
    router = small_router().has_peers(149, PEER, silent_ms=20_000)
    move(router, in_s=0)
    assert "inactive time:\t20000 ms" in router.wait(1).say("report\n").text("stations", "m0")
    assert router.wait(160, 20).restarts == ["149 80", "36 80"]


def test_where_the_kernel_runs_the_mesh_the_clients_follow_and_the_settings_stay(small_router):
    router = small_router(beside="ap", peering="kernel").has_peers(153, PEER)
    move(router, 153, in_s=0)
    assert router.wait(1).lines("air/switches") == [
        "leave",
        "chan_switch 5 5765 ht he vht center_freq1=5775 bandwidth=80 sec_channel_offset=-1",
        "join village freq 5765 80 5775 mcast-rate 5.5 beacon-interval 100 "
        "mesh_ttl=9 mesh_fwding=0 mesh_plink_timeout=60",
    ]
    assert (router.wait(140, 20).restarts, router.flash) == ([], (153, "VHT80", 1))


WPA_CLI = """#!/bin/sh
cd "$MESHTUNE_ROOT/air"
echo "$4" >>switches
case $4 in REASSOCIATE) : >tuned ;; MESH_GROUP_ADD*) {joining} ;; esac
echo OK
"""


@pytest.mark.parametrize(
    ("joining", "restarts"), [("echo 153 80 >tuned", []), ("exit", ["153 80"])]
)
def test_a_supplicant_that_can_be_reached_moves_with_no_restart(small_router, joining, restarts):
    router = small_router(beside="ap").has_peers(153, PEER)
    (wpa_cli := router.root / "bin/wpa_cli").write_text(WPA_CLI.format(joining=joining))
    wpa_cli.chmod(0o755)
    move(router, 153, in_s=0)
    assert router.wait(1).restarts == restarts
    assert router.lines("air/switches")[2:] == [
        "REASSOCIATE",
        "AP_SCAN 1",
        "chan_switch 5 5765 ht he vht center_freq1=5775 bandwidth=80 sec_channel_offset=-1",
        "SET_NETWORK 0 frequency 5765",
        "MESH_GROUP_ADD 0",
    ]


@pytest.mark.parametrize("path", ["air/refuses", "var/run/wdev-phy0.json"])
def test_it_restarts_the_radio_if_it_cannot_join_as_openwrt_did(small_router, path):
    router = small_router(peering="kernel")
    (router.root / path).write_text('{"m0": {"basic-rates": "12"}}')
    move(router, in_s=0)
    assert router.wait(1).restarts == ["149 80"]


def test_a_trial_outlasts_a_reload_of_the_network(small_router):
    router = small_router().has_peers(149, PEER)
    move(router, in_s=0)
    router.wait(2).wait(40, 40)
    (router.air / "tuned").write_text("")
    router.wait(6).shell("wifi")
    assert router.wait(1).restarts == ["149 80", "36 80", "149 80"]
    assert router.wait(140, 20).flash == (149, "VHT80", 1)


def test_a_failed_trial_waits_for_netifd_to_take_it_back(small_router):
    router = small_router().has_peers(149)
    move(router, in_s=0)
    router.wait(1).shell("ln -s /bin/false $MESHTUNE_ROOT/bin/ubus")
    assert router.wait(100, 20).restarts == ["149 80"] and "m0" in router.order().radios
    router.shell("rm $MESHTUNE_ROOT/bin/ubus")
    assert router.wait(1).restarts == ["149 80", "36 80"]


@pytest.mark.parametrize(
    ("link", "silent_ms", "authorized", "forgotten"),
    [
        ("LISTEN", 900, "yes", [PEER]),
        ("LISTEN", 100, "yes", []),
        ("ESTAB", 900, "yes", []),
        ("LISTEN", 900, "no", []),
    ],
    ids=["has left", "beacons", "is quiet", "is in an SAE exchange"],
)
def test_it_forgets_only_a_peer_that_has_left(small_router, link, silent_ms, authorized, forgotten):
    router = small_router()
    router.order(Drive(True))
    (router.air / "stations.5180").write_text(
        f"Station {PEER} (on m0)\n\tinactive time:\t{silent_ms} ms\n"
        f"\tmesh plink:\t{link}\n\tauthorized:\t{authorized}\n"
    )
    assert router.wait(1).lines("air/forgotten") == forgotten


@pytest.mark.parametrize(
    ("config", "primary", "width_mhz", "why"),
    [
        ({}, 52, 80, "channel 52 is not open"),
        ({}, 165, 20, "channel 165 is not open"),
        ({"htmode": "VHT20"}, 169, 20, "channel 169 is not open"),
        ({"htmode": "VHT20"}, 173, 20, "channel 173 is not open"),
        ({"htmode": "VHT20"}, 6, 20, "channel 6 is not open"),
        ({}, 38, 80, "channel 38 is not open"),
        ({}, 149, 160, "keeps to 80 MHz"),
        ({}, 149, 30, "cannot run at 30 MHz"),
        ({"beside": "ap"}, 149, 40, "keeps to 80 MHz"),
        ({"beside": "sta"}, 149, 80, "cannot follow"),
    ],
)
def test_it_keeps_within_its_own_limits(small_router, config, primary, width_mhz, why):
    router = small_router(**config)
    report = move(router, primary, width_mhz, in_s=0)
    assert why in report.refusals[0] and not report.radios["m0"].announcement.epoch
    assert router.wait(1).restarts == []
    assert Channel.of(primary, width_mhz) not in router.hello().radios[0].channels


def test_it_neither_applies_nor_commits_what_the_operator_has_staged(small_router):
    router = small_router()
    router.shell("uci set wireless.m0.key=half-typed")
    assert "not committed" in move(router, in_s=0).refusals[0]
    assert "not committed" in router.wait(10, 10).order().obstacle and router.restarts == []


def test_it_agrees_to_nothing_while_its_service_is_stopped(small_router):
    router = small_router()
    router.stop()
    assert move(router).refusals == ("its service is not running",)


def test_anything_but_an_order_is_refused(small_router):
    router = small_router()
    mark = router.root / "mark"
    bad = [
        *("", "reboot", "keep", "keep m1", "keep ../m0", "keep m0 1", "scan m0 *", "drive 2"),
        *("scan m0 -1", "scan m0 036", "scan m0 1e3", "scan m0 now", "scan m0 " + "9" * 11),
        *(f"scan m0 $(touch {mark})", f"report; touch {mark}", "power m0" + " " * 300 + "1"),
        "announce m0 1 1 149 36 0 80 80 100 149",
    ]
    assert len(router.say("".join(f"{line}\n" for line in bad)).find("refused")) == len(bad)
    assert not mark.exists() and router.wait(1).restarts == []


def test_power_is_only_lowered_and_comes_back_when_the_agent_falls_silent(small_router):
    router = small_router()
    assert router.order(LimitPower("m0", 12)).radios["m0"].reading.power_dbm == 12
    assert "21 dBm" in router.order(LimitPower("m0", 21)).refusals[0]
    assert router.hello().radios[0].power_dbm == 20
    assert router.wait(70, 35).lines("air/power") == ["20"]
    assert small_router(beside="ap").order(LimitPower("m0", 12)).refusals


def test_it_listens_elsewhere_and_passes_notes_between_agents(small_router):
    router = small_router().hears(149, r"caf\xc3\xa9")
    note = Note(2**32 - 1, 3, 9, "fe:00:00:00:00:ff", 20, 0.25)
    router.order(LeaveNote("m0", note))
    report = router.order(Listen("m0", Channel(5, 149))).radios["m0"]
    assert report.scanned == (Channel(5, 149), (None, ("café",))) and report.notes == (note,)
    assert router.wait(20, 20).order().radios["m0"].notes == ()


@pytest.mark.parametrize(
    ("mesh_id", "printed"),
    [("village", "village"), (" $(reboot) `é`;'\\*", r"\x20$(reboot) `\xc3\xa9`;'\x5c*")],
)
def test_left_alone_it_finds_its_own_mesh_and_no_other(small_router, mesh_id, printed):
    router = small_router(mesh_id=mesh_id).hears(40, printed + "2").hears(153, printed)
    assert router.hello().radios[0].mesh_id == mesh_id
    router.order(Drive(True))
    router.has_peers(36).has_peers(153, PEER).wait(15, 15).wait(8)
    assert router.restarts == ["153 80"] and router.wait(120, 30).flash == (153, "VHT80", 1)


@pytest.mark.parametrize(
    ("driver_on", "visits"), [(36, []), (149, ["149 80"]), (0, ["149 80", "36 80"])]
)
def test_with_peers_it_leaves_only_for_its_agents_machine(small_router, driver_on, visits):
    router = small_router().hears(149, "village").has_peers(149, PEER).pings_on(driver_on)
    router.order(Drive(True))
    assert router.wait(15, 15).wait(5).wait(27, 27).wait(6).restarts == visits


@pytest.mark.parametrize(("driver_on", "tours"), [(1, 3), (0, 5)])
def test_a_radio_with_no_peers_searches_ever_more_rarely_unless_cut_off(
    small_router, driver_on, tours
):
    router = small_router(channel=1, htmode="HT20").has_peers(1).pings_on(driver_on)
    router.order(Drive(True))
    for _ in range(5):
        router.wait(15, 15).wait(2)
    assert router.lines("air/scans").count("2462") == tours


def test_it_does_nothing_unasked_for_an_agent_that_only_observes(small_router):
    router = small_router().hears(149, "village")
    router.order(Drive(True))
    router.order(Drive(False))
    assert router.has_peers(36).wait(200, 20).lines("air/scans") == []


def test_it_installs_upgrades_and_uninstalls_itself(small_router):
    router = small_router()
    keys, installed = (
        router.root / "etc/dropbear/authorized_keys",
        router.root / "usr/sbin/meshtune-follower",
    )
    keys.parent.mkdir()
    keys.write_text("ssh-rsa AAAA mine")

    def files():
        paths = (path for top in ("etc", "usr", "lib") for path in (router.root / top).rglob("*"))
        return {f"/{path.relative_to(router.root)}" for path in paths if path.is_file()}

    before = files()
    for bad in ("", 'command="sh" ' + KEY, "-----BEGIN OPENSSH PRIVATE KEY-----", KEY + '"'):
        assert router.shell(f"ash {SCRIPT} install", bad).returncode == 1 and files() == before
    for given in (f"\r\n{KEY}\r\n", f"{KEY} gw", ""):
        assert router.shell(f"ash {SCRIPT} install", given).returncode == 0
        ours = f'command="/usr/sbin/meshtune-follower serve",no-port-.*,no-pty {re.escape(KEY)}'
        assert re.fullmatch(f"ssh-rsa AAAA mine\n{ours} meshtune-follower\n", keys.read_text())
    assert "channel 36 at 80 MHz" in router.shell(f"{installed} check").stdout
    router.order(Drive(True))
    kept = tuple(router.lines("lib/upgrade/keep.d/meshtune-follower"))
    assert all(path.startswith(kept) for path in files() - before)
    move(router)
    assert "under way" in router.shell(f"{installed} uninstall").stderr
    router.order(Announce("m0", VETO, router.now, None))
    assert router.shell(f"{installed} uninstall").returncode == 0
    assert files() == before and keys.read_text() == "ssh-rsa AAAA mine\n"


def test_a_full_flash_does_not_cost_the_operator_their_keys(small_router):
    router = small_router()
    keys = router.root / "etc/dropbear/authorized_keys"
    keys.parent.mkdir()
    keys.write_text("ssh-rsa AAAA mine\n")
    done = router.shell(f"trap '' XFSZ; ulimit -f 0; ash {SCRIPT} uninstall")
    assert keys.read_text() == "ssh-rsa AAAA mine\n"
    assert done.returncode == 1 and "flash full" in done.stderr


def test_a_first_installation_does_not_pass_on_that_procd_had_nothing_to_stop(small_router):
    router = small_router()
    procd = 'case $2 in stop | restart) echo "Command failed: Not found" >&2 ;; *) echo $2 ;; esac'
    (router.root / "etc/rc.common").write_text(procd)
    done = router.shell(f"ash {SCRIPT} install", KEY)
    assert (done.stdout.split(), done.stderr) == (["enable", "start"], "")


def test_uninstalling_puts_the_power_back_without_waiting_for_the_service(small_router):
    router = small_router()
    router.order(LimitPower("m0", 12))
    assert router.shell(f"ash {SCRIPT} uninstall").returncode == 0
    assert router.lines("air/power") == ["20"]
