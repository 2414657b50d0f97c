"""The short paths for a flawless JSON, MessagePack or CBOR message, on which a library does the parsing.

For a flat message with every field in its declared order, a regular expression rules out all that the
library would hide, such as trailing bytes, duplicate keys and tags. Other messages get the notation's own
guards, which cost more. Whatever neither vouches for, or a field doesn't accept, takes the long path.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from dissectors.toolkit.fields.base import Field, Values
from dissectors.toolkit.fields.flawless import Source
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.formats.structured.checker import Checker, checker_for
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
        self._usual, self._marked, self._other = usual, marked, other
        self._fields, self._notation, self._shape, self._keys = fields, notation, shape, keys

    @cached_property
    def match(self) -> Callable[[bytes, int, int], re.Match[bytes] | None]:
        return re.compile(self._usual, re.DOTALL).match

    @cached_property
    def is_another(self) -> Callable[[bytes, int, int], re.Match[bytes] | None]:
        """Matches bytes that begin with the tag of some other type of message."""
        return re.compile(self._other, re.DOTALL).match

    @cached_property
    def _check(self) -> Checker:
        return checker_for(self._fields, self._shape, self._keys)

    def values(self, data: bytes) -> Values | None:
        """The fields in bytes that `match` has matched, or None if one has a fault."""
        try:
            return self._check(self._notation.loads(data), [])
        except ValueError:
            return None

    def load(self, data: bytes, start: int, end: int) -> tuple[Values, int] | None:
        """The fields of any flawless message at `start`, and its end. Raises Mismatch at another's tag."""
        sizes: list[int] = []
        try:
            loaded, stop = self._notation.load(data, start, end)
            values = self._check(loaded, sizes)
        except ValueError:
            return None
        return None if self._notation.may_repeat_keys(data[start:stop], sum(sizes)) else (values, stop)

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


def doubles_source(fields: Sequence[Field[Any]], encode: Callable[[Values], bytes]) -> Source | None:
    """A message of nothing but tags and 64-bit floats has them at fixed places, which a sample shows."""
    floats = [field for field in fields if type(field) is Float and field.bits == 64]
    if not floats or any(
        field.optional or field.when or (field.visible and field not in floats) for field in fields
    ):
        return None
    sample = {field.name: math.pi + index for index, field in enumerate(floats)}
    rest = encode(sample)
    source, layout, variables = Source(len(rest)), ">", ""
    for index, field in enumerate(floats):
        before, found, rest = rest.partition(struct.pack(">d", sample[field.name]))
        if not found:
            return None
        layout += f"{len(before)}sd"
        variables += f"before{index}, value{index}, "
        source.values[field.name] = f"value{index}"
        source.tests.append(f"before{index} == {before!r}")
        if field.range:
            source.tests.append("{1} <= value{0} <= {2}".format(index, *map(source.name, field.range)))
        elif field.finite:
            source.tests.append(f"{source.name(field.accepts)}(value{index})")
    source.lines.append(
        f"{variables}rest = {source.name(struct.Struct(f'{layout}{len(rest)}s').unpack)}(raw)"
    )
    source.tests.append(f"rest == {rest!r}")
    return source
