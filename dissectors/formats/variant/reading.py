"""Reading Variants, as `decode_variant` in Godot's core/io/marshalls.cpp does."""

from __future__ import annotations

import struct
from collections.abc import Container, Sequence
from typing import Any

from dissectors.formats.variant.kinds import WIDE, Kind, Kinds
from dissectors.toolkit import Incomplete, Malformed, Span
from dissectors.toolkit.fields.base import PastLimit
from dissectors.toolkit.formats.structured.items import MAX_DEPTH

MAX_VALUES = 1 << 18
"""How many Variants and packed numbers one message may hold."""
COMPACT_SIZES = (1, 2, 4, 8)
HAS_PARTS = 1 << 31
"""Marks the count of a NodePath's names. In the count of a container, old engines marked sharing with it."""
CLASS_KEY, OBJECT_ID_KEY, SIGNAL_KEY = "@class", "@object", "@signal"
NAME = Kind("name", "text")
"""Text with no header, such as an item of a PackedStringArray."""
_UINT = struct.Struct("<I")


class VariantItem:
    """One Variant, and where it lies. Its header ends at `tagged`, and any types and count at `body`."""

    __slots__ = ("body", "children", "data", "header", "held", "kind", "start", "stop", "tagged", "value")

    value: Any
    stop: int

    def __init__(self, kind: Kind, data: bytes, start: int, tagged: int, header: int = 0) -> None:
        self.kind = kind
        self.data = data
        self.start = start
        self.tagged = self.body = tagged
        self.header = header
        self.children: Sequence[VariantItem] = ()
        """An Array's items, or the keys and values of a Dictionary or Object in turn."""
        self.held: Sequence[Kind | None] = (None, None)
        """The types that a typed Array or Dictionary allows."""

    @property
    def raw(self) -> bytes:
        return self.data[self.start : self.stop]


