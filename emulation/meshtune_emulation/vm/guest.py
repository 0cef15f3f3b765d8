"""The VM's first process: runs the calls that the host sends.

Under software emulation the agent's imports take a quarter of a minute. They are made once, here,
and each agent is forked from this process.
"""

import asyncio
import ctypes
import gc
import importlib
import os
import pkgutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import meshtune_agent
from meshtune_agent.footprint import trim_imports
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.radio.system import system_driver
from meshtune_emulation.vm import openwrt

# Every file opened on the host is a wait, and the guest's clock races while it waits. Touching a
# file copies it into the guest's memory.
_WARM_UP = """
    modprobe -a mac80211 ccm ctr cmac nf_tables ifb sch_htb sch_ingress cls_u32 act_mirred dummy
    programs=$(which sh nsenter unshare mount hostname sleep cat grep busybox modprobe rmmod \\
        iw ip tc nft mosquitto wpa_supplicant hostapd batctl)
    touch -c $programs $(ldd $programs | grep -o '/[^ :]*' | sort -u) \\
        $(modinfo -n mac80211_hwsim) /etc/ld.so.cache /etc/passwd /etc/group /etc/iproute2/*
"""

_PAYLOAD_BYTES = 1400
_DISCARD_PORT = 9
_TCP_CHUNK_BYTES = 8192
_ALL_PROTOCOLS = 3

_drivers: dict[int, Connection] = {}


def preload() -> None:
    for module in pkgutil.walk_packages(meshtune_agent.__path__, "meshtune_agent."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)


def shell(script: str, router_pid: int | None = None) -> tuple[int, str]:
    """The exit status and output of a script. It may leave programs running behind it."""
    enter = ["nsenter", f"--target={router_pid}", "--net", "--mount", "--uts"] if router_pid else []
    with tempfile.TemporaryFile("w+", errors="replace", dir="/run") as output:
        status = subprocess.call([*enter, "sh", "-ec", script], stdout=output, stderr=output)
        output.seek(0)
        return status, output.read()


def wait_for(script: str, router_pid: int | None, within_s: float) -> tuple[int, str]:
    """Repeat a script until it succeeds, by the guest's clock."""
    deadline_s = time.monotonic() + within_s
    while (result := shell(script, router_pid))[0] and time.monotonic() < deadline_s:
        time.sleep(0.5)
    return result


def create_router(name: str) -> int:
    """A process that holds a network, a /run and a host name of its own."""
    script = f"""mount -t tmpfs run /run; mount -t sysfs sys /sys; hostname {name}
        ip link set lo up; echo; exec sleep infinity"""
    command = ["unshare", "--net", "--mount", "--uts", "sh", "-ec", script]
    holder = subprocess.Popen(command, stdout=subprocess.PIPE)
    assert holder.stdout
    with holder.stdout:
        holder.stdout.readline()
    return holder.pid


def load_radios(count: int, country: str, channels_at_once: int) -> tuple[int, str]:
    # A country that a client has learnt from a beacon outlives its radio, and yields to no other.
    shell(f"""iw reg get | grep "country {country}" ||
        for module in batman_adv mac80211 cfg80211; do rmmod $module || true; done""")
    return wait_for(
        f"""modprobe mac80211_hwsim radios={count} channels={channels_at_once} support_p2p_device=0
        iw reg set {country}; iw reg get | grep "country {country}" """,
        None,
        within_s=10,
    )


def give_radio(router_pid: int) -> int:
    """Move a spare phy to a router, without its ready-made interface."""
    spare = min(Path("/sys/class/net").glob("wlan*"))
    phy = int((spare / "phy80211/index").read_text())
    shell(f"iw dev {spare.name} del; iw phy#{phy} set netns {router_pid}")
    return phy


def processes_of(router_pid: int) -> Iterator[int]:
    """Those in a router's network."""
    network = Path(f"/proc/{router_pid}/ns/net").readlink()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "ns/net").readlink() == network:
                yield int(process.name)


def remove_router(router_pid: int) -> None:
    for pid in processes_of(router_pid):
        _drivers.pop(pid, None)
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def start_agent(router_pid: int, arguments: list[str], log: str) -> int:
    """Run `meshtune-agent ARGUMENTS` on a router."""

    def run() -> int:
        print_to(log)
        sys.argv = ["meshtune-agent", *arguments]
        return importlib.import_module("meshtune_agent.cli").main() or 0

    return fork(router_pid, run)


