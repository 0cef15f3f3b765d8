"""`survey --listen`, `apply` and `undo` on routers with nothing installed, over real SSH."""

import itertools
import json

import pytest

from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from tests.controller.fleet.rig import wait_for
from tests.controller.fleet.village import NAMES, RADIOS, Village

pytestmark = [pytest.mark.live, pytest.mark.timeout(900)]

AS_FOUND = {radio: ("6/20", "36/80")[radio[1]] for radio in RADIOS}
PLANNED = dict.fromkeys(RADIOS, "44/40") | {("gw", 0): "11/20", ("mill", 0): "11/20"}
PLANNED |= {("mill", 1): "149/80", ("farm", 1): "149/80", ("hall", 1): "36/40"}
BRISK = ("--soak", 0, "--patience", 30)
CAFE = """BSS 06:00:00:00:00:01(on ap1)
\tfreq: 5200.0
\tsignal: -65.00 dBm
\tSSID: cafe
\tHT operation:
\t\t * secondary channel offset: below
"""


@pytest.fixture
def village(tmp_path):
    with Village(tmp_path).running() as village:
        yield village


def plan(village, channels=PLANNED):
    routers = [
        {
            "id": name,
            "x": 0,
            "y": 0,
            "start_channels": [channels[r] for r in RADIOS if r[0] == name],
        }
        for name in NAMES
    ]
    document = {"standard": "ac", "width_mhz": 80, "routers": routers}
    document["channels"] = [1, 6, 11, 36, 40, 44, 48, 149, 153, 157, 161]
    (village.folder / "tuned.json").write_text(json.dumps(document))
    return "apply", village.folder / "tuned.json", *NAMES


def results(outcomes):
    return {outcome["result"] for outcome in outcomes.values()}


def test_a_mesh_a_wds_chain_and_a_wired_access_point_are_surveyed_tuned_and_put_back(village):
    for mhz in (5180, 5200):
        (village.root("hall") / f"rig/busy {mhz}").write_text("40")
    (village.root("hall") / "rig/heard 5200").write_text(CAFE)
    saved = village.folder / "mesh.json"
    code, _ = village.fleet("survey", *NAMES, "--no-dfs", "--listen", "--save", saved)
    mesh = read_scenario(saved)
    assert (code, mesh.listened, mesh.country) == (0, True, "DE")
    assert [(cable.a, cable.b) for cable in mesh.cables] == [("gw", "hall")]
    assert [router.id for router in mesh.routers if router.gateway] == ["gw"]
    assert [(each.start_channels, each.mesh_radios, each.wds_parent) for each in mesh.routers] == [
        (("6", "36/80"), (0,), None),
        (("6", "36/80"), (0, 1), None),
        (("36/80",), (0,), None),
        (("36/80",), (), "gw"),
        (("36/80",), (), "shed"),
        (("36/80",), (), None),
    ]
    assert [(each.channel, each.heard_dbm, round(each.duty, 1)) for each in mesh.interferers] in [
        [(a, {"hall": -65}, 0.5), (b, {"hall": -65}, 0.5)] for a, b in ((36, 40), (40, 36))
    ]

    files = {name: village.files(name).keys() for name in NAMES}
    code, done = village.fleet(*plan(village), *BRISK, "--measure", 0)
    assert (code, results(done)) == (0, {"changed"})
    assert done["gw"]["detail"] == "mesh0 6 -> 11, ap1 36/80 -> 44/40"
    assert village.on_air() == village.in_flash() == PLANNED

    code, done = village.fleet("undo", *NAMES, *BRISK, "--measure", 0.1)
    assert (code, results(done)) == (0, {"changed"}) and done["barn"]["after_mbps"] > 0
    assert village.on_air() == village.in_flash() == AS_FOUND
    for name in NAMES:
        assert village.files(name).keys() - files[name] == {"etc/config/.wireless.writes"}
    assert "secret" not in (village.folder / "printed").read_text() + saved.read_text()


