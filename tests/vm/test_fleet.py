"""The laptop's four commands on the kernel's Wi-Fi, against routers with nothing installed.

    laptop - gw ~ mill            802.11s
             gw ~ shed ~ barn     WDS, on the same radio
             gw - hall ~ phone    an access point on a cable

busybox, dropbear, `iw`, hostapd and wpa_supplicant are real. `uci`, `ubus` and `wifi` are
stand-ins, and the survey's busy time is made up.
"""

import importlib
import json
import signal
from functools import partial

import pytest

from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from meshtune_emulation.vm import follower, guest
from meshtune_emulation.vm.lab import ALL_5GHZ
from meshtune_emulation.vm.lab import lab as fresh_lab
from meshtune_emulation.vm.laptop import Mishap, cut_power, start_fleet
from meshtune_emulation.vm.machine import NUMPY_CPU, booted

pytestmark = [pytest.mark.live, pytest.mark.long, pytest.mark.timeout(1800)]

# Radios hear each other if they have a bit in common.
PLACES = {"gw": 3, "mill": 1, "shed": 6, "barn": 4, "hall": 8, "phone": 8, "cafe": 9}
NAMES = list(PLACES)[:5]
ADDRESSES = [f"10.0.0.{number}" for number in range(1, 6)]
INTERFACES = {
    "m0": {"mode": "mesh", "mesh_id": "village", "mesh_fwding": 1},
    "sta0": {"mode": "sta"},
    "ap0": {"mode": "ap"},
}
AS_FOUND = dict.fromkeys(NAMES, "36/80")
PLANNED = dict.fromkeys(NAMES, "149/80") | {"hall": "44/40"}
SSH_CONFIG = """User root
    IdentityFile /run/key
    UserKnownHostsFile /run/known
    # A key exchange is slow in the VM.
    ControlMaster auto
    ControlPath /run/master-%h
    ControlPersist yes
"""


