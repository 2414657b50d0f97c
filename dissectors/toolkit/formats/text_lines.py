"""Messages that are lines of text: a keyword, then a word for each field."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, ClassVar, NamedTuple, Unpack

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.errors import DeclarationError
from dissectors.toolkit.fields.base import Field, Incomplete, Span, Values, brief
from dissectors.toolkit.fields.containers import List
from dissectors.toolkit.fields.strings import Text
from dissectors.toolkit.findings import Fault, Rule
from dissectors.toolkit.formats.message import Codec, Message, MessageOptions
from dissectors.toolkit.formats.text_words import ARGUMENTS, Word, read_word, word_mistake, write_word

LINE_END = Rule("line-end", "warning", "A line that should end in CR LF has its CR.")
MAX_LINE = 65536
"""Bytes within which a line must end."""


class Syntax(NamedTuple):
    keyword: str = ""
    separator: str = " "
    line_end: str = "\n"


class WordRange(NamedTuple):
    """Where a field's words lie in a line."""

    field: Field[Any]
    start: int
    stop: int


class Parsed(NamedTuple):
    values: Values
    faults: list[Fault]
    places: list[WordRange]


class LineCodec(Codec):
    """Reads leniently: keywords in any case, LF or CR LF, and runs of blanks where a space separates."""

    textual = True
    rules = (ARGUMENTS, LINE_END)

    def __init__(self, message: type[Message], dialect: Dialect) -> None:
        super().__init__(message, dialect)
        assert issubclass(message, TextMessage)
        keyword, self.separator, self.line_end = (part.encode() for part in message.line_syntax)
        self.keyword = keyword
        self._folded = keyword.lower()
        self._fields = message.declaration.fields
        self._delimiter = b"\n" if self.line_end == b"\r\n" else self.line_end
        self._gap = re.compile(rb"[ \t]+" if self.separator == b" " else re.escape(self.separator))
        # Other text protocols are the likely mistake, so a letter tells less than a random byte would.
        required = [field for field in self._fields if not (field.optional or field.when)]
        numbers = sum(field.kind in ("int", "float") for field in required)
        self.evidence = min(4.0 * len(keyword), 20.0) + 3.0 * numbers + 2.0 * bool(self.line_end)

    @classmethod
    def check(cls, message: type[Message]) -> None:
        super().check(message)
        fields = message.declaration.fields
        for index, field in enumerate(fields):
            mistake = word_mistake(field)
            later = fields[index + 1 :]
            if isinstance(field, List) and field.count is None and later:
                mistake = "a List with no count takes the rest of the line, so it comes last"
            if field.optional and not all(other.optional for other in later):
                mistake = "only the last fields of a line can be optional"
            if mistake:
                raise DeclarationError(f"{message.__name__}.{field.name}: {mistake}")

    @classmethod
    def stream_mistake(cls, message: type[Message]) -> str | None:
        assert issubclass(message, TextMessage)
        if not message.line_syntax.line_end:
            return f"{message.__name__}: TCP doesn't say where a line ends, so give a line_end"
        return None

    def could_start_with(self, byte: int) -> bool:
        return self._folded.startswith(bytes([byte]).lower()) or not self.keyword

    def frame_end(self, data: bytes, start: int, end: int) -> int | None:
        if not self._delimiter:
            return end
        limit = min(end, start + MAX_LINE)
        found = data.find(self._delimiter, start, limit)
        if data.find(b"\0", start, limit if found < 0 else found) >= 0 and b"\0" not in self._delimiter:
            return None
        if found < 0 and end - start < MAX_LINE:
            raise Incomplete(end + 1)
        return found + len(self._delimiter) if found >= 0 else None

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        if not self._folded.startswith(data[start : min(end, start + len(self.keyword))].lower()):
            return None
        if (stop := self.frame_end(data, start, end)) is None:
            return None
        raw = data[start:stop]
        message = self.read(raw)
        if message and self.line_end == b"\r\n" and not raw.endswith(b"\r\n"):
            message.faults = [*message.faults, Fault(LINE_END, "the line ends in a bare LF; expected CR LF")]
        return message

    def read(self, raw: bytes) -> Message | None:
        """The message in exactly one line, or None if the line is something else."""
        line, size = self.content(raw), len(self.keyword)
        if line[:size].lower() != self._folded or (size and line[size:] and not self._gap.match(line, size)):
            return None
        values, faults, _ = self.parse(line)
        # With no keyword, only the fields can tell what a line is.
        if not size and any(fault.rule is ARGUMENTS for fault in faults):
            return None
        return self.make(values, raw, faults)

    def content(self, raw: bytes) -> bytes:
        """A line without its end."""
        if self._delimiter in (b"\n", b""):
            return raw.removesuffix(b"\n").removesuffix(b"\r")
        return raw.removesuffix(self._delimiter)

    def finish(self, line: bytes, old: bytes | None) -> bytes:
        """End a new line, or one that replaces the message `old`."""
        return line + (self.line_end if old is None else old[len(self.content(old)) :])

    def fields_in(self, line: bytes) -> tuple[Field[Any], ...]:
        """The fields that this line's words stand for."""
        return self._fields

    def parse(self, line: bytes) -> Parsed:
        values, faults, places = parsed = Parsed({}, [], [])
        words = self._words(line)
        missing = []
        for field in self.fields_in(line):
            if field.when and not field.applies(values):
                continue
            count = _word_count(field, values, len(line))
            taken = list(islice(words, count))
            if isinstance(field, List):
                items = [read_word(field.item, line[a:b], faults) for a, b in taken]
                if None not in items and (taken or not field.optional):
                    values[field.name] = items
            elif taken:
                if isinstance(field, Text) and field is self._fields[-1]:
                    taken += words
                several = isinstance(field, Word) and len(taken) > 1
                if several:
                    text = f"{field.name} is {len(taken)} words; expected one"
                    faults.append(Fault(ARGUMENTS, text, field.name))
                value = read_word(field, line[taken[0][0] : taken[-1][1]], [] if several else faults)
                if value is not None:
                    values[field.name] = value
            if taken:
                places.append(WordRange(field, taken[0][0], taken[-1][1]))
            if count is not None and len(taken) < count and (taken or not field.optional):
                missing.append(field.name)
        if missing:
            faults.append(Fault(ARGUMENTS, f"the line ends early; expected {', '.join(missing)}", missing[0]))
        elif extra := next(words, None):
            seen = brief(line[extra[0] :].decode(errors="replace"))
            faults.append(Fault(ARGUMENTS, f"the line goes on with {seen}; expected its end"))
        return parsed

    def _words(self, line: bytes) -> Iterator[tuple[int, int]]:
        blanks = self.separator == b" "
        start = 0 if not self.keyword else None
        for gap in self._gap.finditer(line, len(self.keyword)):
            if start is not None and (gap.start() > start or not blanks):
                yield start, gap.start()
            start = gap.end()
        if start is not None and (start < len(line) or not blanks):
            yield start, len(line)

    def encode(self, values: Values) -> bytes:
        words = [
            self._spell(field, values[field.name]) for field in self._fields if _has_words(field, values)
        ]
        line = self.separator.join([self.keyword, *words] if self.keyword else words)
        return self.finish(self._verified(line, values), None)

    def edit(self, message: Message, values: Values) -> bytes:
        old = self.content(message.raw)
        places = {place.field.name: place for place in self.parse(old).places}
        position = len(self.keyword)
        line = old[:position]
        for field in self._fields:
            name = field.name
            gap, word = self.separator if line else b"", None
            if place := places.get(name):
                gap, word = old[position : place.start], old[place.start : place.stop]
                position = place.stop
            if repr(values.get(name)) != repr(message.fields.get(name)):
                word = self._spell(field, values[name], word or b"") if _has_words(field, values) else None
            if word is not None:
                line += gap + word
        return self.finish(self._verified(line + old[position:], values), message.raw)

    def _spell(self, field: Field[Any], value: Any, old: bytes = b"") -> bytes:
        if isinstance(field, List):
            return self.separator.join(self._checked(field, write_word(field.item, item)) for item in value)
        return self._checked(field, write_word(field, value, old))

    def _checked(self, field: Field[Any], word: bytes) -> bytes:
        shown = word.decode(errors="replace")
        if any(end and end in word for end in (b"\r", b"\n", b"\0", self.line_end)):
            raise field.refusal(shown, "a line break, a NUL or the line's end would cut the line")
        free = field is self._fields[-1] and isinstance(field, Text) and not isinstance(field, Word)
        if not free and self._gap.search(word):
            raise field.refusal(shown, "it is one word, so it can't hold the separator")
        if self.separator == b" " and (not word or word != word.strip(b" \t")):
            raise field.refusal(shown, "a word can't be empty, or begin or end with a blank")
        return word

    def _verified(self, line: bytes, values: Values) -> bytes:
        read = self.parse(line).values
        for field in self._fields:
            if _has_words(field, values) and repr(read.get(field.name)) != repr(values[field.name]):
                raise field.refusal(values[field.name], "the fields before it need values too")
        return line

    def spans(self, message: Message) -> list[Span]:
        raw, line = message.raw, self.content(message.raw)
        size = len(self.keyword)
        spans = [Span("keyword", 0, 8 * size, line[:size].decode(errors="replace"))] if size else []
        for field, start, stop in self.parse(line).places:
            known = field.name in message.fields
            value = message.fields[field.name] if known else line[start:stop].decode(errors="replace")
            spans.append(Span(field.name, 8 * start, 8 * (stop - start), value, field if known else None))
        if len(raw) > len(line):
            spans.append(Span("line end", 8 * len(line), 8 * (len(raw) - len(line)), raw[len(line) :]))
        return spans


