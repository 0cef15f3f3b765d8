"""Small meshes of whole agents, for the VM. The first router of each is its gateway."""

import signal

from meshtune_agent.config.keys import new_key_line

CHANNELS = (36, 40, 44)
FULL_POWER_DBM = 23
# Beyond the gateway, whose uplink is a dummy interface that counts what it is given.
INTERNET = "192.0.2.1"
# Each primary that is allowed has busy secondaries, and only 157 and 161 have a clear pair.
PRIMARIES = (36, 157, 161)
BUSY = {36: 0.75, 40: 0.1, 44: 0.7, 48: 0.7, 149: 0.7, 153: 0.7}
CONFIG = "/run/meshtune.uci"
SETTINGS = "iw dev | grep -E 'Interface|channel|txpower'"
_KEY = new_key_line()


def build(lab, names, radios, peering="kernel"):
    """Links are held to 6.5 Mb/s, so that traffic which a VM can afford fills them."""
    routers = [lab.router(name) for name in names]
    for router in routers:
        for index, channel in enumerate(CHANNELS[:radios]):
            interface = router.add_mesh_point(f"village-{index}", channel, peering)
            router.run(f"iw {interface} set bitrates legacy-5 6 ht-mcs-5 0 vht-mcs-5 1:0")
    return routers


def address(routers, device):
    """Router N gets 10.0.0.N on `device`, and the clients 10.N.0.0/24, with static routes."""
    for number, router in enumerate(routers, 1):
        router.run(f"""echo 1 > /proc/sys/net/ipv4/ip_forward
            ip address add 10.0.0.{number}/24 dev {device}
            ip address add 10.{number}.0.1/32 dev lo""")
        if number > 1:
            router.run("ip route add default via 10.0.0.1")
            routers[0].run(f"ip route add 10.{number}.0.0/24 via 10.0.0.{number}")
    routers[0].run("ip link add wan up type dummy; ip route add default dev wan")


def configure(routers, mode, policy="auto", more="", uplink_mbps=100):
    for number, router in enumerate(routers, 1):
        gateway = f"config gateway\noption uplink_mbps {uplink_mbps}" if number == 1 else ""
        router.write("/run/mesh.key", _KEY)
        router.write(
            CONFIG,
            f"""config agent
                option name '{router.name}'
                option mode '{mode}'
                option policy '{policy}'
                option key_file 'mesh.key'
                option state_dir '/run/state'
                list prefixes '10.{number}.0.0/24'
            config log
                option level debug
            {gateway}
            {more}
            """,
        )


def start(lab, routers, mode, **settings):
    configure(routers, mode, **settings)
    for router in routers:
        router.start_agent(CONFIG)
    for router in routers:
        router.wait_for_log("started")
    # hwsim lets any traffic through, so under load a jammed channel would look like their own.
    lab.sleep(6)


def reload(routers, mode, policy="auto"):
    configure(routers, mode, policy)
    for router in routers:
        router.signal_agent(signal.SIGHUP)


def mbps(lab, router, counter, seconds=2):
    """The rate of one of an interface's byte counters, such as `wan/tx`."""
    device, direction = counter.split("/")
    path = f"/sys/class/net/{device}/statistics/{direction}_bytes"
    before, after = map(int, router.run(f"cat {path}; sleep {seconds}; cat {path}").split())
    return (after - before) * 8e-6 / seconds


def settings(routers):
    return [router.run(SETTINGS) for router in routers]
