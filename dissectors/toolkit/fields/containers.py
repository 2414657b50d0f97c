"""Fields that hold other fields: lists and groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError
from dissectors.toolkit.fields.base import Cursor, Field, FieldOptions, Incomplete, Mismatch, T, Values
from dissectors.toolkit.fields.computed import Length
from dissectors.toolkit.fields.declaration import check_fields, complete_values, declared_fields
from dissectors.toolkit.fields.integers import UInt, integer_mistake, shown, whole_bytes_mistake
from dissectors.toolkit.fields.layout import Layout, read_field, same_value


class List(Field[list[T]]):
    """Items of one kind. `count` is a number, a prefix such as UInt(bits=8), or the name of an earlier
    field. With none, the list runs until the bytes `end` stand in an item's place, or else to the end of
    the message."""

    kind = "list"

    def __init__(
        self,
        item: Field[T],
        *,
        count: int | UInt | str | None = None,
        end: bytes = b"",
        **options: Unpack[FieldOptions],
    ) -> None:
        super().__init__(**options)
        self.item = item
        self.count = count
        self.end = end
        self.alignment = getattr(count if isinstance(count, UInt) else item, "alignment", 1)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        if isinstance(self.item, Field):
            self.item.__set_name__(owner, name)

    @property
    def takes_rest(self) -> bool:
        return self.count is None and not self.end

    @property
    def known_size(self) -> int | None:
        size = self.item.known_size
        return size * self.count if size and isinstance(self.count, int) else None

    @property
    def is_open_ended(self) -> bool:
        return super().is_open_ended or (isinstance(self.item, Group) and self.item.is_open_ended)

    def read(self, cursor: Cursor, earlier: Values) -> list[T]:
        return [value for value, _ in self._read_items(cursor, earlier)]

    def _read_items(self, cursor: Cursor, earlier: Values) -> list[tuple[T, bytes]]:
        count = self.count
        if isinstance(count, UInt):
            count = read_field(count, "count", cursor, earlier)
        elif isinstance(count, str):
            count = earlier.get(count, 0)
        if isinstance(count, int) and count > cursor.end - cursor.position:
            # No item is shorter than a byte, so a wild count is refused without reading any.
            raise Incomplete(cursor.position + count)
        items: list[tuple[T, bytes]] = []
        while len(items) < count if isinstance(count, int) else self._goes_on(cursor):
            start = cursor.position
            value = read_field(self.item, f"{self.name}[{len(items)}]", cursor, earlier)
            if cursor.position == start:
                raise Mismatch
            items.append((value, cursor.data[start : cursor.position]))
        return items

    def _goes_on(self, cursor: Cursor) -> bool:
        if not self.end:
            return cursor.position < cursor.end
        if cursor.take(len(self.end)) == self.end:
            return False
        cursor.position -= len(self.end)
        return True

    def write(self, value: list[T], dialect: Dialect) -> bytes:
        return self._joined([self.item.write(item, dialect) for item in value], dialect)

    def rewrite(self, value: list[T], dialect: Dialect, old: bytes, earlier: Values) -> bytes:
        before = self._read_items(Cursor(old, 0, len(old), dialect), earlier)
        kept = [
            raw if same_value(was, item) else self.item.rewrite(item, dialect, raw, earlier)
            for item, (was, raw) in zip(value, before, strict=False)
        ]
        added = [self.item.write(item, dialect) for item in value[len(before) :]]
        return self._joined([*kept, *added], dialect)

    def _joined(self, items: list[bytes], dialect: Dialect) -> bytes:
        if self.end and any(item.startswith(self.end) for item in items):
            raise EncodeError(f"an item of {self.name} can't begin with hex:{self.end.hex()}, which ends it")
        prefix = self.count.write(len(items), dialect) if isinstance(self.count, UInt) else b""
        return b"".join([prefix, *items, self.end])

    def coerce(self, value: Any) -> list[T]:
        if not isinstance(value, list | tuple):
            raise self.refusal(value, "it takes a list, written like [1, 2, 3]")
        if isinstance(self.count, int) and len(value) != self.count:
            raise self.refusal(value, f"it holds exactly {self.count} items")
        if isinstance(self.count, UInt) and len(value) > self.count.capacity[1]:
            raise self.refusal(value, f"it holds at most {self.count.capacity[1]} items")
        return [self.item.coerce(item) for item in value]

    def checks_values(self) -> bool:
        return self.item.checks_values()

    def boundaries(self) -> list[list[T]]:
        if isinstance(self.count, int):
            return [[edge] * self.count for edge in self.item.boundaries()]
        return [[], *([edge] for edge in self.item.boundaries())]

    def describe(self) -> str:
        count = self.count.describe() if isinstance(self.count, UInt) else self.count
        ending = f" up to hex:{self.end.hex()}" if self.end else ""
        return f"{self.item.describe()}[{'' if count is None else count}]{ending}"

    def mistake(self, *, binary: bool) -> str | None:
        if not isinstance(self.item, Field):
            return f"its item is a field such as UInt(bits=8), not {shown(self.item)}"
        if isinstance(self.count, int) and self.count < 1:
            return f"count is a positive number, not {self.count}"
        if not isinstance(self.end, bytes) or (self.end and (self.count is not None or not binary)):
            return 'end is bytes, such as b"\\0", for a list in a binary message that has no count'
        if binary and getattr(self.item, "takes_rest", False):
            return "its first item would take the rest of the message; give the item an extent"
        mistake = whole_bytes_mistake(self.item, "its item") if binary else self.item.mistake(binary=False)
        if not isinstance(self.count, int | str | None):
            mistake = mistake or integer_mistake(self.count, "its count")
        return mistake or super().mistake(binary=binary)


class Group(Field[Values]):
    """Fields that belong together. Subclass it, declare them, and use an instance as a field."""

    # Typed loosely, so that a type checker lets a member have one of these names.
    kind: Any = "group"
    name: Any
    unit: Any
    order: Any
    visible: Any
    members: tuple[Field[Any], ...] = ()

    def __init_subclass__(cls) -> None:
        cls.members = declared_fields(cls, cls.members)
        # A member may be called `name` or `kind`, which a field needs for itself.
        for member in cls.members:
            if member.name in vars(cls):
                delattr(cls, member.name)

    def __init__(self, **options: Unpack[FieldOptions]) -> None:
        super().__init__(**options)
        self.alignment = max((member.alignment for member in self.members), default=1)
        self._layouts: dict[Dialect, Layout] = {}

    @property
    def is_open_ended(self) -> bool:
        return self.optional or needs_outer_end(self.members) is not None

    def members_of(self, value: Mapping[str, Any]) -> tuple[Field[Any], ...]:
        """The members that make up this value."""
        return self.members

    def layout(self, dialect: Dialect) -> Layout:
        if dialect not in self._layouts:
            self._layouts[dialect] = Layout(self.members, dialect)
        return self._layouts[dialect]

    def read(self, cursor: Cursor, earlier: Values) -> Values:
        end = cursor.end
        values = self.layout(cursor.dialect).read(cursor)
        cursor.end = end
        return values

    def write(self, value: Values, dialect: Dialect) -> bytes:
        return self.layout(dialect).write(value)

    def rewrite(self, value: Values, dialect: Dialect, old: bytes, earlier: Values) -> bytes:
        return self.layout(dialect).write(value, old)

    def coerce(self, value: Any) -> Values:
        if not isinstance(value, Mapping):
            raise self.refusal(value, "it takes a group, written like {x=1 y=2}")
        return complete_values(self.name, self.members, value)

    def checks_values(self) -> bool:
        return any(member.checks_values() for member in self.members)

    def evidence(self) -> float:
        return sum(member.evidence() for member in self.members)

    def describe(self) -> str:
        return type(self).__name__

    def mistake(self, *, binary: bool) -> str | None:
        if not self.members:
            raise DeclarationError(f"{type(self).__name__}: a group needs at least one field")
        check_fields(type(self).__name__, self.members, binary=binary)
        return super().mistake(binary=binary)


def needs_outer_end(fields: Sequence[Field[Any]]) -> Field[Any] | None:
    """The first field that can only end where its message does, with no Length to say where that is."""
    for field in fields:
        if isinstance(field, Length):
            return None
        if field.is_open_ended:
            return field
    return None
