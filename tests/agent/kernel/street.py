"""A client, two routers and the internet, in namespaces of their own, with real agents.

    client --- lan [leaf] slow, fast === [gate] uplink --- internet

The base routing is static, and takes the slow cable. The agents prefer the fast one.
`on_street(function)` runs `function(Street())` there, and returns its result.
"""

import contextlib
import importlib
import inspect
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

from meshtune_agent.config.keys import write_key
from meshtune_emulation.emulator.namespaces import inside
from tests.emulation.inside import ROOT, wait_for

INTERNET = {4: "192.0.2.1", 6: "2001:db8::1"}
CLIENT = {4: "10.1.0.2", 6: "fd00:1::2"}
PLUMBING = """
    mount -t tmpfs run /run
    for n in client leaf gate internet; do
        ip netns add $n; ip -n $n link set lo up
        ip netns exec $n sh -c 'cd /proc/sys/net; echo 0 > ipv6/conf/default/accept_dad
            echo 1 > ipv4/ip_forward; echo 1 > ipv6/conf/all/forwarding
            echo 0 > ipv4/conf/all/rp_filter; echo 0 > ipv4/conf/default/rp_filter'
    done
    cable() {
        ip -n $1 link add name $3 up type veth peer name $3 netns $2; ip -n $2 link set dev $3 up
        ip -n $1 addr add $4.1/24 dev $3; ip -n $1 addr add $5::1/64 dev $3
        ip -n $2 addr add $4.2/24 dev $3; ip -n $2 addr add $5::2/64 dev $3
    }
    route() { ip -n $1 route add $2 via $3; ip -n $1 -6 route add $4 via $5; }
    cable leaf client lan 10.1.0 fd00:1; cable gate leaf slow 10.2.0 fd00:2
    cable gate leaf fast 10.3.0 fd00:3; cable internet gate uplink 192.0.2 2001:db8
    route client default 10.1.0.1 default fd00:1::1; route leaf default 10.2.0.1 default fd00:2::1
    route gate default 192.0.2.1 default 2001:db8::1
    route gate 10.1.0.0/24 10.2.0.2 fd00:1::/64 fd00:2::2
    route internet default 192.0.2.2 default 2001:db8::2
"""
ROLES = {
    "leaf": 'prefixes = ["10.1.0.0/24", "fd00:1::/64"]',
    "gate": "gateway = {uplink_mbps = 100}",
}


def on_street(function):
    module = Path(inspect.getfile(function)).relative_to(ROOT).with_suffix("")
    # The end of the PID namespace ends all that was started in it.
    command = ["unshare", "-Urnmpf", "--mount-proc", "--kill-child", sys.executable, "-m", __name__]
    command += [".".join(module.parts), function.__name__]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=240)
    assert done.returncode == 0, done.stderr[-6000:]
    return json.loads(done.stdout.splitlines()[-1])


class Street:
    def __init__(self):
        subprocess.run(["sh", "-ec", PLUMBING], check=True)
        write_key(Path("/run/mesh.key"))
        for name in ROLES:
            self.configure(name)

    def configure(self, name, mode="full"):
        Path("/run", name).mkdir(exist_ok=True)
        Path(f"/run/{name}.toml").write_text(f"""
            name = "{name}"
            mode = "{mode}"
            key_file = "/run/mesh.key"
            run_dir = "/run/{name}"
            state_dir = "/run/{name}"
            radios = {{driver = "none"}}
            broker = {{user = "root"}}
            cables = [{{interface = "slow", mbps = 1}}, {{interface = "fast", mbps = 1000}}]
            {ROLES[name]}
        """)

    def sh(self, name, script, check=True):
        words = ["ip", "netns", "exec", name, "sh", "-ec", script]
        done = subprocess.run(words, capture_output=True, text=True)
        assert not (check and done.returncode), (script, done.stdout, done.stderr)
        return done.stdout + done.stderr

    def start(self, name, *program):
        """By default, the agent."""
        program = program or ("-m", "meshtune_agent")
        words = [sys.executable, *program, "run", "-c", f"/run/{name}.toml"]
        with Path(f"/run/{name}.log").open("a") as log:
            return subprocess.Popen(["ip", "netns", "exec", name, *words], stdout=log, stderr=log)

    def doctor(self, name):
        return self.command(name, "doctor")

    def command(self, name, word):
        command = f"timeout 60 {sys.executable} -m meshtune_agent {word} -c /run/{name}.toml"
        return self.sh(name, f"{command} || echo status $?")

    def logs(self, name, event):
        lines = Path(f"/run/{name}.log").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"event":"{event}"' in line]

    def way(self, family=4, name="client", options=""):
        """The cable by which pings reach the internet and are answered, or None."""
        before = self._sent_bytes()
        ping = f"ping -c3 -i0.01 -W0.3 -s1400 {options} {INTERNET[family]}"
        answered = " 0 received" not in (said := self.sh(name, ping, check=False))
        sent = {cable: count - before[cable] for cable, count in self._sent_bytes().items()}
        return max(sent, key=sent.get) if answered and "received" in said else None

    def wait_for_way(self, cable, family=4, seconds=30):
        wait_for(lambda: self.way(family) == cable, seconds, f"the way by {cable}")

    def flood_mbps(self, seconds=0.6):
        """What arrives of 20 Mb/s that the client sends, once queues have filled."""
        with inside("client"):
            sender = socket.socket(type=socket.SOCK_DGRAM)
        with inside("internet"):
            receiver = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        with sender, receiver:
            receiver.bind((INTERNET[4], 0))
            received, began = 0, time.monotonic()
            while (elapsed_s := time.monotonic() - began) < seconds:
                for _ in range(10):
                    sender.sendto(bytes(1250), receiver.getsockname())
                time.sleep(0.005)
                with contextlib.suppress(BlockingIOError):
                    while True:
                        received += len(receiver.recv(2000))
        return received * 8e-6 / elapsed_s

    def kernel_state(self, name):
        return self.sh(
            name,
            """for v in -4 -6; do ip $v rule; ip $v route show table all proto 201; done
            nft list tables; tc qdisc; ip -br link; cat /proc/sys/net/ipv?/fib_multipath_hash_*""",
        )

    def _sent_bytes(self):
        links = json.loads(self.sh("leaf", "ip -s -j link"))
        sent = {link["ifname"]: link["stats64"]["tx"]["bytes"] for link in links}
        return {cable: sent[cable] for cable in ("slow", "fast")}


if __name__ == "__main__":
    try:
        print(json.dumps(getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(Street())))
    finally:
        for log in Path("/run").glob("*.log"):
            print(log.read_text()[-1500:], file=sys.stderr)
