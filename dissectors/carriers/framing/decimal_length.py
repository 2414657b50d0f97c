"""A length in decimal digits, as many Python and Node games write it: `27        `, `00027` or `27#`."""

from __future__ import annotations

import re
from typing import Literal

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Cursor, Mismatch, Values
from dissectors.toolkit.fields.integers import UInt

MOST_DIGITS = 20
Padding = Literal["<", ">", "0", ""]
_FIRST = re.compile(rb"(?P<lead> {0,127})(?P<digits>\d{1,20})(?:(?P<end>[#:\n])|(?P<trail> {0,1023}))")


class DecimalLength(UInt):
    """It is padded to `width` as `format` would pad it, or else has the byte `end` after it."""

    packs = False

    def __init__(self, width: int = 0, padding: Padding = "", end: bytes = b"") -> None:
        super().__init__(32)
        self.width, self.padding, self.end = width, padding, end

    @classmethod
    def beginning(cls, data: bytes) -> DecimalLength | None:
        """The form of the length that these bytes begin with, if they do."""
        if not (match := _FIRST.match(data)):
            return None
        if match["end"]:
            return None if match["lead"] else cls(end=match["end"])
        return cls(match.end(), ">" if match["lead"] else "<" if match["trail"] else "0")

    def read(self, cursor: Cursor, earlier: Values) -> int:
        if self.end:
            text = b""
            while (byte := bytes(cursor.take(1))).isdigit() and len(text) < MOST_DIGITS:
                text += byte
            if byte != self.end:
                raise Mismatch
        else:
            text = bytes(cursor.take(self.width)).strip(b" ")
        if not text.isdigit() or len(text) > MOST_DIGITS:
            raise Mismatch
        return int(text)

    def write(self, value: int, dialect: Dialect) -> bytes:
        written = format(value, f"{self.padding}{self.width or ''}").encode() + self.end
        if self.width and len(written) > self.width:
            raise self.refusal(value, f"it has room for {self.width} digits")
        return written

    def describe(self) -> str:
        return "decimal length"
