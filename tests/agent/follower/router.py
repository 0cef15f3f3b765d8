"""A router in a folder: the real script under busybox ash, with a made-up radio and clock."""

import subprocess
from pathlib import Path

from meshtune_agent.follower import SCRIPT, protocol
from meshtune_agent.follower.radios import FollowerRadios
from meshtune_agent.radio.config import RadioConfig
from meshtune_agent.uci import syntax
from meshtune_emulation import vm
from meshtune_emulation.vm.follower import wireless_file

STAND_INS = Path(vm.__file__).with_name("standins")
PEER, WEAK_PEER = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
AS_SET_UP = RadioConfig(scan=True, choose_width=True, allow_shared_ap=True)

_LIMITS = {
    **dict.fromkeys((1, 7, 11), "(20.0 dBm)"),
    **dict.fromkeys((36, 40, 44, 48, 149, 153, 157, 161, 165), "(23.0 dBm)"),
    **dict.fromkeys((52, 56, 60, 64), "(23.0 dBm) (radar detection)"),
    169: "(23.0 dBm) (no IR)",
    173: "(disabled)",
}
# What it reads of the air is in files named by frequency.
_IW = r"""#!/bin/sh
cd "$MESHTUNE_ROOT/air"
[ "$*" = "dev b0 info" ] || read -r channel width <tuned || exit 1
read -r dbm <power
mhz=$((channel > 14 ? 5000 + 5 * channel : 2407 + 5 * channel))
info() {
    printf '\tInterface m0\n\t\tifindex 7\n\t\taddr 02:00:00:00:00:01\n'
    printf '\t\ttype mesh point\n\t\twiphy 0\n'
    printf '\t\tchannel %s (%s MHz), width: %s MHz, center1: 0 MHz\n' "$channel" $mhz "$width"
    printf '\t\ttxpower %s.00 dBm\n' "$dbm"
}
case $* in
dev) echo phy#0; info; [ ! -e serves ] || info | sed 's/m0/b0/; s/mesh point/AP/' ;;
"dev m0 info") info ;;
"dev m0 mesh_param dump") cat parameters ;;
"dev m0 mesh leave") echo leave >>switches ;;
"dev m0 mesh join "*)
    [ ! -e refuses ] || exit 1
    echo "$*" | cut -d ' ' -f 4- >>switches
    echo $((($7 - 5000) / 5)) "${8#HT}" >tuned ;;
"dev b0 info") cat switches | sed 's/^chan_switch 5 /(/' ;;
"phy#0 info") cat phy ;;
"dev m0 station dump") cat "stations.$mhz" ;;
"dev m0 station del "*) echo "$5" >>forgotten ;;
"dev m0 survey dump") cat survey ;;
"dev m0 scan freq "*) echo "$5" >>scans; cat "meshes.$5" 2>/dev/null || true ;;
"dev m0 set txpower fixed "*) echo $(($6 / 100)) >power ;;
esac
"""
_WIFI = """#!/bin/sh
mode=$(uci get wireless.radio0.htmode)
mode=${mode##*[A-Z]}
echo "$(uci get wireless.radio0.channel) ${mode%[+-]}" | tee -a "$MESHTUNE_ROOT/air/restarts" \
    >"$MESHTUNE_ROOT/air/tuned"
"""
_HOSTAPD = '#!/bin/sh\nshift 2; echo "$*" >>"$MESHTUNE_ROOT/air/switches"; echo OK'
# Debian's busybox prefers its own applets to any on the PATH.
_WRAPPER = """#!/usr/bin/busybox ash
export MESHTUNE_ROOT={root} PATH={root}/bin:{stand_ins}:/usr/bin:/bin
sleep() {{ echo; read -r _; }}
logger() {{ :; }}
ping() {{ read -r on _ <{root}/air/tuned; [ -f "{root}/air/pings.$on.$5" ]; }}
. {script}
"""


def mhz(channel):
    return (5000 if channel > 14 else 2407) + 5 * channel


