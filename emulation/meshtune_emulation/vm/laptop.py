"""Runs `meshtune fleet` inside the VM, where it keeps the routers' time, and brings mishaps on it.

Call these in the guest, which needs `machine.NUMPY_CPU` for them.
"""

import asyncio
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from meshtune_emulation.cli import main
from meshtune_emulation.vm import guest

_BOOT = """
    wifi down || true
    rm -rf /run/meshtune* /run/uci-changes /run/dropbear.pid
    echo 64 | tee /proc/sys/net/ipv4/ip_default_ttl /proc/sys/net/ipv6/conf/*/hop_limit
    (
        sleep 20
        cd /etc/uci-defaults
        for file in $(ls); do sh $file && rm -f $file || true; done
        ip link set br-lan up; ip route replace $(cat /run/route)
        wifi up radio0
        dropbear -E -r /run/host_key -P /run/dropbear.pid
    ) >> /run/dropbear.log 2>&1 &
"""
# The Wi-Fi daemons stand idle through a power cut, since the stand-in `wifi` cannot start them.
_SPARED = ("hostapd", "wpa_supplicant", "wpa_cli")


class Mishap(NamedTuple):
    """It happens as `step` is about to go to its `nth` router, after the others have had it."""

    step: str
    nth: int
    happen: Callable[[], object]


def start_fleet(laptop_pid: int, arguments: list[str], mishaps: Sequence[Mishap]) -> int:
    """The outcome goes to /run/outcome, and the progress to /run/fleet.log."""
    # The guest has shut these out, as an agent does, but networkx needs them.
    for name in ("bz2", "lzma"):
        if sys.modules.get(name) is None:
            sys.modules.pop(name, None)
    importlib.import_module("meshtune_controller.commands.fleet")

    def run() -> int:
        guest.print_to("/run/fleet.log")
        sys.stdout = Path("/run/outcome").open("w")  # noqa: SIM115
        for mishap in mishaps:
            _lie_in_wait(mishap)
        return main(["fleet", *arguments])

    return guest.fork(laptop_pid, run)


def _lie_in_wait(mishap: Mishap) -> None:
    ssh = importlib.import_module("meshtune_controller.fleet.ssh").Ssh
    send, earlier = ssh.run, list[asyncio.Future[Any]]()

    async def strike() -> None:
        await asyncio.gather(*earlier[: mishap.nth - 1], return_exceptions=True)
        print(f"A mishap at {mishap.step}", file=sys.stderr, flush=True)
        mishap.happen()

    async def run(*args: object, **variables: object) -> Any:
        if variables.get("step") != mishap.step:
            return await send(*args, **variables)
        if len(earlier) < mishap.nth - 1:
            earlier.append(asyncio.ensure_future(send(*args, **variables)))
            return await earlier[-1]
        if len(earlier) < mishap.nth:
            earlier.append(asyncio.ensure_future(strike()))
        await earlier[-1]
        return await send(*args, **variables)

    ssh.run = run


def cut_power(router_pid: int, phy: int) -> None:
    """The router says no goodbye, loses what it had in RAM, and boots."""
    hearing = Path(f"/proc/1/root/sys/kernel/debug/ieee80211/phy{phy}/hwsim/group")
    places = int(hearing.read_text(), 16)
    hearing.write_text("0")
    guest.shell("ip route | grep ^default > /run/route; ip link set br-lan down", router_pid)
    for pid in guest.processes_of(router_pid):
        with suppress(OSError):
            if pid != router_pid and Path(f"/proc/{pid}/comm").read_text().strip() not in _SPARED:
                os.kill(pid, signal.SIGKILL)
    guest.shell(_BOOT, router_pid)
    hearing.write_text(str(places))
