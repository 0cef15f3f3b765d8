"""Routers to log in to, each a real dropbear and busybox with a root and a network of its own.

The agent, the follower, Mosquitto and SSH are real. procd, opkg, apk, iw, uci, ubus and wifi are
stand-ins, and veth pairs stand for the radios. The laptop is in a network of its own as well.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from deploy import build_bundle
from tests.controller.fleet import iw_output

STAND_INS = Path(__file__).parent / "stand_ins"
PYTHON = sysconfig.get_python_version()
_FOLDERS = """bin sbin dev proc sys root tmp/run tmp/lock tmp/sysinfo host/usr host/site rig lib
    usr/bin usr/sbin usr/lib lib/upgrade/keep.d etc/config etc/dropbear etc/init.d etc/rc.d
    etc/uci-defaults"""
_REAL = ("sbin/dropbear", "bin/dropbearkey", "bin/dbclient", "bin/flock", "sbin/tc")
_BOOT = """
    cd {root}
    mount --bind -o ro /usr host/usr; mount --bind -o ro {site} host/site
    mount -t proc proc proc; mount -t sysfs sys sys
    for device in null zero urandom random; do mount --bind /dev/$device dev/$device; done
    exec env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin $(command -v chroot) . /bin/sh /rig/init
"""
_INIT = """
    hostname "$(cat /rig/hostname)"
    mkdir -p /tmp/run
    for file in $(ls /etc/uci-defaults); do
        (cd /etc/uci-defaults && . "./$file") && rm -f "/etc/uci-defaults/$file"
    done
    {network}
    for service in $(ls /etc/rc.d); do "/etc/init.d/${{service#S??}}" start; done
    while [ -e /tmp/off ]; do sleep 0.2; done
    dropbear -F -E -s -P /tmp/listening 2>/tmp/dropbear.log &
    trap exit USR1
    sleep 100000 & wait $!
"""
_NETWORK = """
    until ip link set mesh1 up 2>/dev/null; do sleep 0.2; done
    ip link set lo up; ip link set mesh0 up
    ip address add {address}/16 dev mesh0
    ip route add default {way_out}
