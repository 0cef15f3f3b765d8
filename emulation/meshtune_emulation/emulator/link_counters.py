"""Reads the nftables set that counts each link's bytes.

Straight from netlink: the time that `nft` takes to start would blur every rate.
"""

from meshtune_agent.netlink.attributes import Attributes, each_attribute, pack
from meshtune_agent.netlink.client import NETFILTER, Netlink

_GET_ELEMENTS = 10 << 8 | 13
_NFGENMSG_BRIDGE = bytes((7, 0, 0, 0))
_LIST_TABLE, _LIST_SET, _LIST_ELEMENTS = 1, 2, 3
_ELEMENT_KEY, _ELEMENT_EXPRESSION = 1, 7
_KEY_VALUE, _EXPRESSION_DATA, _COUNTER_BYTES = 1, 2, 1
_NAME_BYTES = 16


class LinkCounters:
    def __init__(self, table: str, set_name: str) -> None:
        """The table is of the bridge family, and the set's keys are pairs of interface names."""
        names = pack(_LIST_TABLE, f"{table}\0".encode()) + pack(_LIST_SET, f"{set_name}\0".encode())
        self._request = _NFGENMSG_BRIDGE + names
        self._netlink = Netlink(NETFILTER)

    def read(self) -> dict[tuple[str, str], int]:
        counts = {}
        for message in self._netlink.dump(_GET_ELEMENTS, self._request):
            elements = Attributes(message[len(_NFGENMSG_BRIDGE) :]).get(_LIST_ELEMENTS, b"")
            for _, packed in each_attribute(elements):
                element = Attributes(packed)
                key = element.nested(_ELEMENT_KEY)[_KEY_VALUE]
                counter = element.nested(_ELEMENT_EXPRESSION).nested(_EXPRESSION_DATA)
                ends = _name(key[:_NAME_BYTES]), _name(key[_NAME_BYTES:])
                counts[ends] = int.from_bytes(counter[_COUNTER_BYTES])
        return counts


def _name(padded: bytes) -> str:
    return padded.partition(b"\0")[0].decode()
