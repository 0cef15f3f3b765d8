import json

import pytest

from meshtune_agent.cli import main


def section(kind, name="", **options):
    return f"config {kind} {name}\n" + "".join(f"\toption {k} '{v}'\n" for k, v in options.items())


def radio(name, *modes, mesh=None, **options):
    """A wifi-device, and an interface in each mode. `mesh` has options for those in mode mesh."""
    extras = {"mesh": mesh or {}}
    interfaces = (section("wifi-iface", device=name, mode=m, **extras.get(m, {})) for m in modes)
    return section("wifi-device", name, **options) + "".join(interfaces)


LOW = radio("low", "mesh", "ap", channel=6, country="FR")


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *flags):
        (tmp_path / "wireless").write_text(text)
        config = ["-c", str(tmp_path / "agent.toml")]
        status = main(["setup", "--from", str(tmp_path / "wireless"), *config, *flags])
        assert [path.name for path in tmp_path.iterdir()] == ["wireless"]
        printed = capsys.readouterr()
        return status, printed.out or printed.err

    return run


@pytest.fixture
def advice(run):
    def advice(*parts):
        document = json.loads(run("".join(parts), "--json")[1])
        return document | {each["device"]: each for each in document["radios"]}

    return advice


def verdicts(document):
    return [(r["device"], r["band"], r["role"], r["can_move"]) for r in document["radios"]]


def test_the_anchor_is_in_the_lowest_band_wherever_the_file_lists_it(advice):
    six = radio("a", "mesh", band="6g", channel=5, htmode="EHT320")
    found = advice(six, radio("b", "ap", "mesh", channel=149), LOW, radio("c", "ap", channel=36))
    assert found["version"] == 1
    assert verdicts(found) == [
        ("a", 6, "free", True),
        ("b", 5, "free", True),
        ("low", 2, "anchor", True),
        ("c", 5, "clients", True),
    ]


@pytest.mark.parametrize(
    ("options", "band"),
    [
        ({"channel": 1}, 2),
        ({"channel": 100}, 5),
        ({"channel": 1, "band": "6g", "hwmode": "11a"}, 6),
        ({"channel": "auto", "hwmode": "11a"}, 5),
        ({"channel": "auto", "hwmode": "11ng"}, 2),
        ({"channel": "auto", "htmode": "VHT80"}, 5),
        ({"channel": "auto"}, None),
    ],
)
def test_the_band_is_taken_from_whatever_gives_it(advice, options, band):
    assert advice(radio("r", "mesh", **options))["r"]["band"] == band


@pytest.mark.parametrize(
    ("high", "mend"),
    [
        (radio("high", "mesh", channel="auto", band="5g"), "uci set wireless.high.channel="),
        (radio("high", "mesh", band="5g"), "no fixed channel"),
        (radio("high", "mesh", channel=38), "not a standard channel of 5 GHz"),
        (radio("high", "mesh", channel=36, band="6g"), "not a standard channel of 6 GHz"),
        (radio("high", "mesh", channel=36, disabled=1), "wireless.high.disabled=0"),
        (radio("high", "mesh", channel=36, mesh={"disabled": 1}), "interface is disabled"),
        (radio("high", "adhoc", channel=36), "option mode mesh"),
        (radio("high", "mesh", "mesh", channel=36), "keep one on each radio"),
        (radio("high", "mesh", "sta", channel=36), "mode sta"),
        (radio("high", "mesh", channel=36, chanbw=10), "chanbw"),
        (radio("high", "mesh", channel=36, type="qcawifi"), "mac80211"),
        (radio("high", "mesh", channel=2, band="60g"), "2g, 5g and 6g"),
    ],
)
def test_a_radio_that_stays_says_what_to_change(advice, high, mend):
    found = advice(high, LOW)["high"]
    assert (found["role"], found["can_move"], found["costs"]) == ("stays", False, [])
    assert mend in found["why"]


def test_a_radio_that_is_off_is_not_the_anchor(advice):
    found = advice(radio("off", "mesh", channel=1, disabled=1), radio("on", "mesh", channel=36))
    assert verdicts(found) == [("off", 2, "stays", False), ("on", 5, "anchor", True)]


def test_radios_of_one_wiphy_are_separate_and_share_a_country(advice):
    low = radio("r0", "mesh", "ap", path="pci0", channel=1, country="us")
    found = advice(low, radio("r1", "mesh", path="pci0", channel=100))
    assert (found["r1"]["role"], found["country"]) == ("free", "US")
    assert "access point" not in " ".join(found["r1"]["costs"])


