"""Makes a router in the VM a follower: the real script under busybox ash, behind real dropbear.

OpenWrt's `uci`, `ubus` and `wifi` are in no package that the VM could use, so `standins/` takes
their place, and nothing starts the service but this.
"""

from pathlib import Path

from meshtune_agent.follower import SCRIPT
from meshtune_emulation.vm.lab import Router

_STAND_INS = Path(__file__).with_name("standins")
_FLASH = "/etc/config/wireless.flat"
_OWN_FILES = """
    for folder in etc usr/sbin; do
        mkdir -p /run/upper/$folder /run/work/$folder
        mount -t overlay own /$folder \\
            -o lowerdir=/$folder,upperdir=/run/upper/$folder,workdir=/run/work/$folder
    done
    mount -t tmpfs -o mode=700 home /root
    mkdir -p /etc/config /root/.ssh
    ln -s /etc/dropbear/authorized_keys /root/.ssh/
    mv /usr/sbin/iw /usr/sbin/iw.real
"""
_WIRELESS = """wireless.radio0=wifi-device
wireless.radio0.channel={channel}
wireless.radio0.htmode=HE{width_mhz}
wireless.mesh=wifi-iface
wireless.mesh.device=radio0
wireless.mesh.ifname=m0
wireless.mesh.mode=mesh
wireless.mesh.mesh_id={mesh_id}
"""
_ACCESS_POINT = """wireless.ap=wifi-iface
wireless.ap.device=radio0
wireless.ap.ifname=ap0
wireless.ap.mode=ap
"""


def new_key(router: Router, path: str) -> str:
    """In dropbear's format. Returns the public half."""
    return router.run(f"dropbearkey -t ed25519 -f {path} 2>/dev/null | grep ^ssh-")


def install(router: Router, mesh_id: str, agents_key: str) -> str:
    """On a router whose one radio has m0, and perhaps ap0. Returns its host key."""
    channel, width_mhz, _ = router.info("m0")
    wireless = _WIRELESS.format(channel=channel, width_mhz=width_mhz, mesh_id=mesh_id)
    router.run(_OWN_FILES)
    for program in (SCRIPT, *_STAND_INS.iterdir()):
        text = program.read_text().replace("#!/bin/sh\n", "#!/bin/busybox ash\n", 1)
        router.write(f"/usr/sbin/{program.name}", text)
        router.run(f"chmod +x /usr/sbin/{program.name}")
    router.write(_FLASH, wireless + _ACCESS_POINT * ("ap0" in router.run("iw dev")))
    router.write("/run/agent.pub", agents_key)
    host_key = new_key(router, "/run/host_key").split()[1]
    router.run("""meshtune-follower install < /run/agent.pub
        dropbear -E -r /run/host_key -P /run/dropbear.pid 2> /run/dropbear.log""")
    start(router)
    return host_key


def start(router: Router) -> None:
    router.run("meshtune-follower run >> /run/follower.log 2>&1 & meshtune-follower check")


def power_off(router: Router) -> None:
    router.run("""kill $(cat /run/meshtune-follower/pid); iw m0 mesh leave
        rm -r /run/meshtune-follower""")


def power_on(router: Router) -> None:
    router.run("wifi up radio0")
    start(router)


def flash(router: Router) -> tuple[int, int]:
    """Its configured channel, and how often that has been written."""
    script = f"grep radio0.channel {_FLASH} | cut -d= -f2; cat {_FLASH}.writes 2>&- | wc -l"
    channel, writes = router.run(script).split()
    return int(channel), int(writes)
