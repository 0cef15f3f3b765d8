"""Boots the VM, and calls functions inside it."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import ParamSpec, TypeVar, cast

from meshtune_agent.errors import HostError
from meshtune_emulation.vm import guest
from meshtune_emulation.vm.image import prepared_image

_P = ParamSpec("_P")
_T = TypeVar("_T")

# numpy's wheels need these instructions.
NUMPY_CPU = "qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt"
_ANSWER_WITHIN_S = 240
# With `norandmaps` QEMU translates a program once, not each time that it is run.
_KERNEL_OPTIONS = "quiet panic=-1 oops=panic norandmaps mitigations=off"
_KERNEL_OPTIONS += " cryptomgr.notests nohz=off"


class Machine:
    """The guest sees the host's files, so it can run any function that the host can import."""

    def __init__(self, channel: Connection, console: Path) -> None:
        self._channel = channel
        self._console = console
        self._answer()

    def call(self, function: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        self._channel.send((function, args, kwargs))
        return cast(_T, self._answer())

    def _answer(self) -> object:
        try:
            if not self._channel.poll(_ANSWER_WITHIN_S):
                raise EOFError
            return guest.unwrap(self._channel.recv())
        except (EOFError, ConnectionError):
            self._channel.close()  # A late answer must not be taken for the next call's.
            last_words = self._console.read_text(errors="replace")[-4000:]
            raise HostError(f"the VM stopped answering; its console:\n{last_words}") from None


@contextmanager
def booted(console: Path, cpu: str = "qemu64") -> Iterator[Machine]:
    image = prepared_image()
    guest.preload()  # Leaves bytecode on disk, which the guest would take minutes to compile.
    # The kernel hands what it does not know to the guest, as its environment.
    python = f'python="{sys.executable}" PYTHONPATH="{os.environ.get("PYTHONPATH", "")}"'
    boot = ("-cpu", cpu, "-kernel", f"{image}/vmlinux", "-initrd", f"{image}/initramfs")
    shares = {"host": Path("/"), "tools": image / "root"}
    with running(("qemu-system-x86_64", *boot), f"console=ttyS0 {python}", shares, console) as vm:
        yield vm


@contextmanager
def running(
    board: Sequence[str], kernel_options: str, shares: Mapping[str, Path], console: Path
) -> Iterator[Machine]:
    """`board` is QEMU with a kernel. The guest can mount `shares` by their tags, to read."""
    ours, theirs = socket.socketpair()
    command = [
        *("setpriv", "--pdeathsig", "KILL", *board, "-nodefaults", "-no-reboot"),
        # The guest's clock counts instructions, one a nanosecond, and skips idle time. So a slow
        # host makes a run longer but no agent late, and waiting out a timer costs little.
        *("-accel", "tcg", "-icount", "shift=0,sleep=off", "-m", "1024"),
        *("-display", "none", "-serial", f"file:{console}"),
        *("-append", f"{_KERNEL_OPTIONS} {kernel_options}"),
        *("-chardev", f"socket,id=calls,fd={theirs.fileno()}"),
        *("-device", "virtio-serial", "-device", "virtserialport,chardev=calls"),
    ]
    for tag, path in shares.items():
        share = f"path={path},mount_tag={tag},security_model=none,readonly=on,multidevs=remap"
        command += ["-virtfs", f"local,{share}"]
    console.touch()
    with theirs:
        qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
    try:
        with Connection(ours.detach()) as channel:
            yield Machine(channel, console)
    finally:
        qemu.kill()
        qemu.wait()
