"""The VM on ARM. The guest can run none of the host's programs, so it gets a Debian of its own.

apt works in a scratch folder, so the host gains no package and no architecture.
"""

import compileall
import hashlib
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import meshtune_agent
import meshtune_emulation
from meshtune_agent.errors import HostError
from meshtune_emulation.vm.image import KERNEL_PARTS, cached, initramfs, run_program
from meshtune_emulation.vm.machine import Machine, running


class Board(NamedTuple):
    debian: str
    kernel: str
    qemu: str
    cpu: str
    wheels: str


# The cores of Qualcomm's IPQ40xx and of MediaTek's Filogic, which many mesh routers have.
BOARDS = {
    "armv7": Board("armhf", "linux-image-armmp", "qemu-system-arm", "cortex-a7", "armv7l"),
    "aarch64": Board("arm64", "linux-image-arm64", "qemu-system-aarch64", "cortex-a53", "aarch64"),
}
_PACKAGES = (
    *("base-passwd", "dash", "coreutils", "grep", "sed", "util-linux", "mount", "hostname"),
    *("libc-bin", "debianutils", "busybox-static", "kmod", "netbase", "python3", "mosquitto"),
    *("iproute2", "nftables", "iw", "wpasupplicant", "hostapd", "batctl", "wireless-regdb"),
)
_LIBRARIES = (
    *("aiomqtt", "annotated-types", "paho-mqtt", "pydantic", "pydantic-core"),
    *("pyroute2", "structlog", "tomlkit", "typing-extensions", "typing-inspection"),
)
# What the packages' own scripts would have done.
_FINISH = """
    for folder in bin lib sbin; do
        cp -al $folder usr && rm -r $folder && ln -s usr/$folder $folder
    done
    mkdir -p dev proc sys run src var && mkdir -pm 1777 tmp && ln -s /run var/run
    cp usr/share/base-passwd/passwd.master etc/passwd
    cp usr/share/base-passwd/group.master etc/group
    echo '127.0.0.1 localhost' > etc/hosts
    ln -s which.debianutils usr/bin/which
    for signed in usr/lib/firmware/regulatory.db*-debian; do mv $signed ${signed%-debian}; done
"""
_INIT = """#!/busybox sh
set -e
/busybox mkdir /bin /proc /debian /src /scratch /new
/busybox mount -t proc proc /proc
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
for share in debian src; do
    mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 $share /$share
done
mount -t tmpfs scratch /scratch
mkdir /scratch/upper /scratch/work
mount -t overlay -o lowerdir=/debian,upperdir=/scratch/upper,workdir=/scratch/work root /new
mount --bind /src /new/src
mount -t proc proc /new/proc
mount -t sysfs sys /new/sys
mount -t debugfs debug /new/sys/kernel/debug
mount -t devtmpfs dev /new/dev
mount -t tmpfs run /new/run
export PATH=/usr/sbin:/usr/bin PYTHONPATH=/src:/opt/libraries
exec switch_root /new /usr/bin/python3 -m meshtune_emulation.vm.guest
"""


@contextmanager
def booted(architecture: str, console: Path) -> Iterator[Machine]:
    """Its guest can call the standard library, the agent and the VM's own modules."""
    board = BOARDS[architecture]
    if not shutil.which(board.qemu):
        raise HostError(f"the VM needs {board.qemu}: apt-get install qemu-system-arm")
    image = prepared_image(board)
    # Debian's 32-bit kernel cannot reach a PCI bus above 4 GB.
    qemu = (board.qemu, "-machine", "virt,highmem=off", "-cpu", board.cpu)
    boot = ("-kernel", f"{image}/vmlinuz", "-initrd", f"{image}/initramfs")
    with tempfile.TemporaryDirectory() as sources:
        for package in (meshtune_agent, meshtune_emulation):
            shutil.copytree(package.__path__[0], Path(sources, package.__name__))
        compileall.compile_dir(sources, quiet=1)
        shares = {"debian": image / "root", "src": Path(sources)}
        with running((*qemu, *boot), "console=ttyAMA0", shares, console) as machine:
            yield machine


def prepared_image(board: Board) -> Path:
    pinned = [f"{library}=={version(library)}" for library in _LIBRARIES]
    recipe = hashlib.sha256(repr((board, _PACKAGES, pinned, _FINISH, _INIT)).encode()).hexdigest()
    return cached(f"{board.debian}-{recipe[:12]}", lambda scratch: _build(board, pinned, scratch))


def _build(board: Board, libraries: list[str], scratch: Path) -> Path:
    image = scratch / "image"
    root = image / "root"
    root.mkdir(parents=True)
    for package in _download(board, scratch):
        parts = KERNEL_PARTS if package.name.startswith("linux-image") else ()
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar -x --wildcards "$@"'
        run_program("sh", "-c", unpack, package, *parts, cwd=root)
    run_program("sh", "-ec", _FINISH, cwd=root)
    # The host has the same release of Debian, so its Python writes the guest's bytecode.
    run_program(
        *(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--only-binary=:all:"),
        *(f"--platform=manylinux2014_{board.wheels}", f"--target={root}/opt/libraries"),
        *libraries,
    )
    for library in root.glob("usr/lib/python3.*"):
        compileall.compile_dir(library, quiet=2)
    next(root.glob("boot/vmlinuz-*")).rename(image / "vmlinuz")
    release = next(root.glob("usr/lib/modules/*")).name
    run_program("depmod", "-b", root / "usr", release)
    busybox = root / "usr/bin/busybox"
    (image / "initramfs").write_bytes(initramfs(root / "usr", release, _INIT, busybox))
    return image


def download(architecture: str, packages: Sequence[str], scratch: Path) -> list[str]:
    """Into `archives`, with all that they depend on. Returns apt's options for that folder."""
    for folder in ("lists", "archives"):
        (scratch / folder / "partial").mkdir(parents=True)
    (scratch / "status").touch()
    settings = {
        "Dir::State": scratch,
        "Dir::State::status": scratch / "status",
        "Dir::Cache": scratch,
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Debug::NoLocking": 1,
    }
    options = [f"--option={name}={value}" for name, value in settings.items()]
    run_program("apt-get", *options, "update")
    fetch = ("install", "--download-only", "--no-install-recommends", "--yes")
    run_program("apt-get", *options, *fetch, *packages)
    return options


def _download(board: Board, scratch: Path) -> list[Path]:
    """The packages, and the kernel alone."""
    options = download(board.debian, _PACKAGES, scratch)
    kernel = run_program("apt-cache", *options, "depends", board.kernel).split("Depends:")[1]
    run_program("apt-get", *options, "download", kernel.split()[0], cwd=scratch / "archives")
    return sorted(scratch.glob("archives/*.deb"))
