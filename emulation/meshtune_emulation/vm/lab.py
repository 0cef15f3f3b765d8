"""Routers inside the VM, set up with the commands that an operator would type."""

import json
import math
import os
import re
import shlex
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from meshtune_agent.errors import HostError
from meshtune_agent.radio.config import RadioConfig
from meshtune_emulation.vm import guest, interference
from meshtune_emulation.vm.hostapd import centre, channel_settings, mhz
from meshtune_emulation.vm.machine import Machine

# Who runs a mesh point's peering: the kernel, or wpa_supplicant without or with encryption.
Peering = Literal["kernel", "open", "sae"]

ALL_5GHZ = " ".join(
    str(mhz(n)) for n in (*range(36, 65, 4), *range(100, 141, 4), *range(149, 166, 4))
)

_AGENT_LOG = "/run/agent.log"
_PSK = "5e" * 32
_DOWNLOAD_PORT = 5001
_SLICE_S = 5
_SECURITY = {"open": "key_mgmt=NONE", "sae": 'key_mgmt=SAE\nsae_password="not a secret"'}


def _slices_s(seconds: float) -> list[float]:
    """The host gives a call only so long, and a busy one takes many seconds for the guest's one."""
    count = max(1, math.ceil(seconds / _SLICE_S))
    return [seconds / count] * count


def _tell_hwsim(machine: Machine, phy: int, setting: str, value: int) -> None:
    path = Path(f"/sys/kernel/debug/ieee80211/phy{phy}/hwsim/{setting}")
    machine.call(path.write_text, str(value))


class Info(NamedTuple):
    channel: int | None
    width_mhz: int | None
    power_dbm: int | None


