"""A pyroute2 socket for nl80211 that leaves attributes packed until they are asked for.

pyroute2's own nl80211 classes lack half of the commands that a mesh needs, and build an object for
every attribute of every station, which at one reading a second would be most of the agent's work.
"""

import asyncio
import os
from typing import Any

from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, genlmsg
from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.generic import AsyncGenericNetlinkSocket
from pyroute2.netlink.marshal import Marshal

from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.radio.driver import RadioError

_ANSWER_WITHIN_S = 5
_MESSAGE_HEADERS_BYTES = 20
_LAST_RESERVED_FAMILY = 16


class _Request(genlmsg):  # type: ignore[misc]
    fields = (*genlmsg.fields, ("attributes", "s"))


class _Marshal(Marshal):  # type: ignore[misc]
    def parse_one_message(
        self, key: int, flags: int, sequence: int, data: bytes, offset: int, length: int
    ) -> Any:
        if key <= _LAST_RESERVED_FAMILY:
            return super().parse_one_message(key, flags, sequence, data, offset, length)
        header = {"type": key, "flags": flags, "sequence_number": sequence, "error": None}
        body = data[offset + _MESSAGE_HEADERS_BYTES : offset + length]
        return {"header": header, "attributes": bytes(body)}


class _Socket(AsyncGenericNetlinkSocket):  # type: ignore[misc]
    marshal_class = _Marshal
    module_err_level = "debug"


class Nl80211Socket:
    def __init__(self) -> None:
        self._socket: _Socket | None = None
        # The kernel answers EBUSY to a dump that starts while another runs.
        self._turn = asyncio.Lock()

    async def dump(self, command: int, *attributes: bytes) -> list[Attributes]:
        return await self._request(command, NLM_F_DUMP, attributes)

    async def get(self, command: int, *attributes: bytes) -> Attributes:
        return (await self._request(command, 0, attributes))[0]

    async def do(self, command: int, *attributes: bytes) -> None:
        await self._request(command, NLM_F_ACK, attributes)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    async def _request(
        self, command: int, flags: int, attributes: tuple[bytes, ...]
    ) -> list[Attributes]:
        request = _Request()
        request.update(cmd=command, attributes=b"".join(attributes))
        async with self._turn:
            try:
                async with asyncio.timeout(_ANSWER_WITHIN_S):
                    return await self._exchange(request, NLM_F_REQUEST | flags)
            except BaseException as error:
                # Half a dump may be waiting in this socket, so the next request gets a new one.
                self.close()
                if isinstance(error, NetlinkError):
                    raise RadioError(f"nl80211: {os.strerror(abs(error.code))}") from None
                if isinstance(error, OSError):
                    raise RadioError(f"nl80211: {error.strerror or 'no answer'}") from None
                raise

    async def _exchange(self, request: _Request, flags: int) -> list[Attributes]:
        if self._socket is None:
            self._socket = _Socket()
            try:
                await self._socket.bind("nl80211", genlmsg)
            except NetlinkError:
                raise RadioError("this kernel has no nl80211: load a Wi-Fi driver") from None
        answers = await self._socket.nlm_request(request, self._socket.prid, flags)
        return [Attributes(answer.get("attributes") or b"") async for answer in answers]
