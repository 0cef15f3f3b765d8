"""Runs a controller beside the emulated mesh, for `emulate --web`.

It lives in the namespace `internet`, so telemetry crosses the mesh as it would a real one. Its
page is served on a socket that was opened outside the namespaces.
"""

import asyncio
import contextlib
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import get_args

from meshtune_agent.core.settings import Mode
from meshtune_agent.errors import HostError
from meshtune_emulation.emulator.control import Control
from meshtune_emulation.emulator.job import CONTROLLER_DIR
from meshtune_emulation.emulator.machine import KEY_FILE
from meshtune_emulation.emulator.mesh import Mesh
from meshtune_emulation.emulator.namespaces import INTERNET, inside


class WebControl(Control):
    """The control socket, with two more requests for the page."""

    def _do_world(self) -> object:
        return {
            "channels": self._mesh.job.scenario.channels,
            "interferers": [
                each.model_dump()
                for each in self._air.interferers
                if each.active and each.x is not None
            ],
            "off": [name for name, machine in self._mesh.machines.items() if not machine.powered],
        }

    def _do_mode(self, mode: str) -> None:
        if mode not in get_args(Mode):
            raise ValueError(f"there is no mode {mode!r}")
        self._mesh.reconfigure(self._mesh.job.policy, mode)


async def start_controller(mesh: Mesh) -> Coroutine[None, None, None]:
    """Call before the agents start. Returns what watches over it."""
    job = mesh.job
    assert job.web
    if job.web.key:
        KEY_FILE.write_text(job.web.key)
    for machine in mesh.machines.values():
        machine.reports = True
        machine.configure(job.policy, job.mode, job.debug)
    _mirror_priority()
    process = await asyncio.create_subprocess_exec(
        *("ip", "netns", "exec", INTERNET, sys.executable, "-m", f"{__package__}.web_controller"),
        stdin=asyncio.subprocess.PIPE,
        stdout=sys.stderr,
        pass_fds=[job.web.socket_fd],
        start_new_session=True,
    )
    assert process.stdin
    process.stdin.write(job.model_dump_json().encode())
    process.stdin.close()
    while process.returncode is None and not (CONTROLLER_DIR / "mosquitto.pid").exists():  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    return _watch(process)


def _mirror_priority() -> None:
    """As docs/troubleshooting.md advises for a controller's machine. It needs Linux 5.10."""
    with inside(INTERNET), contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv4/tcp_reflect_tos").write_text("1")


async def _watch(process: asyncio.subprocess.Process) -> None:
    await process.wait()
    raise HostError("the controller has stopped")
