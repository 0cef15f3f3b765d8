"""Reads and sets queues and HTB classes without the cost of running `tc`. Calls raise OSError."""

import struct

from meshtune_agent.netlink.attributes import Attributes, nest, pack
from meshtune_agent.netlink.client import CREATE_OR_REPLACE, Netlink

_NEW_QDISC, _NEW_CLASS, _DELETE_CLASS = 36, 40, 41
_GET_QDISC, _GET_CLASS, _GET_FILTER = 38, 42, 46
_KIND, _OPTIONS, _STATS = 1, 2, 3
_ROOT, _DROPS = 0xFFFFFFFF, struct.Struct("=12xI")
_HTB_PARAMETERS, _HTB_RATE64, _HTB_CEIL64 = 1, 6, 7
_FQ_CODEL_LIMIT = 2
_TBF_PARAMETERS, _TBF_RATE64, _TBF_BURST = 1, 4, 6
# No peak rate, and the limit in bytes.
_TBF_REST = struct.Struct("=12xI8x")
_UNLIMITED_BYTES_PER_S = 10**12
# Interface, handle and parent.
_TCMSG = struct.Struct("=4xiII4x")
# The link layer, and bytes a second. Naming the link layer spares a table of rates.
_RATESPEC, _ETHERNET = struct.Struct("=xB6xI"), 1
# Both bursts, in ticks, and the quantum.
_BURSTS = struct.Struct("=III8x")
_TICK_S = 64e-9
_QUANTUM_BYTES = 1514
_MOST = 2**32 - 1
# Where an `ingress` or a `clsact` qdisc sits, and the two sides of the latter.
_FILTER_HOLDER, _INGRESS, _EGRESS = 0xFFFFFFF1, 0xFFFFFFF2, 0xFFFFFFF3
# A filter's preference is the upper half of the word that follows its parent.
_FILTER_INFO = struct.Struct("=16xI")


def filter_holders(netlink: Netlink) -> dict[int, str]:
    """By interface, `ingress` or `clsact`. None has both."""
    holders = {}
    for message in netlink.dump(_GET_QDISC, bytes(_TCMSG.size)):
        ifindex, _, parent = _TCMSG.unpack_from(message)
        kind = Attributes(message[_TCMSG.size :]).text(_KIND)
        if parent == _FILTER_HOLDER and kind in ("ingress", "clsact"):
            holders[ifindex] = kind
    return holders


def drops(netlink: Netlink, ifindex: int) -> int:
    """How many packets the interface's queue has dropped."""
    for message in netlink.dump(_GET_QDISC, bytes(_TCMSG.size)):
        if _TCMSG.unpack_from(message)[::2] == (ifindex, _ROOT):
            return int(_DROPS.unpack_from(Attributes(message[_TCMSG.size :])[_STATS])[0])
    return 0


def egress_preferences(netlink: Netlink, ifindex: int) -> set[int]:
    """An `ingress` qdisc has one side, and answers for that."""
    filters = netlink.dump(_GET_FILTER, _TCMSG.pack(ifindex, 0, _EGRESS))
    return {_FILTER_INFO.unpack_from(message)[0] >> 16 for message in filters}


def has_filters(netlink: Netlink, ifindex: int) -> bool:
    sides = (_TCMSG.pack(ifindex, 0, side) for side in (_INGRESS, _EGRESS))
    return any(netlink.dump(_GET_FILTER, side) for side in sides)


class Htb:
    """The classes of one HTB qdisc, by number."""

    def __init__(self, netlink: Netlink, ifindex: int, major: int) -> None:
        self._netlink = netlink
        self._ifindex = ifindex
        self._qdisc = major << 16

    def classes(self) -> set[int] | None:
        """None if the qdisc has gone."""
        places = map(_TCMSG.unpack_from, self._netlink.dump(_GET_QDISC, bytes(_TCMSG.size)))
        if (self._ifindex, self._qdisc) not in {(ifindex, handle) for ifindex, handle, _ in places}:
            return None
        found = self._netlink.dump(_GET_CLASS, _TCMSG.pack(self._ifindex, 0, self._qdisc))
        return {handle & 0xFFFF for _, handle, _ in map(_TCMSG.unpack_from, found)}

    def set_rate(
        self, number: int, bytes_per_s: int, burst_bytes: int, parent: int = 0, share: float = 1.0
    ) -> None:
        """Makes the class if it is new. It is sure of `share` of its rate, and borrows the rest."""
        sure, most = rates = max(round(share * bytes_per_s), 1), bytes_per_s
        specs = b"".join(_RATESPEC.pack(_ETHERNET, min(rate, _MOST)) for rate in rates)
        ticks = (min(round(burst_bytes / rate / _TICK_S), _MOST) for rate in rates)
        options = nest(
            _OPTIONS,
            pack(_HTB_PARAMETERS, specs + _BURSTS.pack(*ticks, _QUANTUM_BYTES)),
            pack(_HTB_RATE64, sure, "Q"),
            pack(_HTB_CEIL64, most, "Q"),
        )
        request = _TCMSG.pack(self._ifindex, self._qdisc | number, self._qdisc | parent)
        request += pack(_KIND, b"htb\0") + options
        self._netlink.do(_NEW_CLASS, request, CREATE_OR_REPLACE)

    def delete(self, number: int) -> None:
        self._netlink.do(_DELETE_CLASS, _TCMSG.pack(self._ifindex, self._qdisc | number, 0))

    def set_fifo(self, number: int, limit_bytes: int) -> None:
        self._set_queue(number, b"bfifo\0", pack(_OPTIONS, min(limit_bytes, _MOST)))

    def set_segmenting_fifo(self, number: int, limit_bytes: int, frame_bytes: int) -> None:
        """Offloading merges packets into up to 64 KiB, which a short queue would never admit.

        A token bucket cuts up what is larger than its burst. This one has no other effect.
        """
        parameters = _RATESPEC.pack(_ETHERNET, _MOST) + _TBF_REST.pack(min(limit_bytes, _MOST))
        options = nest(
            _OPTIONS,
            pack(_TBF_PARAMETERS, parameters),
            pack(_TBF_RATE64, _UNLIMITED_BYTES_PER_S, "Q"),
            pack(_TBF_BURST, frame_bytes),
        )
        self._set_queue(number, b"tbf\0", options)

    def set_fq_codel(self, number: int, limit_packets: int) -> None:
        self._set_queue(number, b"fq_codel\0", nest(_OPTIONS, pack(_FQ_CODEL_LIMIT, limit_packets)))

    def _set_queue(self, number: int, kind: bytes, options: bytes) -> None:
        """The queue's handle is its class's number, so setting it again keeps what it holds."""
        place = _TCMSG.pack(self._ifindex, number << 16, self._qdisc | number)
        self._netlink.do(_NEW_QDISC, place + pack(_KIND, kind) + options, CREATE_OR_REPLACE)