class VariantReader:
    """A position in one message. Its methods raise Malformed, PastLimit and Incomplete."""

    __slots__ = ("_room", "data", "end", "kinds", "position")

    def __init__(self, kinds: Kinds, data: bytes) -> None:
        self.kinds = kinds
        self.data = data
        self.position = 0
        self.end = len(data)
        self._room = MAX_VALUES

    def take(self, size: int) -> bytes:
        start, stop = self.position, self.position + size
        if stop > self.end:
            raise Incomplete(stop)
        self.position = stop
        return self.data[start:stop]

    def uint(self) -> int:
        return _UINT.unpack(self.take(4))[0]  # type: ignore[no-any-return]

    def spend(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise PastLimit(f"it holds more than {MAX_VALUES:,} values")

    def argument(self) -> VariantItem:
        """A value that stands directly in a packet. There Godot 4 makes booleans and integers compact."""
        start = self.position
        first = self.data[start] if start < self.end else 0
        if self.kinds.version < 4 or first & 0x3F not in (1, 2):
            return self.variant(1)
        self.spend(1)
        self.position += 1
        item = VariantItem(self.kinds.numbered[first & 0x3F], self.data, start, start + 1)
        if first & 1:
            item.value = first >= 0x80
        else:
            item.value = int.from_bytes(self.take(COMPACT_SIZES[first >> 6]), "little", signed=True)
        item.stop = self.position
        return item

    def variant(self, depth: int) -> VariantItem:
        if depth > MAX_DEPTH:
            raise PastLimit(f"its values nest more than {MAX_DEPTH} levels deep")
        self.spend(1)
        start, header = self.position, self.uint()
        if header & 0xFF >= len(self.kinds.numbered):
            raise Malformed(f"Godot {self.kinds.version} has no type {header & 0xFF}, at byte {start}")
        kind = self.kinds.numbered[header & 0xFF]
        item = VariantItem(kind, self.data, start, self.position, header)
        item.value = self._content(item, depth)
        item.stop = self.position
        return item

    def _content(self, item: VariantItem, depth: int) -> Any:
        kind, is_wide = item.kind, item.header & WIDE
        match kind.form:
            case "numbers":
                return kind.shaped(self._numbers(item, kind.width))
            case "float":
                return struct.unpack("<d" if is_wide else "<f", self.take(8 if is_wide else 4))[0]
            case "int":
                return int.from_bytes(self.take(8 if is_wide else 4), "little", signed=True)
            case "text":
                return self._text(item)
            case "bool":
                return self.uint() != 0
            case "array":
                item.children = [self.variant(depth + 1) for _ in range(self._typed_count(item, 1))]
                return [child.value for child in item.children]
            case "dictionary":
                item.children = [self.variant(depth + 1) for _ in range(2 * self._typed_count(item, 2))]
                return _entries(item, {})
            case "bytes":
                return self._padded(item)
            case "packed":
                width = kind.width
                numbers = self._numbers(item, self._count(item, 4 * width) * width)
                if not kind.shape:
                    return list(numbers)
                return [list(numbers[start : start + width]) for start in range(0, len(numbers), width)]
            case "texts":
                item.children = [self._name() for _ in range(self._count(item, 4))]
                return [child.value for child in item.children]
            case "path":
                return self._path(item)
            case "id":
                return self._id()
            case "signal":
                return {SIGNAL_KEY: self._name().value, OBJECT_ID_KEY: self._id()}
            case "object":
                return {OBJECT_ID_KEY: self._id()} if is_wide else self._object(item, depth)
        return None

    def _id(self) -> int:
        return int.from_bytes(self.take(8), "little")

    def _numbers(self, item: VariantItem, count: int) -> tuple[Any, ...]:
        code = item.kind.number_code(item.header)
        data = self.take(count * (8 if code in "dq" else 4))
        self.spend(count)
        return struct.unpack(f"<{count}{code}", data)

    def _count(self, item: VariantItem, least_size: int) -> int:
        """A forged count is refused before anything is made of it."""
        count = self.uint() & ~HAS_PARTS
        if count * least_size > self.end - self.position:
            raise Malformed(f"the {item.kind.name} at byte {item.start} has no room for its {count:,} items")
        item.body = self.position
        return count

    def _typed_count(self, item: VariantItem, parts: int) -> int:
        """Arrays keep their type from Godot 4.3 on, and dictionaries from 4.4."""
        if item.header >> 16 and self.kinds.version >= 4:
            item.held = [self._held(item.header >> 16 + 2 * part & 3) for part in range(parts)]
        return self._count(item, 4 * parts)

    def _held(self, how: int) -> Kind | None:
        if how == 1:
            if (number := self.uint()) >= len(self.kinds.numbered):
                raise Malformed(f"a container is typed as {number}, which is no type")
            return self.kinds.numbered[number]
        if how:
            self._name()
        return None

    def _padded(self, item: VariantItem) -> bytes:
        length = self.uint()
        item.body = self.position
        return self.take(length + -length % 4)[:length]

    def _text(self, item: VariantItem) -> str:
        return self._padded(item).partition(b"\0")[0].decode(errors="replace")

    def _name(self) -> VariantItem:
        self.spend(1)
        item = VariantItem(NAME, self.data, self.position, self.position)
        item.value = self._text(item)
        item.stop = self.position
        return item

    def _path(self, item: VariantItem) -> str:
        names = self.uint()
        if not names & HAS_PARTS:
            raise Malformed(f"the NodePath at byte {item.start} is in a form that Godot no longer reads")
        names, subnames, flags = names ^ HAS_PARTS, self.uint(), self.uint()
        item.body = self.position
        parts = [self._name().value for _ in range(names + subnames + (flags >> 1 & 1))]
        return "/" * (flags & 1) + ":".join(["/".join(parts[:names]), *parts[names:]])

    def _object(self, item: VariantItem, depth: int) -> dict[str, Any] | None:
        if not (name := self._name().value):
            return None
        count = self._count(item, 8)
        item.children = [one for _ in range(count) for one in (self._name(), self.variant(depth + 1))]
        return _entries(item, {CLASS_KEY: name})


def _entries(item: VariantItem, entries: dict[str, Any]) -> dict[str, Any]:
    for key, child in zip(item.children[::2], item.children[1::2], strict=True):
        entries[_label(key, entries, len(entries))] = child.value
    return entries


def _label(key: VariantItem, taken: Container[str], place: int) -> str:
    """A key as text. Where 1 and "1" are both keys, the later gets its place added."""
    label = key.value if type(key.value) is str else _printed(key.value, key.kind.form == "numbers")
    while label in taken:
        label = f"{label}#{place}"
    return label


def _printed(value: Any, is_vector: bool) -> str:
    if isinstance(value, list):
        inner = ", ".join(_printed(one, is_vector) for one in value)
        return f"({inner})" if is_vector else f"[{inner}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_printed(one, False)}' for key, one in value.items())}}}"
    if isinstance(value, bytes):
        return value.hex()
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def labelled(item: VariantItem) -> list[tuple[str, VariantItem, VariantItem]]:
    """The label, key and value of each entry of a Dictionary or Object."""
    labels = list(item.value)[item.kind.form == "object" :]
    return list(zip(labels, item.children[::2], item.children[1::2], strict=True))


def item_spans(item: VariantItem, name: str, depth: int) -> list[Span]:
    """The item's span, and then those of its parts, which cover it."""
    spans = [Span(name, 8 * item.start, 8 * (item.stop - item.start), item.value, None, depth)]

    def add(part: str, start: int, stop: int, value: Any = None) -> None:
        if start < stop:
            spans.append(Span(part, 8 * start, 8 * (stop - start), value, None, depth + 1))

    form, body, stop = item.kind.form, item.body, item.stop
    add("type", item.start, item.tagged, item.kind.name)
    if form == "path":
        add("counts", item.tagged, body)
    elif body > item.tagged:
        count = _UINT.unpack_from(item.data, body - 4)[0] & ~HAS_PARTS
        add("class" if form == "object" else "item type", item.tagged, body - 4)
        add("length" if form in ("text", "bytes") else "count", body - 4, body, count)
        stop = body + count if form in ("text", "bytes") else stop
    if form in ("array", "texts"):
        for index, child in enumerate(item.children):
            spans += item_spans(child, f"{name}[{index}]", depth + 1)
    elif item.children:
        for label, key, child in labelled(item):
            spans += [*item_spans(key, "key", depth + 1), *item_spans(child, label, depth + 1)]
    else:
        add("value", body, stop, item.value)
        add("padding", stop, item.stop)
    return spans
