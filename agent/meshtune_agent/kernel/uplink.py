"""A gateway's uplink: its traffic, and pings to the addresses that the operator has named."""

import asyncio
import contextlib
import os
import socket
import struct
import time
from collections.abc import Sequence

import structlog

from meshtune_agent.config.schema import GatewayConfig
from meshtune_agent.core.model.readings import UplinkReading
from meshtune_agent.kernel.uplink_traffic import UplinkTraffic
from meshtune_agent.kernel.way_out import WayOut

_GAP_S = 0.5
_DOWN_AFTER_S = 2.2
_ECHO_REQUEST, _ECHO_REPLY = 8, 0
_log = structlog.get_logger()


class Uplink:
    def __init__(self, config: GatewayConfig | None, mesh_interfaces: Sequence[str]) -> None:
        self._way_out = WayOut(mesh_interfaces, config.interface) if config else None
        self._targets = [str(address) for address in config.probe] if config else []
        # The interface that the default route leaves the mesh by, at the last call of `works`.
        self.device: str | None = None
        self._answered_at = -_DOWN_AFTER_S
        self._all_given = bool(config and config.probe and config.uplink_mbps)
        self._traffic: UplinkTraffic | None = None
        self._warned = False

    def works(self) -> bool:
        self.device = self._way_out.device() if self._way_out else None
        answered = not self._targets or time.monotonic() - self._answered_at < _DOWN_AFTER_S
        return self.device is not None and answered

    def read(self) -> UplinkReading:
        """Call after `works`. Where there are addresses to ping, only they say that it is down."""
        if self._traffic and self._traffic.device != self.device:
            self.close()
        if self.device is None or self._all_given:
            return UplinkReading()
        try:
            self._traffic = self._traffic or UplinkTraffic(self.device)
            reading = self._traffic.read()
        except OSError as error:
            # An interface that has been down, or made anew as PPP's is, needs new sockets.
            if not (self._traffic or self._warned):
                self._warned = True
                _log.warning("uplink not watched", interface=self.device, cause=str(error))
            self.close()
            return UplinkReading()
        return reading._replace(asked=frozenset()) if self._targets else reading

    def close(self) -> None:
        if self._traffic:
            self._traffic.close()
        self._traffic = None

    async def probe(self) -> None:
        if not self._targets:
            return
        identity = os.getpid() & 0xFFFF
        # The one's complement sum of the only two words that are not zero.
        checksum = ~(((_ECHO_REQUEST << 8) + identity - 1) % 0xFFFF + 1) & 0xFFFF
        request = struct.pack("!BBHHH", _ECHO_REQUEST, 0, checksum, identity, 0)
        kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
        with socket.socket(socket.AF_INET, kind, socket.IPPROTO_ICMP) as sock:
            while True:
                for target in self._targets if self.device else ():
                    with contextlib.suppress(OSError):
                        device = (self.device or "").encode()
                        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device)
                        sock.sendto(request, (target, 0))
                await asyncio.sleep(_GAP_S)
                with contextlib.suppress(OSError):
                    while True:
                        packet, (source, _) = sock.recvfrom(128)
                        reply = packet[(packet[0] & 15) * 4 :]
                        ours = reply[:1] == bytes([_ECHO_REPLY]) and reply[4:6] == request[4:6]
                        if ours and source in self._targets:
                            self._answered_at = time.monotonic()
