"""Fields that hold numbers, and the fixed bits around them."""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Unpack

from dissectors.toolkit.common_rules import RESERVED_BITS
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.fields import Cursor, Field, FieldOptions, Mismatch, Values
from dissectors.toolkit.findings import Fault

Names = Mapping[int, str] | Sequence[str]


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
        self.names = dict(names if isinstance(names, Mapping) else enumerate(names))
        self.constrained = bool(range or names)
        if self.packs and bits in (16, 32, 64):
            self.alignment = bits // 8

    @property
    def capacity(self) -> tuple[int, int]:
        """The least and the greatest value that fit."""
        count = 1 << (self.bits or 64)
        return (-count // 2, count // 2 - 1) if self.signed else (0, count - 1)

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
            return 'names is a list of words, or maps numbers to words as in {1: "north"}'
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
        rest = self._to_unsigned(value)
        groups = bytearray()
        while rest >= 0x80:
            groups.append(rest & 0x7F | 0x80)
            rest >>= 7
        return bytes((*groups, rest))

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


class Tag(UInt):
    """The value that says which message this is: a number, or magic bytes.

    A tag with several values, such as `range(2, 32)`, also carries meaning and shows as a field.
    """

    def __init__(
        self,
        value: int | bytes | Collection[int],
        bits: int = 8,
        *,
        names: Names = (),
        **options: Unpack[FieldOptions],
    ) -> None:
        self.magic = value if isinstance(value, bytes) and len(value) > 1 else b""
        if isinstance(value, bytes):
            bits, value = 8 * len(value), int.from_bytes(value)
            options["order"] = "big"
        if isinstance(value, int):
            options["default"] = value
        super().__init__(bits, names=names, **options)
        self.values = frozenset([value] if isinstance(value, int) else value)
        self.visible = len(self.values) > 1
        self.constrained = False

    def coerce(self, value: Any) -> int:
        number = super().coerce(value)
        if number not in self.values:
            raise self.refusal(value, f"it is {self.accepted()} in this type of message")
        return number

    def accepts(self, value: int) -> bool:
        return value in self.values

    def checks_values(self) -> bool:
        return False

    def accepted(self) -> str:
        low, high = min(self.values), max(self.values)
        if high - low + 1 == len(self.values) > 1:
            return f"{low} to {high}"
        return ", ".join(map(str, sorted(self.values)))

    def evidence(self) -> float:
        return (self.bits or 8) - math.log2(len(self.values))

    def boundaries(self) -> list[int]:
        return sorted({min(self.values), max(self.values)})

    def mistake(self, *, binary: bool) -> str | None:
        if mistake := super().mistake(binary=binary):
            return mistake
        if not all(isinstance(value, int) for value in self.values):
            return 'a Tag is a number or bytes, such as Tag(b"GO"); in CBOR or JSON, text is a TextTag'
        if not self.values or min(self.values) < 0 or max(self.values) > self.capacity[1]:
            return f"its value doesn't fit in {self.bits} bits"
        return None


class Padding(UInt):
    """Bits that may hold anything. With no width, it fills up the byte."""

    visible = False

    def __init__(self, bits: int | None = None, **options: Unpack[FieldOptions]) -> None:
        options["default"] = 0
        super().__init__(bits, **options)
        self.alignment = 1

    def describe(self) -> str:
        return "padding"

    def mistake(self, *, binary: bool) -> str | None:
        return super().mistake(binary=False)


class Reserved(Padding):
    """Bits that must be zero. With no width, it fills up the byte."""

    def __init__(self, bits: int | None = None, **options: Unpack[FieldOptions]) -> None:
        options.setdefault("rule", RESERVED_BITS)
        super().__init__(bits, **options)
        self.constrained = True

    def accepts(self, value: int) -> bool:
        return value == 0

    def accepted(self) -> str:
        return "0"

    def fault(self, value: int) -> Fault:
        return Fault(self.rule, f"{self.name} is 0b{value:0{self.bits}b}; expected all zero", self.name)

    def evidence(self) -> float:
        return float(self.bits or 0)

    def describe(self) -> str:
        return "reserved"


class Float(Field[float]):
    """An IEEE 754 number of 16, 32 or 64 bits."""

    kind = "float"
    _FORMATS = {16: "e", 32: "f", 64: "d"}
    _LARGEST = {16: 65504.0, 32: 3.4028234663852886e38, 64: 1.7976931348623157e308}

    def __init__(
        self, bits: int = 64, *, range: tuple[float, float] | None = None, **options: Unpack[FieldOptions]
    ) -> None:
        super().__init__(**options)
        self.bits = bits
        self.range = range
        self.alignment = bits // 8

    def _format(self, dialect: Dialect) -> str:
        return (">" if self.byte_order(dialect) == "big" else "<") + self._FORMATS[self.bits]

    def read(self, cursor: Cursor, earlier: Values) -> float:
        return float(struct.unpack(self._format(cursor.dialect), cursor.take(self.bits // 8))[0])

    def write(self, value: float, dialect: Dialect) -> bytes:
        return struct.pack(self._format(dialect), value)

    def coerce(self, value: Any) -> float:
        if not isinstance(value, int | float):
            raise self.refusal(value, "it takes a number")
        if self._LARGEST[self.bits] < abs(value) != math.inf:
            raise self.refusal(value, f"it is too large for {self.bits} bits")
        return float(value)

    def shortest(self, value: float) -> float:
        """The number with the fewest digits that this field writes as the same bits: 1.1 for 1.100000024."""
        if self.bits == 64 or not abs(value) < self._LARGEST[self.bits] / 2:
            return value
        form = self._FORMATS[self.bits]
        rounded = (float(f"{value:.{digits}g}") for digits in range(1, 10))
        same = (one for one in rounded if struct.unpack(form, struct.pack(form, one))[0] == value)
        return next(same, value)

    def accepts(self, value: float) -> bool:
        return not self.range or self.range[0] <= value <= self.range[1]

    def accepted(self) -> str:
        return f"{self.range[0]:g} to {self.range[1]:g}" if self.range else ""

    def evidence(self) -> float:
        return 1.0 if self.range else 0.0

    def boundaries(self) -> list[float]:
        largest = self._LARGEST[self.bits]
        low, high = self.range or (-1.0, 1.0)
        step = (high - low) / 1000
        return [-math.inf, -largest, low - step, low, high, high + step, largest, math.inf, math.nan]

    def describe(self) -> str:
        return f"float{self.bits}"

    def mistake(self, *, binary: bool) -> str | None:
        if self.bits not in self._FORMATS:
            return f"a float has 16, 32 or 64 bits, not {self.bits}"
        if self.range is not None and not (isinstance(self.range, tuple) and len(self.range) == 2):
            return "range is a pair such as (0.0, 1.0), with both ends accepted"
        return super().mistake(binary=binary)


class Length(Field[int]):
    """A length prefix, filled in for you. It counts the bytes after it, or with `whole` all of them."""

    kind = "int"
    visible = False

    def __init__(self, form: UInt, *, whole: bool = False, **options: Unpack[FieldOptions]) -> None:
        super().__init__(**options)
        self.form = form
        self.whole = whole
        self.alignment = getattr(form, "alignment", 1)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        if isinstance(self.form, Field):
            self.form.name = name

    def read(self, cursor: Cursor, earlier: Values) -> int:
        return self.form.read(cursor, earlier)

    def write(self, value: int, dialect: Dialect) -> bytes:
        return self.form.write(self.form.coerce(value), dialect)

    def evidence(self) -> float:
        return float(self.form.bits or 8) if self.form.packs else 8.0

    def describe(self) -> str:
        return f"length ({self.form.describe()})"

    def mistake(self, *, binary: bool) -> str | None:
        return whole_bytes_mistake(self.form, "its form") or super().mistake(binary=binary)


def whole_bytes_mistake(part: object, what: str) -> str | None:
    """What is wrong with a field that stands inside another, where it can't share bytes."""
    if not isinstance(part, Field):
        return f"{what} is a field such as UInt(bits=8), not {part!r}"
    if isinstance(part, UInt) and part.packs and (part.bits or 0) % 8:
        return f"{what} takes whole bytes, not {part.bits} bits"
    return part.mistake(binary=True)
