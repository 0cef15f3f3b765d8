"""From the agent of the first release, taken from this repository's history, to today's."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from meshtune_agent import follower
from tests.controller.fleet.rig import FILOGIC, MT7621, Rig, bundles, wait_for

pytestmark = [pytest.mark.live, pytest.mark.long, pytest.mark.timeout(2400)]

RELEASE = "603b3ae"
MODELS = {"gw": FILOGIC, "mill": FILOGIC, "farm": FILOGIC, "shed": MT7621}
AGENTS = ("gw", "mill", "farm")
# As that release wrote it, once both bands had moved and the operator had given orders.
TUNED = {
    "version": 1,
    "proven_mode": "radios",
    "decree": [3, 77, 6, 11, 2],
    "bands": {"mesh1": [2, 77, 36, 149, 2, 80, 80]},
    "orders": {"mode": ["radios", "observe"], "pins": {"mesh1": 36}, "bans": [44]},
}


def released(folder):
    archive = ["git", "-C", Path(__file__).parents[3], "archive", RELEASE, "agent"]
    folder.mkdir()
    subprocess.run(["tar", "-x"], cwd=folder, input=subprocess.check_output(archive), check=True)
    source = folder / "agent/meshtune_agent"
    script = (source / "follower" / follower.SCRIPT.name).read_text()
    (bundles(folder, "0.0.1", source) / follower.SCRIPT.name).write_text(script)
    return "--bundles", folder


def test_a_tuned_mesh_keeps_its_settings_and_no_radio_leaves_it(tmp_path):
    rig = Rig(tmp_path, MODELS, {(0, 1): 80, (1, 2): 80, (0, 2): 90, (0, 3): 80})

    def status(name):
        return json.loads(rig.ssh(name, "meshtune-agent status --json || echo {}"))

    def is_whole():
        found = map(status, AGENTS)
        return all(each.get("routed") and len(each["neighbours"]) >= 2 for each in found)

    def assert_as_tuned(version):
        wait_for(is_whole)
        for name in AGENTS:
            now = status(name)
            assert (now["agent_version"], now["mode"], now["banned"]) == (version, "radios", [44])
            assert [(r["channel"], r["pinned"]) for r in now["radios"]] == [(6, None), (36, 36)]
            assert (now["on_trial"], now["paused"]) == (False, name == "farm")

    brisk = ("--soak", 0, "--only", "gw")
    with rig.running():
        assert (
            rig.fleet("install", *MODELS, *released(tmp_path / "old"), "--uplink-mbps", 50)[0] == 0
        )
        for name in AGENTS:
            state = TUNED | {"orders": TUNED["orders"] | {"paused": name == "farm"}}
            rig.ssh(name, "/etc/init.d/meshtune stop")
            (rig.root(name) / "etc/meshtune/state.json").write_text(json.dumps(state))
            rig.ssh(name, "/etc/init.d/meshtune start")
        # As on a bridge, only agents can now tell these two that there is a gateway.
        for name in AGENTS[1:]:
            rig.ssh(name, "ip route del default")
        assert_as_tuned("0.0.1")

        # The follower refuses its new script, after the gateway has written its state anew.
        bad = bundles(tmp_path / "bad", "8.0")
        script = follower.SCRIPT.read_text().replace("\nset -f\n", "\nexit 1\n")
        (bad / follower.SCRIPT.name).write_text(script)
        done = rig.fleet("upgrade", *MODELS, "--bundles", bad, *brisk, "--only", "shed")[1]
        assert done["gw"]["result"] == done["shed"]["result"] == "rolled back"
        assert_as_tuned("0.0.1")

        # This ends after a minute's wait for their routes. They would be searching by then.
        new = bundles(tmp_path / "new", "9.0")
        assert rig.fleet("upgrade", *MODELS, "--bundles", new, *brisk)[1]["gw"]["version"] == "9.0"
        assert [status(name)["paused"] for name in AGENTS] == [False, True, True]
        assert "mill stays paused" in (tmp_path / "printed").read_text()

        code, done = rig.fleet("upgrade", *MODELS, "--bundles", new, "--soak", 0)
        assert (code, [done[name]["result"] for name in MODELS]) == (
            0,
            ["unchanged", *["upgraded"] * 3],
        )
        assert_as_tuned("9.0")

    for name in AGENTS:
        log = (rig.root(name) / "tmp/meshtune.log").read_text()
        assert not re.findall(r"searching|state not read|mode reverted|not reinstated", log)
        assert name == "gw" or "route lost" in log
        state = (rig.root(name) / "etc/meshtune/state.json").read_text()
        assert re.search(r"\[3,77,6,11,", state) and re.search(r"\[2,77,36,149,", state)
