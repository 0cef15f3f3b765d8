"""Sessions over real dropbear on loopback, by both clients."""

import asyncio
import getpass
import os
import socket
import subprocess
import time
from pathlib import Path

import pytest

from meshtune_agent.config.file import parse_config
from meshtune_agent.config.schema import Config
from meshtune_agent.core.events import FollowerLost, FollowerReached, FollowerReport, Instruct
from meshtune_agent.core.model.follower import Drive
from meshtune_agent.doctor import firewall
from meshtune_agent.errors import InputError
from meshtune_agent.follower import SCRIPT, protocol, ssh
from meshtune_agent.follower.sessions import Sessions

pytestmark = pytest.mark.live


def new_key(path, client="dbclient"):
    """Returns the public half."""
    if client == "ssh":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
        return Path(f"{path}.pub").read_text()
    printed = subprocess.check_output(["dropbearkey", "-t", "ed25519", "-f", path], text=True)
    return next(line for line in printed.splitlines() if line.startswith("ssh-"))


@pytest.fixture(params=["dbclient", "ssh"])
def shed(request, small_router, tmp_path):
    """A follower behind dropbear, and the config of an agent that it admits."""
    router, home = small_router(), tmp_path / "home"
    router.shell(f"ash {SCRIPT} install", new_key(tmp_path / "key", request.param))
    (line,) = router.lines("etc/dropbear/authorized_keys")
    (home / ".ssh").mkdir(parents=True, mode=0o700)
    router.keys = home / ".ssh/authorized_keys"
    router.keys.write_text(line.replace("/usr/sbin/meshtune-follower", str(router.command)))
    host_key = new_key(tmp_path / "host_key").split()[1]
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    router.entry = {"name": "shed", "host": "127.0.0.1", "port": port, "user": getpass.getuser()}
    router.entry["host_keys"] = [host_key]
    router.config = {"run_dir": tmp_path / "a run", "ssh": {"key_file": tmp_path / "key"}}
    own_mounts = ["unshare", "--mount", *(["-c", "--keep-caps"] if os.getuid() else [])]
    serve = f"""mount --bind {home} ~{getpass.getuser()}
        exec dropbear -F -E -s -r {tmp_path}/host_key -P {tmp_path}/pid -p 127.0.0.1:{port}"""
    with subprocess.Popen([*own_mounts, "sh", "-ec", serve]) as dropbear:
        while not (tmp_path / "pid").exists():
            assert dropbear.poll() is None
            time.sleep(0.02)
        yield router
        dropbear.kill()


def converse(router, script):
    """Runs `script(sessions, next_event)`."""

    async def run():
        events = asyncio.Queue()
        config = Config.model_validate(router.config | {"followers": [router.entry]})
        sessions = Sessions(config, events.put_nowait)
        task = asyncio.create_task(sessions.run())
        try:
            return await script(sessions, events.get)
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    return asyncio.run(run())


def first_event(router):
    return converse(router, lambda _, next_event: next_event())


def test_a_session_describes_reports_notices_a_new_config_and_begins_again(shed):
    async def script(sessions, next_event):
        async def answer():
            sessions.submit(Instruct("shed", (Drive(True),)))
            return await next_event()

        assert (await next_event()).radios[0].channel.primary == 36
        assert isinstance(await answer(), FollowerReport)
        assert shed.lines("etc/meshtune-follower/driver") == ["127.0.0.1"]
        shed.shell("uci set wireless.radio0.channel=44; uci commit wireless; wifi")
        shed.wait(10, 10)
        assert (await answer()).radios[0].channel.primary == 44
        # It ends a session that has been silent for minutes.
        shed.wait(200, 200)
        assert isinstance(await answer(), FollowerLost)
        assert isinstance(await next_event(), FollowerReached)

    converse(shed, script)


def test_another_host_key_or_a_key_that_is_not_admitted_is_named(shed, tmp_path):
    right, shed.entry["host_keys"] = shed.entry["host_keys"], [new_key(tmp_path / "x").split()[1]]
    assert first_event(shed).cause == "its host key is not among its host_keys"
    # One of a type that it does not have makes dbclient ask.
    shed.entry["host_keys"] = ["AAAAB3NzaC1yc2EAAAADAQABAAAAAQE="]
    assert first_event(shed).cause == "its host key is not among its host_keys"
    shed.entry["host_keys"] = right
    shed.keys.write_text("")
    assert "does not admit ssh.key_file" in first_event(shed).cause


def test_the_key_runs_nothing_but_the_follower(shed, tmp_path, monkeypatch):
    monkeypatch.setattr(ssh, "_COMMAND", f"touch {tmp_path}/mark")
    assert isinstance(first_event(shed), FollowerReached) and not (tmp_path / "mark").exists()


@pytest.mark.parametrize("shed", ["dbclient"], indirect=True)
@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("echo @follower 2 9.0; echo @end; cat", "it speaks protocol 2"),
        ("echo; echo @end; cat", "it has no @follower"),
        ("yes", "its reply is over 256 KiB"),
    ],
)
def test_a_reply_that_makes_no_sense_only_ends_the_session(shed, program, cause):
    shed.keys.write_text(shed.keys.read_text().replace(f"{shed.command} serve", program))
    assert cause in first_event(shed).cause


def test_a_reply_with_any_word_damaged_is_read_or_refused(small_router):
    router = small_router()
    router.say("note m0 1 2 3 4 5 6 7\n")
    said = router.shell(f"{router.command} serve", "scan m0 149\n" + protocol.HELLO).stdout
    lines, refused = said.splitlines(), 0
    for row, line in enumerate(lines):
        words = line.split(" ") if line.startswith("@") else []
        for column in range(len(words)):
            for junk in ([], ["-1"], ["999"], ["nan"], ["9" * 30]):
                damaged = " ".join(words[:column] + junk + words[column + 1 :])
                reply = protocol.Reply(
                    "\n".join([*lines[:row], damaged, *lines[row + 1 :]]).encode()
                )
                try:
                    router.radios.reached(reply)
                    router.radios.report(reply)
                except ValueError:
                    refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("option host '-oProxyCommand=x'\nlist host_keys AAAAB3NzaC1yc2EA", "host"),
        ("option host a", "host_keys"),
        ("option host a\nlist host_keys 'SHA256:abcd'", "begins with AAAA"),
    ],
)
def test_a_follower_needs_an_address_and_a_host_key(options, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(f"config follower\noption name shed\n{options}\n", "meshtune")


def test_a_machine_that_only_drives_followers_admits_no_neighbours():
    entry = {"name": "shed", "host": "shed.lan", "host_keys": ["AAAAB3NzaC1yc2EA"]}
    config = Config.model_validate({"radios": {"driver": "none"}, "followers": [entry]})
    rules = firewall.rules(config, asyncio.run(firewall.mesh_devices(config)))
    assert rules == 'iifname != "lo" tcp dport 1884 drop comment "meshtune"\n'