"""


@dataclass(frozen=True)
class Model:
    name: str
    architecture: str
    package_manager: str = "opkg"


FILOGIC = Model("Filogic 820", "aarch64_cortex-a53")
IPQ40XX = Model("IPQ4019", "arm_cortex-a7_neon-vfpv4", "apk")
MT7621 = Model("MT7621", "mipsel_24kc")
BCM53XX = Model("BCM4708", "arm_cortex-a9")


def address(number):
    return f"10.77.{number // 250}.{number % 250 + 1}"


class Rig:
    """The first router is the gateway, and the jump host for all others."""

    def __init__(self, folder, models, losses_db):
        """`losses_db` is by pairs of the routers' numbers."""
        self.folder, self.names, self.pid = folder, list(models), None
        self.data, self.ssh_config = folder / "data", folder / "ssh_config"
        for name in ("user_key", "host_key"):
            keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name]
            subprocess.run(keygen, check=True)
        convert = ["dropbearconvert", "openssh", "dropbear", "host_key", "dropbear_key"]
        subprocess.run(convert, cwd=folder, check=True, capture_output=True)
        for number, (name, model) in enumerate(models.items()):
            heard = {a + b - number: db for (a, b), db in losses_db.items() if number in (a, b)}
            self._make_root(number, name, model, heard)
        self._make_laptop()

    def root(self, name):
        return self.folder / "routers" / name

    def files(self, name):
        """All that is in its flash."""
        found = {}
        for path in self.root(name).rglob("*"):
            place = path.relative_to(self.root(name))
            if place.parts[0] != "tmp" and path.is_symlink():
                found[str(place)] = path.readlink()
            elif place.parts[0] != "tmp":
                found[str(place)] = path.stat().st_mode, path.is_file() and path.read_bytes()
        return found

    def installation(self, name):
        """Its files, but for those that a running agent or follower may write at any time."""
        own = ("state.json", "etc/meshtune-follower")
        return {k: v for k, v in self.files(name).items() if not any(each in k for each in own)}

    def start(self, *command):
        """On the laptop."""
        enter = ["nsenter", f"--target={self.pid}", "--net"]
        enter += ["--user", "--preserve-credentials"] if os.getuid() else []
        path = f"{self.folder}/bin:{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "HOME": str(self.folder), "SSH_AUTH_SOCK": ""}
        pipe = subprocess.PIPE
        options = {"stdout": pipe, "stderr": pipe, "text": True, "stdin": subprocess.DEVNULL}
        return subprocess.Popen([*enter, *map(str, command)], env=environment, **options)

    def start_fleet(self, *arguments):
        own = ("--ssh-config", self.ssh_config, "--data", self.data)
        return self.start(sys.executable, "-m", "meshtune_emulation", "fleet", *arguments, *own)

    def fleet(self, *arguments):
        """Its exit status, and each router's outcome."""
        process = self.start_fleet(*arguments, "--json")
        output, progress = process.communicate()
        with (self.folder / "printed").open("a") as log:
            log.write(output + progress)
        print(arguments, progress, output)
        return process.returncode, {r["host"]: r for r in json.loads(output)["routers"]}

    def ssh(self, name, command):
        command = f"PATH=/usr/sbin:/usr/bin:/sbin:/bin; {command}"
        process = self.start("ssh", "-F", self.ssh_config, name, command)
        output, complaint = process.communicate()
        assert process.returncode == 0, complaint
        return output

    def switch_on(self, name):
        (self.root(name) / "tmp/off").unlink(missing_ok=True)
        wait_for((self.root(name) / "tmp/listening").exists)

    def reboot(self, name):
        """With no warning. All its processes end, and /var/run is emptied."""
        listening = self.root(name) / "tmp/listening"
        listening.unlink()
        self.start("ssh", "-F", self.ssh_config, name, "kill -USR1 1").communicate()
        wait_for(listening.exists)

    @contextmanager
    def running(self, off=()):
        for name in off:
            (self.root(name) / "tmp/off").touch()
        script = ["ip link set lo up", "mount -t tmpfs run /run"]
        script += [f"ip netns add r{number}" for number in range(len(self.names))]
        script += [*self._wiring(), *map(self._power_on, self.names)]
        (self.folder / "world").write_text("\n".join([*script, "wait"]))
        user = ["--map-current-user", "--keep-caps"] if os.getuid() else []
        private = ["unshare", *user, "--net", "--mount", "--pid", "--fork", "--kill-child"]
        command = ["setpriv", "--pdeathsig", "KILL", *private, "--mount-proc"]
        world = subprocess.Popen([*command, "sh", "-e", self.folder / "world"])
        self.pid = world.pid
        try:
            for name in set(self.names).difference(off):
                self.switch_on(name)
            yield self
        finally:
            world.kill()
            world.wait()

    def _wiring(self):
        for radio in (0, 1):
            yield f"ip link add air{radio} up type bridge"
            for number in range(len(self.names)):
                near = f"r{number}-{radio} master air{radio} up type veth peer"
                far = f"mesh{radio} index {10 + radio} address {iw_output.mac(number, radio)}"
                yield f"ip link add {near} name {far} netns r{number}"
        yield "ip address add 10.77.255.1/16 dev air0"
        yield "ip -n r0 link add wan up type veth peer name modem; ip -n r0 link set modem up"

    def _network(self, number):
        way_out = f"via {address(0)}" if number else "dev wan"
        return _NETWORK.format(address=address(number), way_out=way_out)

    def _power_on(self, name):
        root, number = self.root(name), self.names.index(name)
        boot = _BOOT.format(root=root, site=sysconfig.get_path("purelib"))
        enter = f"nsenter --net=/run/netns/r{number} unshare -mupf sh -ec '{boot}'"
        return f"while {enter} || true; do rm -rf {root}/tmp/run; sleep 0.1; done &"

    def _make_root(self, number, name, model, heard):
        root = self.root(name)
        for folder in _FOLDERS.split():
            (root / folder).mkdir(parents=True, exist_ok=True)
        ids = f"{os.getuid()}:{os.getgid()}"
        texts = {
            **{f"dev/{device}": "" for device in ("null", "zero", "urandom", "random")},
            **{f"rig/iw {key}": text for key, text in iw_output.outputs(number, heard).items()},
            **{f"rig/{command}": text for command, text in _netifd().items()},
            "rig/init": _INIT.format(network=self._network(number)),
            "rig/hostname": name,
            "etc/passwd": f"root:x:{ids}::/root:/bin/sh\nmosquitto:x:200:200::/:/bin/false\n",
            "etc/hosts": "127.0.0.1 localhost\n",
            "etc/os-release": 'PRETTY_NAME="OpenWrt 24.10.0"\n',
            "etc/openwrt_release": f"DISTRIB_ARCH='{model.architecture}'\n",
            "etc/config/wireless": _wireless(),
            "etc/dropbear/authorized_keys": (self.folder / "user_key.pub").read_text(),
            "tmp/sysinfo/model": model.name,
            "usr/lib/packages": "busybox\ndropbear\ntc-tiny\n",
        }
        for path, text in texts.items():
            (root / path).write_text(text)
        (root / "etc/dropbear/authorized_keys").chmod(0o600)
        shutil.copy(self.folder / "dropbear_key", root / "etc/dropbear/dropbear_ed25519_host_key")
        programs = {"etc/rc.common": "rc.common", f"bin/{model.package_manager}": "opkg"}
        programs |= dict.fromkeys(("usr/sbin/iw", "sbin/uci", "sbin/ubus", "sbin/wifi"), "canned")
        for path, stand_in in programs.items():
            shutil.copy(STAND_INS / stand_in, root / path)
        libraries = sysconfig.get_config_var("MULTIARCH")
        # OpenWrt's dropbear looks for root's keys in /etc/dropbear.
        links = {"var": "tmp", "lib64": "host/usr/lib64", "root/.ssh": "../etc/dropbear"}
        links[f"lib/{libraries}"] = f"/host/usr/lib/{libraries}"
        links |= {f"usr/{program}": f"/host/usr/{program}" for program in _REAL}
        links |= {f"bin/{applet}": "/host/usr/bin/busybox" for applet in ("sh", "gzip", "ping")}
        for path, target in links.items():
            (root / path).symlink_to(target)

    def _make_laptop(self):
        host_key = (self.folder / "host_key.pub").read_text()
        (self.folder / "known_hosts").write_text(f"10.77.* {host_key}")
        hosts = "".join(f"Host {n}\nHostName {address(i)}\n" for i, n in enumerate(self.names))
        self.ssh_config.write_text(f"""{hosts}
            Host * !{self.names[0]}
            ProxyJump {self.names[0]}
            Host *
            User root
            IdentityFile {self.folder}/user_key
            IdentitiesOnly yes
            UserKnownHostsFile {self.folder}/known_hosts
            GlobalKnownHostsFile /dev/null
        """)
        (self.folder / "bin").mkdir()
        spy = f'#!/bin/sh\necho "$*" >> {self.folder}/commands\nexec {shutil.which("ssh")} "$@"\n'
        (self.folder / "bin/ssh").write_text(spy)
        (self.folder / "bin/ssh").chmod(0o755)