class Router:
    """A network namespace with radios. Its mesh points are m0, m1 and so on."""

    def __init__(self, machine: Machine, name: str, country: str) -> None:
        self.machine = machine
        self.name = name
        self.country = country
        self.pid = machine.call(guest.create_router, name)
        self.phys: list[int] = []
        self.agent_pid = 0

    def run(self, script: str) -> str:
        return self.wait_for(script, within_s=0)

    def wait_for(self, script: str, within_s: float = 15) -> str:
        for slice_s in _slices_s(within_s):
            status, output = self.machine.call(guest.wait_for, script, self.pid, slice_s)
            if not status:
                return output
        raise HostError(f"on {self.name}, exit status {status} from: {script}\n{output}")

    def write(self, path: str, text: str) -> None:
        self.run(f"umask 077; printf %s {shlex.quote(text)} > {path}")

    def add_radio(self, kind: str = "mp", name: str | None = None) -> str:
        name = name or f"m{len(self.phys)}"
        self.phys.append(self.machine.call(guest.give_radio, self.pid))
        self.run(f"iw phy#{self.phys[-1]} interface add {name} type {kind}")
        return name

    def add_mesh_point(
        self,
        mesh_id: str,
        channel: int,
        peering: Peering = "kernel",
        width_mhz: int = 20,
        places: int = 1,
        forwarding: bool = False,
        rates: str = "",
    ) -> str:
        """Radios hear each other only if their `places` have a bit in common.

        `rates` are words for `iw mesh join`, such as `mcast-rate 12`.
        """
        name = self.add_radio()
        _tell_hwsim(self.machine, self.phys[-1], "group", places)
        if peering == "kernel":
            block = "HT20" if width_mhz == 20 else f"{width_mhz} {mhz(centre(channel, width_mhz))}"
            self.run(f"""ip link set {name} up
                iw {name} mesh join {shlex.quote(mesh_id)} freq {mhz(channel)} {block} {rates} \\
                    beacon-interval 100 mesh_fwding={forwarding:d}""")
            return name
        network = f"""ssid={mesh_id.encode().hex()}
            mode=5
            frequency={mhz(channel)}
            scan_freq={mhz(channel)}
            disable_ht40={int(width_mhz == 20)}
            max_oper_chwidth={width_mhz // 80}
            beacon_int=100
            mesh_fwding={forwarding:d}
            {_SECURITY[peering]}"""
        self.start_supplicant(name, network)
        self.wait_for(f"iw {name} info | grep channel")
        return name

    def start_supplicant(self, interface: str, network: str, options: str = "") -> None:
        path = f"/run/{interface}.conf"
        preamble = f"ctrl_interface=/var/run/wpa_supplicant\ncountry={self.country}"
        self.write(path, f"{preamble}\nupdate_config=1\nnetwork={{\n{network}\n}}\n")
        self.run(f"wpa_supplicant -B -i {interface} -c {path} -t -f /run/{interface}.log {options}")

    def add_access_point(
        self,
        radio: int,
        ssid: str,
        channel: int,
        width_mhz: int = 20,
        name: str = "ap0",
        **more: object,
    ) -> None:
        """On the phy of one of the mesh points. `more` are settings of hostapd."""
        phy = self.phys[radio]
        settings = channel_settings(channel, width_mhz) | {"interface": name, "ssid": ssid}
        settings |= {"beacon_int": 100, "ctrl_interface": "/var/run/hostapd"}
        settings |= {"wpa": 2, "wpa_pairwise": "CCMP", "wpa_psk": _PSK} | more
        if width_mhz == 160:
            settings |= {"country_code": self.country, "ieee80211d": 1, "ieee80211h": 1}
        path = f"/run/hostapd-{name}"
        self.write(f"{path}.conf", "".join(f"{key}={value}\n" for key, value in settings.items()))
        self.run(f"""iw phy#{phy} interface add {name} type __ap addr 02:aa:00:00:{phy % 256:02x}:01
            hostapd -B -t -f {path}.log {path}.conf""")
        self.wait_for(f"iw {name} info | grep channel")

    def add_client(self, ssid: str, channel: int, name: str = "ap0", wds: bool = False) -> None:
        """A radio of its own, whose interface has the name of the far end."""
        self.add_radio("managed 4addr on" if wds else "managed", name)
        self.start_supplicant(name, f'ssid="{ssid}"\npsk={_PSK}\nscan_freq={mhz(channel)}')
        self.wait_for(f"grep CTRL-EVENT-CONNECTED /run/{name}.log")

    def add_wds_station(self, ssid: str) -> None:
        """A radio of its own, with sta0 in br-lan. It looks for its network all over 5 GHz."""
        self.add_radio("managed 4addr on", "sta0")
        self.run("ip link set sta0 master br-lan")
        network = f'ssid="{ssid}"\npsk={_PSK}\nscan_freq={ALL_5GHZ}'
        self.start_supplicant("sta0", network, "-b br-lan")
        self.wait_for("grep CTRL-EVENT-CONNECTED /run/sta0.log", within_s=30)

    def couple_like_openwrt(self, mesh_point: str, access_point: str) -> None:
        log, width_mhz = f"/run/openwrt-{mesh_point}.log", self.info(access_point).width_mhz
        assert width_mhz
        self.machine.call(
            guest.couple_like_openwrt, self.pid, mesh_point, access_point, width_mhz, log
        )
        self.wait_for(f"grep coupled {log}")

    def info(self, interface: str) -> Info:
        """What `iw` says, read without the agent's own parser."""
        text = self.run(f"iw {interface} info")
        found = (re.search(rf"{label} (\d+)", text) for label in ("channel", "width:", "txpower"))
        return Info(*(int(match[1]) if match else None for match in found))

    def wait_for_channel(self, interface: str, channel: int, within_s: float = 15) -> None:
        self.wait_for(f"iw {interface} info | grep 'channel {channel} '", within_s)

    def mac(self, interface: str) -> str:
        return self.run(f"cat /sys/class/net/{interface}/address").strip()

    def link_local(self, interface: str) -> str:
        # On a follower, this is busybox's ip.
        listing = self.wait_for(f"ip addr show {interface} | grep 'inet6 fe80'")
        return listing.split()[1].partition("/")[0]

    def wait_to_reach(self, other: "Router", interface: str, within_s: float = 15) -> None:
        """Over one link, which has the same name at both ends."""
        address = other.link_local(interface)
        self.wait_for(f"busybox ping -c 1 -W 1 {address}%{interface}", within_s)

    def overhear_multicast_mbps(self, monitor: str, sender_mac: str) -> int:
        """The bitrate of the next multicast data frame from that address."""
        pid = self.machine.call(guest.overhear_multicast, self.pid, monitor, sender_mac)
        return self.machine.call(guest.exit_status, pid)

    def driver(self, **settings: Any) -> "RemoteDriver":
        pid = self.machine.call(guest.start_driver, self.pid, RadioConfig(**settings))
        return RemoteDriver(self.machine, pid)

    def agent_command(self, *arguments: str) -> tuple[int, str]:
        """Run `meshtune-agent` to its end, for its exit status and output."""
        pid = self.machine.call(guest.start_agent, self.pid, list(arguments), "/run/output")
        return self.machine.call(guest.exit_status, pid), self.run("cat /run/output")

    def start_agent(self, config_file: str) -> None:
        arguments = ["run", "--config", config_file]
        self.agent_pid = self.machine.call(guest.start_agent, self.pid, arguments, _AGENT_LOG)

    def signal_agent(self, number: int) -> None:
        assert self.agent_pid
        self.machine.call(os.kill, self.agent_pid, number)

    def stop_agent(self) -> int:
        self.signal_agent(signal.SIGTERM)
        return self.machine.call(guest.exit_status, self.agent_pid)

    def wait_for_log(self, event: str, within_s: float = 30) -> dict[str, Any]:
        """The agent's latest record of an event."""
        script = f"""grep '"event":"{event}"' {_AGENT_LOG} || ! tail {_AGENT_LOG}"""
        lines = self.wait_for(script, within_s).splitlines()
        record: dict[str, Any] = json.loads(lines[-1])
        return record

    def start_traffic(self, source: str, target: str, mbps: float) -> None:
        self.machine.call(guest.start_traffic, self.pid, source, target, mbps)

    def start_download(self, server: "Router", address: str, mbps: float) -> None:
        """One TCP connection, which is never made again if it breaks."""
        self.machine.call(guest.serve_download, server.pid, _DOWNLOAD_PORT, mbps)
        server.wait_for(f"ss -Hltn sport = {_DOWNLOAD_PORT} | grep .")
        self.run(f"sleep infinity | busybox nc {address} {_DOWNLOAD_PORT} > /run/download &")

    def wait_for_download(self, within_s: float = 30) -> None:
        """Until it has grown by more than any queue could have held."""
        size = "$(busybox stat -c %s /run/download)"
        before = int(self.wait_for(f"echo {size}"))
        self.wait_for(f"test {size} -gt {before + 100_000}", within_s)


