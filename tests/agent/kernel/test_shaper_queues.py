"""What a limit does to a client's TCP, and to its other packets meanwhile."""

import contextlib
import json
import os
import re
import socket
import statistics
import threading
import time

import pytest

from meshtune_emulation.emulator.namespaces import inside
from tests.agent.kernel.street import INTERNET, on_street
from tests.emulation.inside import wait_for

pytestmark = pytest.mark.live

LIMITS_MBPS = (0.25, 10)


@contextlib.contextmanager
def uploads(count):
    """Yields a list that gets the size of all that arrives."""
    with inside("internet"):
        server = socket.create_server((INTERNET[4], 0))
    with inside("client"):
        senders = [socket.create_connection(server.getsockname()) for _ in range(count)]
    receivers, sizes = [server.accept()[0] for _ in senders], []

    def send(sock):
        # It fills any queue, and at these round trips sends in bursts of 64 KiB.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        with contextlib.suppress(OSError):
            while True:
                sock.sendall(bytes(2**16))

    def receive(sock):
        with contextlib.suppress(OSError):
            while size := len(sock.recv(2**16)):
                sizes.append(size)

    for work, socks in ((send, senders), (receive, receivers)):
        for sock in socks:
            threading.Thread(target=work, args=[sock], daemon=True).start()
    yield sizes
    for sock in receivers:
        sock.shutdown(socket.SHUT_RDWR)
        sock.close()


def under_load(street, mbps):
    os.environ["LIMIT_MBPS"] = str(mbps)
    limiter = street.start("leaf", "-m", "tests.agent.kernel.limiter")
    queues = "tc -s -j qdisc show dev meshtune-ifb"
    wait_for(lambda: "6d74:1" in street.sh("leaf", queues, False), 30)
    with uploads(2) as sizes:
        time.sleep(0.5)
        skipped, began = len(sizes), time.monotonic()
        # As a G.711 call.
        said = street.sh("client", f"ping -c100 -i0.02 -W1 -s172 {INTERNET[4]}")
        tcp_mbps = sum(sizes[skipped:]) * 8e-6 / (time.monotonic() - began)
        backlogs = [json.loads(street.sh("leaf", queues))[0]["backlog"] for _ in range(5)]
    limiter.terminate()
    limiter.wait()
    return {
        "call_ms": [float(ms) for ms in re.findall(r"time=([\d.]+)", said)],
        "tcp_mbps": tcp_mbps,
        "queue_s": statistics.median(backlogs) * 8e-6 / mbps,
    }


def experiments(street):
    return [under_load(street, mbps) for mbps in LIMITS_MBPS]


@pytest.fixture(scope="module")
def seen():
    return on_street(experiments)


def test_a_call_neither_waits_behind_tcp_nor_is_dropped_with_it(seen):
    for each in seen:
        assert len(each["call_ms"]) == 100 and statistics.median(each["call_ms"]) < 10


def test_the_queue_is_short_at_any_rate(seen):
    slow, fast = (each["queue_s"] for each in seen)
    assert slow < 0.17 and fast < 0.06


def test_tcp_gets_what_the_call_leaves(seen):
    slow, fast = (each["tcp_mbps"] for each in seen)
    assert 0.08 < slow < 0.27 and fast == pytest.approx(10, rel=0.15)