def _wireless():
    return "".join(
        f"config wifi-device radio{n}\n\toption band {band}\n\toption channel {channel}\n"
        f"config wifi-iface\n\toption device radio{n}\n\toption mode mesh\n"
        f"\toption ifname mesh{n}\n\toption mesh_id village\n"
        for n, (band, channel) in enumerate((("2g", 6), ("5g", 36)))
    )


def _netifd():
    """What the follower asks `ubus` and `uci`."""
    said, status = {}, {}
    for n, (channel, htmode) in enumerate(((6, "HT20"), (36, "VHT80"))):
        mesh_point = {"section": f"mesh{n}", "ifname": f"mesh{n}", "config": {"mode": "mesh"}}
        status[f"radio{n}"] = {"interfaces": [mesh_point]}
        options = {f"radio{n}.channel": channel, f"radio{n}.htmode": htmode}
        for option, value in (options | {f"mesh{n}.mesh_id": "village"}).items():
            said[f"uci -q get wireless.{option}"] = f"{value}\n"
    return said | {"ubus -t 2 call network.wireless status": json.dumps(status, indent="\t")}


def bundles(folder, version, agent=None, **faults):
    """With the real installer and agent. Their libraries are this machine's, to save compiling.

    `agent` is a folder of other sources than this checkout's.
    `faults` name, by architecture, a module of the agent that fails as it is loaded.
    """
    for architecture in ("aarch64", "armv7"):
        name = f"meshtune-{version}-{architecture}-py{PYTHON}"
        library = build_bundle.assemble(folder / name)
        if agent:
            shutil.rmtree(library / "meshtune_agent")
            shutil.copytree(agent, library / "meshtune_agent")
        config = folder / name / "root/etc/config/meshtune"
        config.write_text(config.read_text().replace("format 'syslog'", "format 'json'"))
        (library / "VERSION").write_text(f"{version}\n")
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if entry.name.startswith(("aiomqtt", "annotated", "paho", "pydantic", "pyroute2")) or (
                entry.name.startswith(("structlog", "typing_"))
            ):
                (library / entry.name).symlink_to(f"/host/site/{entry.name}")
        if module := faults.get(architecture):
            (library / "meshtune_agent" / module).write_text("raise SystemExit('a fault')")
        with tarfile.open(folder / f"{name}.tar.gz", "w:gz", compresslevel=1) as archive:
            archive.add(folder / name, name)
    return folder


def wait_for(condition, within_s=120):
    give_up_at = time.monotonic() + within_s
    while not condition():
        assert time.monotonic() < give_up_at
        time.sleep(0.1)
