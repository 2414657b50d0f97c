"""Writing plain values as JSON, CBOR or MessagePack: anew, or over old ones whose other bytes stay."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.formats.structured.items import Container, Item, Notation


class Rewriting:
    def __init__(self, notation: Notation, old: bytes = b"") -> None:
        self.notation = notation
        self.old = old
        """The bytes that the old items' offsets point into."""

    def value(self, value: Any, item: Item | None = None) -> bytes:
        """The bytes of a value. `item` is the one that it replaces."""
        if isinstance(value, dict):
            return self._map(value, item if item and item.kind == "map" else None)
        if isinstance(value, list | tuple):
            return self._array(value, item if item and item.kind == "array" else None)
        if item is None or item.kind in ("array", "map"):
            return self.notation.scalar(value)
        old = self.old[item.start : item.stop]
        return old if same_value(item.value, value) else self.notation.scalar(value, old)

    def _array(self, values: Sequence[Any], item: Item | None) -> bytes:
        kept = len(item.children) if item else 0
        entries = [
            self._over(item, place, value) if item and place < kept else self.value(value)
            for place, value in enumerate(values)
        ]
        return self._container("array", entries, item)

    def _map(self, values: dict[str, Any], item: Item | None) -> bytes:
        keys = item.children[::2] if item else []
        # Where a key appears twice, the last one's value was shown, and so that is the one to change.
        last = {key.label(): index for index, key in enumerate(keys)}
        entries = []
        for index, key in enumerate(keys):
            if item and (name := key.label()) in values:
                place = 2 * index + 1
                value = self._over(item, place, values[name]) if last[name] == index else None
                entries.append(self._kept(item, place - 1) + (value or self._kept(item, place)))
        numbered = bool(keys) and all(key.kind == "int" for key in keys)
        for name, value in values.items():
            if name not in last:
                new_key = int(name) if numbered and name.isdecimal() else name
                entries.append(self.notation.entry(new_key, self.value(value)))
        return self._container("map", entries, item)

    def _over(self, parent: Item, place: int, value: Any) -> bytes:
        return self._lead(parent, place) + self.value(value, parent.children[place])

    def _container(self, kind: Container, entries: list[bytes], item: Item | None) -> bytes:
        if item is None:
            return self.notation.container(kind, entries)
        last = item.children[-1].stop if item.children else item.body
        return self.notation.container(
            kind, entries, self.old[item.start : item.body], self.old[last : item.stop]
        )

    def _lead(self, parent: Item, place: int) -> bytes:
        """What stands between a child and the one before: separators and blanks, or tags."""
        return self.old[
            parent.children[place - 1].stop if place else parent.body : parent.children[place].start
        ]

    def _kept(self, parent: Item, place: int) -> bytes:
        child = parent.children[place]
        return self._lead(parent, place) + self.old[child.start : child.stop]
