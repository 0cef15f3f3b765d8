"""The emulator as it is installed, started and stopped."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.emulation.inside import MESHTUNE, ROOT, emulate, in_mesh, wait_for

pytestmark = pytest.mark.live

PAIR = "line:2"
UV = [sys.executable, "-m", "uv", "--quiet"]
NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]


def users_may_make_namespaces():
    trial = [*NOBODY * (os.geteuid() == 0), "unshare", "-Urn", "ip", "link", "set", "lo", "up"]
    return subprocess.run(trial, capture_output=True).returncode == 0


def host_state():
    return subprocess.run(
        "ip netns list; ip -o link | cut -d: -f2", shell=True, capture_output=True
    ).stdout


def processes_in(pid_namespace):
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            dead = (entry / "stat").read_text().rpartition(") ")[2][0] == "Z"
            if not dead and str((entry / "ns/pid").readlink()) == pid_namespace:
                found.append(entry.name)
        except OSError:
            continue
    return found


def test_a_wheel_and_a_git_url_install_and_run_side_by_side_without_root():
    # Where the system forbids it, the README says to use sudo. CI must not be such a system.
    unprivileged = os.geteuid() == 0 and (users_may_make_namespaces() or bool(os.environ.get("CI")))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        subprocess.run([*UV, "build", "--wheel", "--out-dir", folder, ROOT], check=True)
        runs = []
        for kind, source in (
            ("wheel", next(folder.glob("*.whl"))),
            ("git", f"git+{ROOT.as_uri()}"),
        ):
            subprocess.run(
                [*UV, "venv", "--python", sys._base_executable, folder / kind], check=True
            )
            subprocess.run([*UV, "pip", "install", "--python", folder / kind, source], check=True)
            command = [
                folder / kind / "bin/meshtune",
                "emulate",
                "street",
                "--seconds=12",
                "--json",
            ]
            pipe = subprocess.PIPE
            runs.append(
                subprocess.Popen([*NOBODY * unprivileged, *command], cwd=folder, stdout=pipe)
            )
        results = [json.loads(run.communicate(timeout=200)[0]) for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert all(result["delivery"] > 0.5 for result in results)


def test_ctrl_c_and_kill_9_leave_nothing_behind():
    before = host_state()
    command = [
        *MESHTUNE,
        "emulate",
        PAIR,
        "--quiet",
        "--run",
        "readlink /proc/self/ns/pid; sleep 600",
    ]
    runs = [
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)
        for _ in "ab"
    ]
    try:
        namespaces = [run.stdout.readline().strip() for run in runs]
        assert all(len(processes_in(namespace)) > 6 for namespace in namespaces)
        os.killpg(runs[0].pid, signal.SIGINT)
        runs[1].kill()
        assert [run.wait(10) for run in runs] == [130, -signal.SIGKILL]
    finally:
        for run in runs:
            run.kill()
    wait_for(lambda: not any(map(processes_in, namespaces)), 10, "the end of every process")
    assert host_state() == before


def test_run_exits_with_the_status_of_its_command_and_odd_names_stay_text(tmp_path):
    names = ['a "b" $(c)', "internet"]
    routers = [{"id": name, "x": 50 * i, "y": 0, "gateway": not i} for i, name in enumerate(names)]
    path = tmp_path / "odd.json"
    path.write_text(json.dumps({"routers": routers}))
    script = "ip netns exec router@1 ping -c1 -W2 $MESHTUNE_INTERNET && exit 7"
    log = tmp_path / "log"
    done = subprocess.run(
        [*MESHTUNE, "emulate", path, "--log", log, "--run", script], capture_output=True
    )
    assert done.returncode == 7, done.stderr
    assert {json.loads(line)["router"] for line in log.read_text().splitlines()} == set(names)


def test_timed_events_happen():
    scenario = {
        "routers": [{"id": "a", "x": 0, "y": 0, "gateway": True}, {"id": "b", "x": 50, "y": 0}],
        "flows": [{"source": "b", "mbps": 2}],
        "events": [{"at_s": 2, "action": "router_down", "target": "b"}],
    }
    assert 0.2 < emulate(scenario, "--seconds=5", "--json")["delivery"] < 0.6


@pytest.mark.long
def test_a_mesh_has_not_settled_until_its_routes_are_back():
    scenario = {
        "routers": [{"id": "a", "x": 0, "y": 0, "gateway": True}, {"id": "b", "x": 50, "y": 0}],
        "flows": [{"source": "b", "mbps": 2}],
        "events": [
            {"at_s": 0, "action": "router_down", "target": "a"},
            {"at_s": 11, "action": "router_up", "target": "a"},
        ],
    }
    assert emulate(scenario, "--json")["delivery"] > 0.95


def without_a_gateway(mesh):
    seen = {"pings": mesh.pings("a", mesh.routers["b"]["ipv4"]), "started": mesh.logs("started")}
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(os.environ["MESHTUNE_CONTROL"])
        sock.sendall(b'what\n[]\n{"do": "router"}\n')
        replies = sock.makefile()
        seen["errors"] = [json.loads(replies.readline())["error"] for _ in range(3)]
    mesh.sh("a", "ip link set dev mesh1 down")
    wait_for(lambda: mesh.logs("interface unusable"), 20)
    return seen | {"unusable": mesh.logs("interface unusable")}


def test_run_waits_without_a_gateway_too_and_mistakes_are_named():
    routers = [{"id": name, "x": 50 * i, "y": 0} for i, name in enumerate("ab")]
    seen = in_mesh({"routers": routers}, without_a_gateway)
    assert seen["pings"] and len(seen["started"]) == 2
    assert "a JSON object" in seen["errors"][1] and "'router' and 'up'" in seen["errors"][2]
    assert [(log["router"], log["interface"]) for log in seen["unusable"]] == [("a", "mesh1")]


def test_a_missing_program_is_named_with_the_command_that_installs_it(monkeypatch, capsys):
    from meshtune_emulation.cli import main

    which = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda name, path: name != "babeld" and which(name, path=path)
    )
    assert main(["emulate", PAIR]) == 1
    assert "babeld not found; install with: sudo apt install babeld" in capsys.readouterr().err
