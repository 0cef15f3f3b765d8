"""Generic netlink, in which a family such as nl80211 is known by name."""

import struct

from meshtune_agent.netlink.attributes import Attributes, pack
from meshtune_agent.netlink.client import GENERIC, Netlink

# From linux/genetlink.h. The header holds a command and a version.
_HEADER = struct.Struct("BBxx")
_VERSION = 1
_GENL_ID_CTRL, _CTRL_CMD_GETFAMILY = 16, 3
_CTRL_ATTR_FAMILY_ID, _CTRL_ATTR_FAMILY_NAME = 1, 2


class GenericNetlink:
    """Every call raises OSError with the kernel's error number."""

    def __init__(self, family: str) -> None:
        """Raises FileNotFoundError if the kernel has no such family."""
        self._netlink = Netlink(GENERIC)
        name = pack(_CTRL_ATTR_FAMILY_NAME, family.encode() + b"\0")
        try:
            reply = self._netlink.get(_GENL_ID_CTRL, _request(_CTRL_CMD_GETFAMILY, name))
        except OSError:
            self.close()
            raise
        self._family_id = _attributes(reply).number(_CTRL_ATTR_FAMILY_ID) or 0

    def do(self, command: int, *attributes: bytes) -> None:
        self._netlink.do(self._family_id, _request(command, *attributes))

    def get(self, command: int, *attributes: bytes) -> Attributes:
        return _attributes(self._netlink.get(self._family_id, _request(command, *attributes)))

    def dump(self, command: int, *attributes: bytes) -> list[Attributes]:
        replies = self._netlink.dump(self._family_id, _request(command, *attributes))
        return [_attributes(reply) for reply in replies]

    def close(self) -> None:
        self._netlink.close()


def _request(command: int, *attributes: bytes) -> bytes:
    return _HEADER.pack(command, _VERSION) + b"".join(attributes)


def _attributes(reply: bytes) -> Attributes:
    return Attributes(reply[_HEADER.size :])
