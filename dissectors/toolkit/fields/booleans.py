"""The field that holds true or false."""

from __future__ import annotations

from typing import Any

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Cursor, Field, Values
from dissectors.toolkit.findings import Fault


class Bool(Field[bool]):
    """True or false. In a binary message it is one byte."""

    kind = "bool"
    known_size = 1

    def read(self, cursor: Cursor, earlier: Values) -> bool:
        byte = cursor.take(1)[0]
        if byte > 1:
            cursor.faults.append(Fault(self.rule, f"{self.name} is {byte}; expected 0 or 1", self.name))
        return bool(byte)

    def write(self, value: bool, dialect: Dialect) -> bytes:
        return bytes([value])

    def coerce(self, value: Any) -> bool:
        if not (isinstance(value, int) and value in (0, 1)):
            raise self.refusal(value, "it takes true or false")
        return bool(value)

    def boundaries(self) -> list[bool]:
        return [False, True]

    def mistake(self, *, binary: bool) -> str | None:
        if "bits" in self.unknown_options:
            return "a Bool is one byte; for another width, write UInt(bits=1)"
        return super().mistake(binary=binary)
