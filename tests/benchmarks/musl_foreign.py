"""Other processors, under qemu-user, with Debian's programs for each.

Debian has no Python on musl. So musl's own loader checks an ARM bundle's one binary, and that
binary then runs in Debian's Python, with glibc in place of musl.
"""

import compileall
import hashlib
import re
import subprocess
import sys

from meshtune_emulation.vm import arm
from meshtune_emulation.vm.image import cached, run_program
from tests.benchmarks import musl_router
from tests.benchmarks.musl_python import VERSION

_QEMU = {"armv7": "qemu-arm -cpu cortex-a7", "aarch64": "qemu-aarch64 -cpu cortex-a53"}
_CHECK = """
    agent=$(echo /tmp/meshtune-*/root/usr/bin/meshtune-agent)
    $agent keygen /etc/key >/dev/null
    printf 'config agent\\n option key_file /etc/key\\n option mode full\\n' >/etc/config/meshtune
    printf 'config gateway\\n option uplink_mbps 12.5\\n' >>/etc/config/meshtune
    $agent check
    PYTHONPATH=${agent%/bin/*}/lib/meshtune python3 -S - <<END
import importlib, pkgutil, meshtune_agent
from meshtune_agent.footprint import trim_imports
trim_imports()
for module in pkgutil.walk_packages(meshtune_agent.__path__, "meshtune_agent."):
    importlib.import_module(module.name)
from meshtune_agent.config.schema import GatewayConfig
assert GatewayConfig.model_validate_json('{"uplink_mbps": 12.5}').uplink_mbps == 12.5
END
"""
# As functions, the applets serve the script that it runs, and not the stand-ins that that calls.
_MIPS_BUSYBOX = """#!/bin/sh
[ "$2" != -c ] || exec {busybox} ash -c 'ash() {{ /usr/bin/busybox ash "$@"; }};'"$3"
shift
for applet in awk grep sed hexdump; do
    applets="$applets $applet() {{ {busybox} $applet \\"\\$@\\"; }};"
done
exec {busybox} ash -c "$applets . \\"\\$0\\"" "$@"
"""


def check_bundle(architecture, scratch):
    debian = _unpacked(arm.BOARDS[architecture].debian, (f"python{VERSION}", "musl", "libgcc-s1"))
    root = musl_router.make_root(scratch / architecture, debian, architecture, scratch)
    library = musl_router.unpack_bundle(root)
    compileall.compile_dir(library, quiet=1)
    qemu, glibc = f"/host/bin/{_QEMU[architecture]}", next(root.glob("lib/a*-linux-gnu*"))
    (root / "usr/bin/python3").write_text(f'#!/bin/sh\nexec {qemu} /usr/bin/python{VERSION} "$@"\n')
    (root / "usr/bin/python3").chmod(0o755)
    (root / "lib/libgcc_s.so.1").symlink_to(f"{glibc.name}/libgcc_s.so.1")

    binary = library / "pydantic_core/_pydantic_core.so"
    listing = musl_router.run_on(
        root, f"{qemu} /lib/ld-musl-*.so.1 --list /{binary.relative_to(root)} 2>&1 || true"
    )
    missing = re.findall(r"_pydantic_core.so: (\w+): symbol not found", listing)
    assert missing and all(re.match("_?Py", name) for name in missing), listing

    for musl in ("libc.so", f"libc.musl-{architecture}.so.1"):
        (glibc / musl).symlink_to("libc.so.6")
    verdict = musl_router.run_on(root, _CHECK)
    assert "mode full" in verdict and "a gateway" in verdict, verdict


def check_follower(scratch):
    """In a mount namespace where the MIPS busybox lies over this machine's."""
    debian = _unpacked("mipsel", ("busybox",))
    busybox = f"/usr/bin/qemu-mipsel -cpu 24Kf -L {debian} {debian}/bin/busybox"
    (scratch / "busybox").write_text(_MIPS_BUSYBOX.format(busybox=busybox))
    (scratch / "busybox").chmod(0o755)
    mount = f'mount --bind {scratch}/busybox /usr/bin/busybox; exec "$@"'
    tests = (sys.executable, "-m", "pytest", "-q", "tests/agent/follower/test_script.py")
    subprocess.run(["unshare", "--mount", "sh", "-ec", mount, "sh", *tests], check=True)


def _unpacked(architecture, packages):
    def build(scratch):
        arm.download(architecture, packages, scratch)
        for package in scratch.glob("archives/*.deb"):
            run_program("dpkg-deb", "--extract", package, scratch / "root")
        for library in scratch.glob(f"root/usr/lib/python{VERSION}"):
            compileall.compile_dir(library, quiet=2)
        return scratch / "root"

    return cached(
        f"{architecture}-{hashlib.sha256(repr(packages).encode()).hexdigest()[:12]}", build
    )
