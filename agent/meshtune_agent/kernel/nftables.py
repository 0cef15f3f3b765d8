"""Reads nftables by netlink: running `nft` every second would cost more than all the rest."""

from meshtune_agent.netlink.attributes import Attributes, pack
from meshtune_agent.netlink.client import NETFILTER, Netlink

# From linux/netfilter.h and linux/netfilter/nf_tables.h.
_FAMILIES = {"inet": 1, "ip": 2, "netdev": 5, "ip6": 10}
_SUBSYSTEM = 10 << 8
_GETRULE, _GETOBJ, _GETFLOWTABLE = 7, 19, 23
_NFGENMSG_BYTES = 4
# Rules, objects and flowtables all name their table first.
_TABLE, _NAME = 1, 2
_OBJ_TYPE, _OBJ_DATA, _OBJECT_COUNTER, _COUNTER_BYTES = 3, 4, 1, 1
_FLOWTABLE_USE = 4


class Nftables:
    """A table is named as `nft` names it: `inet fw4`. What cannot be read counts as absent."""

    def __init__(self) -> None:
        self._netlink = Netlink(NETFILTER)

    def counter_bytes(self, table: str, counter: str) -> int | None:
        request = _in_table(table) + pack(_NAME, counter.encode() + b"\0")
        request += pack(_OBJ_TYPE, _OBJECT_COUNTER.to_bytes(4))
        try:
            reply = self._netlink.get(_SUBSYSTEM | _GETOBJ, request)
        except OSError:
            return None
        return int.from_bytes(Attributes(reply[_NFGENMSG_BYTES:]).nested(_OBJ_DATA)[_COUNTER_BYTES])

    def rule_count(self, table: str) -> int:
        return len(self._dump(_GETRULE, _in_table(table)))

    def flowtables_in_use(self) -> list[str]:
        """Those that some rule adds flows to, each after its table."""
        families = {number: name for name, number in _FAMILIES.items()}
        found = []
        for message in self._dump(_GETFLOWTABLE, bytes(_NFGENMSG_BYTES)):
            each = Attributes(message[_NFGENMSG_BYTES:])
            if each.number(_FLOWTABLE_USE):
                found.append(f"{families.get(message[0])} {each.text(_TABLE)} {each.text(_NAME)}")
        return found

    def close(self) -> None:
        self._netlink.close()

    def _dump(self, kind: int, request: bytes) -> list[bytes]:
        try:
            return self._netlink.dump(_SUBSYSTEM | kind, request)
        except OSError:
            return []


def _in_table(table: str) -> bytes:
    family, name = table.split()
    return bytes((_FAMILIES[family], 0, 0, 0)) + pack(_TABLE, name.encode() + b"\0")
