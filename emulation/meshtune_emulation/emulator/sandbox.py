"""Starts the emulator inside private namespaces, and waits for it.

Everything that it makes lives in one mount, PID and network namespace. Their first process dies
with this one, and the kernel then removes all the rest, however this one ended.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys

from meshtune_agent.errors import HostError
from meshtune_agent.programs import search_path
from meshtune_emulation.emulator.job import Job

_PACKAGES = {
    "unshare": "util-linux",
    "mount": "mount",
    "ip": "iproute2",
    "tc": "iproute2",
    "nft": "nftables",
    "babeld": "babeld",
    "mosquitto": "mosquitto",
}
_PRIVATE = ("--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
_AS_ROOT = ("--user", "--map-root-user")
_PR_SET_PDEATHSIG = 1


def run_sandboxed(job: Job) -> int:
    if sys.platform != "linux":
        raise HostError("the emulator needs Linux; `meshtune simulate` runs anywhere")
    # The mesh's own processes need one thread each, however many cores there are.
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment = os.environ | {"PATH": search_path(), **threads}
    missing = [name for name in _PACKAGES if not shutil.which(name, path=environment["PATH"])]
    if missing:
        packages = " ".join(dict.fromkeys(_PACKAGES[name] for name in missing))
        raise HostError(
            f"{', '.join(missing)} not found; install with: sudo apt install {packages}"
        )
    unshare = _unshare_command(environment)
    with os.fdopen(os.memfd_create("job"), "w+") as file:
        file.write(job.model_dump_json())
        file.seek(0)
        command = [
            *unshare,
            sys.executable,
            "-m",
            f"{__package__}.first_process",
            str(file.fileno()),
        ]
        handed_in = [file.fileno(), *([job.web.socket_fd] if job.web else [])]
        process = subprocess.Popen(
            command, env=environment, pass_fds=handed_in, preexec_fn=_die_with_parent
        )
    try:
        status = process.wait()
    finally:
        process.kill()
        process.wait()
    return status if status >= 0 else 128 - status


def _unshare_command(environment: dict[str, str]) -> list[str]:
    """Root keeps its identity, and so its access to other users' files."""
    complaint = ""
    for options in [_PRIVATE] * (os.geteuid() == 0) + [(*_AS_ROOT, *_PRIVATE)]:
        trial = ["unshare", *options, "ip", "link", "set", "lo", "up"]
        result = subprocess.run(trial, env=environment, capture_output=True, text=True, check=False)
        if result.returncode == 0:
            return ["unshare", *options]
        complaint = result.stderr.strip()
    raise HostError(
        f"this system does not let users make namespaces ({complaint}); run the command under sudo"
    )


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
