"""What goes wrong between a laptop and its routers, over real SSH."""

import json
import re
import shutil
import signal
import sys

import pytest

from meshtune_agent import follower
from meshtune_agent.config.file import read_config
from meshtune_agent.config.keys import new_key_line
from tests.controller.fleet.rig import FILOGIC, MT7621, Rig, bundles, wait_for

pytestmark = pytest.mark.live

MODELS = {"gw": FILOGIC, "mill": MT7621, "farm": MT7621}
SMALL = ("mill", "farm")
# A follower with this as its service takes a router's radio off the air for as long as it runs.
JAMS = """[ "$1" != run ] || {{
    trap 'ip link set mesh0 up; ip route add default via 10.77.0.1; exit' TERM
    ip link set mesh0 down; while :; do sleep 0.1; done
}}
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, MODELS, {(0, 1): 80, (1, 2): 80}).running() as rig:
        yield rig


@pytest.fixture
def with_followers(rig):
    for name in SMALL:
        shutil.copy(follower.SCRIPT, rig.root(name) / "tmp/follower")
        rig.ssh(
            name,
            f"echo {(rig.folder / 'host_key.pub').read_text()[:80]} | sh /tmp/follower install",
        )
    return rig


def next_follower(rig, first_line=""):
    (rig.folder / "next").mkdir(exist_ok=True)
    script = follower.SCRIPT.read_text().replace("\n", f"\n# The next.\n{first_line.format()}", 1)
    (rig.folder / "next" / follower.SCRIPT.name).write_text(script)
    return "--bundles", rig.folder / "next"


def test_a_host_key_that_is_unknown_or_has_changed_is_refused(rig):
    known = rig.folder / "known_hosts"
    right, wrong = known.read_text().partition(" ")[2], (rig.folder / "user_key.pub").read_text()
    known.write_text(pinned := f"10.77.0.1 {right}10.77.0.2 {wrong}")
    code, found = rig.fleet("survey", *MODELS)
    assert (code, found["gw"]["result"]) == (1, "surveyed")
    assert "host key has changed" in found["mill"]["detail"]
    assert "host key is not known" in found["farm"]["detail"]
    assert known.read_text() == pinned


def test_a_router_that_prints_without_end_fails_alone_and_a_banner_does_no_harm(rig):
    (rig.root("mill") / "tmp/sysinfo/model").unlink()
    (rig.root("mill") / "tmp/sysinfo/model").symlink_to("/dev/zero")
    (rig.root("farm") / "tmp/sysinfo/model").write_bytes(b"\x1b[2J\xff\nend\n")
    _, found = rig.fleet("survey", *MODELS)
    assert "more than the limit" in found["mill"]["detail"]
    assert found["farm"]["model"] == "\\x1b[2J\ufffd\\nend"


def test_an_upgrade_that_cuts_a_router_off_is_undone_by_the_router_itself(with_followers):
    rig, before = with_followers, with_followers.installation("mill")
    pace = ("--soak", 1, "--patience", 6, "--timeout", 5)
    code, done = rig.fleet("upgrade", *SMALL, *next_follower(rig, JAMS), *pace)
    assert (code, [done[name]["result"] for name in SMALL]) == (1, ["rolled back", "not started"])
    assert rig.installation("mill") == before


def test_a_router_that_reboots_on_trial_comes_up_as_it_was(with_followers):
    rig, before = with_followers, with_followers.installation("mill")
    process = rig.start_fleet("upgrade", *SMALL, *next_follower(rig), "--soak", 600)
    next(line for line in process.stderr if "watching" in line)
    process.kill()
    process.communicate()
    assert "# The next." in (rig.root("mill") / "usr/sbin/meshtune-follower").read_text()
    rig.reboot("mill")
    assert rig.installation("mill") == before
    assert "channel 36" in rig.ssh("mill", "meshtune-follower check")


@pytest.mark.long
def test_a_key_that_cuts_an_agent_off_is_taken_back_and_one_for_all_stays(tmp_path):
    with Rig(tmp_path, {"gw": FILOGIC, "mill": FILOGIC}, {(0, 1): 80}).running() as rig:
        ready = ("--bundles", bundles(tmp_path / "1", "1.0"))
        assert rig.fleet("install", "gw", "mill", *ready, "--uplink-mbps", 50)[0] == 0
        wait_for(lambda: '"routed":true' in rig.ssh("mill", "meshtune-agent status --json"))
        files = [rig.data / "mesh.key", *tmp_path.glob("routers/*/etc/meshtune/mesh.key")]
        old, new = files[0].read_text(), new_key_line()
        (tmp_path / "new.key").write_text(new)
        rekey = (*ready, "--key-file", tmp_path / "new.key", "--soak", 0)

        code, done = rig.fleet("install", "mill", *rekey, "--patience", 20)
        assert (code, done["mill"]["result"]) == (1, "rolled back")
        assert "lost all its neighbours" in done["mill"]["detail"]
        assert [file.read_text() for file in files] == [old] * 3

        code, done = rig.fleet("install", "gw", "mill", *rekey)
        assert (code, done["mill"]["detail"]) == (0, "set the mesh key")
        assert [file.read_text() for file in files] == [new] * 3


@pytest.mark.long
def test_an_ed25519_key_gives_way_to_rsa_for_a_small_dropbear_and_libremesh_gets_a_standby(rig):
    key, dropbearkey = rig.root("gw") / "etc/meshtune/follower.key", "usr/bin/dropbearkey"
    rig.ssh("gw", f"mkdir /etc/meshtune; dropbearkey -t ed25519 -f /etc/meshtune/{key.name}")
    (rig.root("gw") / "etc/lime_release").touch()
    (small := rig.root("farm") / dropbearkey).unlink()
    small.write_text(f'#!/bin/sh\n[ $# = 0 ] || exec /host/{dropbearkey} "$@"\n')
    small.chmod(0o755)
    as_found = rig.files("farm")
    assert rig.fleet("install", *MODELS, "--bundles", bundles(rig.folder / "1", "1.0"))[0] == 0
    assert ",no-pty ssh-rsa " in (rig.root("farm") / "etc/dropbear/authorized_keys").read_text()
    assert "/usr/sbin/meshtune-follower" in (rig.root("gw") / "etc/sysupgrade.conf").read_text()
    rig.ssh("gw", "meshtune-follower uninstall; /etc/init.d/meshtune restart")
    wait_for(lambda: "an upgrade of LibreMesh" in (rig.root("gw") / "tmp/meshtune.log").read_text())
    assert rig.fleet("install", *MODELS)[0] == 0
    found = rig.fleet("survey", "gw")[1]["gw"]
    assert (found["firmware"], found["runs"]) == ("LibreMesh", "agent")
    assert rig.fleet("uninstall", *MODELS)[0] == 0 and rig.files("farm") == as_found
    assert not (rig.root("gw") / "usr/sbin/meshtune-follower").exists()


@pytest.mark.long
def test_a_plan_is_handed_to_an_agent_that_tunes_and_no_radio_is_restarted_behind_its_back(rig):
    """These radios never move, so it ends as a move that the agents have not kept."""
    assert rig.fleet("install", *MODELS, "--bundles", bundles(rig.folder / "1", "1.0"))[0] == 0
    assert rig.fleet("mode", "radios", *MODELS, "--soak", 0)[0] == 0
    plan = rig.folder / "plan.json"
    assert rig.fleet("survey", *MODELS, "--save", plan)[0] == 0
    plan.write_text(plan.read_text().replace('"36/80"', '"44/80"'))
    code, done = rig.fleet("apply", plan, *MODELS, "--measure", 0, "--patience", 2)
    assert code == 1 and "its agents have not kept that" in done["gw"]["detail"]
    log = (rig.root("gw") / "tmp/meshtune.log").read_text()
    assert re.search("command obeyed.*mesh1.*44.*80.*meshtune fleet", log)
    assert not list(rig.folder.glob("routers/*/usr/lib/meshtune-fleet/undo"))


@pytest.mark.long
def test_after_ctrl_c_the_next_run_undoes_what_was_on_trial_and_finishes(with_followers):
    rig, upgrade = with_followers, ("upgrade", *SMALL, *next_follower(with_followers))
    process = rig.start_fleet(*upgrade, "--soak", 600, "--json")
    next(line for line in process.stderr if "watching" in line)
    process.send_signal(signal.SIGINT)
    results = [each["result"] for each in json.loads(process.communicate()[0])["routers"]]
    assert (process.returncode, results) == (130, ["interrupted", "not started"])

    code, done = rig.fleet(*upgrade, "--soak", 0)
    assert (code, {each["result"] for each in done.values()}) == (0, {"upgraded"})
    assert not (rig.root("mill") / "usr/lib/meshtune-fleet").exists()


@pytest.mark.long
def test_an_installation_is_finished_after_a_failure_and_ctrl_c_and_made_again_after_a_wipe(rig):
    install = ("install", *MODELS, "--bundles", bundles(rig.folder / "1", "1.0"))
    root, as_found = rig.root("gw"), rig.files("gw")
    (root / "tmp/offline").touch()
    assert "does it reach its feeds?" in rig.fleet(*install)[1]["gw"]["detail"]
    (root / "tmp/offline").unlink()

    process = rig.start_fleet(*install)
    wait_for((root / "usr/lib/meshtune.new").exists)
    process.send_signal(signal.SIGINT)
    assert "interrupted" in process.communicate()[0]
    assert rig.fleet(*install)[0] == 0
    assert rig.fleet("mode", "radios", *MODELS, "--soak", 0)[0] == 0
    key = (root / "etc/meshtune/mesh.key").read_text()

    # A sysupgrade that keeps the settings, and one that does not.
    rig.ssh("gw", "/usr/libexec/meshtune-uninstall")
    rig.ssh("farm", "meshtune-follower uninstall")
    for action in (("survey",), ("mode", "observe"), ("upgrade", "-n", *install[-2:])):
        found = rig.fleet(action[0], *action[1:2], *MODELS, *action[2:])[1]
        assert [name for name in found if found[name]["result"] == "wiped"] == ["gw", "farm"]
    code, done = rig.fleet(*install)
    assert (code, done["gw"]["mode"], done["mill"]["result"]) == (0, "observe", "unchanged")
    assert "sysupgrade" in done["farm"]["detail"]
    assert (root / "etc/meshtune/mesh.key").read_text() == key

    code, done = rig.fleet("uninstall", *MODELS, "--only", "farm")
    assert [each["result"] for each in done.values()] == ["changed", "skipped", "removed"]
    assert (root / "etc/config/meshtune").read_text().count("config follower") == 1
    assert rig.fleet("uninstall", *MODELS)[0] == 0
    assert rig.files("gw") == as_found


@pytest.mark.long
def test_an_agent_that_installs_well_and_dies_is_replaced_by_the_old_one(rig):
    assert rig.fleet("install", "gw", "--bundles", bundles(rig.folder / "1", "1.0"))[0] == 0
    before, dying = (
        rig.installation("gw"),
        bundles(rig.folder / "2", "2.0", aarch64="daemon/service.py"),
    )
    code, done = rig.fleet("upgrade", "gw", "--bundles", dying, "--patience", 5)
    assert (code, done["gw"]["result"], done["gw"]["version"]) == (1, "rolled back", "1.0")
    assert "its agent does not answer" in done["gw"]["detail"]
    assert rig.installation("gw") == before


@pytest.mark.long
def test_installed_routers_report_to_the_controller_which_can_then_name_them(rig):
    meshtune = (sys.executable, "-m", "meshtune_emulation")
    controller = rig.start(*meshtune, "controller", "--data", rig.data)

    def versions():
        answer = rig.start(*meshtune, "status", "--json").communicate()[0]
        return [router["agent_version"] for router in json.loads(answer)["routers"]]

    try:
        next(line for line in controller.stderr if "The broker listens" in line)
        install = ("install", *MODELS, "--bundles", bundles(rig.folder / "1", "1.0"))
        assert rig.fleet(*install, "--report-to", "10.77.255.1")[0] == 0
        wait_for(lambda: len(versions()) == len(MODELS))
        assert "1.0" in versions()
        code, found = rig.fleet("survey", "--controller")
        assert (code, set(found)) == (0, set(MODELS))
    finally:
        controller.terminate()
        controller.communicate()


@pytest.mark.long
def test_a_linux_machine_with_no_radio_is_given_the_followers_and_may_move_them(rig):
    """Its agent stands for one that was installed by hand, with a TOML config and systemd."""
    ready = ("--bundles", bundles(rig.folder / "1", "1.0"))
    assert rig.fleet("install", "gw", *ready)[0] == 0
    root = rig.root("gw")
    for path in ("etc/openwrt_release", "etc/config/meshtune", "rig/iw dev"):
        (root / path).unlink()
    (root / "etc/meshtune/agent.toml").write_text('[radios]\ndriver = "none"\n')
    (root / "usr/libexec/meshtune-start").write_text("#!/bin/sh\nexec meshtune-agent run")
    (root / "bin/systemctl").write_text('#!/bin/sh\nexec "/etc/init.d/$2" "$1"')
    (root / "bin/systemctl").chmod(0o755)

    code, done = rig.fleet("install", *MODELS, *ready)
    assert [each["result"] for each in done.values()] == ["changed", "installed", "installed"]
    assert rig.fleet("mode", "radios", *MODELS, "--soak", 0)[0] == 0
    config = read_config(root / "etc/meshtune/agent.toml")
    assert (config.mode, len(config.followers), config.anchor.moves) == ("radios", 2, "auto")
    code, done = rig.fleet("mode", "observe", *MODELS)
    assert (code, done["gw"]["mode"]) == (0, "observe")


@pytest.mark.long
def test_a_router_that_is_named_as_a_gateway_needs_no_rate(tmp_path):
    with Rig(tmp_path, {"gw": MT7621, "mill": FILOGIC}, {(0, 1): 80}).running() as rig:
        install = ("install", "mill", "--bundles", bundles(tmp_path / "1", "1.0"))
        assert rig.fleet(*install)[0] == 0
        path = rig.root("mill") / "etc/config/meshtune"
        assert read_config(path).gateway is None
        rig.ssh("mill", "ip route replace default dev lo")
        results = [rig.fleet(*install, "--gateway", "mill")[1]["mill"]["result"] for _ in range(2)]
        assert results == ["changed", "unchanged"]
        assert read_config(path).gateway.uplink_mbps is None


@pytest.mark.long
def test_a_router_with_only_access_points_gets_an_agent_and_leaves_the_followers_to_the_mesh(
    tmp_path,
):
    rig = Rig(tmp_path, MODELS | {"mill": FILOGIC}, {(1, 2): 80})
    root = rig.root("gw")
    for path, was, now in (
        ("rig/iw dev", "mesh point", "AP"),
        ("etc/config/wireless", "mode mesh", "mode ap"),
    ):
        (root / path).write_text((root / path).read_text().replace(was, now))
    with rig.running():
        as_found = rig.files("gw")
        code, done = rig.fleet("install", *MODELS, "--bundles", bundles(tmp_path / "1", "1.0"))
        assert (code, [each["runs"] for each in done.values()]) == (0, ["agent"] * 2 + ["follower"])
        configs = [read_config(rig.root(name) / "etc/config/meshtune") for name in ("gw", "mill")]
        assert [(c.radios.allow_shared_ap, len(c.followers)) for c in configs] == [
            (True, 0),
            (True, 1),
        ]
        assert rig.fleet("mode", "radios", *MODELS, "--soak", 0)[0] == 0
        status = json.loads(rig.ssh("gw", "meshtune-agent status --json"))
        assert (status["mode"], [each["channel"] for each in status["radios"]]) == (
            "radios",
            [6, 36],
        )
        assert rig.fleet("survey", *MODELS)[1]["gw"]["fitting_mode"] == "radios"
        assert rig.fleet("uninstall", *MODELS)[0] == 0
        assert rig.files("gw") == as_found
