"""Which routers a cable joins, from the port on which each has last heard the others."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from meshtune_controller.fleet.facts import Router
from meshtune_controller.fleet.radios import whole_number

_MAC = r"(?:[0-9a-f]{2}:){5}[0-9a-f]{2}"
_USUAL_MBPS = 1000


class Cable(NamedTuple):
    a: Router
    b: Router
    mbps: int = _USUAL_MBPS


class Wiring:
    def __init__(self, routers: Sequence[Router]) -> None:
        self._routers = routers
        self._ports = {router: _ports(router) for router in routers}
        self._over_radio = {router: router.over_radio() for router in routers}
        self._owners = {mac: router for router in routers for mac in _own_addresses(router)}

    def cables(self) -> Iterator[Cable]:
        # For each router: those that it hears on a wired port, with the port, and on a radio.
        wired: dict[Router, dict[Router, str]] = {router: {} for router in self._routers}
        by_radio: dict[Router, set[Router]] = {router: set() for router in self._routers}
        for router, ports in self._ports.items():
            for mac in ports.keys() & self._owners:
                if self._is_wired(router, ports[mac]):
                    wired[router][self._owners[mac]] = ports[mac]
                else:
                    by_radio[router].add(self._owners[mac])

        def is_direct(a: Router, b: Router) -> bool:
            """Bridges pass frames on, so a wired port may lead to one beyond a radio link."""
            return b in wired[a] and not any(b in by_radio[r] for r in wired[a] if a in wired[r])

        for a, b in combinations(self._routers, 2):
            if is_direct(a, b) and is_direct(b, a):
                yield Cable(a, b, min(_speed_mbps(a, wired[a][b]), _speed_mbps(b, wired[b][a])))

    def upstream(self, router: Router) -> Router | None:
        """The next hop of its default route, if that is one of these routers."""
        address, mac = _next_hop(router)
        # Many routers have the address on their LAN that a modem has on the WAN.
        holders = (
            [self._owners.get(mac)] if mac else [r for r in self._routers if address in r.addresses]
        )
        return holders[0] if len(holders) == 1 and holders[0] is not router else None

    def has_uplink(self, router: Router, cabled: Sequence[Router]) -> bool:
        """Its default route leaves these routers, and not over a radio link of theirs."""
        devices = re.findall(
            r"^default\b.*? dev (\S+)", router.said.get("routes", ""), re.MULTILINE
        )
        if not devices or self.upstream(router):
            return False
        mac = _next_hop(router)[1]
        if (radio := router.radio(devices[0])) and radio.kind == "station":
            return not any(peer.mac in self._owners for peer in radio.peers)
        beyond = (
            r
            for r in cabled
            if mac in self._ports[r] and not self._is_wired(r, self._ports[r][mac])
        )
        return self._is_wired(router, self._ports[router].get(mac, devices[0])) and not any(beyond)

    def _is_wired(self, router: Router, port: str) -> bool:
        return port not in self._over_radio[router]


def _own_addresses(router: Router) -> set[str]:
    listed = re.findall(f"link/ether ({_MAC})", router.said.get("addresses", ""))
    return {*listed, *(mac for radio in router.all_radios for mac in radio.macs)}


def _neighbours(router: Router) -> list[tuple[str, str, str]]:
    """Each IP address, with its device and its MAC address."""
    text = router.said.get("neighbours", "")
    return re.findall(rf"^(\S+) dev (\S+) lladdr ({_MAC})", text, re.MULTILINE)


def _next_hop(router: Router) -> tuple[str, str]:
    """Its IP and MAC addresses, each empty if unknown."""
    found = re.search(r"^default via (\S+) dev (\S+)", router.said.get("routes", ""), re.MULTILINE)
    macs = (mac for *place, mac in _neighbours(router) if found and tuple(place) == found.groups())
    return found[1] if found else "", next(macs, "")


def _ports(router: Router) -> dict[str, str]:
    """By MAC address. The neighbour table names only a bridge, and the bridge its port."""
    ports = {mac: device for _, device, mac in _neighbours(router)}
    for text in (text for name, text in router.said.items() if name.startswith("bridge ")):
        names = {
            int(n, 16): name for n, name in re.findall(r"^0x([0-9a-f]{1,4}) (\S+)", text, re.M)
        }
        # Linux's struct __fdb_entry: the address, the port's number, and whether it is our own.
        for mac, number in re.findall(r"^([0-9a-f]{12})([0-9a-f]{2})00", text, re.MULTILINE):
            if int(number, 16) in names:
                ports[bytes.fromhex(mac).hex(":")] = names[int(number, 16)]
    return ports


def _speed_mbps(router: Router, port: str) -> int:
    speeds = dict(re.findall(r"/([^/]+)/speed:(\S+)", router.said.get("speeds", "")))
    return min(whole_number(speeds.get(port, "")) or _USUAL_MBPS, 100_000)
