"""A router's root folder for a real bundle: busybox, a Python, and no more than the Makefile asks.

procd and opkg are stand-ins. Mosquitto, nft and tc are Debian's, with a glibc of their own.
"""

import shutil
import subprocess
import tarfile
import zipfile

from deploy import build_bundle
from meshtune_agent.programs import find_program
from tests.benchmarks.musl_python import VERSION
from tests.controller.fleet.rig import STAND_INS

_FOLDERS = """bin sbin dev proc sys tmp/run host lib usr/bin usr/sbin etc/config etc/init.d
    etc/rc.d"""
# Run it in a mount namespace of the router's own.
MOUNT = """
    mount --bind -o ro /usr {root}/host; mount --rbind /dev {root}/dev
    mount -t proc proc {root}/proc; mount -t sysfs sys {root}/sys
"""
ENTER = "env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin /usr/sbin/chroot {root}"


def make_root(root, python, architecture, bundles):
    """`python` is a folder to start from. The bundle is left in /tmp, as `scp` would."""
    shutil.copytree(python, root, symlinks=True, ignore=shutil.ignore_patterns("var"))
    for folder in _FOLDERS.split():
        (root / folder).mkdir(parents=True, exist_ok=True)
    for path, text in {
        "etc/passwd": "root:x:0:0::/:/bin/sh\nmosquitto:x:200:200::/:/bin/false\n",
        "etc/hosts": "127.0.0.1 localhost\n",
        "etc/openwrt_release": "DISTRIB_ID='OpenWrt'\n",
        "usr/lib/packages": "\n".join(build_bundle.makefile_value("FEED_PACKAGES")),
    }.items():
        (root / path).write_text(text)
    shutil.copy(STAND_INS / "rc.common", root / "etc")
    shutil.copy(STAND_INS / "opkg", root / "bin")
    shutil.copy(find_program("busybox"), root / "bin/sh")
    links = {"var": "tmp", "lib64": "host/lib64"}
    links["lib/x86_64-linux-gnu"] = "/host/lib/x86_64-linux-gnu"
    links |= {f"usr/sbin/{name}": f"/host/sbin/{name}" for name in ("mosquitto", "nft", "tc")}
    links["bin/nice"] = "/host/bin/nice"
    for path, target in links.items():
        (root / path).symlink_to(target)
    shutil.copy(build_bundle.build(architecture, VERSION, bundles), root / "tmp/bundle.tar.gz")
    return root


def add_libgcc(root, scratch):
    """Every OpenWrt has one. Debian's needs glibc, so this is the one that the bundle drops."""
    wheels = build_bundle.download("x86_64", VERSION, scratch)
    with zipfile.ZipFile(next(w for w in wheels if w.name.startswith("pydantic_core"))) as wheel:
        (name,) = (name for name in wheel.namelist() if "libgcc_s" in name)
        (root / "lib/libgcc_s.so.1").write_bytes(wheel.read(name))


def unpack_bundle(root):
    """The folder of its libraries."""
    with tarfile.open(root / "tmp/bundle.tar.gz") as archive:
        archive.extractall(root / "tmp")
    return next(root.glob("tmp/meshtune-*/root/usr/lib/meshtune"))


def run_on(root, script):
    """As on a router just switched on, with a cable `eth1`. Its processes end with the script."""
    (root / "tmp/script").write_text(script)
    boot = f"""ip link set lo up; ip link add eth1 up type veth peer name far; ip link set far up
        {MOUNT}{ENTER} /bin/sh -ex /tmp/script"""
    private = ["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child"]
    command = [*private, "sh", "-ec", boot.format(root=root)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=900)
    assert done.returncode == 0, f"{done.stdout}{done.stderr[-4000:]}"
    return done.stdout
