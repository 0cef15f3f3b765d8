"""The lease: packets get our mark, and our rate limits, only while the agent keeps renewing it.

It is a set element with a timeout. The agent renews it by sending itself a datagram that only a
privileged process can mark. The rule that sees it also drops it, and a drop fails the send, which
tells the agent at no cost that its rules are still in place.

The mark is there only for the lookup of the route: it is set after every other chain, and cleared
before the next. A packet whose own mark one of the operator's rules would then miss is spared.
"""

import socket
from collections.abc import Mapping, Sequence, Set

from meshtune_agent.kernel import LEASE_S
from meshtune_agent.kernel.rules import MarkTest
from meshtune_agent.programs import run_program

TABLE = "inet meshtune"
# Of the shaper's qdisc, and of the class for our own clients' uploads.
SHAPER_HANDLE, UPLOAD_CLASS = "6d74", 1
# Added to a limit's class for small packets, which have a queue of their own.
SMALL_CLASS = 0x2000
# Calls, games, name look-ups, pings and acknowledgements. The tail of a TCP transfer is left with
# the rest of it, since overtaking would look like loss.
SMALL_PACKETS = ("meta length <= 128", "meta l4proto != tcp meta length <= 512")
_RENEWAL_MARK = 0x6D740001
_SET_CLASS = f"meta priority set {SHAPER_HANDLE}:"
_HELD = "meta mark & 0 @lease"
# The operator has not chosen a class of their own for it.
_UNCLASSED = "meta priority & ffff:0 == 0:0"
# The ends of the range of hook priorities.
_FIRST, _LAST = -(2**31) + 1, 2**31 - 1


def _matches(side: str, prefixes: Sequence[str]) -> list[str]:
    return [f"{'ip6' if ':' in prefix else 'ip'} {side} {prefix}" for prefix in prefixes]


def ruleset(mark: int, port: int, interfaces: Sequence[str]) -> str:
    # nft takes no empty set, and no interface can be called "/".
    mesh = "{ " + ", ".join(f'"{name}"' for name in interfaces or ["/"]) + " }"
    stamp = f"{_HELD} meta mark set meta mark | {mark:#x}"
    clear = f"meta mark set meta mark & {~mark & 0xFFFFFFFF:#x}"
    shape = f"{_UNCLASSED} {_HELD} {_SET_CLASS}{UPLOAD_CLASS}"
    sorting = "\n".join(
        f"{small} meta priority set meta priority | 0:{SMALL_CLASS:x}" for small in SMALL_PACKETS
    )
    clearing = "\n".join(
        f"chain clear_{hook} {{ type filter hook {hook} priority {_FIRST}; {clear}; }}"
        for hook in ("input", "forward", "postrouting")
    )
    return f"""
        table {TABLE}
        delete table {TABLE}
        table {TABLE} {{
            set lease {{ type mark; flags dynamic, timeout; timeout {LEASE_S}s; size 4; }}
            counter upload {{ }}
            counter download {{ }}
            chain renew {{
                type filter hook output priority raw;
                meta mark {_RENEWAL_MARK:#x} udp dport {port} update @lease {{ meta mark & 0 }} drop
            }}
            chain received {{ }}
            chain sent {{ }}
            chain prerouting {{
                type filter hook prerouting priority mangle + 1;
                iifname {mesh} jump received
            }}
            chain spared {{ }}
            chain stamp {{
                type filter hook prerouting priority {_LAST};
                jump spared
                {stamp}
            }}
            chain output {{
                type route hook output priority {_LAST};
                ip6 daddr {{ fe80::/10, ff00::/8 }} accept
                jump spared
                {stamp}
            }}
            {clearing}
            chain small {{
                type filter hook postrouting priority mangle + 1;
                meta priority & ffff:0 != {SHAPER_HANDLE}:0 accept
                {sorting}
            }}
            chain downloads {{ }}
            chain own {{
                counter name upload
                {shape}
            }}
            chain postrouting {{
                type filter hook postrouting priority mangle;
                oifname != {mesh} accept
                {_UNCLASSED} {_HELD} jump downloads
                goto sent
            }}
        }}
    """


def _sparing(marks: Set[MarkTest]) -> str:
    rules = (
        f"add rule {TABLE} spared meta mark & {mask:#x} == {value:#x} accept\n"
        for value, mask in sorted(marks)
    )
    return f"flush chain {TABLE} spared\n" + "".join(rules)


def _counting(prefixes: Sequence[str]) -> str:
    rules = [
        *(f"flush chain {TABLE} {chain}" for chain in ("received", "sent")),
        *(
            f"add rule {TABLE} received {match} counter name download accept"
            for match in _matches("daddr", prefixes)
        ),
        *(f"add rule {TABLE} sent {match} goto own" for match in _matches("saddr", prefixes)),
    ]
    return "\n".join(rules) + "\n"


class Lease:
    def __init__(self, mark: int, port: int, interfaces: Sequence[str]) -> None:
        self._ruleset = ruleset(mark, port, interfaces)
        # Our own clients' networks, whose traffic is counted and limited.
        self.counted: Sequence[str] = ()
        self._port = port
        self._renewals = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        # What the table holds now: the marks that it leaves alone, and each download's class.
        self.spared: Set[MarkTest] = set()
        self.classes: Mapping[tuple[str, ...], int] = {}

    async def install(self, spared: Set[MarkTest]) -> None:
        feed = self._ruleset + _sparing(spared) + _counting(self.counted)
        await run_program("nft", "-f", "-", feed=feed)
        self.spared, self.classes = spared, {}
        self._renewals.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, _RENEWAL_MARK)

    async def remove(self) -> None:
        await run_program("nft", "-f", "-", feed=f"table {TABLE}\ndelete table {TABLE}\n")

    def renew(self) -> bool:
        """False if the rules are gone."""
        try:
            self._renewals.sendto(b"", ("127.0.0.1", self._port))
        except OSError as error:
            return isinstance(error, PermissionError)
        return False

    async def spare(self, marks: Set[MarkTest]) -> None:
        await run_program("nft", "-f", "-", feed=_sparing(marks))
        self.spared = marks

    async def count(self, prefixes: Sequence[str]) -> None:
        await run_program("nft", "-f", "-", feed=_counting(prefixes))
        self.counted = prefixes

    async def classify_downloads(self, classes: Mapping[tuple[str, ...], int]) -> None:
        rules = [f"flush chain {TABLE} downloads"] + [
            f"add rule {TABLE} downloads {match} {_SET_CLASS}{number:x} accept"
            for prefixes, number in classes.items()
            for match in _matches("daddr", prefixes)
        ]
        await run_program("nft", "-f", "-", feed="\n".join(rules) + "\n")
        self.classes = classes

    def close(self) -> None:
        self._renewals.close()
