"""The short path for the usual CBOR or JSON message: flat, with every field in its declared order.

A regular expression rules out all that a library's decoder would hide, such as trailing bytes, duplicate
keys, tags, and true for 1. Whatever it doesn't match, or a field doesn't accept, takes the long path.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from cbor2 import CBORDecodeError

from dissectors.toolkit.fields import Field, Values
from dissectors.toolkit.items import Container, Notation
from dissectors.toolkit.numbers import Float, Tag, UInt
from dissectors.toolkit.structured_fields import TextTag
from dissectors.toolkit.structured_reading import Keys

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

        usual = other = _NEVER
        if not any(field.when or field.kind in ("list", "group") for field in fields):
            usual = notation.pattern(shape, [entry(field, own(field)) for field in fields], whole=True)
        if fields and isinstance(tag := fields[0], Tag | TextTag) and not tag.visible:
            plain = notation.pattern(shape, [entry(tag, notation.tag_pattern(tag.kind))], whole=False)
            other = b"(?!%b)%b" % (notation.pattern(shape, [entry(tag, own(tag))], whole=False), plain)
        self.match = re.compile(usual, re.DOTALL).match
        self.is_another = re.compile(other, re.DOTALL).match
        """Matches bytes that begin with the tag of some other type of message."""
        self._loads = notation.loads
        self._is_map = shape == "map"
        self._names = [field.name for field in fields]
        self._hidden = [field.name for field in fields if not field.visible]
        self._floats = [one.name for one in fields if one.kind == "float" and notation.has_one_number_type]
        self._bounds: list[tuple[str, float, float]] = []
        self._checked: list[Field[Any]] = []
        for field in (field for field in fields if field.visible):
            if isinstance(field, UInt):
                self._bounds.append((field.name, *field.capacity))
            if type(field) is Float and field.range:
                self._bounds.append((field.name, *field.range))
            else:
                self._checked.append(field)

    def values(self, data: bytes) -> Values | None:
        """The fields in bytes that `match` has matched, or None if one has a fault."""
        try:
            loaded = self._loads(data)
        except (ValueError, CBORDecodeError):
            return None
        values = dict(zip(self._names, loaded.values() if self._is_map else loaded, strict=False))
        for name in self._hidden:
            del values[name]
        for name in self._floats:
            values[name] = float(values[name])
        for name, low, high in self._bounds:
            if not low <= values[name] <= high:
                return None
        for field in self._checked:
            if not field.accepts(values[field.name]):
                return None
        return values
