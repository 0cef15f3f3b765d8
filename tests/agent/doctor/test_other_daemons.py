import subprocess

import pytest

from meshtune_agent.config.schema import Config
from meshtune_agent.doctor import other_daemons
from meshtune_agent.programs import running_programs


def verdicts(folder, running=(), mode="radios"):
    config = Config(mode=mode, radios={"wireless_file": folder / "wireless"})
    return {each.topic: each.verdict for each in other_daemons.check(config, set(running))}


def test_those_that_only_steer_clients_are_named_and_are_no_fault(tmp_path):
    assert verdicts(tmp_path, ["hostapd"]) == {}
    assert verdicts(tmp_path, ["dawn", "usteerd"]) == {"DAWN": "ok", "usteer": "ok"}


@pytest.mark.parametrize(
    ("options", "mode", "verdict"),
    [
        ("", "radios", "ok"),
        ("option auto_config '0'", "radios", "ok"),
        ("option auto_config '2'", "radios", "fault"),
        ("option auto_config '1'", "observe", "note"),
        ("option portal_detect 3", "full", "fault"),
        ("option auto_config 1; option enabled 0", "radios", None),
        ("option 'auto_config", "radios", "note"),
    ],
)
def test_mesh11sd_is_a_fault_only_where_it_sets_channels(tmp_path, options, mode, verdict):
    (tmp_path / "mesh11sd").write_text(f"config mesh11sd 'setup'\n{options}\n")
    assert verdicts(tmp_path, mode=mode).get("mesh11sd") == verdict


def test_a_shell_script_runs_under_its_own_name(tmp_path):
    (script := tmp_path / "some-daemon").write_text("echo; read -r line")
    pipe = subprocess.PIPE
    with subprocess.Popen(["/bin/sh", script, "daemon"], stdin=pipe, stdout=pipe) as shell:
        shell.stdout.readline()
        assert "some-daemon" in running_programs()
    assert "some-daemon" not in running_programs()
