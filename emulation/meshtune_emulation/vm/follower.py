"""Makes a router in the VM a follower: the real script under busybox ash, behind real dropbear.

OpenWrt's `uci`, `ubus` and `wifi` are in no package that the VM could use, so `standins/` takes
their place, and nothing starts the service but this.
"""

from collections.abc import Mapping
from pathlib import Path

from meshtune_agent.follower import SCRIPT
from meshtune_emulation.vm.lab import Router

_STAND_INS = Path(__file__).with_name("standins")
_Options = Mapping[str, object]
_OWN_FILES = """
    for folder in etc usr/sbin usr/lib; do
        mkdir -p /run/upper/$folder /run/work/$folder
        mount -t overlay own /$folder \\
            -o lowerdir=/$folder,upperdir=/run/upper/$folder,workdir=/run/work/$folder
    done
    mount -t tmpfs -o mode=700 home /root
    mkdir -p /etc/config /etc/dropbear /etc/uci-defaults /root/.ssh
    ln -s /etc/dropbear/authorized_keys /root/.ssh/
    mv /usr/sbin/iw /usr/sbin/iw.real
    ln -s /bin/busybox /usr/sbin/sh
    echo /usr/sbin/sh > /etc/shells
    echo root:x:0:0::/root:/usr/sbin/sh > /etc/passwd
    echo "DISTRIB_ARCH='mipsel_24kc'" > /etc/openwrt_release
"""


def wireless_file(channel: int | None, htmode: str, interfaces: Mapping[str, _Options]) -> str:
    """/etc/config/wireless for one radio."""
    sections = {"wifi-device radio0": {"channel": channel, "htmode": htmode}} | {
        f"wifi-iface {name}": {"device": "radio0", "ifname": name, **options}
        for name, options in interfaces.items()
    }
    lines = []
    for head, options in sections.items():
        quoted = {key: str(value).replace("'", r"'\''") for key, value in options.items()}
        lines += [f"config {head}", *(f"\toption {key} '{text}'" for key, text in quoted.items())]
    return "\n".join([*lines, ""])


def new_key(router: Router, path: str) -> str:
    """In dropbear's format. Returns the public half."""
    return router.run(f"dropbearkey -t ed25519 -f {path} 2>/dev/null | grep ^ssh-")


def make_openwrt(router: Router, interfaces: Mapping[str, _Options]) -> str:
    """Gives a router with one radio the stand-ins and dropbear. Returns its host key."""
    channel, width_mhz, _ = router.info(next(iter(interfaces)))
    router.run(_OWN_FILES)
    for program in _STAND_INS.iterdir():
        _add_program(router, program, "/usr/sbin")
    router.write("/etc/config/wireless", wireless_file(channel, f"HE{width_mhz}", interfaces))
    host_key = new_key(router, "/run/host_key").split()[1]
    router.run("dropbear -E -r /run/host_key -P /run/dropbear.pid 2> /run/dropbear.log")
    return host_key


def install(router: Router, mesh_id: str, agents_key: str) -> str:
    """On a router whose one radio has m0, and perhaps ap0. Returns its host key."""
    interfaces = {"m0": {"mode": "mesh", "mesh_id": mesh_id}}
    interfaces |= {"ap0": {"mode": "ap"}} if "ap0" in router.run("iw dev") else {}
    host_key = make_openwrt(router, interfaces)
    _add_program(router, SCRIPT, "/root")
    router.write("/run/agent.pub", agents_key)
    router.run(f"/root/{SCRIPT.name} install < /run/agent.pub")
    start(router)
    return host_key


def _add_program(router: Router, program: Path, folder: str) -> None:
    text = program.read_text().replace("#!/bin/sh\n", "#!/bin/busybox ash\n", 1)
    router.write(f"{folder}/{program.name}", text)
    router.run(f"chmod +x {folder}/{program.name}")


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
    script = "uci get wireless.radio0.channel; cat /etc/config/.wireless.writes 2>&- | wc -l"
    channel, writes = router.run(script).split()
    return int(channel), int(writes)
