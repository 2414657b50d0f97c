"""Fields laid out in bytes: the one reader and writer behind binary messages and nested groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from dissectors.toolkit.dialects import ByteOrder, Dialect
from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Cursor, Field, Incomplete, Mismatch, Span, Values, WrongLength
from dissectors.toolkit.fields.integers import UInt
from dissectors.toolkit.fields.markers import Length, Tag
from dissectors.toolkit.findings import Fault


class Block:
    """Neighbouring integers of one byte order, read as one number and taken apart by shifts.

    A `word` is the fewest fields that fill whole bytes. Its first field has the highest bits.
    """

    def __init__(self, words: Sequence[Sequence[UInt]], order: ByteOrder) -> None:
        self.order = order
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

    def could_start_with(self, prefix: bytes) -> bool:
        """Whether the tags allow a block to begin with these bytes."""
        number = int.from_bytes(prefix.ljust(self.size, b"\0"), self.order)
        known = int.from_bytes((b"\xff" * len(prefix)).ljust(self.size, b"\0"), self.order)
        return all(
            any((value ^ number >> shift) & known >> shift & mask == 0 for value in accepted)
            for shift, mask, accepted in self.tags
        )

    def pack(self, values: Values, old: bytes = b"") -> bytes:
        """Write the fields. Over `old` bytes, whatever isn't a visible field stays as it was."""
        number = int.from_bytes(old, self.order)
        for field, shift, mask in self.slots:
            if field.visible or not old:
                value = values[field.name] if field.visible else field.default
                number = number & ~(mask << shift) | (value & mask) << shift  # type: ignore[operator]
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


Step = Block | Field[Any]


