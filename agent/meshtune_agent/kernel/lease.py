"""The lease: packets get our mark, and our rate limits, only while the agent keeps renewing it.

It is a set element with a timeout. The agent renews it by sending itself a datagram that only a
privileged process can mark. The rule that sees it also drops it, and a drop fails the send, which
tells the agent at no cost that its rules are still in place.
"""

import socket
from collections.abc import Mapping, Sequence

from meshtune_agent.kernel import LEASE_S
from meshtune_agent.netlink.attributes import Attributes, pack
from meshtune_agent.netlink.client import NETFILTER, Netlink
from meshtune_agent.programs import run_program

TABLE = "inet meshtune"
# Of the shaper's qdisc, and of the class for our own clients' uploads.
SHAPER_HANDLE, UPLOAD_CLASS = "6d74", 1
_RENEWAL_MARK = 0x6D740001
_SET_CLASS = f"meta priority set {SHAPER_HANDLE}:"
_HELD = "meta mark & 0 @lease"

_NFT_MSG_GETOBJ, _NFT_OBJECT_COUNTER = 10 << 8 | 19, 1
_NFTA_OBJ_TABLE, _NFTA_OBJ_NAME, _NFTA_OBJ_TYPE, _NFTA_OBJ_DATA, _NFTA_COUNTER_BYTES = 1, 2, 3, 4, 1
_NFGENMSG_INET = bytes((1, 0, 0, 0))


def _matches(side: str, prefixes: Sequence[str]) -> list[str]:
    return [f"{'ip6' if ':' in prefix else 'ip'} {side} {prefix}" for prefix in prefixes]


def ruleset(mark: int, port: int, interfaces: Sequence[str], prefixes: Sequence[str]) -> str:
    mesh = "{ " + ", ".join(f'"{name}"' for name in interfaces) + " }"
    stamp = f"{_HELD} meta mark set meta mark | {mark:#x}"
    shape = f"{_HELD} {_SET_CLASS}{UPLOAD_CLASS}"
    received = "\n".join(
        f"iifname {mesh} {m} counter name download accept" for m in _matches("daddr", prefixes)
    )
    sent = "\n".join(f"{m} goto own" for m in _matches("saddr", prefixes))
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
            chain prerouting {{
                type filter hook prerouting priority mangle + 1;
                {stamp}
                {received}
            }}
            chain output {{
                type route hook output priority mangle + 1;
                ip6 daddr {{ fe80::/10, ff00::/8 }} accept
                {stamp}
            }}
            chain downloads {{ }}
            chain own {{
                counter name upload
                {shape}
            }}
            chain postrouting {{
                type filter hook postrouting priority mangle;
                oifname != {mesh} accept
                {_HELD} jump downloads
                {sent}
            }}
        }}
    """


class Lease:
    def __init__(
        self, mark: int, port: int, interfaces: Sequence[str], prefixes: Sequence[str]
    ) -> None:
        self._ruleset = ruleset(mark, port, interfaces, prefixes)
        self._port = port
        self._renewals = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._netlink = Netlink(NETFILTER)

    async def install(self) -> None:
        await run_program("nft", "-f", "-", feed=self._ruleset)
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

    async def classify_downloads(self, classes: Mapping[tuple[str, ...], int]) -> None:
        rules = [f"flush chain {TABLE} downloads"] + [
            f"add rule {TABLE} downloads {match} {_SET_CLASS}{number:x} accept"
            for prefixes, number in classes.items()
            for match in _matches("daddr", prefixes)
        ]
        await run_program("nft", "-f", "-", feed="\n".join(rules) + "\n")

    def count_bytes(self, counter: str) -> int | None:
        """Straight from netlink: running `nft` every second would cost more than all the rest."""
        request = (
            _NFGENMSG_INET
            + pack(_NFTA_OBJ_TABLE, TABLE.split()[1].encode() + b"\0")
            + pack(_NFTA_OBJ_NAME, counter.encode() + b"\0")
            + pack(_NFTA_OBJ_TYPE, _NFT_OBJECT_COUNTER.to_bytes(4))
        )
        try:
            reply = self._netlink.get(_NFT_MSG_GETOBJ, request)
        except OSError:
            return None
        data = Attributes(reply[len(_NFGENMSG_INET) :]).nested(_NFTA_OBJ_DATA)
        return int.from_bytes(data[_NFTA_COUNTER_BYTES])

    def close(self) -> None:
        self._renewals.close()
        self._netlink.close()
