"""The short paths for a flawless JSON, MessagePack or CBOR message, on which a library does the parsing.

For a flat message with every field in its declared order, a regular expression rules out all that the
library would hide, such as trailing bytes, duplicate keys and tags. Other messages get the notation's own
guards, which cost more. Whatever neither vouches for, or a field doesn't accept, takes the long path.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from dissectors.toolkit.fields.base import Field, Mismatch, Values
from dissectors.toolkit.fields.flawless import Source
from dissectors.toolkit.fields.floats import Float
from dissectors.toolkit.fields.integers import Int, UInt
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.formats.structured.checker import Checker, checker_for
from dissectors.toolkit.formats.structured.fields import TextTag
from dissectors.toolkit.formats.structured.items import Container, Notation
from dissectors.toolkit.formats.structured.reading import Keys
from dissectors.toolkit.formats.structured.writing import spell

_NEVER = b"(?!)"
_FLOAT_CODES = {2: "e", 4: "f", 8: "d"}
_MOST_LAYOUTS = 32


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
        self.is_tagged = any(isinstance(field, Tag | TextTag) for field in fields)
        self._required = sum(not (field.optional or field.when) for field in fields)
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
        """The fields of any flawless message at `start`, and its end. Raises Mismatch at another message."""
        sizes: list[int] = []
        try:
            loaded, stop = self._notation.load(data, start, end)
            if type(loaded) is list and self._is_wrong_length(len(loaded)):
                raise Mismatch
            values = self._check(loaded, sizes)
        except ValueError:
            return None
        return None if self._notation.may_repeat_keys(data[start:stop], sum(sizes)) else (values, stop)

    def _is_wrong_length(self, count: int) -> bool:
        """With no tag, an array of another length needs two items that fit in order to be this message."""
        most = len(self._fields)
        return not (self.is_tagged or self._required <= count <= most) and min(count, most) < 2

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

    def number_reader(self, codec: object) -> Callable[[bytes], Any] | None:
        """For a binary message of nothing but tags, floats and one-byte integers. An encoder writes those
        in only a few layouts, and each one that is met gets a function of its own."""
        if any(field.visible and type(field) not in (Float, UInt, Int) for field in self._fields):
            return None
        by_size: dict[int, list[Callable[[bytes], Any]]] = {}
        layouts: set[object] = set()
        latest: Callable[[bytes], Any] | None = None

        def read(raw: bytes) -> Any:
            nonlocal latest
            if latest is not None and (message := latest(raw)) is not None:
                return message
            for latest in by_size.get(len(raw), ()):
                if (message := latest(raw)) is not None:
                    return message
            match = self._match_marked(raw) if len(layouts) < _MOST_LAYOUTS else None
            if match and match.regs not in layouts:
                layouts.add(match.regs)
                if source := self._source_like(match):
                    by_size.setdefault(len(raw), []).append(source.reader(codec, faults="()"))
            return None

        return read

    def _source_like(self, match: re.Match[bytes]) -> Source | None:
        raw, position = bytes(match[0]), 0
        source, layout, variables = Source(len(raw)), ">", ""

        def expect(name: str, fixed: bytes) -> None:
            """One byte is quicker to compare as a number."""
            nonlocal layout, variables
            if fixed:
                layout += "B" if len(fixed) == 1 else f"{len(fixed)}s"
                variables += f"{name}, "
                source.tests.insert(0, f"{name} == {fixed[0] if len(fixed) == 1 else fixed!r}")

        for group, field in enumerate(self._fields, 1):
            (start, stop), value = match.span(group), f"value{group}"
            if isinstance(field, Float):
                # A float's first byte only says how wide it is.
                expect(f"before{group}", raw[position : start + 1])
                layout += _FLOAT_CODES[stop - start - 1]
                source.values[field.name] = value
                if field.range:
                    source.tests.append(
                        "{1} <= {0} and {0} <= {2}".format(value, *map(source.name, field.range))
                    )
                elif field.finite:
                    source.tests.append(f"{source.name(field.accepts)}({value})")
            elif not (field.visible and isinstance(field, UInt)):
                continue
            elif stop - start > 1:
                return None
            else:
                expect(f"before{group}", raw[position:start])
                layout += "B"
                numbers = source.name(self._one_byte_values(field))
                source.values[field.name] = f"{numbers}[{value}]"
                source.tests.append(f"{value} in {numbers}")
            variables += f"{value}, "
            position = stop
        expect("rest", raw[position:])
        source.lines.append(f"{variables}= {source.name(struct.Struct(layout).unpack)}(raw)")
        return source

    def _one_byte_values(self, field: UInt) -> dict[int, int]:
        """The values that the field accepts, by the byte that is the whole of each."""
        is_number, (low, high) = re.compile(self._notation.scalar_pattern("int")).fullmatch, field.capacity
        values = {byte: self._notation.loads(raw) for byte in range(256) if is_number(raw := bytes([byte]))}
        return {
            byte: value for byte, value in values.items() if low <= value <= high and field.accepts(value)
        }
