"""Fields that hold text or bytes."""

from __future__ import annotations

import math
from typing import Any, TypeVar, Unpack

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Incomplete, Values
from dissectors.toolkit.fields.integers import UInt, integer_mistake
from dissectors.toolkit.findings import Fault

S = TypeVar("S", str, bytes)


class _String(Field[S]):
    """A run of bytes whose extent is a fixed `size`, a `length` prefix, an earlier field named by
    `length`, an `end` delimiter or, with none of these, the rest of the message.

    With both a length and an `end`, the length includes the delimiter. `scale` is how many bytes each
    unit of the length stands for: 2 if it counts UTF-16 characters, and 1/8 if it counts bits.
    """

    pad = b"\0"
    encoding = "utf-8"

    def __init__(
        self,
        *,
        size: int | None = None,
        length: UInt | str | None = None,
        end: bytes | None = None,
        scale: float = 1,
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(**options)
        self.size = size
        self.length = length
        self.end = end
        self.scale = scale

    @property
    def takes_rest(self) -> bool:
        return self.size is None and self.length is None and self.end is None

    @property
    def known_size(self) -> int | None:
        return self.size

    def count_of(self, value: S) -> int:
        return self._count(value if isinstance(value, bytes) else value.encode(self.encoding))

    def _count(self, data: bytes) -> int:
        return math.ceil((len(data) + len(self.end or b"")) / self.scale)

    def _read_bytes(self, cursor: Cursor, earlier: Values) -> bytes:
        if self.size is not None:
            return cursor.take(self.size)
        if (length := self.length) is not None:
            count = earlier.get(length, 0) if isinstance(length, str) else length.read(cursor, earlier)
            data = cursor.take(count if self.scale == 1 else math.ceil(count * self.scale))
            if self.end and data and not data.endswith(self.end):
                cursor.faults.append(
                    Fault(self.rule, f"{self.name} lacks its end, hex:{self.end.hex()}", self.name)
                )
            return data.removesuffix(self.end or b"")
        if self.end is None:
            return cursor.take(cursor.end - cursor.position)
        found = self._find_end(cursor.data, cursor.position, cursor.end)
        if found < 0:
            raise Incomplete(cursor.end + 1)
        return cursor.take(found - cursor.position + len(self.end))[: -len(self.end)]

    def _find_end(self, data: bytes, start: int, stop: int) -> int:
        assert self.end
        found = data.find(self.end, start, stop)
        # The NUL that ends wide text starts on a character, not in the middle of one.
        while found >= 0 and not any(self.end) and (found - start) % len(self.end):
            found = data.find(self.end, found + 1, stop)
        return found

    def _write_bytes(self, data: bytes, dialect: Dialect) -> bytes:
        if self.size is not None:
            return data.ljust(self.size, self.pad)
        prefix = self.length.write(self._count(data), dialect) if isinstance(self.length, UInt) else b""
        return prefix + data + (self.end or b"")

    def _check_fit(self, value: S, data: bytes) -> None:
        room = self.size
        if isinstance(self.length, UInt):
            most = self.length.capacity[1]
            room = (most if self.scale == 1 else int(most * self.scale)) - len(self.end or b"")
        if self.scale > 1 and (len(data) + len(self.end or b"")) % self.scale:
            raise self.refusal(value, f"its length counts {self.scale} bytes at a time")
        if room is not None and len(data) > room:
            raise self.refusal(value, f"it holds {room} bytes, not {len(data)}")
        if (
            self.end
            and not self.length
            and self._find_end(data + self.end, 0, len(data) + len(self.end)) < len(data)
        ):
            raise self.refusal(value, "it contains the delimiter that ends the field")

    def describe(self) -> str:
        if self.size is not None:
            return f"{self.kind}[{self.size}]"
        if self.length is not None:
            return f"{self.kind}[{self.length if isinstance(self.length, str) else self.length.describe()}]"
        return f"{self.kind} up to hex:{self.end.hex()}" if self.end else self.kind

    def mistake(self, *, binary: bool) -> str | None:
        if self.size is not None and not (self.length is None and self.end is None):
            return "give one of size, length and end"
        if not (isinstance(self.scale, int | float) and self.scale > 0):
            return f"scale is the number of bytes in each unit of the length, not {self.scale!r}"
        if self.size is not None and not (isinstance(self.size, int) and self.size > 0):
            return f"size is a positive number of bytes, not {self.size!r}"
        if self.end is not None and not (isinstance(self.end, bytes) and self.end):
            return 'end is bytes, such as b"\\0"'
        if isinstance(self.length, int):
            return f"for a fixed number of bytes, write size={self.length}"
        if not isinstance(self.length, str | None) and (
            mistake := integer_mistake(self.length, "its length")
        ):
            return mistake
        return super().mistake(binary=binary)


class Bytes(_String[bytes]):
    """Bytes with no further structure."""

    kind = "bytes"

    def read(self, cursor: Cursor, earlier: Values) -> bytes:
        return self._read_bytes(cursor, earlier)

    def write(self, value: bytes, dialect: Dialect) -> bytes:
        return self._write_bytes(value, dialect)

    def coerce(self, value: Any) -> bytes:
        if not isinstance(value, bytes):
            raise self.refusal(value, "it takes bytes, written like hex:a0")
        if self.size not in (None, len(value)):
            raise self.refusal(value, f"it holds exactly {self.size} bytes")
        self._check_fit(value, value)
        return value

    def boundaries(self) -> list[bytes]:
        return [bytes(self.size), b"\xff" * self.size] if self.size else [b"", b"\xff", b"\xff" * 255]


class Text(_String[str]):
    """Text, in UTF-8 unless told otherwise. A fixed `size` is filled with `pad`, and a NUL ends it."""

    kind = "text"

    def __init__(
        self,
        *,
        size: int | None = None,
        length: UInt | str | None = None,
        end: bytes | None = None,
        scale: float = 1,
        pad: bytes = b"\0",
        encoding: str = "utf-8",
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(size=size, length=length, end=end, scale=scale, **options)
        self.pad = pad
        self.encoding = encoding

    def read(self, cursor: Cursor, earlier: Values) -> str:
        data = self._read_bytes(cursor, earlier)
        if self.size is not None:
            data = data if self.pad == b"\0" else data.rstrip(self.pad)
            return data.decode(self.encoding, "replace").partition("\0")[0]
        try:
            return data.decode(self.encoding)
        except UnicodeError:
            cursor.faults.append(Fault(self.rule, f"{self.name} isn't valid {self.encoding}", self.name))
            return data.decode(self.encoding, "replace")

    def write(self, value: str, dialect: Dialect) -> bytes:
        return self._write_bytes(value.encode(self.encoding), dialect)

    def coerce(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self.refusal(value, 'it takes text, in "quotes"')
        try:
            data = value.encode(self.encoding)
        except UnicodeError:
            raise self.refusal(value, f"it can't be written in {self.encoding}") from None
        if self.size is not None and "\0" in value:
            raise self.refusal(value, "a NUL would end the field")
        self._check_fit(value, data)
        return value

    def boundaries(self) -> list[str]:
        return ["", "%s%n", "A" * (self.size or 255)]

    def mistake(self, *, binary: bool) -> str | None:
        if not (isinstance(self.pad, bytes) and len(self.pad) == 1):
            return 'pad is one byte, such as b" "'
        try:
            "".encode(self.encoding)
        except LookupError:
            return f"there is no encoding {self.encoding!r}"
        return super().mistake(binary=binary)