@pytest.mark.parametrize(
    "options", [{"channel": 100}, {"channel": 36, "htmode": "HE160"}, {"channel": 5, "band": "6g"}]
)
def test_with_no_country_a_radio_on_dfs_spectrum_or_6_ghz_cannot_move(advice, options):
    found = advice(radio("r", "mesh", country="00", **options))
    assert not found["r"]["can_move"] and "option country" in found["r"]["why"]
    assert found["notes"][0].startswith("Nothing can move")


def test_a_fragment_claims_no_band_and_no_country(advice):
    found = advice(*(section("wifi-iface", device=d, mode="mesh") for d in ("radio1", "radio0")))
    assert verdicts(found) == [("radio1", None, "free", True), ("radio0", None, "anchor", True)]
    assert "other way round" in found["notes"][0] and len(found["notes"]) == 1


def test_a_bridged_radio_moves_with_its_band(advice):
    found = advice(LOW, radio("high", "mesh", channel=36, mesh={"network": "lan"}))
    assert "whole band" in found["high"]["why"]
    assert found["fitting_mode"]["mode"] == "radios" and "bridged" in found["fitting_mode"]["why"]


def test_an_access_point_alone_moves_unless_hostapd_chooses_its_channel(advice):
    found = advice(radio("r", "ap", channel=1, country="US"))
    assert (verdicts(found), found["notes"]) == ([("r", 2, "clients", True)], [])
    assert found["fitting_mode"]["mode"] == "radios"
    assert "mesh" not in " ".join(found["r"]["costs"])

    found = advice(radio("r", "ap", channel="auto", band="2g"))
    assert (verdicts(found), found["fitting_mode"]) == ([("r", 2, "clients", False)], None)
    assert "channel=NUMBER" in found["r"]["why"] and "needs no agent" in found["notes"][0]


@pytest.mark.parametrize(
    ("modes", "linked", "role", "can_move", "words"),
    [
        (["mesh"], ["ap"], "wds_root", True, "stations follow"),
        ([], ["ap"], "wds_root", True, "stations follow"),
        (["sta"], ["ap"], "wds_root", False, "mode sta"),
        (["ap"], ["sta"], "wds_station", False, "nothing installed"),
        (["mesh"], ["sta", "ap"], "wds_station", False, "nothing installed"),
    ],
)
def test_each_end_of_a_wds_link_has_its_role(advice, modes, linked, role, can_move, words):
    links = (section("wifi-iface", device="r", mode=mode, wds=1) for mode in linked)
    found = advice(radio("r", *modes, channel=44), *links)
    assert verdicts(found) == [("r", 5, role, can_move)] and words in found["r"]["why"]
    assert not any("Nothing can move" in note for note in found["notes"])


SHOWN = """root@roof:~# uci show
network.lan=interface
network.lan.ipaddr='10.0.0.1'
wireless.low=wifi-device
wireless.low.channel=6
wireless.low.country='FR'
wireless.@wifi-iface[0]=wifi-iface
wireless.@wifi-iface[0].device='low'
wireless.@wifi-iface[0].mode='mesh'
wireless.@wifi-iface[0].key='it'\\''s #1; a=b'
wireless.guests=wifi-iface
wireless.guests.device='low'
wireless.guests.network='guest' 'iot'
root@roof:~#
"""


def test_what_uci_show_prints_reads_like_the_file(run):
    assert run(SHOWN) == run(LOW)


def test_the_text_names_the_costs_and_the_law_and_never_a_key(run):
    high = radio("high", "mesh", "ap", channel=36, mesh={"key": "hunter2"})
    text = " ".join(run(LOW + high)[1].split())
    for words in ("announces the switch", "for a minute", "In FR", "10 dB less than 36"):
        assert words in text
    assert "hunter2" not in text


def test_a_name_cannot_drive_the_terminal(run):
    assert "\x1b" not in run(section("wifi-iface", device="\x1b[2J", mode="mesh"))[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no wifi-device or wifi-iface"),
        ("wireless.r.channel='1'", "line 1: no line gives the type of r"),
        ("wireless.r=wifi-device\nhunter2", "line 2: `uci show` prints"),
        ("config interface lan", "no wifi-device or wifi-iface"),
        ("config wifi-iface\n option mode mesh", "line 1: this wifi-iface has no option device"),
        ("config wifi-device r\noption\u00a0channel 1", "line 2 has a no-break space"),
    ],
)
def test_another_kind_of_file_is_refused_with_the_cause(run, text, cause):
    status, message = run(text, "--json")
    assert status == 2 and cause in message
