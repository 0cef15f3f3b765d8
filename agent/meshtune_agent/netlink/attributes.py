"""Netlink attributes, packed and unpacked."""

import struct
import sys
from collections.abc import Iterator

_ATTRIBUTE_HEADER = struct.Struct("HH")
_TYPE_BITS = 0x3FFF
_NESTED = 0x8000


def pack(kind: int, value: bytes | int = b"", c_type: str = "I") -> bytes:
    data = struct.pack(c_type, value) if isinstance(value, int) else value
    return _ATTRIBUTE_HEADER.pack(4 + len(data), kind) + data + bytes(-len(data) % 4)


def nest(kind: int, *attributes: bytes) -> bytes:
    return pack(kind | _NESTED, b"".join(attributes))


def each_attribute(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset + 4 <= len(data):
        length, kind = _ATTRIBUTE_HEADER.unpack_from(data, offset)
        if length < 4:
            break
        yield kind & _TYPE_BITS, data[offset + 4 : offset + length]
        offset += (length + 3) & ~3


class Attributes(dict[int, bytes]):
    def __init__(self, data: bytes = b"") -> None:
        super().__init__(each_attribute(data))

    def number(self, *kinds: int, signed: bool = False) -> int | None:
        """The first of these attributes that is present."""
        for kind in kinds:
            if kind in self:
                return int.from_bytes(self[kind], sys.byteorder, signed=signed)
        return None

    def text(self, kind: int) -> str:
        return self.get(kind, b"").partition(b"\0")[0].decode(errors="replace")

    def nested(self, kind: int) -> "Attributes":
        return Attributes(self.get(kind, b""))

    def each(self, kind: int) -> Iterator["Attributes"]:
        return map(Attributes, self.nested(kind).values())
