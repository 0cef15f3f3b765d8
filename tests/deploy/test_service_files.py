"""OpenWrt's build system and procd are not here, so these run our files against small stand-ins."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from deploy import build_bundle

DEPLOY = Path(__file__).parents[2] / "deploy"
FILES = DEPLOY / "openwrt/meshtune/files"
SCRIPTS = sorted(
    path for path in DEPLOY.rglob("*") if path.is_file() and path.read_bytes()[:9] == b"#!/bin/sh"
)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_script_passes_shellcheck():
    assert len(SCRIPTS) == 6
    assert run("shellcheck", *SCRIPTS) == ""


def test_the_init_script_starts_a_service_that_respawns_for_ever():
    functions = "procd_open_instance procd_set_param procd_close_instance procd_send_signal"
    stand_ins = "".join(f'{name}() {{ echo {name} "$@"; }}; ' for name in functions.split())
    script = f". {FILES}/etc/init.d/meshtune; start_service; reload_service"
    calls = run("busybox", "ash", "-ec", stand_ins + script).splitlines()
    assert "procd_set_param command /usr/libexec/meshtune-start" in calls
    assert "procd_set_param respawn 3600 15 0" in calls
    assert calls[-1] == "procd_send_signal meshtune"


def test_starting_reloads_the_firewall_only_when_the_rules_have_changed(tmp_path):
    for name in ("meshtune-agent", "fw4", "nft"):
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$1" $RULES\n')
        (tmp_path / name).chmod(0o755)
    script = (FILES / "usr/libexec/meshtune-start").read_text().replace("/var/run", str(tmp_path))

    def start(rules):
        environment = {"PATH": f"{tmp_path}:/usr/bin:/bin", "RULES": rules}
        return re.findall(r"^\S+ \S+", run("busybox", "ash", "-c", script, env=environment), re.M)

    assert start("m0") == ["fw4 -q", "meshtune-agent run"]
    assert start("m0") == ["meshtune-agent run"]
    assert start("m1") == ["fw4 -q", "meshtune-agent run"]
    assert (tmp_path / "meshtune/firewall.nft").read_text() == "meshtune-agent firewall m1\n"


@pytest.mark.parametrize(
    ("architecture", "python", "core"),
    [
        ("aarch64", "3.11", "cp311-musllinux_1_1_aarch64"),
        ("arm", "3.13", "cp313-musllinux_1_1_armv7l"),
        ("aarch64", "3.14", "cp314-musllinux_1_1_aarch64"),
    ],
)
def test_the_feed_fetches_the_locked_libraries(tmp_path, architecture, python, core):
    feed = tmp_path / "feeds/packages/lang/python"
    feed.mkdir(parents=True)
    (feed / "pypi.mk").write_text("  PKG_SOURCE_URL?=https://index.example/packages/source/$(X)\n")
    (feed / "python3-package.mk").write_text(f"PYTHON3_VERSION:={python}\n")
    (tmp_path / "rules.mk").write_text(f"INCLUDE_DIR:=$(TOPDIR)\nARCH:={architecture}\nall:;@:\n")
    (tmp_path / "package.mk").write_text(
        "Download=$(eval $(Download/$(1)))$(info $(URL)/$(FILE) $(HASH))\n"
    )
    printed = run("make", "-sC", DEPLOY / "openwrt/meshtune-libs", f"TOPDIR={tmp_path}")
    downloads = dict(map(str.split, printed.splitlines()))

    assert len(downloads) == len(build_bundle.LIBRARIES)
    for library in build_bundle.LIBRARIES:
        entry, name = build_bundle.locked(library), library.replace("-", "_")
        version = entry.split()[0].partition("==")[2]
        (url,) = [url for url in downloads if f"/{name[0]}/{name}/{name}-{version}-" in url]
        assert url.startswith("https://index.example/packages/")
        assert f"sha256:{downloads[url]}" in entry
        assert core in url or url.endswith("py3-none-any.whl")


def test_the_packages_carry_the_projects_version():
    version = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]["version"]
    for makefile in DEPLOY.glob("openwrt/*/Makefile"):
        assert f"PKG_VERSION:={version}\n" in makefile.read_text()
