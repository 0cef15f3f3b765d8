"""What goes on a router: the bundle for its processor and its Python, or the follower."""

import asyncio
import hashlib
import re
import sys
import tarfile
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import meshtune_agent
from meshtune_agent.errors import InputError
from meshtune_agent.follower import SCRIPT
from meshtune_agent.textfile import read_bytes, read_text
from meshtune_controller.fleet.facts import UNKNOWN_VERSION, Router
from meshtune_controller.fleet.fleet import WORK_S, say
from meshtune_controller.fleet.ssh import RouterError, Ssh, one_line

_MAX_BUNDLE_BYTES = 32 << 20
_MAX_FOLLOWER_BYTES = 64 << 10
# Behind the lock of `scripts/common.sh`, since an interrupted run may still be using the folder.
_UNPACK = (
    "exec 9</usr/lib && flock 9 && d=/var/run/meshtune-fleet && rm -rf $d && mkdir $d && "
    "{ tar -xzf - -C $d || { rm -rf $d; exit 1; }; }"
)


class Bundle(NamedTuple):
    version: str
    content: bytes

    async def upload(self, ssh: Ssh, router: Router) -> None:
        await ssh.send(router.host, _UNPACK, [self.content], WORK_S)


class Follower(NamedTuple):
    version: str
    # As the shell's `$(cat)` has it, without the last newline.
    script: str


class Builds:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder of ready bundles, they are built from this meshtune's own sources."""
        if folder and not folder.is_dir():
            raise InputError(f"{folder}: no such folder")
        self.folder = folder
        self._bundles: dict[tuple[str, str], asyncio.Task[Bundle]] = {}
        ready = folder / SCRIPT.name if folder else SCRIPT
        self.follower = _follower(ready if ready.exists() else SCRIPT)

    async def bundle(self, router: Router, python_says: str) -> Bundle:
        python = re.match(r"Python (3\.[0-9]{1,2})\b", python_says)
        if not python or not router.architecture:
            raise RouterError(one_line(f"no bundle fits {router.text('machine')}, {python_says}"))
        kind = router.architecture, python[1]
        if kind not in self._bundles:
            self._bundles[kind] = asyncio.create_task(self._get(*kind))
        return await self._bundles[kind]

    async def _get(self, architecture: str, python: str) -> Bundle:
        pattern = f"meshtune-*-{architecture}-py{python}.tar.gz"
        if self.folder:
            if not (found := list(self.folder.glob(pattern))):
                raise RouterError(one_line(f"{self.folder} has no {pattern}"))
            return _read(max(found, key=lambda path: release(path.name)))
        say(f"  building the bundle for {architecture} and Python {python}")
        with tempfile.TemporaryDirectory() as scratch:
            build = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "deploy.build_bundle", architecture),
                *(f"--python={python}", f"--output={scratch}"),
                cwd=_holder_of_deploy(),
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.PIPE,
            )
            complaint = (await build.communicate())[1].decode(errors="replace").strip()
            if build.returncode:
                cause = one_line(complaint.rpartition("\n")[2])
                raise RouterError(f"cannot build its bundle (see --bundles): {cause}")
            return _read(Path(scratch, pattern.replace("*", meshtune_agent.__version__)))


def release(text: str) -> tuple[int, ...]:
    """The first version in a text, to compare. Empty if it has none."""
    found = re.search(r"[0-9]{1,9}(\.[0-9]{1,9})+", text)
    return tuple(map(int, found[0].split("."))) if found else ()


def _holder_of_deploy() -> Path:
    """A checkout, or else the copy of what it takes that the wheel has."""
    beside = Path(meshtune_agent.__path__[0]).parent
    return beside.parent if beside.name == "agent" else beside / "meshtune_deploy"


def _read(path: Path) -> Bundle:
    version = UNKNOWN_VERSION
    try:
        content = read_bytes(path, _MAX_BUNDLE_BYTES)
        with tarfile.open(path, "r:gz") as archive:
            for entry in archive:
                if entry.name.endswith("/usr/lib/meshtune/VERSION") and entry.isfile():
                    file = archive.extractfile(entry)
                    version = one_line(file.read(64).decode(errors="replace") if file else "")
    except InputError as error:
        raise RouterError(one_line(str(error))) from None
    except (OSError, EOFError, tarfile.TarError, zlib.error) as error:
        raise RouterError(one_line(f"{path}: not a whole bundle: {error}")) from None
    return Bundle(version, content)


def _follower(path: Path) -> Follower:
    script = read_text(path, _MAX_FOLLOWER_BYTES).rstrip("\n")
    version = re.search(r"^VERSION=['\"]?([0-9.]+)", script, re.MULTILINE | re.IGNORECASE)
    if not version:
        raise InputError(f"{path}: this is not a follower, which names its VERSION")
    digest = hashlib.sha256(f"{script}\n".encode()).hexdigest()
    return Follower(f"{version[1]}+{digest[:7]}", script)
