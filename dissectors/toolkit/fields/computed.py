"""Fields that are worked out from a message's other bytes: its length and its checksum."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, Unpack

from dissectors.toolkit.common_rules import CHECKSUM
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, suggestion
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Values, brief
from dissectors.toolkit.fields.checksums import CHECKSUMS
from dissectors.toolkit.fields.integers import UInt, integer_mistake
from dissectors.toolkit.findings import Fault
from dissectors.toolkit.overrides import takes


class Computed(Field[int]):
    """An integer, written as `form`, that the layout fills in."""

    kind = "int"
    visible = False

    def __init__(self, form: UInt, **options: Unpack[FieldOptions]) -> None:
        super().__init__(**options)
        self.form = form
        if isinstance(form, UInt):
            self.alignment = form.alignment
            form.order = form.order or self.order

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        if isinstance(self.form, Field):
            self.form.name = name

    @property
    def known_size(self) -> int | None:
        return self.form.known_size

    def read(self, cursor: Cursor, earlier: Values) -> int:
        return self.form.read(cursor, earlier)

    def write(self, value: int, dialect: Dialect) -> bytes:
        return self.form.write(self.form.coerce(value), dialect)

    def evidence(self) -> float:
        return float(self.form.bits or 8) if self.form.packs else 8.0

    def describe(self) -> str:
        return f"{super().describe()} ({self.form.describe()})"

    def mistake(self, *, binary: bool) -> str | None:
        return integer_mistake(self.form, "its form") or super().mistake(binary=binary)


class Length(Computed):
    """A count of the bytes after it, or with `whole` of all the message's, with `plus` added."""

    def __init__(
        self, form: UInt, *, whole: bool = False, plus: int = 0, **options: Unpack[FieldOptions]
    ) -> None:
        super().__init__(form, **options)
        self.whole = whole
        self.plus = plus

    def mistake(self, *, binary: bool) -> str | None:
        if not isinstance(self.plus, int):
            return f"plus is a number of bytes, not {self.plus!r}"
        return super().mistake(binary=binary)


class Checksum(Computed):
    """The low bits of `function` of the bytes before it, after it, or of all with zeros in its own place.

    The function may be the name of a usual one, such as "crc32". It leaves out the first `skip` bytes.
    """

    def __init__(
        self,
        form: UInt,
        function: Callable[[bytes], int] | str,
        *,
        covers: Literal["before", "after", "whole"] = "before",
        skip: int = 0,
        **options: Unpack[FieldOptions],
    ) -> None:
        options.setdefault("rule", CHECKSUM)
        super().__init__(form, **options)
        known = CHECKSUMS.get(function) if isinstance(function, str) else None
        self.function: Any = known.function if known else function
        self.skip = skip
        self.covers = covers

    @property
    def size(self) -> int:
        return (self.form.bits or 0) // 8

    def due(self, message: bytes, offset: int, dialect: Dialect) -> bytes:
        """What should stand at `offset` in the message."""
        before, after = message[:offset], message[offset + self.size :]
        if self.covers == "whole":
            covered = before + bytes(self.size) + after
        else:
            covered = before if self.covers == "before" else after
        value = self.function(covered[self.skip :])
        if not isinstance(value, int):
            raise DeclarationError(f"{self.name}: its function gives a whole number, not {brief(value)}")
        return (value % (1 << 8 * self.size)).to_bytes(self.size, self.form.byte_order(dialect))

    def verify(self, message: bytes, offset: int, cursor: Cursor) -> None:
        found, due = message[offset : offset + self.size], self.due(message, offset, cursor.dialect)
        if found != due:
            text = f"{self.name} is {brief(found)}; expected {brief(due)}"
            cursor.faults.append(Fault(self.rule, text, self.name))

    def checks_values(self) -> bool:
        return True

    def mistake(self, *, binary: bool) -> str | None:
        if isinstance(self.function, str):
            return f"its function can't be {self.function!r}.{suggestion(self.function, CHECKSUMS)}"
        if not (isinstance(self.skip, int) and self.skip >= 0):
            return f"skip is a number of bytes, not {self.skip!r}"
        if not takes(self.function, 1):
            return "its function takes bytes and gives a number, as sum and zlib.crc32 do"
        if self.covers not in ("before", "after", "whole"):
            return f'covers is "before", "after" or "whole", not {self.covers!r}'
        return super().mistake(binary=binary) or (None if self.form.packs else "its form has a fixed width")