class Village:
    def __init__(self, lab):
        self.lab, self.laptop = lab, lab.router("laptop")
        self.routers = {name: lab.router(name) for name in NAMES}
        self.phone, cafe = lab.router("phone"), lab.router("cafe")
        self._wire()
        self._give_radios(cafe)
        for router in (*self.routers.values(), self.phone, cafe):
            lab.place(router, 0, PLACES[router.name])
        self._open_ssh()
        self.wait_until_whole()
        # Or each `iw dev` has the kernel look for a module called dev, which is slow here.
        lab.machine.call(guest.shell, "echo > /proc/sys/kernel/modprobe")

    def _wire(self):
        gw, hall = self.routers["gw"], self.routers["hall"]
        for number, router in enumerate(self.routers.values(), 1):
            router.run(f"""ip link add br-lan up address 02:bb:00:00:00:0{number} type bridge
                ip address add 10.0.0.{number}/24 dev br-lan""")
            if router is not gw:
                router.run("ip route add default via 10.0.0.1")
        gw.run("ip link add wan up type dummy; ip route add default dev wan")
        for end in (self.laptop, hall):
            gw.run(f"ip link add {end.name} up master br-lan type veth peer eth0 netns {end.pid}")
        hall.run("ip link set eth0 up master br-lan")
        self.laptop.run("ip link set eth0 up; ip address add 10.0.0.99/24 dev eth0")

    def _give_radios(self, cafe):
        gw, mill, shed, barn, hall = self.routers.values()
        for router in (cafe, hall):
            router.run(f"iw {router.add_radio()} del")
        cafe.add_access_point(0, "cafe", 36, 40)
        hall.add_access_point(0, "hall", 36, 80, bridge="br-lan")
        self.phone.add_client("hall", 36)
        self.phone.run(f"wpa_cli -i ap0 set_network 0 scan_freq {ALL_5GHZ}")
        for router in (gw, mill):
            router.add_mesh_point("village", 36, width_mhz=80, forwarding=True)
            router.run("ip link set m0 master br-lan")
        for parent, child in ((gw, shed), (shed, barn)):
            parent.add_access_point(0, parent.name, 36, 80, bridge="br-lan", wds_sta=1)
            child.add_wds_station(parent.name)

    def _open_ssh(self):
        key = self.laptop.run("ssh-keygen -qt ed25519 -N '' -f /run/key; cat /run/key.pub")
        known = ""
        for address, router in zip(ADDRESSES, self.routers.values(), strict=True):
            present = router.run("iw dev").split()
            interfaces = {name: each for name, each in INTERFACES.items() if name in present}
            known += f"{address} ssh-ed25519 {follower.make_openwrt(router, interfaces)}\n"
            router.write("/etc/dropbear/authorized_keys", key)
        self.routers["shed"].run("wpa_cli -B -i sta0 -a /usr/sbin/wifi")
        self.laptop.write("/run/known", known)
        self.laptop.write("/run/ssh", SSH_CONFIG)
        # A shared connection that has died is given up soon.
        self.laptop.run("echo 4 > /proc/sys/net/ipv4/tcp_retries2")
        self.laptop.write("/run/routers.txt", "\n".join(ADDRESSES))

    def start(self, command, *mishaps):
        arguments = f"{command} -f /run/routers.txt -F /run/ssh --data /run/data --json".split()
        self.laptop.run("rm -f /run/outcome /run/fleet.log")
        return self.lab.machine.call(start_fleet, self.laptop.pid, arguments, mishaps)

    def fleet(self, command, *mishaps):
        pid = self.start(command, *mishaps)
        self.sleep_until(lambda: self.lab.machine.call(guest.has_exited, pid))
        print(self.laptop.run("cat /run/fleet.log"))
        done = json.loads(self.laptop.run("cat /run/outcome"))
        print(*((each["result"], each["detail"]) for each in done["routers"]), done["notes"])
        return done

    def sleep_until(self, has_happened):
        for _ in range(200):
            if has_happened():
                return
            self.lab.sleep(3)
        pytest.fail(self.laptop.run("cat /run/fleet.log"))

    def wait_until_whole(self):
        for address in ADDRESSES:
            self.laptop.wait_for(f"busybox ping -c 1 -W 1 {address}", within_s=60)

    def wait_until_decided(self):
        for router in self.routers.values():
            router.run("""cd /usr/lib/meshtune-fleet/undo 2>&- || exit 0; left=40
                while [ -e run -a ! -e confirmed ]; do sleep 5; [ $((left -= 1)) -gt 0 ]; done""")

    def channels(self):
        """Once none has any on trial. Those on the air must be those in flash."""
        self.wait_until_decided()
        self.wait_until_whole()
        found = {}
        for name, router in self.routers.items():
            setting = "$(uci get wireless.radio0.channel)/$(uci get wireless.radio0.htmode)"
            found[name] = router.run(f"echo {setting}").strip().replace("HE", "")
            on_air = """iw dev | awk '$1 == "channel" { print $2 "/" $6 }' | sort -u"""
            router.wait_for(f'{on_air}; [ "$({on_air})" = {found[name]} ]')
        return found

    def change(self):
        """A command that takes all to other channels, and those channels."""
        if self.routers["gw"].info("m0").channel != 36:
            return "undo --soak 0 --measure 0", AS_FOUND
        routers = [{"id": n, "x": 0, "y": 0, "start_channels": [PLANNED[n]]} for n in NAMES]
        channels = [36, 40, 44, 48, 149, 153, 157, 161]
        document = {"standard": "ax", "width_mhz": 80, "channels": channels, "routers": routers}
        self.laptop.write("/run/tuned.json", json.dumps(document))
        return "apply /run/tuned.json --soak 0 --measure 0", PLANNED


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    # Leaves bytecode on disk, which the guest would take minutes to compile.
    importlib.import_module("meshtune_controller.commands.fleet")
    console = tmp_path_factory.mktemp("vm") / "console.log"
    with booted(console, NUMPY_CPU) as machine, fresh_lab(machine, radios=len(PLACES)) as lab:
        lab.jam(dict.fromkeys((36, 40, 44, 48), 0.7))
        yield Village(lab)


