"""Executes the bundles that routers get: `./run bench musl [service|radios|armv7|aarch64|mips]`."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from meshtune_agent.core.commands import MoveAnchor
from meshtune_emulation.vm import orders
from meshtune_emulation.vm.lab import lab as fresh_lab
from meshtune_emulation.vm.machine import booted
from tests.benchmarks import musl_foreign, musl_python
from tests.benchmarks.musl_router import ENTER, MOUNT, add_libgcc, make_root, run_on

_ROOT = "/run/router"
_INSTALL = "cd /tmp; tar xzf bundle.tar.gz; sh meshtune-*/install.sh; rm -r meshtune-*\n"
_SERVICE = f"""
    answers() {{
        for try in $(seq 30); do meshtune-agent status --json && return; sleep 1; done
        cat /tmp/meshtune.log >&2; false
    }}
    meshtune-agent keygen /etc/meshtune/mesh.key
    printf '%s\\n' 'config agent' 'option mode full' 'config radios' 'option driver none' \\
        'config cable' 'option interface eth1' >/etc/config/meshtune
    /etc/init.d/meshtune start
    answers
    cp /etc/config/meshtune /tmp/config
    {_INSTALL}
    answers >/dev/null
    echo {{}} | /usr/libexec/rpcd/meshtune call status
    cmp /etc/config/meshtune /tmp/config
    /etc/init.d/meshtune stop
    test -z "$(ps | grep '[m]eshtune_agent')$(nft list ruleset | grep meshtune)"
    test -z "$(/usr/libexec/meshtune-uninstall --purge 2>&1 >/dev/null)"
    test -z "$(find /etc /usr /lib /www -name '*meshtune*' 2>/dev/null)"
"""
_WIRELESS = """config wifi-device radio0
    option channel '36'
config wifi-iface
    option device radio0
    option mode mesh
    option mesh_id village
"""


@cache
def installed(scratch):
    root = make_root(scratch / "x86_64", musl_python.prepared(), "x86_64", scratch)
    add_libgcc(root, scratch)
    assert "Installed" in run_on(root, _INSTALL)
    return root


def copy_of(root, name):
    subprocess.run(["cp", "-a", root, root.with_name(name)], check=True)
    return root.with_name(name)


def service(scratch):
    """x86-64 on musl: installed, started in mode full, upgraded while it runs, and removed"""
    said = run_on(copy_of(installed(scratch), "service"), _SERVICE)
    before, after = (json.loads(line) for line in said.splitlines() if line.startswith("{"))
    after = after["status"]
    assert before["mode"] == after["mode"] == "full" and before["boot"] != after["boot"]


def radios(scratch):
    """x86-64 on musl, in the VM: setup, doctor, and two agents that meet and move under SAE"""
    root = copy_of(installed(scratch), "radios")
    (root / "etc/config/wireless").write_text(_WIRELESS)
    run_on(root, "meshtune-agent keygen /etc/meshtune/mesh.key")
    # One file, because each that the guest opens on the host is a wait.
    image = shutil.make_archive(root, "tar", root)
    with booted(scratch / "console.log") as machine, fresh_lab(machine, radios=2) as lab:
        routers = gateway, roof = lab.router("gw"), lab.router("roof")
        try:
            _start(gateway, image, "--uplink-mbps 100")
            _start(roof, image)
            _meet_and_move(lab, gateway, roof)
        finally:
            logs = [router.run("cat /run/agent.log || true") for router in routers]
            print(*(log[-1500:] for log in logs if sys.exception()), sep="\n")
        assert not any("Traceback" in log for log in logs), logs


def _start(router, image, flags=""):
    router.add_mesh_point("village", 36, "sae")
    router.run(f"""mkdir {_ROOT}; mount -t tmpfs flash {_ROOT}; tar -xf {image} -C {_ROOT}
        {MOUNT.format(root=_ROOT)} mount --bind /run {_ROOT}/tmp/run
        ln -s {_ROOT}/tmp/meshtune.log /run/agent.log""")
    if flags:
        router.run("ip link add wan up type dummy; ip route add default dev wan")
    assert "m0" in _on(router, f"meshtune-agent setup {flags}")
    edits = r"s/'observe'/radios/; s/'syslog'/json\n option level debug/"
    router.run(f'sed -i "{edits}" {_ROOT}/etc/config/meshtune')
    _on(router, "/etc/init.d/meshtune start")


def _meet_and_move(lab, gateway, roof):
    roof.wait_for_log("neighbour found", within_s=60)
    print(_on(roof, "meshtune-agent doctor"), flush=True)
    gateway.write("/run/key.uci", f"config agent\noption key_file {_ROOT}/etc/meshtune/mesh.key")
    assert lab.machine.call(orders.is_obeyed, gateway.pid, "/run/key.uci", MoveAnchor(149))
    for router in gateway, roof:
        assert router.wait_for_log("anchor moved", within_s=120)["channel"] == 149
        router.wait_for(f"grep \"channel '149'\" {_ROOT}/etc/config/wireless", within_s=120)
        assert router.info("m0").channel == 149
    roof.wait_to_reach(gateway, "m0")

    page = json.loads(_on(roof, "/usr/libexec/rpcd/meshtune call status </dev/null"))
    (move,) = (move for move in page["moves"] if move["outcome"] == "moved")
    assert (move["was"], move["channel"]) == ("36", "149") and move["cut_s"] < 30, move

    process = "/proc/$(cat /run/procd/meshtune/pid)"
    assert "ld-musl" in roof.run(f"cat {process}/maps")
    peak_kb = int(roof.run(f"grep VmHWM {process}/status").split()[1])
    print(f"The agent's peak resident memory: {peak_kb / 1024:.1f} MiB")


def _on(router, command):
    print(f"{router.name}: {command}", flush=True)
    return router.run(f"{ENTER.format(root=_ROOT)} {command}")


def armv7(scratch):
    """armv7 on a Cortex-A7: musl has all that it needs; on glibc it imports, and runs `check`"""
    musl_foreign.check_bundle("armv7", scratch)


def aarch64(scratch):
    """aarch64 on a Cortex-A53: the same"""
    musl_foreign.check_bundle("aarch64", scratch)


def mips(scratch):
    """the follower's tests, on busybox for little-endian MIPS"""
    musl_foreign.check_follower(scratch)


PARTS = {part.__name__: part for part in (service, radios, armv7, aarch64, mips)}


def main(names):
    if not set(names) <= set(PARTS):
        sys.exit(__doc__)
    if os.getuid():
        sys.exit("This takes root, because Mosquitto changes its user: sudo ./run bench musl")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or PARTS:
            PARTS[name](Path(scratch))
            print(f"passed: {PARTS[name].__doc__}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
