"""Messages that are one JSON, MessagePack or CBOR array or map."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from dissectors.toolkit.common_rules import FRAMING, OVERSIZE
from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError, EncodeError
from dissectors.toolkit.fields.base import (
    Cursor,
    Field,
    Incomplete,
    Malformed,
    Mismatch,
    PastLimit,
    Span,
    Values,
    brief,
)
from dissectors.toolkit.fields.containers import Group, List
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.formats.message import Codec, FlawlessReader, Message
from dissectors.toolkit.formats.structured.cbor_notation import Cbor
from dissectors.toolkit.formats.structured.fields import structured_mistake
from dissectors.toolkit.formats.structured.form import StructuredMessage
from dissectors.toolkit.formats.structured.items import (
    MAX_SIZE,
    Container,
    Item,
    Notation,
)
from dissectors.toolkit.formats.structured.json_notation import Json
from dissectors.toolkit.formats.structured.msgpack_notation import Msgpack
from dissectors.toolkit.formats.structured.reading import (
    DUPLICATE_KEY,
    EXTRA_FIELD,
    MISSING_FIELD,
    TYPE,
    Reading,
)
from dissectors.toolkit.formats.structured.rewriting import Rewriting
from dissectors.toolkit.formats.structured.shortcut import Shortcut
from dissectors.toolkit.formats.structured.writing import Writing

TRAILING_BYTES = Rule("trailing-bytes", "error", "Nothing follows the array or map within its message.")
_MOST_RELOADED = 1 << 16
"""A library starts again with each segment of an unfinished message, so longer ones go to our own parser."""


@dataclass(frozen=True, eq=False)
class Shaped(Dialect):
    """A dialect that writes every CBOR or JSON message as an array, or every one as a map."""

    shape: Container = "map"


class StructuredCodec(Codec):
    notation: ClassVar[Notation]
    rules = (TYPE, MISSING_FIELD, EXTRA_FIELD, DUPLICATE_KEY)

    def __init__(self, message: type[Message], dialect: Dialect) -> None:
        super().__init__(message, dialect)
        assert issubclass(message, StructuredMessage)
        form = message.structure
        self.shape = dialect.shape if isinstance(dialect, Shaped) else form.shape
        self._keys, line_end = form.keys, form.line_end
        self._length: Any = form.length
        self._fields = message.declaration.fields
        self._line_end = line_end.encode()
        self._delimiter = b"\n" if line_end == "\r\n" else self._line_end
        self._opening = form.prefix.encode()
        self._delimited = bool(self._length or line_end or form.prefix)
        self._framed = self._delimited or form.alone
        """Whether something other than the item itself says where the message ends."""
        self._skip_blanks = re.compile(b"[%b]*" % self.notation.blanks if self.notation.blanks else b"").match
        self._shortcut = Shortcut(self._fields, self.notation, self.shape, self._keys)
        self._required = [field for field in self._fields if not (field.optional or field.when)]
        self.evidence = 4.0 + sum(max(field.evidence(), 0.0) + 2.0 for field in self._required)
        if self.shape == "map":
            self.evidence += sum(min(3.0 * len(str(self._key(field))), 16.0) for field in self._required)

    @classmethod
    def check(cls, message: type[Message]) -> None:
        super().check(message)
        assert issubclass(message, StructuredMessage)
        is_binary = not cls.textual
        fields, keys = message.declaration.fields, message.structure.keys
        for field in fields:
            if mistake := structured_mistake(field, has_bytes=is_binary):
                raise DeclarationError(f"{message.__name__}.{field.name}: {mistake}")
        for members in _levels(fields):
            taken: set[str | int] = set()
            for field in members:
                key = keys.get(field.name, field.name)
                if type(key) not in ((str, int) if is_binary else (str,)) or key in taken:
                    problem = "is another field's too" if key in taken else "is no text"
                    raise DeclarationError(f"{message.__name__}.{field.name}: its key {key!r} {problem}")
                taken.add(key)
        if is_binary and message.structure.line_end:
            name = cls.notation.name
            raise DeclarationError(f"{message.__name__}: {name} may hold any byte, so it has no line_end")

    @classmethod
    def stream_mistake(cls, message: type[Message]) -> str | None:
        assert issubclass(message, StructuredMessage)
        if message.structure.alone:
            return f"{message.__name__}: TCP doesn't say where a message ends, so it can't be alone"
        return None

    def could_start_with(self, byte: int) -> bool:
        if self._opening:
            return byte == self._opening[0]
        return self._length is not None or self.notation.opens(byte, self.shape)

    @cached_property
    def read_flawless(self) -> FlawlessReader | None:
        if self.textual or self._delimited or type(self).decode is not StructuredCodec.decode:
            return None
        return self._shortcut.number_reader(self)

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        first, last, stop = start, end, end
        try:
            if self._delimited:
                first, last, stop = self._frame(data, start, end)
            usual = self._shortcut.match(data, first, last)
            if usual:
                body = usual[0]
                size = len(body)
                if size <= MAX_SIZE and (first + size == last or not self._framed):
                    values = self._shortcut.values(body)
                    if values is not None:
                        return self.make(values, data[start:stop] if self._delimited else body)
            elif self._shortcut.is_another(data, first, last):
                return None
            elif last - first <= (MAX_SIZE if self._framed else _MOST_RELOADED) and (
                loaded := self._shortcut.load(data, first, last)
            ):
                values, after = loaded
                if after < last:
                    after = self._after(data, after, last)
                if after == last or not self._framed:
                    return self.make(values, data[start : stop if self._framed else after])
            item = self._parse(data, first, last)
            values, faults = self._read(item)
        except (Mismatch, Malformed):
            return None
        after = self._after(data, first + item.stop, last)
        if self._framed and after < last:
            text = f"{brief(data[after:last])} follows the {item.kind}; expected the end of the message"
            faults.append(Fault(TRAILING_BYTES, text))
        return self.make(values, data[start : stop if self._framed else after], faults)

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        try:
            if self._delimited:
                return self._frame(data, start, end)[2]
            if self._framed:
                return end
            if any(self.notation.opens(data[start], kind) for kind in ("array", "map")):
                return self._after(data, start + self.notation.parse(data, start, end).stop, end)
        except (Mismatch, Malformed):
            pass
        return None

    def explain(self, data: bytes) -> Fault:
        """Why these bytes, which no type of message has claimed, are none."""
        name = self.notation.name
        try:
            first, last, _ = self._frame(data, 0, len(data)) if self._delimited else (0, len(data), 0)
            seen = brief(self.notation.parse(data, first, last).plain())
        except PastLimit as limit:
            return Fault(OVERSIZE, f"the {name} isn't decoded, as {limit}")
        except Malformed as error:
            return Fault(FRAMING, f"this is no {name}: {error}")
        except (Incomplete, Mismatch):
            return Fault(FRAMING, f"this is no whole {name} message: {brief(data)}")
        return Fault(FRAMING, f"{seen} is no known message")

    def from_plain(self, value: Any) -> Message | None:
        body = Rewriting(self.notation).value(value)
        return self.decode(raw := self._framed_body(body), 0, len(raw))

    def encode(self, values: Values) -> bytes:
        return self._framed_body(Writing(self.notation, self._keys, self.shape).members(self._fields, values))

    def _framed_body(self, body: bytes) -> bytes:
        return self._opening + self._prefix(body) + body + self._line_end

    def edit(self, message: Message, values: Values) -> bytes:
        raw = message.raw
        if not self._delimited and (edited := self._shortcut.edit(raw, message.fields, values)):
            return edited
        first, last, item = self._locate(raw)
        old = raw[first:last]
        new = Writing(self.notation, self._keys, self.shape, old).members(self._fields, values, item)
        body = old[: item.start] + new + old[item.stop :]
        return (
            (raw[:first] if len(body) == len(old) or not self._length else self._prefix(body))
            + body
            + raw[last:]
        )

    def spans(self, message: Message) -> list[Span]:
        raw = message.raw
        first, last, item = self._locate(raw)
        found: list[Span] = []
        Reading(self.notation, self._keys, found).members(self._fields, item)
        count = len(item.children) // (2 if item.kind == "map" else 1)
        spans = [Span("length", 0, 8 * first, last - first)] if self._length else []
        if self._opening:
            spans.append(Span("prefix", 0, 8 * first, self._opening.decode()))
        spans.append(Span(item.kind, 8 * (first + item.start), 8 * (item.body - item.start), count))
        spans += sorted(
            (span._replace(start=span.start + 8 * first) for span in found), key=lambda span: span.start
        )
        if (after := self._after(raw, first + item.stop, last)) < last:
            spans.append(Span("trailing bytes", 8 * after, 8 * (last - after), raw[after:last]))
        if last < len(raw):
            spans.append(Span("line end", 8 * last, 8 * (len(raw) - last), raw[last:]))
        return spans

    def _key(self, field: Field[Any]) -> str | int:
        return self._keys.get(field.name, field.name)

    def _after(self, data: bytes, position: int, end: int) -> int:
        blanks = self._skip_blanks(data, position, end)
        return blanks.end() if blanks else position

    def _frame(self, data: bytes, start: int, end: int) -> tuple[int, int, int]:
        """Where a prefixed or delimited message's content begins and ends, and where the message ends."""
        if self._length:
            cursor = Cursor(data, start, end, self.dialect)
            size = self._length.read(cursor, {})
            if not (0 < size <= MAX_SIZE and self._length.accepts(size)):
                raise Mismatch
            first, last = cursor.position, cursor.position + size
            if first < end and not any(self.notation.opens(data[first], kind) for kind in ("array", "map")):
                raise Mismatch
            if last > end:
                raise Incomplete(last, exact=True)
            return first, last, last
        first = start + len(self._opening)
        if not self._opening.startswith(data[start : min(first, end)]):
            raise Mismatch
        if first > end:
            raise Incomplete(first)
        if not self._delimiter:
            return first, end, end
        last = data.find(self._delimiter, self._after(data, first, end), min(end, start + MAX_SIZE))
        if last < 0:
            raise Incomplete(end + 1) if end - start < MAX_SIZE else Mismatch
        return first, last, last + len(self._delimiter)

    def _prefix(self, body: bytes) -> bytes:
        if len(body) > MAX_SIZE:
            raise EncodeError(f"{self.message.type} would be over {MAX_SIZE:,} bytes long")
        return self._length.write(self._length.coerce(len(body)), self.dialect) if self._length else b""

    def _parse(self, data: bytes, first: int, last: int) -> Item:
        if first < last and not self.notation.opens(data[first], self.shape):
            raise Mismatch
        try:
            return self.notation.parse(data, first, last)
        except Incomplete:
            if self._delimited:
                raise Mismatch from None
            raise

    def _locate(self, raw: bytes) -> tuple[int, int, Item]:
        first, last, _ = self._frame(raw, 0, len(raw)) if self._delimited else (0, len(raw), 0)
        return first, last, self.notation.parse(raw, first, last)

    def _read(self, item: Item) -> tuple[Values, list[Fault]]:
        if item.kind != self.shape:
            raise Mismatch
        reading = Reading(self.notation, self._keys)
        values, places = reading.members(self._fields, item)
        if not (self._shortcut.is_tagged or self._resembles(item, len(places), reading.faults)):
            raise Mismatch
        if item.flaw:
            reading.faults.append(Fault(TYPE, f"the message {item.flaw}; expected a plain {item.kind}"))
        return values, reading.faults

    def _resembles(self, item: Item, found: int, faults: Sequence[Fault]) -> bool:
        """With no tag, only its keys, or the count and types of its items, can tell what a message is."""
        count, required = len(item.children), len(self._required)
        if item.kind == "map":
            return 2 * found >= required and (found > 0 or count == 0)
        fitting = found > 1 and not any(fault.rule is TYPE for fault in faults)
        return required <= count <= len(self._fields) or fitting


class CborCodec(StructuredCodec):
    notation = Cbor()


class MsgpackCodec(StructuredCodec):
    notation = Msgpack()


class JsonCodec(StructuredCodec):
    notation = Json()
    textual = True


def _levels(fields: Sequence[Field[Any]]) -> Iterator[Sequence[Field[Any]]]:
    """The fields of a message, and of each group within it."""
    yield fields
    for field in fields:
        inner = field
        while isinstance(inner, List):
            inner = inner.item
        if isinstance(inner, Group):
            yield from _levels(inner.members)


class CborMessage(StructuredMessage):
    """One CBOR map or array."""

    __slots__ = ()

    codec_class: ClassVar[type[Codec]] = CborCodec


class MsgpackMessage(StructuredMessage):
    """One MessagePack map or array."""

    __slots__ = ()

    codec_class: ClassVar[type[Codec]] = MsgpackCodec


class JsonMessage(StructuredMessage):
    """One JSON object or array."""

    __slots__ = ()

    codec_class: ClassVar[type[Codec]] = JsonCodec
