"""A channel plan on the kernel's Wi-Fi, with nothing installed.

    laptop - gw ~ mill            802.11s
             gw - root ~ shed ~ barn    WDS
             gw - hall            an access point on a cable

busybox, dropbear, `iw`, hostapd and wpa_supplicant are real. `uci`, `ubus` and `wifi` are
stand-ins, and the survey's busy time is made up.
"""

import json
import sys

import pytest

from meshtune_controller.scenario_file import read_scenario
from meshtune_emulation.cli import main
from meshtune_emulation.vm import follower

pytestmark = [pytest.mark.live, pytest.mark.long, pytest.mark.timeout(3600)]

RADIOS = 6
NAMES = ("gw", "mill", "root", "shed", "barn", "hall")
MODES = {"m0": "mesh", "sta0": "sta", "ap0": "ap"}
HOSTS = [f"root@10.0.0.{number}" for number in range(1, 7)]


def build(lab):
    laptop = lab.router("laptop")
    gw, mill, root, shed, barn, hall = routers = [lab.router(name) for name in NAMES]
    for number, router in enumerate(routers, 1):
        router.run(f"""ip link add br-lan up address 02:bb:00:00:00:0{number} type bridge
            ip address add 10.0.0.{number}/24 dev br-lan""")
        router.run("ip route add default via 10.0.0.1" * (number > 1) or "true")
    gw.run("ip link add wan up type dummy; ip route add default dev wan")
    for end in (laptop, root, hall):
        gw.run(f"ip link add {end.name} up master br-lan type veth peer name eth0 netns {end.pid}")
        end.run("ip link set eth0 up" + " master br-lan" * (end is not laptop))
    for router in (gw, mill):
        router.add_mesh_point("village", 36, width_mhz=80, forwarding=True)
        router.run("ip link set m0 master br-lan")
    for router in (root, hall):
        router.add_radio("managed", "spare")
        router.run("iw spare del")
    for router, parent in ((root, None), (hall, None), (shed, "root"), (barn, "shed")):
        if parent:
            router.add_client(parent, 36, "sta0", wds=True)
            router.run("ip link set sta0 master br-lan; wpa_cli -i sta0 terminate; sleep 1")
            router.run("wpa_supplicant -B -i sta0 -b br-lan -c /run/sta0.conf -f /run/sta0.log")
            router.wait_for("iw sta0 link | grep Connected")
        if router is not barn:
            router.add_access_point(0, router.name, 36, 80)
            router.run("for it in 'wds_sta 1' 'wds_bridge br-lan'; do hostapd_cli set $it; done")

    key = laptop.run("ssh-keygen -qt ed25519 -N '' -f /run/key; cat /run/key.pub")
    known = ""
    for number, router in enumerate(routers, 1):
        present = router.run("iw dev").split()
        found = {name: {"mode": mode} for name, mode in MODES.items() if name in present}
        found.get("m0", {}).update(mesh_id="village")
        known += f"10.0.0.{number} ssh-ed25519 {follower.make_openwrt(router, found)}\n"
        router.write("/etc/dropbear/authorized_keys", key)
    laptop.write("/run/known", known)
    laptop.write("/run/ssh", "IdentityFile /run/key\nUserKnownHostsFile /run/known\n")
    laptop.run("ip address add 10.0.0.99/24 dev eth0")
    for number in range(1, 7):
        laptop.wait_for(f"busybox ping -c 1 -W 1 10.0.0.{number}", within_s=30)
    return laptop, routers


def fleet(lab, laptop, *words):
    command = " ".join([*words, *HOSTS, "-F /run/ssh --data /run/data --json"])
    laptop.run(f"""rm -f /run/over
        ({sys.executable} -m meshtune_emulation fleet {command} >/run/out || true
        touch /run/over) 2>>/run/fleet.log &""")
    while not laptop.run("ls /run/over 2>&- || true"):
        lab.sleep(1)
    print(printed := laptop.run("cat /run/out"))
    return json.loads(printed)


def channels(routers):
    """On the air, which must be as in flash."""
    found = {}
    for router in routers:
        (found[router.name],) = set(
            router.run("iw dev | awk '$1 == \"channel\" { print $2 }'").split()
        )
        assert found[router.name] == router.run("uci get wireless.radio0.channel").strip()
    return found


def test_a_mesh_a_wds_chain_and_a_wired_access_point_leave_a_busy_channel_and_come_back(
    lab, tmp_path
):
    laptop, routers = build(lab)
    lab.jam(dict.fromkeys((36, 40, 44, 48), 0.7))
    assert fleet(lab, laptop, "survey --listen --no-dfs --save /run/mesh.json")["ok"]
    (mesh := tmp_path / "mesh.json").write_text(laptop.run("cat /run/mesh.json"))
    found = read_scenario(mesh)
    assert [each.wds_parent for each in found.routers] == [None, None, None, "root", "shed", None]
    assert {("gw", "root"), ("gw", "hall")} <= {(cable.a, cable.b) for cable in found.cables}
    assert {each.channel for each in found.interferers} == {36, 40, 44, 48}

    assert main(["plan", "channels", str(mesh), "--save", str(tmp_path / "tuned.json")]) == 0
    plan = read_scenario(tmp_path / "tuned.json")
    planned = {each.id: each.start_channels[0].partition("/")[0] for each in plan.routers}
    assert int(planned["barn"]) > 48
    laptop.write("/run/tuned.json", plan.model_dump_json(exclude_none=True))
    assert fleet(lab, laptop, "apply /run/tuned.json --soak 0 --measure 0")["ok"]
    assert channels(routers) == planned

    assert fleet(lab, laptop, "undo --soak 0 --measure 0.2")["ok"]
    assert channels(routers) == dict.fromkeys(NAMES, "36")
