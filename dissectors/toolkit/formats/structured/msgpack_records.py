"""The record extension of JavaScript's msgpackr, in which maps with the same keys send them only once.

    d4 72 40  92 a1 78 a1 79  01 02    defines record 0x40 as the keys x and y, and is {"x": 1, "y": 2}
    40  03 04                          is {"x": 3, "y": 4}

A peer that uses records reads a plain map as a Map and not as an object, so new maps must be records too.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dissectors.toolkit.fields.base import Incomplete, Malformed, PastLimit
from dissectors.toolkit.formats.structured.items import MAX_ITEMS, Container, Item
from dissectors.toolkit.formats.structured.msgpack_notation import Msgpack
from dissectors.toolkit.formats.structured.rewriting import Rewriting

DEFINITION = b"\xd4\x72"
IDS = range(0x40, 0x80)
UINT8 = b"\xcc"
LONGEST_KEY = 256
"""One byte repeats a record's keys, so a short message with long ones could print as gigabytes."""
Shapes = Mapping[int, tuple[str, ...]]
"""The keys of each record, by its id."""


class _Container(Item):
    __slots__ = ("defined", "id", "keys")

    def __init__(self, kind: Container, start: int, stop: int, size: int, parent: Item | None) -> None:
        super().__init__(kind, start, stop)
        self.size = size
        self.defined: dict[int, tuple[str, ...]] = parent.defined if isinstance(parent, _Container) else {}
        """The records that the message has defined so far. All its containers share this."""
        self.id: int | None = None
        self.keys: tuple[str, ...] = ()


class Msgpackr(Msgpack):
    """`earlier` holds what the peer's earlier messages defined, which a stream's later ones refer to."""

    def __init__(self, earlier: Shapes | None = None) -> None:
        super().__init__()
        self.earlier = earlier or {}

    def load(self, data: bytes, start: int, end: int) -> tuple[Any, int]:
        if self.earlier:
            raise ValueError("the library would take a record's id for a number")
        return super().load(data, start, end)

    def opens(self, byte: int, kind: Container) -> bool:
        return super().opens(byte, kind) or (
            kind == "map" and (byte == DEFINITION[0] or byte in self.earlier)
        )

    def scan(self, data: bytes, position: int, end: int, parent: Item | None) -> tuple[Item | None, int]:
        defined = parent.defined if isinstance(parent, _Container) else {}
        count = len(parent.children) if parent else 0
        if parent and count == parent.size:
            return None, position
        if isinstance(parent, _Container) and parent.keys and not count % 2:
            return Item("text", position, position, parent.keys[count // 2]), position
        if (
            position < end
            and (keys := defined.get(data[position], self.earlier.get(data[position]))) is not None
        ):
            return self._record(data[position], keys, position, position + 1, parent)
        item, stop = super().scan(data, position, end, parent)
        if data.startswith(DEFINITION, position) and data[stop - 1] in IDS:
            keys, body = self._keys(data, stop, end)
            record, _ = self._record(data[stop - 1], keys, position, body, parent)
            record.defined[data[stop - 1]] = keys
            return record, body
        if item and item.size is not None:
            item = _Container("map" if item.kind == "map" else "array", position, stop, item.size, parent)
        return item, stop

    @staticmethod
    def _record(
        id: int, keys: tuple[str, ...], start: int, stop: int, parent: Item | None
    ) -> tuple[_Container, int]:
        record = _Container("map", start, stop, 2 * len(keys), parent)
        record.id, record.keys = id, keys
        return record, stop

    def _keys(self, data: bytes, position: int, end: int) -> tuple[tuple[str, ...], int]:
        array, position = super().scan(data, position, end, None)
        if not array or array.kind != "array" or (array.size or 0) > MAX_ITEMS:
            raise Malformed("a record's definition has no array of keys")
        if position + (array.size or 0) > end:
            raise Incomplete(position + (array.size or 0))
        keys = []
        for _ in range(array.size or 0):
            key, position = super().scan(data, position, end, None)
            if not key or key.size is not None:
                raise Malformed("a record's key is an array or a map")
            if key.stop - key.start > LONGEST_KEY:
                raise PastLimit(f"a record's key is over {LONGEST_KEY} bytes long")
            keys.append(key.label())
        return tuple(keys), position

    def shapes_after(self, raw: bytes) -> Shapes:
        """What is defined once this message has been read."""
        root = self.parse(raw, 0, len(raw)) if DEFINITION in raw else None
        return {**self.earlier, **root.defined} if isinstance(root, _Container) else self.earlier

    def rewriting(self, old: bytes = b"") -> Rewriting:
        return _RecordRewriting(self, old) if self.shapes_after(old) else Rewriting(self, old)


class _RecordRewriting(Rewriting):
    """It writes in the order of the wire, and so knows what the receiver has defined at each point."""

    notation: Msgpackr

    def __init__(self, notation: Msgpackr, old: bytes) -> None:
        super().__init__(notation, old)
        self._defined: dict[int, tuple[str, ...]] = {}
        self._in_use = set(notation.shapes_after(old))
        self._seen: set[int] = set()
        """The ids that the old message defined, which the receiver may lack if that part is gone."""
        if old and isinstance(root := notation.parse(old, 0, len(old)), _Container):
            self._seen = set(root.defined)

    def value(self, value: Any, item: Item | None = None) -> bytes:
        written = super().value(value, item)
        return (
            UINT8 + written
            if len(written) == 1 and written[0] in IDS and not isinstance(value, dict)
            else written
        )

    def _map(self, values: dict[str, Any], item: Item | None) -> bytes:
        if item and not (isinstance(item, _Container) and item.id is not None):
            return super()._map(values, item)
        keys = tuple(values)
        old = dict(zip(item.keys, item.children[1::2], strict=True)) if isinstance(item, _Container) else {}
        head = self._head(keys, item if isinstance(item, _Container) and item.keys == keys else None)
        return head + b"".join([self.value(value, old.get(key)) for key, value in values.items()])

    def _head(self, keys: tuple[str, ...], alike: _Container | None) -> bytes:
        if alike and alike.id is not None:
            id, head = alike.id, self.old[alike.start : alike.body]
            inherited = None if id in self._seen else self.notation.earlier.get(id)
            if len(head) > 1 or self._defined.get(id, inherited) == keys:
                self._defined[id] = keys
                return head
        elif known := [id for id, defined in self._defined.items() if defined == keys]:
            return bytes(known[:1])
        else:
            # The sender hands out ids from the lowest, so one of the highest is unlikely to meet its own.
            id = max(set(IDS) - self._in_use - self._defined.keys(), default=IDS[-1])
        self._defined[id] = keys
        names = [self.notation.scalar(key) for key in keys]
        return DEFINITION + bytes([id]) + self.notation.container("array", names)