class Layout:
    """A list of fields in one dialect."""

    def __init__(self, fields: Sequence[Field[Any]], dialect: Dialect) -> None:
        self.dialect = dialect
        self.alignment = max((field.alignment for field in fields), default=1) if dialect.aligned else 1
        self.has_length = any(isinstance(field, Length) for field in fields)
        self.steps: list[tuple[Step, int]] = []
        """Each block or lone field, and the alignment at which it starts."""
        words: list[list[UInt]] = []
        for word in group_words(fields):
            first = word[0]
            joins = words and is_packed(first) and not dialect.aligned
            if words and not (joins and first.byte_order(dialect) == words[0][0].byte_order(dialect)):
                self._add_block(words)
                words = []
            if is_packed(first):
                words.append(word)  # type: ignore[arg-type]
            else:
                self.steps.append((first, first.alignment if dialect.aligned else 1))
        if words:
            self._add_block(words)

    def _add_block(self, words: list[list[UInt]]) -> None:
        block = Block(words, words[0][0].byte_order(self.dialect))
        natural = block.size if len(words[0]) > 1 and block.size in (2, 4, 8) else words[0][0].alignment
        alignment = natural if self.dialect.aligned else 1
        self.alignment = max(self.alignment, alignment)
        self.steps.append((block, alignment))

    def read(self, cursor: Cursor, parts: list[tuple[bytes, bytes]] | None = None) -> Values:
        """Read every field. `parts` gets each step's leading padding and own bytes, then the tail."""
        start = cursor.position
        values: Values = {}
        framed = False
        try:
            for step, alignment in self.steps:
                padding = body = b""
                if isinstance(step, Block) or _is_present(step, cursor, values):
                    padding = self._skip_padding(cursor, start, alignment)
                    begin = cursor.position
                    if isinstance(step, Block):
                        self._read_block(step, cursor, values)
                    elif isinstance(step, Length):
                        _enter_frame(step, cursor, start)
                        framed = True
                    else:
                        values[step.name] = read_field(step, step.name, cursor, values)
                    body = cursor.data[begin : cursor.position]
                if parts is not None:
                    parts.append((padding, body))
            tail = self._skip_padding(cursor, start, self.alignment)
        except Incomplete:
            if framed:
                raise WrongLength from None
            raise
        if framed and cursor.position != cursor.end:
            raise WrongLength
        if parts is not None:
            parts.append((tail, b""))
        return values

    def frame_end(self, cursor: Cursor) -> int | None:
        """Where the length prefix says that the message ends, whatever its tag. None if it has none."""
        start = cursor.position
        for step, alignment in self.steps:
            self._skip_padding(cursor, start, alignment)
            if isinstance(step, Length):
                _enter_frame(step, cursor, start)
                return cursor.end
            if isinstance(step, Block):
                cursor.take(step.size)
            else:
                step.read(cursor, {})
        return None

    @staticmethod
    def _skip_padding(cursor: Cursor, start: int, alignment: int) -> bytes:
        if not (size := (start - cursor.position) % alignment):
            return b""
        padding = cursor.take(size)
        if cursor.spans is not None:
            cursor.spans.append(
                Span("padding", 8 * (cursor.position - size), 8 * size, padding, None, cursor.depth)
            )
        return padding

    @staticmethod
    def _read_block(block: Block, cursor: Cursor, values: Values) -> None:
        start = cursor.position
        if start + block.size > cursor.end and not block.could_start_with(cursor.data[start : cursor.end]):
            raise Mismatch
        raw = cursor.take(block.size)
        if not block.unpack(raw, values, cursor.faults):
            raise Mismatch
        if cursor.spans is not None:
            cursor.spans.extend(block.spans(raw, start, values, cursor.depth))

    def write(self, values: Values, old: bytes | None = None) -> bytes:
        """Write values that fit. Over an `old` encoding, only what changed is written anew."""
        parts: list[tuple[bytes, bytes]] = []
        before: Values = {}
        if old is None:
            parts = [(b"", b"")] * (len(self.steps) + 1)
        else:
            before = self.read(Cursor(old, 0, len(old), self.dialect), parts)
        out, absent = bytearray(), ""
        prefix: tuple[Length, int, int] | None = None
        for (step, alignment), (padding, body) in zip(self.steps, parts, strict=False):
            if isinstance(step, Field) and step.visible and step.name not in values:
                if step.optional and (step.when is None or step.when(values)):
                    absent = absent or step.name
                continue
            if absent:
                raise EncodeError(f"{absent} needs a value, or the field after it would be read in its place")
            out += _padding(len(out), alignment, padding)
            if isinstance(step, Block):
                out += step.pack(values, body)
            elif isinstance(step, Length):
                start = len(out)
                out += body or step.write(0, self.dialect)
                prefix = step, start, len(out)
            elif step.name not in before:
                out += step.write(values[step.name], self.dialect)
            elif same_value(before[step.name], values[step.name]):
                out += body
            else:
                out += step.rewrite(values[step.name], self.dialect, body, before)
        out += _padding(len(out), self.alignment, parts[-1][0])
        if prefix and (old is None or len(old) != len(out)):
            self._fill_length(out, *prefix)
        return bytes(out)

    def _fill_length(self, out: bytearray, length: Length, start: int, stop: int) -> None:
        # A varint that counts itself can grow by being written, so write until it holds still.
        for _ in range(3):
            written = length.write(len(out) if length.whole else len(out) - stop, self.dialect)
            if out[start:stop] == written:
                return
            out[start:stop] = written
            stop = start + len(written)
        raise EncodeError(f"{length.name} can't state the length of this message")


def read_field(field: Field[Any], name: str, cursor: Cursor, earlier: Values) -> Any:
    """Read a field that has its bytes to itself, check it, and note where it lay."""
    start = cursor.position
    slot = len(cursor.spans) if cursor.spans is not None else 0
    cursor.depth += 1
    value = field.read(cursor, earlier)
    cursor.depth -= 1
    if not field.accepts(value):
        cursor.faults.append(field.fault(value))
    if cursor.spans is not None:
        cursor.spans.insert(
            slot, Span(name, 8 * start, 8 * (cursor.position - start), value, field, cursor.depth)
        )
    return value


def same_value(old: Any, new: Any) -> bool:
    """Equality as the wire sees it: NaN is itself, and 0.0 isn't -0.0."""
    return repr(old) == repr(new)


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


def _padding(position: int, alignment: int, old: bytes) -> bytes:
    size = -position % alignment
    return old if len(old) == size else bytes(size)


def _is_present(field: Field[Any], cursor: Cursor, earlier: Values) -> bool:
    if field.when is not None and not field.when(earlier):
        return False
    return not field.optional or cursor.position < cursor.end


def _enter_frame(length: Length, cursor: Cursor, start: int) -> None:
    size = read_field(length, length.name, cursor, {})
    end = (start if length.whole else cursor.position) + size
    if end < cursor.position or not length.form.accepts(size):
        raise Mismatch
    if end > cursor.end:
        raise Incomplete(end, exact=True)
    cursor.end = end