def start_traffic(router_pid: int, source: str, target: str, mbps: float) -> int:
    """Send UDP at a steady rate, as several connections so that it can be split."""

    def run() -> int:
        flows = [socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) for _ in range(16)]
        for flow in flows:
            flow.bind((source, 0))
        due_s = time.monotonic()
        while True:
            for flow in flows:
                with suppress(OSError):
                    flow.sendto(bytes(_PAYLOAD_BYTES), (target, _DISCARD_PORT))
            due_s += len(flows) * _PAYLOAD_BYTES * 8e-6 / mbps
            time.sleep(max(0.0, due_s - time.monotonic()))

    return fork(router_pid, run)


def serve_download(router_pid: int, port: int, mbps: float) -> int:
    """Send to the first that connects, over TCP and without end."""

    def run() -> int:
        connection, _ = socket.create_server(("", port)).accept()
        while True:
            connection.sendall(bytes(_TCP_CHUNK_BYTES))
            time.sleep(_TCP_CHUNK_BYTES * 8e-6 / mbps)

    return fork(router_pid, run)


def overhear_multicast(router_pid: int, monitor: str, sender_mac: str) -> int:
    """The process exits with the frame's bitrate in Mb/s."""

    def run() -> int:
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.bind((monitor, _ALL_PROTOCOLS))
        tap.settimeout(5)
        while True:
            heard = tap.recv(4096)
            # hwsim's radiotap header: 8 bytes, the time, the flags, and the rate in half Mb/s.
            frame = heard[int.from_bytes(heard[2:4], "little") :]
            is_multicast_data = frame[0] & 0x0C == 0x08 and frame[4] & 1
            if is_multicast_data and frame[10:16].hex(":") == sender_mac:
                return heard[17] // 2

    return fork(router_pid, run)


def couple_like_openwrt(
    router_pid: int, mesh_point: str, access_point: str, width_mhz: int, log: str
) -> int:
    def run() -> int:
        print_to(log)
        openwrt.couple(mesh_point, access_point, width_mhz)

    return fork(router_pid, run)


def exit_status(pid: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def has_exited(pid: int) -> bool:
    return os.waitpid(pid, os.WNOHANG)[0] == pid


def start_driver(router_pid: int, config: RadioConfig) -> int:
    """Run the radio driver alone on a router, for `call_driver`."""
    ours, theirs = Pipe()

    def run() -> int:
        driver = system_driver(config)
        with asyncio.Runner() as runner:
            _serve(theirs, lambda method, args: runner.run(getattr(driver, method)(*args)))
        return 0

    with theirs:
        pid = fork(router_pid, run)
    _drivers[pid] = ours
    return pid


def within(router_pid: int, function: Callable[..., object], *args: object) -> object:
    """What a function returns on a router."""
    ours, theirs = Pipe()

    def run() -> int:
        theirs.send(function(*args))
        return 0

    with theirs:
        exit_status(fork(router_pid, run))
    return ours.recv()


def call_driver(pid: int, method: str, *args: object) -> object:
    _drivers[pid].send((method, args))
    return unwrap(_drivers[pid].recv())


def unwrap(answer: object) -> object:
    if isinstance(answer, Exception):
        raise answer
    return answer


def print_to(log: str) -> None:
    output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(output, 1)
    os.dup2(output, 2)


def fork(router_pid: int, run: Callable[[], int]) -> int:
    if pid := os.fork():
        return pid
    status = 1
    try:
        for kind in ("net", "uts", "mnt"):
            with Path(f"/proc/{router_pid}/ns/{kind}").open() as namespace:
                if ctypes.CDLL(None).setns(namespace.fileno(), 0):
                    raise OSError(f"cannot enter the router's {kind} namespace")
        status = run()
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def _serve(channel: Connection, handle: Callable[..., Any]) -> None:
    while True:
        request = channel.recv()
        try:
            channel.send(handle(*request))
        except Exception as error:
            error.add_note(f"In the VM:\n{traceback.format_exc()}")
            channel.send(error)


def _main() -> None:
    gc.disable()  # Imports leave little garbage, and looking for it takes seconds here.
    trim_imports()
    preload()
    shell(_WARM_UP)
    importlib.import_module("meshtune_emulation.vm.interference").install()
    gc.freeze()
    gc.enable()
    while not (ports := list(Path("/dev").glob("vport*"))):
        time.sleep(0.1)
    channel = Connection(os.open(ports[0], os.O_RDWR))
    channel.send("ready")
    _serve(channel, lambda function, args, kwargs: function(*args, **kwargs))


if __name__ == "__main__":
    _main()
