"""The netlink client as the nl80211 backend uses it: opened on first use, raising RadioError."""

import contextlib
from collections.abc import Iterator

from meshtune_agent.netlink.attributes import Attributes
from meshtune_agent.netlink.generic import GenericNetlink
from meshtune_agent.radio.driver import RadioError


class Nl80211Socket:
    def __init__(self) -> None:
        self._client: GenericNetlink | None = None

    async def dump(self, command: int, *attributes: bytes) -> list[Attributes]:
        with self._opened() as client:
            return client.dump(command, *attributes)

    async def get(self, command: int, *attributes: bytes) -> Attributes:
        with self._opened() as client:
            return client.get(command, *attributes)

    async def do(self, command: int, *attributes: bytes) -> None:
        with self._opened() as client:
            client.do(command, *attributes)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    @contextlib.contextmanager
    def _opened(self) -> Iterator[GenericNetlink]:
        try:
            self._client = self._client or GenericNetlink("nl80211")
        except OSError:
            raise RadioError("this kernel has no nl80211: load a Wi-Fi driver") from None
        try:
            yield self._client
        except OSError as error:
            # A reloaded driver gives the family a new number, so the next request looks it up.
            self.close()
            raise RadioError(f"nl80211: {error.strerror}") from None
