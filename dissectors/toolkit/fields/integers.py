"""Fields that hold whole numbers, of a fixed width or as varints."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, Unpack

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Mismatch, Values

Names = Mapping[int, str] | Sequence[str] | type[Enum]


def _by_value(names: Any) -> dict[Any, Any]:
    if isinstance(names, type) and issubclass(names, Enum):
        return {member.value: member.name.lower() for member in names}
    if isinstance(names, Mapping):
        return dict(names)
    # Anything else is kept for `mistake`, which knows the field's name.
    return dict(enumerate(names)) if isinstance(names, list | tuple) else {None: names}


class UInt(Field[int]):
    """An unsigned integer. `names` makes it an enum, and `range` (both ends in) limits what is accepted.

    An enum with no `range` accepts only its named values.
    """

    kind = "int"
    signed = False
    packs = True
    """Whether it has a fixed width, and so can share bytes with its neighbours."""

    def __init__(
        self,
        bits: int | None = None,
        *,
        range: tuple[int, int] | None = None,
        names: Names = (),
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(**options)
        self.bits = bits
        self.range = range
        self.names = _by_value(names)
        self.constrained = bool(range or names)
        if self.packs and bits in (16, 32, 64):
            self.alignment = bits // 8

    @property
    def capacity(self) -> tuple[int, int]:
        """The least and the greatest value that fit."""
        count = 1 << (self.bits or 64)
        return (-count // 2, count // 2 - 1) if self.signed else (0, count - 1)

    @property
    def known_size(self) -> int | None:
        return (self.bits or 0) // 8 if self.packs else None

    def number_of(self, name: str) -> int | None:
        return next((number for number, known in self.names.items() if known == name.lower()), None)

    def read(self, cursor: Cursor, earlier: Values) -> int:
        data = cursor.take((self.bits or 0) // 8)
        return int.from_bytes(data, self.byte_order(cursor.dialect), signed=self.signed)

    def write(self, value: int, dialect: Dialect) -> bytes:
        return value.to_bytes((self.bits or 0) // 8, self.byte_order(dialect), signed=self.signed)

    def coerce(self, value: Any) -> int:
        if isinstance(value, str) and self.names:
            if (number := self.number_of(value)) is None:
                raise self.refusal(value, f"it has no such name.{suggestion(value, self.names.values())}")
            return number
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, int):
            raise self.refusal(value, "it takes a whole number")
        low, high = self.capacity
        if not low <= value <= high:
            raise self.refusal(value, f"it holds {low} to {high}")
        return int(value)

    def accepts(self, value: int) -> bool:
        if self.range:
            return self.range[0] <= value <= self.range[1]
        return not self.names or value in self.names

    def accepted(self) -> str:
        if self.range:
            low, high = self.range
            return str(low) if low == high else f"{low} to {high}"
        return ", ".join(f"{number} ({name})" for number, name in self.names.items())

    def evidence(self) -> float:
        if not self.constrained:
            return 0.0
        count = self.range[1] - self.range[0] + 1 if self.range else len(self.names)
        return (self.bits or 8) - math.log2(count)

    def boundaries(self) -> list[int]:
        least, greatest = self.capacity
        low, high = self.range or ((min(self.names), max(self.names)) if self.names else self.capacity)
        edges = {least, greatest, low - 1, low, high, high + 1, -1, 0, 1}
        return sorted(value for value in edges if least <= value <= greatest)

    def describe(self) -> str:
        return f"{'int' if self.signed else 'uint'}{self.bits or ''}"

    def mistake(self, *, binary: bool) -> str | None:
        if self.bits is None and binary:
            return "it needs a width, such as bits=8"
        if self.bits is not None and not (isinstance(self.bits, int) and self.bits > 0):
            return f"bits is a positive whole number, not {self.bits!r}"
        if self.range is not None and not (isinstance(self.range, tuple) and len(self.range) == 2):
            return "range is a pair such as (0, 9), with both ends accepted"
        if not all(isinstance(key, int) and isinstance(name, str) for key, name in self.names.items()):
            return 'names is a list of words or an Enum, or maps numbers to words as in {1: "north"}'
        low, high = self.capacity
        for value in (*(self.range or ()), *self.names):
            if not (isinstance(value, int) and low <= value <= high):
                return f"{value} doesn't fit, as it holds {low} to {high}"
        if self.range and self.range[0] > self.range[1]:
            return "its range is empty"
        for name in self.names.values():
            if not (name.isidentifier() and name == name.lower()):
                return f"the name {name!r} isn't a lower-case word, so it couldn't be typed"
        return super().mistake(binary=binary)


class Int(UInt):
    """A signed integer in two's complement."""

    signed = True


def varint_bytes(value: int) -> bytes:
    groups = bytearray()
    while value >= 0x80:
        groups.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes((*groups, value))


class VarUInt(UInt):
    """An unsigned integer in groups of seven bits, lowest first, as in Protocol Buffers."""

    packs = False

    @property
    def _width(self) -> int:
        return self.bits or 64

    def read(self, cursor: Cursor, earlier: Values) -> int:
        value = 0
        for shift in range(0, self._width, 7):
            byte = cursor.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                if value >> self._width:
                    break
                return self._from_unsigned(value)
        raise Mismatch

    def write(self, value: int, dialect: Dialect) -> bytes:
        return varint_bytes(self._to_unsigned(value))

    def _from_unsigned(self, value: int) -> int:
        return value

    def _to_unsigned(self, value: int) -> int:
        return value

    def evidence(self) -> float:
        # Half of all bytes are a whole varint, so only the first byte's worth counts.
        count = self.range[1] - self.range[0] + 1 if self.range else len(self.names) or 256
        return max(0.0, 8 - math.log2(count))

    def describe(self) -> str:
        return f"var{super().describe()}"

    def mistake(self, *, binary: bool) -> str | None:
        return super().mistake(binary=False)


class VarInt(VarUInt):
    """A varint whose `bits` are two's complement, so that a negative value takes the most bytes."""

    signed = True

    def _from_unsigned(self, value: int) -> int:
        return value - (value >> (self._width - 1) << self._width)

    def _to_unsigned(self, value: int) -> int:
        return value & ((1 << self._width) - 1)


class ZigZag(VarUInt):
    """A signed varint that counts 0, -1, 1, -2, so that small values are short."""

    signed = True

    def _from_unsigned(self, value: int) -> int:
        return (value >> 1) ^ -(value & 1)

    def _to_unsigned(self, value: int) -> int:
        return 2 * value if value >= 0 else -2 * value - 1

    def describe(self) -> str:
        return "zigzag varint"


def integer_mistake(part: object, what: str) -> str | None:
    """What is wrong with a length or count that stands inside another field."""
    if not isinstance(part, UInt):
        return f"{what} is a field such as UInt(bits=8), not {shown(part)}"
    return whole_bytes_mistake(part, what)


def whole_bytes_mistake(part: Field[Any], what: str) -> str | None:
    """What is wrong with a field that stands inside another, where it can't share bytes."""
    if mistake := part.mistake(binary=True):
        return mistake
    if isinstance(part, UInt) and part.packs and (part.bits or 0) % 8:
        return f"{what} takes whole bytes, not {part.bits} bits"
    return None


def shown(part: object) -> str:
    """What stands where a field should, for an error."""
    if isinstance(part, type) and issubclass(part, Field):
        return f"the class {part.__name__}; add brackets"
    if isinstance(part, type):
        return f"the class {part.__name__}; fields nest in a subclass of Group"
    return part.describe() if isinstance(part, Field) else repr(part)
