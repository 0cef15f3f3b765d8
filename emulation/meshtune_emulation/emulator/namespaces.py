"""Builds the mesh's plumbing: a namespace for each router, their interfaces, and the internet."""

import contextlib
import ctypes
import os
import re
from collections.abc import Iterator
from pathlib import Path

from meshtune_agent.programs import run_program
from meshtune_emulation.layout import INTERNET_V4, INTERNET_V6, Node
from meshtune_emulation.medium.air import Air

INTERNET = "internet"
BRIDGE = "air"
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:-]{0,63}")
# Bursts this small keep a rate limit smooth, and still spare the kernel most of its work.
_SMALL_BURSTS = "gso_max_segs 8"
_UNSHAPED_MBPS = 1000
_NAT_RULES = """table inet nat {
    chain out { type nat hook postrouting priority srcnat; oifname "uplink" masquerade; }
}"""
_SYSCTLS = {
    "ipv4/ip_forward": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/conf/default/forwarding": 1,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/addr_gen_mode": 1,
    "ipv6/conf/default/keep_addr_on_down": 1,
}


def namespace_of(node: Node) -> str:
    """The router's id, unless that could not name a file."""
    plain = _PLAIN_NAME.fullmatch(node.name) and node.name != INTERNET
    return node.name if plain else f"router@{node.index}"


def air_port(node: Node, interface: str) -> str:
    """The bridge's end of a radio."""
    return f"a{node.index}{interface}"


@contextlib.contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Sockets made in this block belong to `namespace`, and so does /proc/sys/net."""
    libc = ctypes.CDLL(None, use_errno=True)
    with (
        Path("/proc/thread-self/ns/net").open() as home,
        Path("/run/netns", namespace).open() as there,
    ):
        if libc.setns(there.fileno(), 0):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            yield
        finally:
            libc.setns(home.fileno(), 0)


async def ip_batch(namespace: str | None, commands: list[str]) -> None:
    where = ("-n", namespace) if namespace else ()
    await run_program("ip", *where, "-batch", "-", feed="\n".join(commands) + "\n")


def uses_nat(nodes: list[Node]) -> bool:
    return sum(node.exit is not None for node in nodes) > 1


async def build(nodes: list[Node], air: Air, routed_on_anchor: bool) -> None:
    names = [INTERNET, *map(namespace_of, nodes)]
    await ip_batch(None, [f"netns add {name}" for name in names])
    for name in names:
        with inside(name):
            _set(_SYSCTLS)
    _set({"ipv6/conf/default/disable_ipv6": 1})
    with contextlib.suppress(FileNotFoundError):
        _set({f"bridge/bridge-nf-call-{kind}tables": 0 for kind in ("ip", "ip6", "arp")})
    await ip_batch(None, _links(nodes))
    for node in nodes:
        routed = node.routed_radios(routed_on_anchor)
        known = [line for radio in routed for line in _neighbours(node, radio.interface, air)]
        await ip_batch(namespace_of(node), _router(node) + known)
        await _limit_cables(node)
    await _connect_internet(nodes)


def _set(sysctls: dict[str, int]) -> None:
    for name, value in sysctls.items():
        Path("/proc/sys/net", name).write_text(str(value))


def _veth(one: str, other: str) -> str:
    return f"link add name {one} {_SMALL_BURSTS} type veth peer name {other} {_SMALL_BURSTS}"


def _links(nodes: list[Node]) -> list[str]:
    commands = [f"link add name {BRIDGE} up type bridge mcast_snooping 0 ageing_time 100000000"]
    for node in nodes:
        here = f"netns {namespace_of(node)}"
        for radio in node.radios:
            port = air_port(node, radio.interface)
            commands.append(_veth(port, f"{radio.interface} address {radio.mac} {here}"))
            commands.append(f"link set dev {port} master {BRIDGE} up")
        for interface, (far, far_interface) in node.far_ends.items():
            if node.index < far.index:
                commands.append(
                    _veth(f"{interface} {here}", f"{far_interface} netns {namespace_of(far)}")
                )
        if node.exit:
            commands.append(_veth(f"uplink {here}", f"exit{node.index} netns {INTERNET}"))
    return commands


def _router(node: Node) -> list[str]:
    """On loopback, the whole IPv4 prefix is local, so that it can stand for many clients."""
    commands = [
        "link set dev lo up",
        f"address add {node.client_v4()}/24 dev lo",
        f"address add {node.client_v6()}/128 dev lo",
        *(f"route add unreachable {prefix} proto static" for prefix in node.prefixes),
    ]
    for interface in node.interfaces:
        commands.append(f"address add {node.link_local(interface)}/64 dev {interface}")
        commands.append(f"link set dev {interface} up")
    return commands


def _neighbours(node: Node, interface: str, air: Air) -> list[str]:
    """All namespaces share one limit on learnt neighbours, which a large mesh would pass."""
    return [
        f"neighbour add {peer.node.link_local(peer.radio.interface)} "
        f"lladdr {peer.radio.mac} dev {interface}"
        for peer in air.peers(air.antennas[node, interface])
    ]


async def _limit_cables(node: Node) -> None:
    for interface, mbps in node.sending_mbps.items():
        await _limit(namespace_of(node), interface, mbps)


async def _limit(namespace: str, interface: str, mbps: float) -> None:
    if mbps < _UNSHAPED_MBPS:
        bucket = f"rate {round(mbps * 1.042e6)} burst {max(round(mbps * 1000), 16000)} latency 20ms"
        await run_program(
            "tc", "-n", namespace, *f"qdisc add dev {interface} root tbf {bucket}".split()
        )


def replug(node: Node) -> list[str]:
    """What the kernel drops when a cable or the uplink goes down."""
    commands = [f"address replace {node.link_local(name)}/64 dev {name}" for name in node.far_ends]
    if node.exit:
        commands += ["address replace fe80::2/64 dev uplink", *_uplink_routes(node)]
    return commands


def _uplink_routes(node: Node) -> list[str]:
    return [
        f"route replace default via {_uplink_v4(node, 1)} proto static",
        "route replace ::/0 via fe80::1 dev uplink proto static",
    ]


def _uplink_v4(node: Node, host: int) -> str:
    return f"100.{64 + node.index // 256}.{node.index % 256}.{host}"


async def _connect_internet(nodes: list[Node]) -> None:
    commands = [
        "link set dev lo up",
        *(f"address add {a} dev lo" for a in (INTERNET_V4, INTERNET_V6)),
    ]
    for node in nodes:
        if node.exit is None:
            continue
        name, device, v6 = namespace_of(node), f"exit{node.index}", f"2001:db8:{node.index + 1:x}:"
        commands += [
            f"address add {a} dev {device}"
            for a in (f"{_uplink_v4(node, 1)}/24", f"{v6}:1/64", "fe80::1/64")
        ]
        commands.append(f"link set dev {device} up")
        own = [
            f"address add {a} dev uplink"
            for a in (f"{_uplink_v4(node, 2)}/24", f"{v6}:2/64", "fe80::2/64")
        ]
        await ip_batch(name, [*own, "link set dev uplink up", *_uplink_routes(node)])
        await _limit(name, "uplink", node.exit.uplink_up_mbps)
        await _limit(INTERNET, device, node.exit.uplink_mbps)
        if uses_nat(nodes):
            await run_program("ip", "netns", "exec", name, "nft", _NAT_RULES)
        else:
            commands.append(f"route add 10.64.0.0/10 via {_uplink_v4(node, 2)}")
            commands.append(f"route add fd6d:7400::/32 via fe80::2 dev {device}")
    await ip_batch(INTERNET, commands)
