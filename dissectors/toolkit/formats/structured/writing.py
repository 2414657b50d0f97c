"""Writing declared fields as CBOR or JSON, anew or over an old message whose other bytes stay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Field, Values
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.formats.structured.items import Container, Item, Notation
from dissectors.toolkit.formats.structured.reading import Keys, Reading
from dissectors.toolkit.formats.structured.rewriting import Rewriting


class Writing(Rewriting):
    def __init__(self, notation: Notation, keys: Keys, shape: Container, old: bytes = b"") -> None:
        super().__init__(notation, old)
        self.keys = keys
        self.shape = shape
        """The shape of the message, and of any group that is written anew."""

    def members(self, fields: Sequence[Field[Any]], values: Values, item: Item | None = None) -> bytes:
        """A message or group. `item` is the one that it replaces."""
        before, places = (
            Reading(self.notation, self.keys).members(fields, item, depth=1) if item else ({}, {})
        )
        wanted = {
            field.name: (field, values.get(field.name) if field.visible else field.default)
            for field in fields
            if field.name in values or not field.visible
        }
        if (item.kind if item else self.shape) == "map":
            return self._container("map", self._map_entries(wanted, before, places, item), item)
        entries: list[bytes] = []
        pending: list[bytes] = []
        missing = ""
        for field in fields:
            place = places.get(field.name)
            if field.name in wanted and missing:
                raise EncodeError(f"{missing} needs a value, or {field.name} would be read in its place")
            if field.name in wanted:
                entries += [*pending, self._member(*wanted[field.name], before, item, place)]
                pending = []
            elif place is not None and item and field.name not in before:
                entries += [*pending, self._kept(item, place)]
                pending = []
            elif field.optional and field.applies(values):
                # A position can be left out only at the end.
                pending.append(self.notation.scalar(None))
            elif field.applies(values):
                missing = missing or field.name
        if item and len(item.children) > len(places):
            entries += [*pending, *(self._kept(item, at) for at in range(len(places), len(item.children)))]
        return self._container("array", entries, item)

    def _map_entries(
        self,
        wanted: Mapping[str, tuple[Field[Any], Any]],
        before: Values,
        places: Mapping[str, int],
        item: Item | None,
    ) -> list[bytes]:
        entries = []
        names = {place: name for name, place in places.items()}
        gone = [self.keys.get(name, name) for name in before if name not in wanted]
        for place in range(1, len(item.children), 2) if item else ():
            assert item is not None
            if item.children[place - 1].value not in gone:
                name = names.get(place, "")
                value = self._member(*wanted[name], before, item, place) if name in wanted else None
                entries.append(self._kept(item, place - 1) + (value or self._kept(item, place)))
        for name, (field, value) in wanted.items():
            if name not in places:
                entries.append(self.notation.entry(self.keys.get(name, name), self._value(field, value)))
        return entries

    def _member(
        self, field: Field[Any], value: Any, before: Values, parent: Item | None, place: int | None
    ) -> bytes:
        if parent is None or place is None:
            return self._value(field, value)
        if not field.visible or (field.name in before and same_value(before[field.name], value)):
            return self._kept(parent, place)
        return self._lead(parent, place) + self._value(field, value, parent.children[place])

    def _value(self, field: Field[Any], value: Any, item: Item | None = None) -> bytes:
        if isinstance(value, dict) and isinstance(field, Group):
            return self.members(
                field.members, value, item if item and item.kind in ("map", "array") else None
            )
        if isinstance(value, list) and isinstance(field, List):
            return self._list(field.item, value, item)
        if isinstance(value, dict | list):
            try:
                return self.value(value, item)
            except EncodeError as error:
                raise field.refusal(value, str(error)) from None
        return spell(self.notation, field, value, self.old[item.start : item.stop] if item else b"")

    def _list(self, field: Field[Any], values: list[Any], item: Item | None) -> bytes:
        item = item if item and item.kind == "array" else None
        reading = Reading(self.notation, self.keys)
        entries = []
        for place, value in enumerate(values):
            if item is None or place >= len(item.children):
                entries.append(self._value(field, value))
            elif same_value(reading.value(field, "", item.children[place], "", 1, {}), value):
                entries.append(self._kept(item, place))
            else:
                entries.append(self._lead(item, place) + self._value(field, value, item.children[place]))
        return self._container("array", entries, item)


def spell(notation: Notation, field: Field[Any], value: Any, old: bytes) -> bytes:
    """A scalar, in the manner of the one that it replaces."""
    try:
        return notation.scalar(value, old, field.bits if isinstance(field, Float) else 64)
    except EncodeError as error:
        raise field.refusal(value, str(error)) from None
