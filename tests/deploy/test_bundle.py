import os
import platform
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from deploy import build_bundle
from tests.deploy.openwrt_python import PACKAGES

PYTHON = ".".join(platform.python_version_tuple()[:2])
ELF_MACHINES = {"aarch64": 183, "armv7": 40}
# shutil and zipfile try it, and do without.
OPTIONAL = {"lzma", "_lzma"}


def unpacked(architecture, folder):
    with tarfile.open(build_bundle.build(architecture, PYTHON, folder)) as archive:
        size = sum(entry.size for entry in archive)
        subprocess.run(["busybox", "tar", "-xzf", archive.name], cwd=folder, check=True)
        return folder / archive.getnames()[0], size


def ash(script, root, *arguments):
    """As on a router, with a Python that has nothing installed."""
    python = Path(sys.executable).resolve()
    tools = root.parent / "tools"
    if not tools.exists():
        tools.mkdir()
        (tools / "python3").symlink_to(python)
    environment = {"PATH": f"{tools}:/usr/sbin:/usr/bin:/sbin:/bin", "DESTDIR": str(root)}
    command = ["busybox", "ash", script, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return unpacked("host", tmp_path_factory.mktemp("bundle"))[0]


@pytest.fixture
def installed(bundle, tmp_path):
    done = ash(bundle / "install.sh", tmp_path / "root")
    assert done.returncode == 0, done.stderr
    return tmp_path / "root"


@pytest.mark.parametrize("architecture", ELF_MACHINES)
def test_builds_a_router_bundle_of_at_most_12_mb(architecture, tmp_path):
    folder, size = unpacked(architecture, tmp_path)
    assert size <= 12_000_000
    binary = (folder / "root/usr/lib/meshtune/pydantic_core/_pydantic_core.so").read_bytes()
    assert (binary[18], b"libc.so.6" in binary) == (ELF_MACHINES[architecture], False)

    refused = ash(folder / "install.sh", tmp_path / "root")
    assert (refused.returncode, "does not run here" in refused.stderr) == (1, True)
    assert not (tmp_path / "root").exists()


def test_a_soft_float_system_is_refused_before_anything_is_written(bundle, tmp_path):
    (tmp_path / "root/lib").mkdir(parents=True)
    (tmp_path / "root/lib/ld-musl-arm.so.1").touch()
    refused = ash(bundle / "install.sh", tmp_path / "root")
    assert (refused.returncode, "soft-float" in refused.stderr) == (1, True)
    assert files(tmp_path / "root") == {"lib/ld-musl-arm.so.1"}


# A router whose one link is a cable. The radio code is loaded all the same, by `doctor`.
_RUN = """
    printf 'link set lo up\\nlink add eth1 up type veth peer name far\\nlink set far up\\n' |
        /bin/ip -batch -
    agent() { exec "$DESTDIR/usr/bin/meshtune-agent" "$@" --config "$DESTDIR/etc/test"; }
    export PYTHONPROFILEIMPORTTIME=1
    "$DESTDIR/usr/bin/meshtune-agent" doctor --config "$DESTDIR/etc/config/meshtune" || true
    (agent firewall)
    agent run > "$DESTDIR/log" &
    for try in $(seq 300); do grep -qs '"started"' "$DESTDIR/log" && break; sleep 0.1; done
    sleep 2
    kill $! && wait $!
"""


@pytest.mark.live
def test_the_installed_agent_runs_on_only_the_packages_that_the_makefile_declares(installed):
    ash(installed / "usr/bin/meshtune-agent", installed, "keygen", installed / "etc/key")
    (installed / "etc/test").write_text(f"""config agent
        option mode full
        option key_file key
        option run_dir {installed}/run
        option state_dir {installed}/run
        config radios
        option driver none
        config broker
        option user root
        config cable
        option interface eth1""")
    (installed / "inside").write_text(_RUN)
    private = "/usr/bin/unshare --map-root-user --net --pid --fork --kill-child --mount-proc"
    (installed / "outside").write_text(f'{private} busybox ash -e "$DESTDIR/inside"')
    before = files(installed / "usr")
    done = ash(installed / "outside", installed)
    assert done.returncode == 0, re.sub(r"import time.*\n", "", done.stderr)
    assert '"stopped"' in (installed / "log").read_text()
    assert files(installed / "usr") == before

    imported = set(re.findall(r"^import time:.*\| +(\w+)", done.stderr, re.MULTILINE)) - OPTIONAL
    assert {"aiomqtt", "pyroute2", "pydantic_core"} <= imported
    needed = {
        f"python3-{name}" for name, modules in PACKAGES.items() if imported & set(modules.split())
    }
    declared = {p for p in build_bundle.makefile_value("FEED_PACKAGES") if p.startswith("python3")}
    assert needed | {"python3-light"} == declared


def test_an_upgrade_keeps_the_config_and_key_and_only_a_purge_removes_them(bundle, installed):
    kept = {"etc/config/meshtune", "etc/meshtune/mesh.key", "lib/upgrade/keep.d/meshtune"}
    (installed / "etc/meshtune").mkdir()
    for name in ("etc/config/meshtune", "etc/meshtune/mesh.key", "usr/lib/meshtune/old.pyc"):
        (installed / name).write_text("mine")

    assert ash(bundle / "install.sh", installed).returncode == 0
    assert (installed / "etc/config/meshtune").read_text() == "mine"
    assert "usr/lib/meshtune/old.pyc" not in files(installed)
    assert os.access(installed / "etc/init.d/meshtune", os.X_OK)
    on_sysupgrade = (installed / "lib/upgrade/keep.d/meshtune").read_text().split()
    assert all(f"/{name}".startswith(tuple(on_sysupgrade)) for name in kept)

    assert ash(installed / "usr/libexec/meshtune-uninstall", installed).returncode == 0
    assert files(installed) == kept
    assert ash(bundle / "uninstall.sh", installed, "--purge").returncode == 0
    assert files(installed) == set()
