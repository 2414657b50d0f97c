"""The field that holds a floating-point number."""

from __future__ import annotations

import math
import struct
from typing import Any, Unpack

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Values


class Float(Field[float]):
    """An IEEE 754 number of 16, 32 or 64 bits. If it is `finite`, NaN and the infinities are faults."""

    kind = "float"
    _FORMATS = {16: "e", 32: "f", 64: "d"}
    _LARGEST = {16: 65504.0, 32: 3.4028234663852886e38, 64: 1.7976931348623157e308}

    def __init__(
        self,
        bits: int = 64,
        *,
        range: tuple[float, float] | None = None,
        finite: bool = False,
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(**options)
        self.bits = bits
        self.range = range
        self.finite = finite
        self.alignment = bits // 8 if bits in self._FORMATS else 1

    @property
    def known_size(self) -> int:
        return self.bits // 8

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
        if self.range:
            return self.range[0] <= value <= self.range[1]
        return not self.finite or -math.inf < value < math.inf

    def accepted(self) -> str:
        return f"{self.range[0]:g} to {self.range[1]:g}" if self.range else "a finite number" * self.finite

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
            return f"a float has 16, 32 or 64 bits, not {self.bits!r}"
        match self.range:
            case tuple([int() | float() as low, int() | float() as high]):
                if low > high:
                    return "its range is empty"
            case other if other is not None:
                return "range is a pair such as (0.0, 1.0), with both ends accepted"
        return super().mistake(binary=binary)
