"""Link-local UDP on the mesh interfaces."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable

from meshtune_agent.core.events import MAX_BACKLOG, Backlog, Datagram, SendDatagram
from meshtune_agent.core.wire.auth import MAX_FRAME_BYTES
from meshtune_agent.errors import HostError
from meshtune_agent.kernel.interfaces import Interfaces

# Network control, which Wi-Fi sends ahead of data.
TRAFFIC_CLASS = 0xC0
# Every IPv6 interface is in this group already, so no membership can be lost in a retune.
_ALL_NODES = "ff02::1"
_PACKET_INFO = struct.Struct("16sI")
_RECEIVE_BUFFER_BYTES = 2**20


class Datagrams:
    def __init__(
        self, port: int, interfaces: Interfaces, deliver: Callable[[Backlog], None]
    ) -> None:
        self._port = port
        self._interfaces = interfaces
        self._deliver = deliver
        self._socket = sock = socket.socket(
            socket.AF_INET6, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        )
        for option, value in (
            (socket.IPV6_V6ONLY, 1),
            (socket.IPV6_TCLASS, TRAFFIC_CLASS),
            (socket.IPV6_MULTICAST_LOOP, 0),
        ):
            sock.setsockopt(socket.IPPROTO_IPV6, option, value)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _RECEIVE_BUFFER_BYTES)
        try:
            sock.bind(("::", port))
        except OSError as error:
            sock.close()
            raise HostError(
                f"UDP port {port}: {error.strerror}; is an agent running already?"
            ) from None
        asyncio.get_running_loop().add_reader(sock, self.read)

    def send(self, action: SendDatagram) -> None:
        """A datagram that the kernel will not take is lost like any other."""
        if link := self._interfaces.links.get(action.interface):
            # The frame's MAC covers the source address, so the kernel must not choose another.
            source = _PACKET_INFO.pack(
                socket.inet_pton(socket.AF_INET6, link.address), link.ifindex
            )
            control = [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, source)]
            target = (action.address or _ALL_NODES, self._port, 0, link.ifindex)
            with contextlib.suppress(OSError):
                self._socket.sendmsg([action.data], control, 0, target)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def read(self) -> None:
        """Deliver what is waiting, if anything is."""
        waiting = []
        for _ in range(MAX_BACKLOG):
            try:
                data, (source, _, _, scope) = self._socket.recvfrom(MAX_FRAME_BYTES)
            except OSError:
                break
            # Only a link-local source has a scope.
            if interface := self._interfaces.by_index.get(scope):
                waiting.append(Datagram(interface, source.partition("%")[0], data))
        if waiting:
            self._deliver(Backlog(waiting))