class RemoteDriver:
    """A RadioDriver in the VM, whose methods are called as if they were not coroutines."""

    def __init__(self, machine: Machine, pid: int) -> None:
        self._machine = machine
        self.pid = pid

    def __getattr__(self, method: str) -> Any:
        return lambda *args: self._machine.call(guest.call_driver, self.pid, method, *args)


class Lab:
    def __init__(self, machine: Machine, country: str) -> None:
        self.machine = machine
        self.country = country
        self.routers: list[Router] = []

    def router(self, name: str) -> Router:
        self.routers.append(Router(self.machine, name, self.country))
        return self.routers[-1]

    def jam(self, busy_by_channel: dict[int, float]) -> None:
        self.machine.call(interference.jam, {mhz(c): busy for c, busy in busy_by_channel.items()})

    def hold_country(self) -> None:
        """Keep one radio beaconing, out of everyone's hearing.

        All routers share one kernel. If a client loses its access point while no radio is on the
        air, that kernel forgets the country for a moment, and for good where radar was.
        """
        self.router("bystander").add_mesh_point("bystander", 11, places=1 << 31)

    def place(self, router: Router, radio: int, places: int) -> None:
        _tell_hwsim(self.machine, router.phys[radio], "group", places)

    def radar(self, router: Router, radio: int) -> None:
        _tell_hwsim(self.machine, router.phys[radio], "dfs_simulate_radar", 1)

    def sleep(self, seconds: float) -> None:
        for slice_s in _slices_s(seconds):
            self.machine.call(time.sleep, slice_s)

    def signal(self, pid: int, number: int) -> None:
        self.machine.call(os.kill, pid, number)


@contextmanager
def lab(
    machine: Machine, radios: int, country: str = "US", channels_at_once: int = 1
) -> Iterator[Lab]:
    """Fresh radios, and no trace of them or their routers afterwards.

    With more `channels_at_once`, one phy stands for several radios, and detects no radar.
    """
    machine.call(interference.jam, None)
    status, output = machine.call(guest.load_radios, radios, country, channels_at_once)
    fresh = Lab(machine, country)
    try:
        if status:
            raise HostError(f"the VM has no radios: {output}")
        yield fresh
    finally:
        for router in fresh.routers:
            machine.call(guest.remove_router, router.pid)
        machine.call(guest.shell, "rmmod mac80211_hwsim")
