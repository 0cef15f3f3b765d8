"""Routers with nothing installed, whose radio links work only while both ends share a channel.

laptop - gw ~ mill ~ farm     802.11s, in 2.4 GHz and then in 5
         gw ~ shed ~ barn     WDS
         gw - hall            an access point on a cable
"""

import shutil
from pathlib import Path

from meshtune_agent.uci import syntax
from meshtune_emulation import vm
from tests.controller.fleet.iw_output import mac
from tests.controller.fleet.rig import MT7621, STAND_INS, Rig, address

NAMES = ("gw", "mill", "farm", "shed", "barn", "hall")
# Each end is a router, its radio and the interface.
_LINKS = (
    (("gw", 0, "mesh0"), ("mill", 0, "mesh0")),
    (("mill", 1, "mesh1"), ("farm", 1, "mesh1")),
    (("gw", 1, "ap1.sta1"), ("shed", 1, "sta1")),
    (("shed", 1, "ap1.sta1"), ("barn", 1, "sta1")),
)
_ACCESS_POINTS = [(name, 1, "ap1") for name in ("gw", "shed", "hall")]
_ENDS = [*(end for link in _LINKS for end in link), *_ACCESS_POINTS]
RADIOS = sorted({end[:2] for end in _ENDS})
_TYPES = {"mesh0": "mesh point", "mesh1": "mesh point", "ap1": "AP", "sta1": "managed"}
_NETWORK = """
    ip link set lo up
    for device in $(uci show wireless | sed -n 's/^wireless.//; s/=wifi-device//p'); do
        wifi up "$device"
    done
    while sleep 0.5; do
        while read -r _ name _ ours peer theirs _; do
            read -r here _ <"/tmp/air/$ours"; read -r there _ <"/tmp/air/$theirs"
            [ "$here" = "$there" ] && state=up || state=down
            [ "$peer" = - ] || [ -e "/tmp/run/$name.$state" ] || {
                ip link set "$name" $state; rm -f "/tmp/run/$name".*; : >"/tmp/run/$name.$state"
            }
        done </rig/interfaces
    done &
"""
# It can cut the laptop off, or reboot a router, as a step is about to be sent for the Nth time.
_SSH = """#!/bin/sh
cd {folder}
[ -e mishap ] || exec {ssh} "$@"
read -r step nth victim <mishap
script=$(cat)
case $script in *"
step=$step
"*) echo $$ >>sent; [ "$(sed -n "$nth p" sent)" != $$ ] || : >struck.$$ ;; esac
if [ -e struck.$$ ] && [ "$victim" ]; then
    {ssh} -F ssh_config "$victim" 'rm /tmp/listening; kill -USR1 1' </dev/null >/dev/null 2>&1
elif [ ! "$victim" ] && [ "$(cat sent 2>/dev/null | wc -l)" -ge "$nth" ] &&
    ! head -n $((nth - 1)) sent | grep -qx $$; then
    echo "ssh: connect to host: No route to host" >&2
    exit 255
fi
printf '%s\\n' "$script" | {ssh} "$@"
"""


def _mac(name, radio, interface):
    return mac(NAMES.index(name), radio + 2 * (interface == "sta1"))


def _air(name, radio):
    """A WDS station is wherever its root is."""
    return f"{'gw' if name in ('shed', 'barn') else name}.radio{radio}"


class Village(Rig):
    def __init__(self, folder):
        super().__init__(folder, dict.fromkeys(NAMES, MT7621), {})
        self.ssh_config.write_text(self.ssh_config.read_text().replace("ProxyJump gw", ""))
        (folder / "bin/ssh").write_text(_SSH.format(folder=folder, ssh=shutil.which("ssh")))
        (folder / "air").mkdir()
        for name, radio in RADIOS:
            (folder / f"air/{name}.radio{radio}").touch()
        for name in NAMES:
            self._give_radios(name)

    def on_air(self):
        files = {radio: self.folder / "air" / _air(*radio) for radio in RADIOS}
        return {radio: "/".join(file.read_text().split()) for radio, file in files.items()}

    def in_flash(self):
        found = {}
        for name, radio in RADIOS:
            sections = syntax.parse((self.root(name) / "etc/config/wireless").read_text(), name)
            (options,) = (each.options for each in sections if each.name == f"radio{radio}")
            found[name, radio] = f"{options['channel']}/{options['htmode'].lstrip('VHT')}"
        return found

    def is_decided(self):
        trials = self.folder.glob("routers/*/usr/lib/meshtune-fleet/undo")
        return all((trial / "confirmed").exists() for trial in trials)

    def _give_radios(self, name):
        root, rows, wireless = self.root(name), [], ""
        (root / "tmp/air").mkdir()
        for file in (self.folder / "air").iterdir():
            (root / "tmp/air" / file.name).hardlink_to(file)
        peers = dict(_LINKS) | {b: a for a, b in _LINKS}
        for radio in (radio for router, radio in RADIOS if router == name):
            channel, htmode = ((6, "HT20"), (36, "VHT80"))[radio]
            wireless += f"config wifi-device radio{radio}\n"
            wireless += f"\toption channel {channel}\n\toption htmode {htmode}\n"
        for end in (end for end in _ENDS if end[0] == name):
            _, radio, interface = end
            peer, kind = peers.get(end), _TYPES.get(interface, "AP/VLAN")
            far = f"{_mac(*peer)} {_air(*peer[:2])}" if peer else f"- {_air(name, radio)}"
            rows.append(f"{radio} {interface} {_mac(*end)} {_air(name, radio)} {far} {kind}\n")
            if interface in _TYPES:
                wireless += f"config wifi-iface {interface}\n\toption device radio{radio}\n"
                wireless += f"\toption ifname {interface}\n\toption key secret\n"
        (root / "rig/interfaces").write_text("".join(rows))
        (root / "etc/config/wireless").write_text(wireless)
        shutil.copy(STAND_INS / "iw", root / "usr/sbin")
        shutil.copy(STAND_INS / "wifi", root / "sbin")
        for program in ("uci", "ubus"):
            shutil.copy(Path(vm.__file__).with_name("standins") / program, root / "sbin")

    def _wiring(self):
        for number in range(len(NAMES)):
            yield f"ip -n r{number} link add br-lan up address {mac(number, 9)} type bridge"
            yield f"ip -n r{number} address add {address(number)}/16 dev br-lan"
            yield f"ip -n r{number} route add default via {address(0)}" * bool(number)
        for (a, _, near), (b, _, far) in (*_LINKS, (("gw", 0, "lan1"), ("hall", 0, "eth0"))):
            a, b = (f"r{NAMES.index(name)}" for name in (a, b))
            yield f"ip -n {a} link add {near} up master br-lan type veth peer name {far} netns {b}"
            yield f"ip -n {b} link set {far} up master br-lan"
        yield "ip link add eth0 up type veth peer name lan2 netns r0"
        yield "ip address add 10.77.255.1/16 dev eth0; ip -n r0 link set lan2 up master br-lan"
        yield "ip -n r0 link add wan up type veth peer name modem; ip -n r0 link set modem up"
        yield "ip -n r0 route add default dev wan"

    def _network(self, number):
        return _NETWORK
