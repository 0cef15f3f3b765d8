"""Traffic for tests inside an emulated mesh."""

import contextlib
import select
import socket
import threading
import time
from itertools import pairwise


def flood_mbps(mesh, pairs, mbps=32, seconds=1.5, warm_up=2.0):
    """Send UDP for each (sender, receiver, receiver's address), and count what arrives."""
    ends = []
    for sender, receiver, address in pairs:
        inbox = mesh.socket(receiver)
        inbox.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        inbox.bind(("", 0))
        outbox = mesh.socket(sender)
        for sock in (inbox, outbox):
            sock.setblocking(False)
        ends.append((outbox, (address, inbox.getsockname()[1]), inbox))
    received, sent, began = [0] * len(ends), 0, time.monotonic()
    while (age := time.monotonic() - began) < warm_up + seconds:
        due = int(age * mbps * 125)
        for index, (outbox, target, inbox) in enumerate(ends):
            with contextlib.suppress(OSError):
                for _ in range(due - sent):
                    outbox.sendto(bytes(1000), target)
            with contextlib.suppress(OSError):
                while True:
                    received[index] += len(inbox.recv(2000)) * (age >= warm_up)
        sent = due
        time.sleep(0.002)
    for outbox, _, inbox in ends:
        outbox.close()
        inbox.close()
    return [size * 8e-6 / seconds for size in received]


class _Background:
    def start(self, *jobs):
        self.running = True
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def stop(self):
        self.running = False
        for thread in self._threads:
            thread.join(5)


class Pulse(_Background):
    """Fifty datagrams a second, one way, to see how long a path is down."""

    def __init__(self, mesh, sender, receiver, address):
        self._inbox, self._outbox = mesh.socket(receiver), mesh.socket(sender)
        self._inbox.bind(("", 0))
        self._target = (address, self._inbox.getsockname()[1])
        self.arrivals = []
        self.start(self._run)

    def longest_gap_s(self, since):
        times = [since, *(at for at in self.arrivals if at > since), time.monotonic()]
        return max(b - a for a, b in pairwise(times))

    def _run(self):
        while self.running:
            with contextlib.suppress(OSError):
                self._outbox.sendto(bytes(100), self._target)
            time.sleep(0.02)
            while select.select([self._inbox], [], [], 0)[0]:
                self._inbox.recv(200)
                self.arrivals.append(time.monotonic())


class Transfers(_Background):
    """Long TCP uploads from these routers to the internet, one connection for each entry."""

    def __init__(self, mesh, routers, mbps_each=None):
        server = mesh.socket("internet", kind=socket.SOCK_STREAM)
        server.bind((mesh.internet, 0))
        server.listen()
        self._clients, self._accepted = [], []
        for router in routers:
            client = mesh.socket(router, kind=socket.SOCK_STREAM)
            client.settimeout(20)
            client.connect(server.getsockname())
            client.setblocking(False)
            self._clients.append(client)
            self._accepted.append(server.accept()[0])
        self._chunk = bytes(round(mbps_each * 1e6 / 8 * 0.05) if mbps_each else 400_000)
        self._heard_at = dict.fromkeys(self._accepted, time.monotonic())
        self.received_bytes = 0
        self.resets = 0
        self._longest_stall_s = 0.0
        self.start(self._send, self._receive)

    @property
    def longest_stall_s(self):
        return max(self._longest_stall_s, time.monotonic() - min(self._heard_at.values()))

    def _send(self):
        while self.running:
            for client in list(self._clients):
                try:
                    client.send(self._chunk)
                except BlockingIOError:
                    pass
                except OSError:
                    self.resets += 1
                    self._clients.remove(client)
            time.sleep(0.05)

    def _receive(self):
        while self.running:
            for sock in select.select(self._accepted, [], [], 0.1)[0]:
                try:
                    size = len(sock.recv(2**20))
                except OSError:
                    size = 0
                if not size:
                    self.resets += 1
                    self._accepted.remove(sock)
                now = time.monotonic()
                self._longest_stall_s = max(self._longest_stall_s, now - self._heard_at[sock])
                self._heard_at[sock] = now
                self.received_bytes += size
            time.sleep(0.005)
