"""Builds the ns-3 program on first use, keeps it in the user's cache, and runs it."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from meshtune_agent.errors import HostError, printable

_SOURCE = Path(__file__).with_name("replay.cc")
_MODULES = ("wifi", "spectrum", "propagation", "mobility", "network", "core")
_LIBRARIES = [f"-lns3-{name}" for name in _MODULES]
_REMEDY = "on Debian 12, run `apt install g++ libns3-dev`"
# The exit status of a program whose shared libraries are gone, as after an upgrade of ns-3.
_CANNOT_LOAD = 127


def run_program(script: str, warmup_s: float, measured_s: float, seed: int) -> str:
    program = _cache() / f"replay-{hashlib.sha256(_SOURCE.read_bytes()).hexdigest()[:16]}"
    command = [str(program), str(warmup_s), str(measured_s), str(seed)]

    def attempt() -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, input=script, capture_output=True, text=True, check=False)

    try:
        done = attempt() if program.exists() else None
        if done is None or done.returncode == _CANNOT_LOAD:
            _compile(program)
            done = attempt()
    except OSError as error:
        raise HostError(
            f"{error.filename}: {error.strerror}; XDG_CACHE_HOME sets where the replay is built"
        ) from None
    if done.returncode:
        raise HostError(f"ns-3 ended with status {done.returncode}: {_gist(done.stderr)}")
    return done.stdout


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "meshtune"


def _compile(program: Path) -> None:
    compiler = shutil.which(name := os.environ.get("CXX") or "g++")
    if compiler is None:
        raise HostError(
            f"the replay is built with {name} and ns-3, and {name} is missing; {_REMEDY}"
        )
    print("Compiling the ns-3 program, which is needed only once.", file=sys.stderr)
    program.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=program.parent) as folder:
        draft = Path(folder, program.name)
        command = [compiler, "-std=c++17", "-O1", str(_SOURCE), "-o", str(draft), *_LIBRARIES]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise HostError(
                f"the replay needs ns-3's headers and libraries; {_REMEDY}. "
                f"The compiler said: {_gist(done.stderr)}"
            )
        draft.replace(program)


def _gist(messages: str) -> str:
    lines = messages.splitlines() or ["nothing"]
    return printable(next((line for line in lines if "error" in line), lines[0])[:400])
