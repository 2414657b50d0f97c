"""The fields that carry no value of the game's: tags and unused bits."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, Unpack

from dissectors.toolkit.common_rules import RESERVED_BITS
from dissectors.toolkit.fields.base import FieldOptions
from dissectors.toolkit.fields.integers import Names, UInt
from dissectors.toolkit.findings import Fault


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
        self.values = frozenset(value if isinstance(value, Collection) else [value])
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
        if binary and (self.optional or self.when):
            return "a Tag is always present; declare a message for each case"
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