def test_the_four_commands_take_all_off_a_busy_channel_and_back(village, tmp_path):
    assert village.fleet("survey --listen --no-dfs --save /run/mesh.json")["ok"]
    (mesh := tmp_path / "mesh.json").write_text(village.laptop.run("cat /run/mesh.json"))
    found = read_scenario(mesh)
    assert [(each.mesh_radios, each.wds_parent, each.gateway) for each in found.routers] == [
        ((0,), None, True),
        ((0,), None, False),
        ((), "gw", False),
        ((), "shed", False),
        ((), None, False),
    ]
    assert [(cable.a, cable.b) for cable in found.cables] == [("gw", "hall")]
    assert {each.channel for each in found.interferers} == {36, 40, 44, 48}

    tuned = tmp_path / "tuned.json"
    assert main(["plan", "channels", str(mesh), "--save", str(tuned)]) == 0
    planned = {each.id: each.start_channels[0] for each in read_scenario(tuned).routers}
    assert int(planned["barn"].partition("/")[0]) > 48
    village.laptop.write("/run/tuned.json", tuned.read_text())
    assert village.fleet("apply /run/tuned.json --soak 0 --measure 0")["ok"]
    assert village.channels() == planned

    done = village.fleet("undo --soak 0 --measure 0.1")
    assert done["ok"] and all(each["after_mbps"] for each in done["routers"])
    assert village.channels() == AS_FOUND
    village.phone.wait_for("iw ap0 link | grep 'freq: 5180'", within_s=30)


def unplug(step, nth):
    return Mishap(step, nth, partial(guest.shell, "ip link set eth0 down"))


def reboot(step, nth, router):
    return Mishap(step, nth, partial(cut_power, router.pid, *router.phys))


@pytest.mark.parametrize(
    ("step", "nth", "is_kept"),
    [("channels", 3, False), ("switch", 2, False), ("decide", 1, False), ("confirm", 1, True)],
)
def test_with_ssh_cut_at_any_step_all_end_on_one_plan(village, step, nth, is_kept):
    laptop, before, (command, after) = village.laptop, village.channels(), village.change()
    pid = village.start(f"{command} --patience 50", unplug(step, nth))
    try:
        village.sleep_until(lambda: "A mishap" in laptop.run("cat /run/fleet.log 2>&- || true"))
    finally:
        village.lab.signal(pid, signal.SIGKILL)
    village.wait_until_decided()
    print(laptop.run("ip link set eth0 up; cat /run/fleet.log"))
    assert village.channels() == (after if is_kept else before)


def test_all_go_back_if_routers_reboot_before_they_are_told_or_as_they_count_down(village):
    _, mill, shed, *_ = village.routers.values()
    before, (command, _) = village.channels(), village.change()
    mishaps = reboot("switch", 3, mill), reboot("switch", 3, shed)
    assert not village.fleet(f"{command} --patience 50", *mishaps)["ok"]
    assert village.channels() == before


def test_all_keep_the_plan_though_a_router_reboots_at_each_later_step(village):
    gw, mill, shed, barn, _ = village.routers.values()
    command, after = village.change()
    victims = {"renew": shed, "decide": gw, "confirm": mill, "forget": barn}
    mishaps = [reboot(step, 1, router) for step, router in victims.items()]
    done = village.fleet(f"{command} --patience 70", *mishaps, unplug("forget", 2))
    assert village.laptop.run("ip link set eth0 up; grep -c mishap /run/fleet.log") == "5\n"
    assert village.channels() == after and done["ok"]
