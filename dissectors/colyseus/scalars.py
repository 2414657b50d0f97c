"""The plain values of @colyseus/schema. Its `number` and `string` have MessagePack's first bytes, but what
follows those is little-endian."""

from __future__ import annotations

import math
import struct
from typing import Any, NamedTuple

from dissectors.toolkit import EncodeError, Malformed, brief

_CODES = {
    "int8": "b",
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "bigint64": "q",
    "float32": "f",
    "float64": "d",
}
_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q", "biguint64": "Q", "boolean": "?"}
_FIXED = {name: struct.Struct(f"<{code}") for name, code in _CODES.items()}
_NUMBERS = {0xCC: "uint8", 0xCD: "uint16", 0xCE: "uint32", 0xD0: "int8", 0xD1: "int16", 0xD2: "int32"}
_NUMBERS |= {0xCB: "float64", 0xCA: "float32", 0xCF: "uint64", 0xD3: "int64"}
"""The number types are in the order in which a writer tries them."""
_LENGTHS = {0xD9: "uint8", 0xDA: "uint16", 0xDB: "uint32"}
_SHORT_TEXT = range(0xA0, 0xC0)
NAMES = frozenset([*_FIXED, "number", "string"])


class Quantized(NamedTuple):
    """A float within a range, sent as a whole number of steps."""

    low: float
    high: float
    bits: int
    wraps: bool

    @property
    def steps(self) -> int:
        # A range around zero has an even number of them, so that zero is exact.
        return (1 << self.bits) - (0 if self.wraps else 2 if self.low == -self.high else 1)


Scalar = str | Quantized


class SchemaCursor:
    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    @property
    def is_over(self) -> bool:
        return self.position >= len(self.data)

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if self.position > len(self.data):
            raise Malformed("the message ends in the middle of a value")
        return self.data[start : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def skip(self, byte: int) -> bool:
        """Take this byte if it is the next."""
        is_next = not self.is_over and self.data[self.position] == byte
        self.position += is_next
        return is_next

    def read(self, type: Scalar) -> Any:
        if isinstance(type, Quantized):
            return type.low + self.read(f"uint{type.bits}") / type.steps * (type.high - type.low)
        if fixed := _FIXED.get(type):
            return fixed.unpack(self.take(fixed.size))[0]
        first = self.byte()
        if type == "string" and (first in _SHORT_TEXT or first in _LENGTHS):
            size = self.read(_LENGTHS[first]) if first in _LENGTHS else first - _SHORT_TEXT.start
            return self.take(size).decode(errors="replace")
        if type == "number" and (first < 0x80 or first >= 0xE0):
            return first if first < 0x80 else first - 256
        if type == "number" and first in _NUMBERS:
            return self.read(_NUMBERS[first])
        raise Malformed(f"no {type} begins with {first:02x}")

    def count(self) -> int:
        """A number that is a length, an index or an id."""
        value = self.read("number")
        if not (isinstance(value, int) and value >= 0):
            raise Malformed(f"{value} stands where a length, an index or an id should")
        return value

    def name(self) -> str | int | float:
        """A message's type, which may be a number."""
        first = self.data[self.position : self.position + 1]
        is_text = bool(first) and (first[0] in _SHORT_TEXT or first[0] in _LENGTHS)
        return self.read("string" if is_text else "number")  # type: ignore[no-any-return]


def write(type: Scalar, value: Any) -> bytes:
    wanted = str if type == "string" else bool if type == "boolean" else int | float
    if not isinstance(value, wanted):
        raise EncodeError(f"{brief(value)} is no {type if isinstance(type, str) else 'number'}")
    try:
        return _written(type, value)
    except (struct.error, OverflowError, ValueError, StopIteration):
        raise EncodeError(f"{brief(value)} doesn't fit in the schema's {type}") from None


def _written(type: Scalar, value: Any) -> bytes:
    if isinstance(type, Quantized):
        step = math.floor((value - type.low) / (type.high - type.low) * type.steps + 0.5)
        if not (type.wraps or type.low <= value <= type.high):
            raise ValueError
        return _written(f"uint{type.bits}", step % type.steps if type.wraps else step)
    if type == "string":
        data: bytes = value.encode()
        return (bytes([_SHORT_TEXT[len(data)]]) if len(data) < 32 else _tagged(_LENGTHS, len(data))) + data
    if isinstance(value, float) and value.is_integer() and "float" not in type:
        value = int(value)
    if type == "number":
        return (
            bytes([value % 256])
            if isinstance(value, int) and -32 <= value < 128
            else _tagged(_NUMBERS, value)
        )
    return _FIXED[type].pack(value)


def _tagged(types: dict[int, str], value: float) -> bytes:
    for first, type in types.items():
        try:
            return bytes([first]) + _FIXED[type].pack(value)
        except struct.error:
            continue
    raise ValueError