def _word_count(field: Field[Any], values: Values, most: int) -> int | None:
    """How many words a field takes. None is all that are left."""
    if not isinstance(field, List):
        return 1
    count = values.get(field.count, 0) if isinstance(field.count, str) else field.count
    return max(0, min(count, most)) if isinstance(count, int) else None


def _has_words(field: Field[Any], values: Values) -> bool:
    value = values.get(field.name)
    return value is not None and value != [] and not (field.optional and value == "")


class TextMessage(Message):
    """A line of text: its keyword, then a word for each field. A last `Text` takes the rest of the line.

    The class options are `keyword` (the type's name unless given), and `separator` and `line_end`, which
    subclasses inherit. With `line_end=""`, each datagram or WebSocket message is one line.
    """

    __slots__ = ()

    codec_class: ClassVar[type[Codec]] = LineCodec
    line_syntax: ClassVar[Syntax] = Syntax()

    def __init_subclass__(
        cls,
        *,
        keyword: str | None = None,
        separator: str | None = None,
        line_end: str | None = None,
        **options: Unpack[MessageOptions],
    ) -> None:
        super().__init_subclass__(**options)
        inherited = super(cls, cls).line_syntax  # type: ignore[misc]
        syntax = cls.line_syntax = Syntax(
            cls.type if keyword is None else keyword,
            inherited.separator if separator is None else separator,
            inherited.line_end if line_end is None else line_end,
        )
        for option, value in syntax._asdict().items():
            if not isinstance(value, str):
                raise DeclarationError(f'{cls.__name__}: {option} is text in "quotes", not {value!r}')
        if not syntax.separator or (syntax.line_end and syntax.line_end in syntax.separator + syntax.keyword):
            raise DeclarationError(f"{cls.__name__}: give a separator, and a line_end that differs from it")
