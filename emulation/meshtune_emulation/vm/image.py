"""What the VM boots: a kernel, an initramfs and Wi-Fi tools, unpacked from Debian's packages.

The packages are downloaded and never installed, so the host gains no kernel and no service.
"""

import hashlib
import lzma
import os
import re
import shutil
import stat
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from meshtune_agent.errors import HostError

_HOST_PROGRAMS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "busybox": "busybox-static",
    "depmod": "kmod",
    "apt-get": "apt",
}
_TOOLS = (
    *("iw", "wpasupplicant", "hostapd", "batctl", "wireless-regdb"),
    *("libnl-3-200", "libnl-genl-3-200", "libnl-route-3-200", "libpcsclite1", "libdbus-1-3"),
)
# A tenth of the kernel package.
KERNEL_PARTS = (
    *("*/vmlinuz-*", "*/modules.*", "*/kernel/net/*", "*/kernel/lib/*", "*/kernel/crypto/*"),
    *("*/virtio*", "*/fs/9p/*", "*/fs/netfs/*", "*/fs/*cache*", "*/fs/overlayfs/*"),
    *("*/mac80211_hwsim.ko*", "*/ifb.ko*", "*/veth.ko*", "*/dummy.ko*"),
)
_XZ_START = b"\xfd7zXZ\0\0"
BOOT_MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay")

# Mounts the host read-only under a scratch layer, lays the tools over it, and starts the guest.
_INIT = """#!/busybox sh
set -e
/busybox mkdir /bin /proc /host /tools /scratch /new
/busybox mount -t proc proc /proc
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
for share in host tools; do
    mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 $share /$share
done
mount -t tmpfs scratch /scratch
mkdir /scratch/upper /scratch/work
mount -t overlay -o lowerdir=/tools:/host,upperdir=/scratch/upper,workdir=/scratch/work root /new
mount -t proc proc /new/proc
mount -t sysfs sys /new/sys
mount -t debugfs debug /new/sys/kernel/debug
mount -t devtmpfs dev /new/dev
mount -t tmpfs run /new/run
export PATH=/usr/sbin:/usr/bin
exec switch_root /new "$python" -m meshtune_emulation.vm.guest
"""


def prepared_image() -> Path:
    """A folder with `vmlinux`, `initramfs` and `root/`, built on first use and then cached."""
    for program, package in _HOST_PROGRAMS.items():
        if not _find(program):
            raise HostError(f"the VM needs {program}: apt-get install {package}")
    recipe = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
    return cached(recipe, _build)


def cached(recipe: str, build: Callable[[Path], Path]) -> Path:
    """The folder that `build` makes within a scratch folder, now or in an earlier run."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "meshtune" / "vm"
    image = cache / recipe
    if not image.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            build(Path(scratch)).rename(image)
    return image


def _build(scratch: Path) -> Path:
    depends = run_program("apt-cache", "depends", "linux-image-amd64")
    kernel = re.search(r"Depends: (linux-image-\S+)", depends)
    if not kernel:
        raise HostError("the VM needs Debian's package linux-image-amd64: run apt-get update")
    run_program("apt-get", "download", kernel[1], *_TOOLS, cwd=scratch)
    unpacked = scratch / "unpacked"
    unpacked.mkdir()
    for package in scratch.glob("*.deb"):
        parts = KERNEL_PARTS if package.name.startswith("linux-image") else ()
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar -x --wildcards "$@"'
        run_program("sh", "-c", unpack, package, *parts, cwd=unpacked)

    image = scratch / "image"
    root = image / "root"
    # On the host /lib and /sbin are links into /usr, which folders of those names would hide.
    for folder, merged in (("usr", "usr"), ("lib", "usr/lib"), ("sbin", "usr/sbin")):
        if (unpacked / folder).exists():
            shutil.copytree(unpacked / folder, root / merged, symlinks=True, dirs_exist_ok=True)
    for signed in list(root.glob("usr/lib/firmware/regulatory.db*-debian")):
        signed.rename(str(signed).removesuffix("-debian"))
    # Unpacked here in a moment, where the guest would take many seconds.
    packed = next(unpacked.glob("boot/vmlinuz-*")).read_bytes()
    payload = packed[packed.index(_XZ_START) :]
    (image / "vmlinux").write_bytes(lzma.LZMADecompressor().decompress(payload))
    release = next(root.glob("usr/lib/modules/*")).name
    run_program("depmod", "-b", root / "usr", release)
    busybox = Path(_find("busybox") or "")
    (image / "initramfs").write_bytes(initramfs(root / "usr", release, _INIT, busybox))
    return image


def initramfs(base: Path, release: str, init: str, busybox: Path) -> bytes:
    needed = run_program(
        "modprobe", "-d", base, "-S", release, "--show-depends", "-a", *BOOT_MODULES
    )
    files = {"init": init.encode(), "busybox": busybox.read_bytes()}
    for order, name in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", needed, re.M))):
        module = Path(name).read_bytes()
        files[f"modules/{order:02}.ko"] = lzma.decompress(module) if name[-3:] == ".xz" else module
    entries = [_cpio_entry("modules", stat.S_IFDIR, b"")]
    entries += [_cpio_entry(name, stat.S_IFREG, data) for name, data in files.items()]
    return b"".join([*entries, _cpio_entry("TRAILER!!!", 0, b"")])


def _cpio_entry(name: str, kind: int, data: bytes) -> bytes:
    fields = (0, kind | 0o755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
    head = ("070701" + "".join(f"{field:08x}" for field in fields) + name + "\0").encode()
    return head + bytes(-len(head) % 4) + data + bytes(-len(data) % 4)


def _find(program: str) -> str | None:
    return shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")


def run_program(program: str, *arguments: str | Path, cwd: Path | None = None) -> str:
    command = [_find(program) or program, *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise HostError(f"building the VM's image: {program} failed: {done.stderr.strip()}")
    return done.stdout