def _long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize(
    ("step", "nth", "ends_on"),
    [
        _long("channels", 4, AS_FOUND),
        _long("switch", 4, AS_FOUND),
        _long("decide", 1, AS_FOUND),
        _long("confirm", 1, PLANNED),
        _long("forget", 3, PLANNED),
    ],
)
def test_with_the_laptop_cut_off_at_any_step_all_end_on_one_plan(village, step, nth, ends_on):
    (village.folder / "mishap").write_text(f"{step} {nth}\n")
    with village.start_fleet(*plan(village), *BRISK, "--measure", 0) as laptop:
        next(line for line in laptop.stderr if "gw:" in line)
        wait_for(lambda: any(village.folder.glob("struck.*")))
        wait_for(village.is_decided)
        laptop.kill()
    assert village.on_air() == village.in_flash() == ends_on


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "nth", "ends_on"),
    [("switch", 1, AS_FOUND), ("renew", 1, None), ("decide", 1, PLANNED), ("forget", 1, PLANNED)],
)
def test_with_a_router_rebooted_at_any_step_all_end_on_one_plan(village, step, nth, ends_on):
    (village.folder / "mishap").write_text(f"{step} {nth} mill\n")
    code, _ = village.fleet(*plan(village), *BRISK, "--measure", 0)
    wait_for(village.is_decided)
    assert any(village.folder.glob("struck.*"))
    assert village.on_air() == village.in_flash() == (AS_FOUND if code else PLANNED)
    assert ends_on in (None, village.on_air())


@pytest.mark.long
def test_the_four_commands_take_a_wds_chain_off_a_busy_channel(village):
    for name, mhz in itertools.product(NAMES, (5180, 5200)):
        (village.root(name) / f"rig/busy {mhz}").write_text("60")
    mesh, tuned = (str(village.folder / name) for name in ("mesh.json", "tuned.json"))
    assert village.fleet("survey", *NAMES, "--no-dfs", "--listen", "--save", mesh)[0] == 0
    assert main(["plan", "channels", mesh, "--save", tuned]) == 0
    assert village.fleet("apply", tuned, *NAMES, *BRISK, "--measure", 0)[0] == 0
    assert village.on_air()["barn", 1][:3] == village.in_flash()["barn", 1][:3] in ("44/", "48/")
    assert village.fleet("undo", *NAMES, *BRISK, "--measure", 0)[0] == 0
    assert village.on_air() == village.in_flash() == AS_FOUND


@pytest.mark.long
def test_a_plan_that_is_slower_is_taken_back(village):
    (village.root("gw") / "rig/on.44").write_text("""for link in mesh0 ap1.sta1; do
        /usr/sbin/tc qdisc add dev $link root handle 1: htb default 1
        /usr/sbin/tc class add dev $link parent 1: classid 1:1 htb rate 2mbit
    done""")
    code, done = village.fleet(*plan(village), *BRISK, "--measure", 1)
    assert (code, results(done)) == (1, {"rolled back"})
    assert "times what they did before" in done["gw"]["detail"]
    assert done["barn"]["after_mbps"] < 2 < done["barn"]["before_mbps"]
    assert village.on_air() == village.in_flash() == AS_FOUND


@pytest.mark.long
def test_a_radio_that_does_not_come_up_takes_all_back_and_gluon_is_as_it_was(village):
    (village.root("mill") / "rig/broken").write_text("149\n")
    (village.root("gw") / "lib/gluon").mkdir()
    (village.root("gw") / "lib/gluon/gluon-version").touch()
    (gluon := village.root("gw") / "etc/config/gluon").write_text("config wireless wireless\n")
    code, done = village.fleet(*plan(village), *BRISK, "--measure", 0)
    assert (code, results(done)) == (1, {"rolled back"})
    assert "mesh1 has not come up on channel 149" in done["mill"]["detail"]
    assert village.on_air() == village.in_flash() == AS_FOUND
    assert "preserve_channels" not in gluon.read_text()
    assert village.fleet("undo", *NAMES)[0] == 1

    (village.root("mill") / "rig/broken").unlink()
    assert village.fleet(*plan(village), *BRISK, "--measure", 0)[0] == 0
    assert "option preserve_channels '1'" in gluon.read_text()
