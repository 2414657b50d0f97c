"""Neighbouring integers, which share bytes and are read at once."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from dissectors.toolkit.dialects import ByteOrder
from dissectors.toolkit.fields.base import Field, Span, Values
from dissectors.toolkit.fields.flawless import Source
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Tag
from dissectors.toolkit.findings import Fault

_STRUCT_CODES = {8: "B", 16: "H", 32: "I", 64: "Q"}


class Block:
    """Neighbouring integers of one byte order, read as one number and taken apart by shifts.

    A `word` is the fewest fields that fill whole bytes. Its first field has the highest bits.
    """

    def __init__(self, words: Sequence[Sequence[UInt]], order: ByteOrder) -> None:
        self.order = order
        self._words = words
        self.size = sum(_bits(field) for word in words for field in word) // 8
        self.slots: list[tuple[UInt, int, int]] = []
        """Each field, its shift and its mask."""
        before = 0
        for word in words:
            width = sum(map(_bits, word))
            shift = before + width if order == "little" else 8 * self.size - before
            for field in word:
                shift -= _bits(field)
                self.slots.append((field, shift, (1 << _bits(field)) - 1))
            before += width
        self._values = [
            (field.name, shift, mask, (mask + 1) // 2 if field.signed else 0)
            for field, shift, mask in self.slots
            if field.visible
        ]
        self.tags = [
            (shift, mask, field.values) for field, shift, mask in self.slots if isinstance(field, Tag)
        ]
        self._checked = [field for field, _, _ in self.slots if field.constrained and field.visible]
        self._reserved = [slot for slot in self.slots if slot[0].constrained and not slot[0].visible]
        self._reserved_mask = sum(mask << shift for _, shift, mask in self._reserved)

    def unpack(self, raw: bytes, values: Values, faults: list[Fault]) -> bool:
        """Add the fields in `raw` to `values`. False if a tag says that these bytes are something else."""
        number = int.from_bytes(raw, self.order)
        for shift, mask, accepted in self.tags:
            if number >> shift & mask not in accepted:
                return False
        for name, shift, mask, sign in self._values:
            values[name] = ((number >> shift & mask) ^ sign) - sign if sign else number >> shift & mask
        if number & self._reserved_mask:
            for field, shift, mask in self._reserved:
                if number >> shift & mask:
                    faults.append(field.fault(number >> shift & mask))
        for field in self._checked:
            if not field.accepts(values[field.name]):
                faults.append(field.fault(values[field.name]))
        return True

    def flawless_source(self) -> Source:
        """`unpack`, written out for these fields. It stops at a wrong tag, and at any fault."""
        source, codes = Source(self.size), ""
        for index, word in enumerate(self._words):
            shift = width = sum(map(_bits, word))
            number, code = f"word{index}", _STRUCT_CODES.get(width, f"{width // 8}s")
            if width not in _STRUCT_CODES:
                source.lines.append(f"{number} = int.from_bytes({number}, {self.order!r})")
            is_whole = len(word) == 1 and width in _STRUCT_CODES
            codes += code.lower() if is_whole and word[0].signed and word[0].visible else code
            fixed_mask = fixed_bits = 0
            for field in word:
                shift -= _bits(field)
                mask = (1 << _bits(field)) - 1
                value = bits = f"({number} >> {shift} & {mask})" if shift else f"({number} & {mask})"
                if is_whole:
                    value = number
                elif field.signed:
                    value = f"({bits} ^ {(mask + 1) // 2}) - {(mask + 1) // 2}"
                if not field.visible:
                    if isinstance(field, Tag) or field.constrained:
                        fixed_mask |= mask << shift
                        fixed_bits |= min(field.values) << shift if isinstance(field, Tag) else 0
                    continue
                source.values[field.name] = value
                if isinstance(field, Tag):
                    source.tests.append(f"{bits} in {source.name(field.values)}")
                if field.constrained:
                    source.tests.append(_acceptance(field, value, source))
            if fixed_mask:
                source.tests.insert(0, f"{number} & {fixed_mask} == {fixed_bits}")
        unpack = source.name(struct.Struct((">" if self.order == "big" else "<") + codes).unpack)
        source.lines.insert(0, f"{''.join(f'word{n}, ' for n in range(len(self._words)))}= {unpack}(raw)")
        return source

    def could_start_with(self, prefix: bytes) -> bool:
        """Whether the tags allow a block to begin with these bytes."""
        number = int.from_bytes(prefix.ljust(self.size, b"\0"), self.order)
        known = int.from_bytes((b"\xff" * len(prefix)).ljust(self.size, b"\0"), self.order)
        for shift, mask, accepted in self.tags:
            seen = known >> shift & mask
            if number >> shift & seen not in [value & seen for value in accepted]:
                return False
        return True

    def pack(self, values: Values, old: bytes = b"") -> bytes:
        """Write the fields. Over `old` bytes, whatever isn't a visible field stays as it was."""
        number = int.from_bytes(old, self.order)
        for field, shift, mask in () if old else self.slots:
            if not field.visible:
                number |= (field.default & mask) << shift  # type: ignore[operator]
        for name, shift, mask, _ in self._values:
            if change := (number >> shift ^ values[name]) & mask:
                number ^= change << shift
        return number.to_bytes(self.size, self.order)

    def spans(self, raw: bytes, start: int, values: Values, depth: int) -> Iterator[Span]:
        number = int.from_bytes(raw, self.order)
        for field, shift, mask in self.slots:
            value = values[field.name] if field.visible else number >> shift & mask
            for offset, bits in self.positions(shift, _bits(field)):
                yield Span(field.name, 8 * start + offset, bits, value, field, depth)

    def positions(self, shift: int, bits: int) -> list[tuple[int, int]]:
        """A field's runs of bits in wire order. A little-endian bit field can lie in two places."""
        if self.order == "big":
            return [(8 * self.size - shift - bits, bits)]
        runs: list[tuple[int, int]] = []
        for place in sorted(bit ^ 7 for bit in range(shift, shift + bits)):
            if runs and sum(runs[-1]) == place:
                runs[-1] = (runs[-1][0], runs[-1][1] + 1)
            else:
                runs.append((place, 1))
        return runs


def _acceptance(field: UInt, value: str, source: Source) -> str:
    """`field.accepts`, as an expression."""
    if type(field).accepts is not UInt.accepts:
        return f"{source.name(field.accepts)}({value})"
    if field.range:
        return f"{source.name(field.range[0])} <= {value} <= {source.name(field.range[1])}"
    return f"{value} in {source.name(field.names)}" if field.names else "True"


def is_packed(field: Field[Any]) -> bool:
    return isinstance(field, UInt) and field.packs and not field.optional and field.when is None


def group_words(fields: Sequence[Field[Any]]) -> Iterator[list[Field[Any]]]:
    """The fields, in the smallest groups that end on a byte. The last may fall short."""
    word: list[Field[Any]] = []
    bits = 0
    for field in fields:
        word.append(field)
        bits += _bits(field) if isinstance(field, UInt) and field.packs else 0
        if bits % 8 == 0:
            yield word
            word = []
    if word:
        yield word


def _bits(field: UInt) -> int:
    return field.bits or 0
