"""The mesh interfaces as the kernel has them now. A Wi-Fi reload gives them new indices."""

import socket
import sys
from pathlib import Path
from typing import NamedTuple

_LINK_SCOPE = "20"
# Tentative, or failed duplicate detection.
_UNUSABLE = 0x48
_RTF_REJECT = 0x200
# Rejoining a mesh and proving an address take a few seconds.
_PATIENT_LOOKS = 10


class Link(NamedTuple):
    # The interface itself, or the bridge that it is a port of.
    device: str
    ifindex: int
    address: str


class DefaultRoute(NamedTuple):
    device: str
    # 0.0.0.0 if it has none.
    next_hop: str


class Interfaces:
    def __init__(self, names: list[str]) -> None:
        """Where several of `names` share a bridge, what arrives on it counts as the first one's."""
        self.names = names
        self.links: dict[str, Link] = {}
        self.by_index: dict[int, str] = {}
        self._table = ""
        self._absences = dict.fromkeys(names, 0)

    def device(self, name: str) -> str:
        return self.links[name].device if name in self.links else name

    def refresh(self) -> None:
        table = Path("/proc/net/if_inet6").read_text()
        if table == self._table:
            return
        self._table = table
        devices: dict[str, Link] = {}
        for digits, index, _, scope, flags, device in sorted(map(str.split, table.splitlines())):
            if scope == _LINK_SCOPE and not int(flags, 16) & _UNUSABLE:
                address = socket.inet_ntop(socket.AF_INET6, bytes.fromhex(digits))
                devices.setdefault(device, Link(device, int(index, 16), address))
        self.links = {n: link for n in self.names if (link := devices.get(_bridge_of(n) or n))}
        self.by_index = {link.ifindex: name for name, link in reversed(self.links.items())}

    def newly_unusable(self) -> list[str]:
        """Call after each refresh. Names an interface once, when it has long had no address."""
        for name, count in self._absences.items():
            self._absences[name] = 0 if name in self.links else count + 1
        return [name for name, count in self._absences.items() if count == _PATIENT_LOOKS]

    def base_exit(self) -> str | None:
        """Where the base routing sends IPv4 by default. A bridge is named by its mesh port."""
        device = default_device()
        return next((name for name, link in self.links.items() if link.device == device), device)


def blocked_s(name: str) -> float:
    """How long a spanning tree listens and learns, once that port of its bridge is up again."""
    bridge = Path("/sys/class/net", name, "master/bridge")
    try:
        spanning, delay = (int((bridge / f).read_text()) for f in ("stp_state", "forward_delay"))
    except OSError:
        return 0.0
    # The delay is in hundredths of a second. 2 is a daemon's rapid spanning tree, which is quick.
    return 2 * delay / 100 if spanning == 1 else 0.0


def _bridge_of(name: str) -> str | None:
    port = Path("/sys/class/net", name)
    return (port / "master").resolve().name if (port / "brport").exists() else None


def default_device() -> str | None:
    route = default_route()
    return route.device if route else None


def default_route() -> DefaultRoute | None:
    """This file lists the main table, in order of destination and then of metric."""
    with Path("/proc/net/route").open() as table:
        # It lacks even its heading until the table has had a route.
        next(table, None)
        for device, destination, via, flags, _, _, _, mask, *_ in map(str.split, table):
            if destination != "00000000":
                break
            if mask == "00000000" and not int(flags, 16) & _RTF_REJECT and device != "*":
                next_hop = socket.inet_ntoa(int(via, 16).to_bytes(4, sys.byteorder))
                return DefaultRoute(device, next_hop)
    return None
