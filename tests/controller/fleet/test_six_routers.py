"""The whole life of meshtune on a mixed mesh, over real SSH and through a jump host."""

import json
import re

import pytest

from meshtune_agent import follower
from meshtune_agent.config.file import parse_config
from meshtune_controller.scenario_file import read_scenario
from tests.controller.fleet.rig import BCM53XX, FILOGIC, IPQ40XX, MT7621, Rig, address, bundles

pytestmark = [pytest.mark.live, pytest.mark.timeout(900)]

MODELS = {"gw": FILOGIC, "mill": MT7621, "church": IPQ40XX}
MODELS |= {"farm": BCM53XX, "school": MT7621, "barn": MT7621}
LOSSES_DB = {(0, 1): 80, (0, 2): 78, (1, 3): 82, (2, 4): 85, (4, 5): 83}
REFUSES = {"follower_fault": "echo 'it does not run here' >&2; exit 1"}
PASSWORD = "s3cret '$(reboot)' \\n"


def column(outcomes, key="result"):
    return {name: outcome[key] for name, outcome in outcomes.items()}


def each(value, **others):
    return dict.fromkeys(MODELS, value) | others


def release(folder, version, follower_fault="", **faults):
    script = re.sub(
        r"(?im)^(VERSION=).*", rf"\g<1>{version}\n{follower_fault}", follower.SCRIPT.read_text()
    )
    (bundles(folder, version, **faults) / follower.SCRIPT.name).write_text(script)
    return "--bundles", folder


def status(rig, name):
    return json.loads(rig.ssh(name, "meshtune-agent status --json"))


@pytest.mark.long
@pytest.mark.parametrize("agents", [["gw"], ["gw", "church"]], ids=["one agent", "two"])
def test_survey_install_mode_a_failed_upgrade_a_good_one_and_uninstall(tmp_path, agents):
    rig = Rig(tmp_path, MODELS | ({} if "church" in agents else {"church": MT7621}), LOSSES_DB)
    (tmp_path / "hosts.txt").write_text("\n".join(MODELS))
    (tmp_path / "password").write_text(PASSWORD)
    hosts, brisk = ("-f", tmp_path / "hosts.txt"), ("--soak", 0)
    as_found = {name: rig.files(name) for name in MODELS}

    def files():
        return {name: rig.files(name) for name in MODELS}

    with rig.running(off=["barn"]):
        code, found = rig.fleet("survey", *hosts, "--save", tmp_path / "mesh.json")
        assert (code, column(found)) == (1, each("surveyed", barn="unreachable"))
        assert [name for name in found if found[name].get("can_run") == "agent"] == agents
        assert len(read_scenario(tmp_path / "mesh.json").links) == 2 * 4

        install = ("install", *hosts, *release(tmp_path / "1", "1.0"), "--uplink-mbps", 50)
        install += ("--report-to", "10.77.255.1", "--password-file", tmp_path / "password")
        install += ("--no-tls",)
        assert column(rig.fleet(*install, "--dry-run")[1]) == each("planned", barn="unreachable")
        assert files() == as_found
        assert not rig.data.exists()

        code, done = rig.fleet(*install)
        assert (code, column(done)) == (1, each("installed", barn="unreachable"))
        assert [done[name]["mode"] for name in agents] == ["observe"] * len(agents)

        rig.switch_on("barn")
        planned = column(rig.fleet(*install, "--dry-run")[1])
        assert planned == each("unchanged", gw="planned", barn="planned")
        code, done = rig.fleet(*install)
        assert (code, column(done)) == (0, each("unchanged", gw="changed", barn="installed"))
        check_installation(rig, agents)

        code, done = rig.fleet("mode", "radios", *hosts, *brisk)
        assert (code, column(done)) == (0, each("skipped", **dict.fromkeys(agents, "changed")))
        assert [done[name]["wave"] for name in agents] == [1, 2][: len(agents)]

        # The gateway's bundle is sound, so its wave is confirmed before the next one fails.
        before = list(map(rig.installation, MODELS))
        bad = release(tmp_path / "2", "2.0", **({"armv7": "cli.py"} if agents[1:] else REFUSES))
        code, done = rig.fleet("upgrade", *hosts, *bad, *brisk)
        tried = dict.fromkeys(("gw", "mill", "church"), "rolled back")
        assert (code, column(done)) == (1, each("not started", **tried))
        assert "does not run here" in done["church"]["detail"]
        assert list(map(rig.installation, MODELS)) == before

        code, done = rig.fleet("upgrade", *hosts, *release(tmp_path / "3", "3.0"), *brisk)
        assert (code, column(done)) == (0, each("upgraded"))
        assert column(done, "wave") == each(3, gw=1, mill=2, church=2)
        assert all(version.startswith("3.0") for version in column(done, "version").values())
        running = status(rig, agents[-1])
        assert (running["mode"], running["agent_version"]) == ("radios", "3.0")

        code, done = rig.fleet("uninstall", *hosts)
        assert (code, column(done)) == (0, each("removed"))
        assert files() == as_found
        assert "meshtune" not in rig.ssh("gw", "ps; ls /var/run")

    key = (rig.data / "mesh.key").read_text().strip().partition(":")[2]
    for log in (
        "printed",
        "commands",
        "routers/gw/tmp/dropbear.log",
        "routers/gw/tmp/meshtune.log",
    ):
        assert not re.search(f"{key}|s3cret", (tmp_path / log).read_text())


def check_installation(rig, agents):
    configs = {}
    for name in agents:
        root = rig.root(name)
        configs[name] = parse_config((root / "etc/config/meshtune").read_text(), name)
        assert configs[name].radios.scan
        assert configs[name].controller.host == "10.77.255.1"
        assert not list(root.glob("etc/rc.d/*mosquitto"))
        for file, text in (
            ("mesh.key", (rig.data / "mesh.key").read_text()),
            ("router.password", PASSWORD + "\n"),
        ):
            secret = root / "etc/meshtune" / file
            assert (secret.read_text(), secret.stat().st_mode & 0o777) == (text, 0o600)
    small = [name for name in MODELS if name not in agents]
    assert configs["gw"].gateway.uplink_mbps == 50
    assert [entry.host for entry in configs["gw"].followers] == [
        address(rig.names.index(name)) for name in small
    ]
    if church := configs.get("church"):
        assert (church.gateway, [entry.host for entry in church.followers]) == (None, [address(4)])
    for name in small:
        keys = (rig.root(name) / "etc/dropbear/authorized_keys").read_text()
        assert keys.count("command=") == len(agents)
