"""For test programs that run inside an emulated mesh, and for the tests that start them.

`in_mesh(scenario, function)` runs `function(Mesh())` beside the mesh and returns its result.
"""

import importlib
import inspect
import json
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from meshtune_emulation.emulator.namespaces import inside

ROOT = Path(__file__).parents[2]
MESHTUNE = [sys.executable, "-m", "meshtune_emulation"]


def emulate(scenario, *options, timeout=280):
    """`scenario` is a dict, or anything that the command takes."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(scenario, dict):
            path = Path(folder, "scenario.json")
            path.write_text(json.dumps(scenario))
            scenario = path
        command = [*MESHTUNE, "emulate", str(scenario), *options]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=timeout)
    assert done.returncode == 0, done.stderr[-12_000:]
    return json.loads(done.stdout.splitlines()[-1])


def in_mesh(scenario, function, *options, timeout=280):
    module = Path(inspect.getfile(function)).relative_to(ROOT).with_suffix("")
    words = [
        sys.executable,
        "-m",
        "tests.emulation.inside",
        ".".join(module.parts),
        function.__name__,
    ]
    return emulate(scenario, "--run", shlex.join(words), *options, timeout=timeout)


def wait_for(condition, seconds, what="the condition"):
    """Returns how long it took."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() < began + seconds, f"{what} did not come about in {seconds} s"
        time.sleep(0.05)
    return time.monotonic() - began


class Mesh:
    def __init__(self):
        self.internet = os.environ["MESHTUNE_INTERNET"]
        self.internet6 = os.environ["MESHTUNE_INTERNET6"]
        self.routers = self.ask("routers")

    def ask(self, do, **arguments):
        with socket.socket(socket.AF_UNIX) as sock:
            sock.connect(os.environ["MESHTUNE_CONTROL"])
            sock.sendall(json.dumps({"do": do, **arguments}).encode() + b"\n")
            reply = json.loads(sock.makefile().readline())
        assert "error" not in reply, reply
        return reply["result"]

    def sh(self, router, command, check=True):
        words = ["ip", "netns", "exec", router, "sh", "-c", command]
        done = subprocess.run(words, capture_output=True, text=True)
        assert not (check and done.returncode), (command, done.stdout, done.stderr)
        return done.stdout

    def drop(self, router, hook, match):
        chain = f"chain c {{ type filter hook {hook} priority 0; {match} drop; }};"
        self.sh(router, f"nft 'table inet test {{ {chain} }}'")

    def socket(self, router, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
        with inside(router):
            return socket.socket(family, kind)

    def pings(self, router, address):
        return "1 received" in self.sh(router, f"ping -c1 -W0.5 {address}", check=False)

    def agent_pid(self, router):
        return self.ask("routers")[router]["agent_pid"]

    def logs(self, *events):
        lines = Path(os.environ["MESHTUNE_LOG"]).read_text().split("\n")[:-1]
        return [r for r in map(json.loads, lines) if not events or r["event"] in events]

    def sent_bytes(self, router):
        links = json.loads(self.sh(router, "ip -s -j link"))
        return {link["ifname"]: link["stats64"]["tx"]["bytes"] for link in links}


if __name__ == "__main__":
    program = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
    try:
        print(json.dumps(program(mesh := Mesh())))
    except AssertionError:
        print(*(each.values() for each in mesh.logs()[-25:]), sep="\n", file=sys.stderr)
        raise