class SmallRouter:
    def __init__(
        self, root, channel=36, htmode="VHT80", mesh_id="village", beside=None, peering="sae"
    ):
        self.root, self.now, self.air = root, 100, root / "air"
        interfaces = {"m0": {"mode": "mesh", "mesh_id": mesh_id, "mcast_rate": 5500}}
        interfaces |= {"b0": {"mode": beside}} if beside else {}
        rows = [
            f"\t\t\t* {mhz(number)}.0 MHz [{number}] {says}\n" for number, says in _LIMITS.items()
        ]
        for path, text in {
            "etc/config/wireless": wireless_file(channel, htmode, interfaces),
            **({"air/serves": ""} if beside == "ap" else {}),
            **({} if peering == "kernel" else {"var/run/wpa_supplicant/m0": ""}),
            "air/parameters": "mesh_ttl = 9\nmesh_fwding = 0\nmesh_plink_timeout = 60 seconds\n",
            "bin/hostapd_cli": _HOSTAPD,
            "air/phy": "".join(["\tBand 1:\n", *rows[:3], "\tBand 2:\n", *rows[3:]]),
            "air/power": "20\n",
            "proc/uptime": "100.00 0\n",
            "var/run/uci-changes": "",
            "bin/iw": _IW,
            "bin/wifi": _WIFI,
            "bin/follower": _WRAPPER.format(root=root, stand_ins=STAND_INS, script=SCRIPT),
        }.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_text(text)
            (root / path).chmod(0o755)
        self.command = root / "bin/follower"
        self.environment = {
            "MESHTUNE_ROOT": str(root),
            "PATH": f"{root}/bin:{STAND_INS}:/usr/bin:/bin",
        }
        self.shell("wifi; rm $MESHTUNE_ROOT/air/restarts")
        self.has_peers(channel, PEER, WEAK_PEER)
        self.radios = FollowerRadios("shed", AS_SET_UP)
        self.start()

    def start(self):
        pipe = subprocess.PIPE
        self.service = subprocess.Popen([self.command, "run"], stdin=pipe, stdout=pipe, bufsize=0)
        self.service.stdout.readline()

    def stop(self):
        with self.service:
            self.service.kill()

    def shell(self, script, feed=""):
        command = ["busybox", "ash", "-c", script]
        return subprocess.run(
            command, env=self.environment, input=feed, capture_output=True, text=True, check=False
        )

    def wait(self, seconds, step=1):
        for _ in range(0, seconds, step):
            self.now += step
            (self.root / "proc/uptime").write_text(f"{self.now}.00 0\n")
            self.service.stdin.write(b"\n")
            assert self.service.stdout.readline() == b"\n"
        return self

    def say(self, lines):
        """One session."""
        environment = {"SSH_CONNECTION": "192.0.2.1 40000 192.0.2.2 22"}
        done = subprocess.run(
            [self.command, "serve"], env=environment, input=lines.encode(), capture_output=True
        )
        return protocol.Reply(done.stdout)

    def hello(self):
        return self.radios.reached(self.say(protocol.HELLO))

    def order(self, *orders):
        return self.radios.report(self.say(protocol.request(orders)))

    def has_peers(self, channel, *macs, silent_ms=40):
        stations = (
            f"Station {mac} (on m0)\n\tinactive time:\t{silent_ms} ms\n"
            f"\tsignal:  \t{-90 if mac == WEAK_PEER else -60} [-63] dBm\n"
            "\tmesh plink:\tESTAB\n"
            for mac in macs
        )
        (self.air / f"stations.{mhz(channel)}").write_text("".join(stations))
        return self

    def hears(self, channel, printed_id):
        listing = f"BSS {PEER}(on m0)\n\tfreq: {mhz(channel)}.0\n\tMESH ID: {printed_id}\n"
        (self.air / f"meshes.{mhz(channel)}").write_text(listing)
        return self

    def pings_on(self, channel):
        (self.air / f"pings.{channel}.192.0.2.1").touch()
        return self

    def lines(self, path):
        return (self.root / path).read_text().splitlines() if (self.root / path).exists() else []

    @property
    def restarts(self):
        return self.lines("air/restarts")

    @property
    def flash(self):
        """The channel, the mode, and how often they have been written."""
        radio = syntax.parse((self.root / "etc/config/wireless").read_text(), "wireless")[0]
        writes = len(self.lines("etc/config/.wireless.writes"))
        return int(radio.text("channel")), radio.text("htmode"), writes
