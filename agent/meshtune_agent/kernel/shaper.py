"""Rate limits: an HTB class for each, on one IFB device that all the mesh interfaces feed.

One device means one limit however the traffic is split, and leaves each interface's own queue
alone. The lease's rules choose the class, so without a live agent everything passes unshaped.

Each class has two queues, one for small packets, and each is sure of half the rate. So a call does
not wait behind a download, or share its losses, even on a kernel without fq_codel.
"""

from collections.abc import Mapping, Sequence

from meshtune_agent.core.events import Limit
from meshtune_agent.kernel import links
from meshtune_agent.kernel.iproute import IpRoute
from meshtune_agent.kernel.lease import SHAPER_HANDLE, SMALL_CLASS, UPLOAD_CLASS, Lease
from meshtune_agent.kernel.nftables import Nftables
from meshtune_agent.kernel.qdiscs import Htb
from meshtune_agent.kernel.redirect import Indices, Redirect, tc
from meshtune_agent.netlink.client import Netlink

DEVICE = "meshtune-ifb"
_BURST_S, _LEAST_BURST_BYTES = 0.005, 3000
_FQ_CODEL_PACKETS = 512
# Any other queue holds this much time, which is about a round trip, and at least this many frames.
_QUEUE_S, _LEAST_QUEUE_FRAMES = 0.05, 3
# Ethernet's header, with a VLAN tag.
_USUAL_MTU, _HEADER_BYTES = 1500, 18
# Limits count payload, and HTB counts Ethernet frames.
_FRAMING = 1.042
# A limit's number is that of its class for large packets, and that queue's handle.
_DOWNLOAD_CLASSES = range(UPLOAD_CLASS + 1, SMALL_CLASS)
_PARENT_CLASS = 2 * SMALL_CLASS


class Shaper:
    """Calls raise OSError or HostError."""

    def __init__(
        self,
        interfaces: list[str],
        netlink: Netlink,
        nftables: Nftables,
        iproute: IpRoute,
        lease: Lease,
    ) -> None:
        self._names = interfaces
        self._netlink = netlink
        self._iproute = iproute
        self._lease = lease
        self._redirect = Redirect(DEVICE, netlink, nftables)
        # The interfaces that feed the device, and its classes. None: nothing is set up.
        self._attached: Indices = {}
        self._htb: Htb | None = None
        self._rates_mbps: dict[int, float] = {}
        self._fair_queue = True
        self._frame_bytes = 0

    async def limit(self, upload_mbps: float | None, downloads: Sequence[Limit]) -> None:
        if self._htb is None and not (upload_mbps or downloads):
            return
        if self._htb is None or self._attached != links.indices(self._names):
            self._htb = await self._set_up()
        classes = self._lease.classes
        if any(limit.prefixes not in classes for limit in downloads):
            kept = {each.prefixes: classes.get(each.prefixes, 0) for each in downloads}
            unused = (n for n in _DOWNLOAD_CLASSES if n not in kept.values())
            classes = {prefixes: number or next(unused) for prefixes, number in kept.items()}
            await self._lease.classify_downloads(classes)
        rates = {classes[limit.prefixes]: limit.mbps for limit in downloads}
        self._set_rates(self._htb, rates | ({UPLOAD_CLASS: upload_mbps} if upload_mbps else {}))

    def is_disturbed(self) -> bool:
        """Something else has removed a part. A new interface is no disturbance."""
        if self._htb is None or self._attached != links.indices(self._names):
            return False
        return not (
            any(device.name == DEVICE and device.up for device in links.devices())
            and self._htb.classes() == {each for n in self._rates_mbps for each in _classes(n)}
            and self._redirect.is_attached(self._attached)
        )

    async def remove(self) -> None:
        """Also what a killed agent has left."""
        index = links.indices([DEVICE]).get(DEVICE)
        was_set_up, self._htb = self._htb is not None, None
        if index or was_set_up:
            await self._redirect.detach()
        if index:
            await self._iproute.delete_link(index)

    async def _set_up(self) -> Htb:
        await self.remove()
        await self._iproute.add_ifb(DEVICE)
        await tc(f"qdisc replace dev {DEVICE} root handle {SHAPER_HANDLE}: htb")
        self._attached, self._rates_mbps = links.indices(self._names), {}
        mtus = [device.mtu for device in links.devices() if device.name in self._attached]
        self._frame_bytes = max([_USUAL_MTU, *mtus]) + _HEADER_BYTES
        await self._redirect.attach(self._attached)
        return Htb(self._netlink, links.indices([DEVICE]).get(DEVICE, 0), int(SHAPER_HANDLE, 16))

    def _set_rates(self, htb: Htb, rates_mbps: Mapping[int, float]) -> None:
        before, self._rates_mbps = self._rates_mbps, dict(rates_mbps)
        for number in before.keys() - rates_mbps.keys():
            for each in _classes(number):
                htb.delete(each)
        for number, mbps in rates_mbps.items() - before.items():
            large, small, parent = _classes(number)
            rate = max(round(mbps * 1e6 / 8 * _FRAMING), 1)
            burst_bytes = max(round(rate * _BURST_S), _LEAST_BURST_BYTES)
            htb.set_rate(parent, rate, burst_bytes)
            for leaf in (large, small):
                htb.set_rate(leaf, rate, burst_bytes, parent, share=0.5)
            queue_bytes = max(round(rate * _QUEUE_S), _LEAST_QUEUE_FRAMES * self._frame_bytes)
            htb.set_fifo(small, queue_bytes)
            if self._fair_queue and number not in before:
                try:
                    htb.set_fq_codel(large, _FQ_CODEL_PACKETS)
                except OSError:
                    self._fair_queue = False
            if not self._fair_queue:
                htb.set_segmenting_fifo(large, queue_bytes, self._frame_bytes)


def _classes(number: int) -> tuple[int, int, int]:
    """Of one limit: for large packets, for small ones, and their parent."""
    return number, number | SMALL_CLASS, number | _PARENT_CLASS
