"""Fields laid out in bytes: the one reader and writer behind binary messages and nested groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.fields.base import Cursor, Field, Incomplete, Mismatch, Span, Values, WrongLength
from dissectors.toolkit.fields.block import Block, group_words, is_packed
from dissectors.toolkit.fields.computed import Checksum, Length
from dissectors.toolkit.fields.integers import UInt

Step = Block | Field[Any]


class Layout:
    """A list of fields in one dialect."""

    def __init__(self, fields: Sequence[Field[Any]], dialect: Dialect) -> None:
        self.dialect = dialect
        self.alignment = max((field.alignment for field in fields), default=1) if dialect.aligned else 1
        self.has_length = any(isinstance(field, Length) for field in fields)
        self._names = {field.name for field in fields if field.visible}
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
        self.trailers = _trailers([step for step, _ in self.steps])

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
        checksum: tuple[Checksum, int] | None = None
        try:
            for step, alignment in self.steps:
                padding = body = b""
                if trailer := self.trailers.get(step, 0):
                    if cursor.position + trailer > cursor.end:
                        raise Incomplete(cursor.position + trailer)
                    cursor.end -= trailer
                if isinstance(step, Block) or self._is_present(step, cursor, values):
                    padding = self._skip_padding(cursor, start, alignment)
                    begin = cursor.position
                    if isinstance(step, Block):
                        self._read_block(step, cursor, values)
                    elif isinstance(step, Length):
                        _enter_frame(step, cursor, start)
                        framed = True
                    elif isinstance(step, Checksum):
                        checksum = step, begin - start
                        read_field(step, step.name, cursor, values)
                    else:
                        values[step.name] = read_field(step, step.name, cursor, values)
                    body = cursor.data[begin : cursor.position]
                cursor.end += trailer
                if parts is not None:
                    parts.append((padding, body))
            tail = self._skip_padding(cursor, start, self.alignment)
        except Incomplete:
            if framed:
                raise WrongLength from None
            raise
        if framed and cursor.position != cursor.end:
            raise WrongLength
        if checksum:
            checksum[0].verify(cursor.data[start : cursor.position], checksum[1], cursor)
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

    def _is_present(self, field: Field[Any], cursor: Cursor, earlier: Values) -> bool:
        try:
            if field.when is not None and not field.when(earlier):
                return False
        except KeyError as error:
            # The deciding field may itself be absent. Any other name is a slip, which the user should see.
            if self._names.isdisjoint(error.args):
                raise
            return False
        return not field.optional or cursor.position < cursor.end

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
        out, absent, has_trailer = bytearray(), "", False
        prefix: tuple[Length, int, int] | None = None
        checksum: tuple[Checksum, int] | None = None
        for (step, alignment), (padding, body) in zip(self.steps, parts, strict=False):
            if isinstance(step, Field) and step.visible and step.name not in values:
                if step.optional and step.applies(values):
                    absent, has_trailer = absent or step.name, step in self.trailers
                continue
            if absent and not (has_trailer and (isinstance(step, Block) or not step.optional)):
                raise EncodeError(f"{absent} needs a value, or the field after it would be read in its place")
            out += _padding(len(out), alignment, padding)
            if isinstance(step, Block):
                out += step.pack(values, body)
            elif isinstance(step, Length):
                start = len(out)
                out += body or step.form.write(0, self.dialect)
                prefix = step, start, len(out)
            elif isinstance(step, Checksum):
                checksum = step, len(out)
                out += bytes(step.size)
            elif step.name not in before:
                out += step.write(values[step.name], self.dialect)
            elif same_value(before[step.name], values[step.name]):
                out += body
            else:
                out += step.rewrite(values[step.name], self.dialect, body, before)
        out += _padding(len(out), self.alignment, parts[-1][0])
        size = len(out)
        if prefix and (old is None or len(old) != size):
            self._fill_length(out, *prefix)
        if checksum:
            field, offset = checksum
            if prefix and prefix[1] < offset:
                offset += len(out) - size
            out[offset : offset + field.size] = field.due(bytes(out), offset, self.dialect)
        return bytes(out)

    def _fill_length(self, out: bytearray, length: Length, start: int, stop: int) -> None:
        # A varint that counts itself can grow by being written, so write until it holds still.
        for _ in range(3):
            written = length.write(len(out) - (0 if length.whole else stop) + length.plus, self.dialect)
            if out[start:stop] == written:
                return
            out[start:stop] = written
            stop = start + len(written)
        raise EncodeError(f"{length.name} can't state the length of this message")


def _trailers(steps: Sequence[Step]) -> dict[Step, int]:
    """For each field that would run to the message's end, the bytes to leave for fixed ones after it."""
    trailers: dict[Step, int] = {}
    total = 0
    for step in reversed(steps):
        if isinstance(step, Block):
            total += step.size
            continue
        if total and step.is_open_ended:
            trailers[step] = total
        if not step.optional:
            if step.known_size is None or step.when:
                break
            total += step.known_size
    return trailers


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


def _padding(position: int, alignment: int, old: bytes) -> bytes:
    size = -position % alignment
    return old if len(old) == size else bytes(size)


def _enter_frame(length: Length, cursor: Cursor, start: int) -> None:
    size = read_field(length, length.name, cursor, {})
    end = (start if length.whole else cursor.position) + size - length.plus
    if end < cursor.position or not length.form.accepts(size):
        raise Mismatch
    if end > cursor.end:
        raise Incomplete(end, exact=True)
    cursor.end = end
