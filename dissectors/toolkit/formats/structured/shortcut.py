"""The short path for the usual CBOR or JSON message: flat, with every field in its declared order.

A regular expression rules out all that a library's decoder would hide, such as trailing bytes, duplicate
keys, tags, and true for 1. Whatever it doesn't match, or a field doesn't accept, takes the long path.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from dissectors.toolkit.fields.base import Field, Values
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.formats.structured.fields import TextTag
from dissectors.toolkit.formats.structured.items import Container, Notation
from dissectors.toolkit.formats.structured.reading import Keys
from dissectors.toolkit.formats.structured.writing import spell

_NEVER = b"(?!)"


class Shortcut:
    def __init__(
        self, fields: Sequence[Field[Any]], notation: Notation, shape: Container, keys: Keys
    ) -> None:
        def entry(field: Field[Any], pattern: bytes) -> tuple[str | int, bytes]:
            return keys.get(field.name, field.name), pattern

        def own(field: Field[Any]) -> bytes:
            return (
                notation.scalar_pattern(field.kind)
                if field.visible
                else re.escape(notation.scalar(field.default))
            )

        usual = marked = other = _NEVER
        if not any(field.when or field.kind in ("list", "group") for field in fields):
            usual = notation.pattern(shape, [entry(field, own(field)) for field in fields], whole=True)
            marked = notation.pattern(shape, [entry(one, b"(%b)" % own(one)) for one in fields], whole=True)
        if fields and isinstance(tag := fields[0], Tag | TextTag) and not tag.visible:
            plain = notation.pattern(shape, [entry(tag, notation.tag_pattern(tag.kind))], whole=False)
            other = b"(?!%b)%b" % (notation.pattern(shape, [entry(tag, own(tag))], whole=False), plain)
        self.match = re.compile(usual, re.DOTALL).match
        self.is_another = re.compile(other, re.DOTALL).match
        """Matches bytes that begin with the tag of some other type of message."""
        self._marked = marked
        self._fields, self._notation = fields, notation
        self._loads = notation.loads
        self._floats = [one.name for one in fields if one.kind == "float" and notation.has_one_number_type]
        self._plan: list[tuple[str, str | int, float, float, Field[Any] | None]] = []
        """Each field's name, index or key, and bounds, and the field itself if it checks more."""
        for index, field in enumerate(fields):
            place = keys.get(field.name, field.name) if shape == "map" else index
            if type(field) is Float and field.range:
                self._plan.append((field.name, place, *field.range, None))
            elif field.visible:
                low, high = field.capacity if isinstance(field, UInt) else (0, 0)
                self._plan.append((field.name, place, low, high, field))

    def values(self, data: bytes) -> Values | None:
        """The fields in bytes that `match` has matched, or None if one has a fault."""
        try:
            loaded = self._loads(data)
        except ValueError:
            return None
        values = {}
        for name, place, low, high, field in self._plan:
            values[name] = value = loaded[place]
            if field is None:
                if not low <= value <= high:
                    return None
            elif not field.accepts(value) or (field.kind == "int" and not low <= value <= high):
                return None
        for name in self._floats:
            values[name] = float(values[name])
        return values

    def edit(self, data: bytes, old: Values, new: Values) -> bytes | None:
        """A usual message with some of its values changed, or None if that takes the long path."""
        match = self._match_marked(data)
        if match is None or old.keys() != new.keys():
            return None
        edited, position = b"", 0
        for group, field in enumerate(self._fields, 1):
            value = new.get(field.name)
            if value is not old.get(field.name) and not same_value(old[field.name], value):
                edited += data[position : match.start(group)] + spell(
                    self._notation, field, value, match[group]
                )
                position = match.end(group)
        return edited + data[position:]

    @cached_property
    def _match_marked(self) -> Callable[[bytes], re.Match[bytes] | None]:
        return re.compile(self._marked, re.DOTALL).fullmatch
