"""A gateway's uplink on the real kernel, in namespaces."""

import contextlib
import errno
import socket
import subprocess
import time

from meshtune_agent.config.schema import GatewayConfig
from meshtune_agent.kernel.uplink import Uplink
from meshtune_emulation.emulator.namespaces import inside
from tests.agent.kernel.street import on_street
from tests.emulation.inside import wait_for

# The street's internet is the modem here, and the hosts are a hop beyond it.
HOSTS = [f"198.51.100.{n}" for n in (2, 3, 4)]
BEYOND = f"""
    ip link add isp up type veth peer name isp netns far
    ip addr add 198.51.100.1/24 dev isp; ip -n far link set isp up; ip -n far link set lo up
    for host in {" ".join(HOSTS)}; do ip -n far addr add $host/24 dev isp; done
    ip -n far route add default via 198.51.100.1
"""
GATE, MODEM = "192.0.2.2", "192.0.2.1"


def opened(name, kind=socket.SOCK_STREAM):
    with inside(name):
        return socket.socket(type=kind)


def datagram(name, host, port):
    with opened(name, socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.sendto(bytes(100), (host, port))


def knock(hosts=HOSTS):
    """True if the client is answered, if only with a refusal."""
    answers = []
    for host in hosts:
        with opened("client") as sock:
            sock.settimeout(0.1)
            answers.append(sock.connect_ex((host, 80)) == errno.ECONNREFUSED)
    return all(answers)


def transfer(upload):
    with opened("far") as server, opened("client") as client:
        server.bind((HOSTS[0], 0))
        server.listen()
        client.connect(server.getsockname())
        with server.accept()[0] as far:
            sender, receiver = (client, far) if upload else (far, client)
            sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
            until = time.monotonic() + 0.6
            while time.monotonic() < until:
                with contextlib.suppress(BlockingIOError):
                    sender.send(bytes(50_000), socket.MSG_DONTWAIT)
                with contextlib.suppress(BlockingIOError):
                    receiver.recv(100_000, socket.MSG_DONTWAIT)
                time.sleep(0.005)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1\0\0\0\0\0\0\0")


def lay_the_isp(street):
    subprocess.run(["ip", "netns", "add", "far"], check=True)
    street.sh("internet", BEYOND)


def kinds_of_traffic(street):
    lay_the_isp(street)
    uplink, seen = Uplink(GatewayConfig(), ["slow", "fast"]), {}

    def note(what):
        time.sleep(0.1)
        with inside("gate"):
            uplink.works()
            reading = uplink.read()._asdict()
        seen[what] = [name for name, value in reading.items() if value and "mbps" not in name]
        return reading["sent_mbps"], reading["received_mbps"]

    note("idle")
    datagram("client", HOSTS[0], 5004)
    note("one-way UDP, and an ICMP error")
    street.sh("internet", "ip neigh flush all")
    datagram("internet", GATE, 68)
    datagram("internet", "192.0.2.255", 1900)
    note("the modem's ARP and UDP")
    datagram("client", HOSTS[0], 53)
    note("a DNS query")
    datagram("far", GATE, 443)
    note("UDP from afar")
    street.sh("client", f"ping -c1 {HOSTS[0]}")
    note("a ping")
    knock()
    note("TCP")
    queue = "tc qdisc replace dev uplink root tbf rate 4mbit burst 5k limit 15k"
    for name in ("client", "far"):
        street.sh(name, f"ip link set {'lan' if name == 'client' else 'isp'} gso_max_segs 1")
    street.sh("internet", queue)
    transfer(upload=False)
    seen["download"] = note("a full download")
    street.sh("gate", queue)
    transfer(upload=True)
    note("a full upload")
    street.sh(
        "gate", f"ip link set uplink down; ip link set uplink up; ip r add default via {MODEM}"
    )
    note("a flap")
    note("after it")
    knock()
    note("TCP after a flap")
    return seen


SEEN = {
    "idle": [],
    "one-way UDP, and an ICMP error": [],
    "the modem's ARP and UDP": [],
    "a DNS query": ["asked"],
    "UDP from afar": ["answered"],
    "a ping": ["answered"],
    "TCP": ["asked", "answered"],
    "a full download": ["asked", "answered", "lost_down"],
    "a full upload": ["asked", "answered", "lost_up", "dropped"],
    "TCP after a flap": ["asked", "answered"],
}


def test_each_kind_of_traffic_is_told_apart():
    seen = on_street(kinds_of_traffic)
    assert {what: seen[what] for what in SEEN} == SEEN
    sent_mbps, received_mbps = seen["download"]
    assert 0 < 5 * sent_mbps < received_mbps < 5


def an_isp_dies(street):
    lay_the_isp(street)
    for name in ("gate", "leaf"):
        street.start(name)
    street.wait_for_way("fast")
    street.sh("internet", "ip link set isp down; ip route del default; ip r add 10/8 via " + GATE)

    def noticed():
        datagram("internet", GATE, 68)
        return not knock() and street.logs("gate", "uplink down")

    wait_for(noticed, 20, "the verdict")
    # The modem itself is still in reach, by the base routing.
    street.wait_for_way("slow")
    still_down = len(street.logs("gate", "uplink up")) == 1
    street.sh("internet", "ip link set isp up")
    wait_for(knock, 5, "an answer")
    street.wait_for_way("fast")
    return still_down, len(street.logs("gate", "uplink silent"))


def test_a_gateway_withdraws_while_its_isp_is_dead_and_cuts_nobody_off():
    assert on_street(an_isp_dies) == [True, 1]
