"""Builds a bundle for a router: the agent, its libraries, its service files and an installer.

Run it as `python -m deploy.build_bundle aarch64`. It needs pip, and no cross compiler.
"""

import argparse
import hashlib
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import meshtune_agent
from deploy import wheels

_DEPLOY = Path(__file__).resolve().parent
_PACKAGE = _DEPLOY / "openwrt" / "meshtune"
_LUCI = _DEPLOY / "openwrt" / "luci-app-meshtune"
# `host` is this machine, with its own C library, for trying a bundle out.
_PLATFORMS = {"aarch64": "aarch64", "armv7": "armv7l", "x86_64": "x86_64", "host": None}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
LIBRARIES = (
    *("aiomqtt", "annotated-types", "paho-mqtt", "pydantic", "pydantic-core"),
    *("pyroute2", "structlog", "tomlkit", "typing-extensions", "typing-inspection"),
)


def makefile_value(name: str) -> list[str]:
    text = (_PACKAGE / "Makefile").read_text().replace("\\\n", " ")
    return (
        next(line for line in text.split("\n") if line.startswith(f"{name}:="))
        .split("=")[1]
        .split()
    )


def locked(library: str) -> str:
    """Its entry in the lock file, with the version and the hashes."""
    lock = (_DEPLOY.parent / "requirements.lock").read_text()
    entry = re.search(rf"^{library}==(?:.*\\\n)*.*\n", lock, re.MULTILINE)
    if not entry:
        raise SystemExit(f"requirements.lock has no {library}")
    return entry[0]


def build(architecture: str, python: str, output: Path) -> Path:
    name = f"meshtune-{meshtune_agent.__version__}-{architecture}-py{python}"
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=output) as scratch:
        bundle = Path(scratch, name)
        library = assemble(bundle)
        wheels.unpack(download(_PLATFORMS[architecture], python, Path(scratch)), library)
        draft = Path(scratch, f"{name}.tar.gz")
        with tarfile.open(draft, "w:gz", compresslevel=6) as archive:
            archive.add(bundle, name, filter=_owned_by_root)
        return draft.replace(output / draft.name)


def assemble(bundle: Path) -> Path:
    """All but the libraries, whose folder it returns."""
    shutil.copytree(_DEPLOY / "bundle", bundle)
    shutil.copytree(_PACKAGE / "files", bundle / "root")
    # Without LuCI these are never read.
    shutil.copytree(_LUCI / "root", bundle / "root", dirs_exist_ok=True)
    shutil.copytree(_LUCI / "htdocs", bundle / "root/www")
    shutil.copy(_DEPLOY.parent / "LICENSE", bundle)
    library = bundle / "root/usr/lib/meshtune"
    shutil.copytree(
        meshtune_agent.__path__[0],
        library / "meshtune_agent",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (bundle / "packages").write_text("\n".join(makefile_value("FEED_PACKAGES")) + "\n")
    (library / "VERSION").write_text(f"{meshtune_agent.__version__}+{_digest(bundle)}\n")
    return library


def _digest(bundle: Path) -> str:
    """Tells builds of one release apart. It is the same for every processor."""
    digest = hashlib.sha256("".join(map(locked, LIBRARIES)).encode())
    for path in sorted(path for path in bundle.rglob("*") if path.is_file()):
        digest.update(bytes(path.relative_to(bundle)) + b"\0" + path.read_bytes())
    return digest.hexdigest()[:7]


def download(machine: str | None, python: str, scratch: Path) -> list[Path]:
    requirements = scratch / "requirements.txt"
    requirements.write_text("".join(map(locked, LIBRARIES)))
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
    command += ["--no-deps", "--require-hashes", "--only-binary=:all:", f"--dest={scratch}"]
    command += [f"--requirement={requirements}", f"--python-version={python}"]
    if machine:
        command += [f"--platform=musllinux_1_{minor}_{machine}" for minor in (1, 2)]
    pip = subprocess.run(command, capture_output=True, text=True, check=False)
    if pip.returncode:
        raise SystemExit(f"pip could not fetch the libraries:\n{pip.stderr.strip()}")
    return sorted(scratch.glob("*.whl"))


def _owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "root", "root"
    entry.mode = 0o755 if entry.mode & 0o100 else 0o644
    return entry


def main() -> None:
    parser = argparse.ArgumentParser(description="Build a bundle to install on a router.")
    parser.add_argument("architecture", choices=_PLATFORMS)
    parser.add_argument(
        "--python",
        choices=PYTHONS,
        default="3.11",
        help="the router's Python: 3.11 on OpenWrt 23.05 and 24.10 (default), 3.13 on 25.12, "
        "3.14 on snapshots",
    )
    parser.add_argument("--output", type=Path, default=Path("dist"), metavar="FOLDER")
    args = parser.parse_args()
    print(build(args.architecture, args.python, args.output))


if __name__ == "__main__":
    main()
