"""Real agents with no controller, asked and commanded on their own brokers."""

import json
import os
import shlex
import signal
import sys
from pathlib import Path

import pytest

from meshtune_emulation.emulator.machine import KEY_FILE
from tests.emulation.inside import MESHTUNE, in_mesh, wait_for

pytestmark = pytest.mark.live
PAIR = {
    "routers": [
        {"id": "hub", "x": 0, "y": 0, "gateway": True, "radio_count": 2},
        {"id": "roof", "x": 100, "y": 0, "radio_count": 2},
    ],
    "flows": [{"source": "roof", "mbps": 3}],
}


def visit(mesh):
    folder = Path(mesh.routers["roof"]["directory"])

    def meshtune(words):
        return json.loads(
            mesh.sh("roof", f"{shlex.join(MESHTUNE)} {words} --agent 1885 --json", False)
        )

    def agent(words):
        return mesh.sh("roof", f"{sys.executable} -m meshtune_agent {words} -c {folder}/agent.toml")

    def command(words, key=KEY_FILE):
        return meshtune(f"command {words} --key {key}")["results"][0]

    mesh.sh("roof", f"{sys.executable} -m meshtune_agent keygen {folder}/other.key")
    seen = {
        "text": agent("status"),
        "explanation": meshtune("explain"),
        "forged": command("pause", folder / "other.key"),
        "impossible": command("pin mesh0 44"),
        "given": [command(words) for words in ("mode radios", "ban 52", "pin mesh1 149")],
        "sockets": mesh.sh("roof", "ss -Htn4"),
    }
    os.kill(mesh.agent_pid("roof"), signal.SIGTERM)
    wait_for(lambda: mesh.agent_pid("roof") is None, 10, "the stop")
    mesh.ask("start_agent", router="roof")
    wait_for(lambda: len(mesh.logs("order reinstated")) == 2, 30, "both commands")
    # Commands are reinstated before the broker starts, and a closed port is refused at once.
    wait_for(lambda: mesh.sh("roof", "ss -Htln sport 1885"), 20, "the broker")
    wait_for(lambda: meshtune("status")["routers"][0]["radios"][1]["channel"] == 149, 20, "the pin")
    logged = mesh.logs("command obeyed", "command refused", "command rejected")
    return seen | {"restarted": json.loads(agent("status --json")), "logged": logged}


@pytest.fixture(scope="module")
def seen():
    return in_mesh(PAIR, visit, "--quiet")


def test_status_and_explain_need_no_controller(seen):
    assert seen["text"].startswith("roof: mode full") and "hub" in seen["text"]
    assert seen["explanation"]["decisions"][0]["pairs"][0]["neighbour"] == "hub"


def test_with_no_controller_configured_nothing_leaves_the_router(seen):
    peers = {line.split()[-1].rpartition(":")[0] for line in seen["sockets"].splitlines()}
    assert peers == {"127.0.0.1"}


def test_commands_are_authenticated_acknowledged_and_logged(seen):
    assert "not signed" in seen["forged"]["why"] and seen["forged"]["outcome"] != "obeyed"
    assert seen["impossible"]["outcome"] == "refused"
    assert [result["outcome"] for result in seen["given"]] == ["obeyed"] * 3
    events = [record["event"].removeprefix("command ") for record in seen["logged"]]
    assert events == ["rejected", "refused", "obeyed", "obeyed", "obeyed"]


def test_orders_outlast_a_restart(seen):
    status = seen["restarted"]
    assert (status["mode"], status["banned"], status["paused"]) == ("radios", [52], False)
    assert status["radios"][1]["pinned"] == 149
