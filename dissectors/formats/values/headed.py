"""Values behind a head that names them: `03 {"x": 1}` is of the type 3, and `move:{"x": 1}` is a move."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from dissectors.formats.values.codec import ValueCodec
from dissectors.formats.values.naming import LONGEST_NAME
from dissectors.toolkit import EncodeError, Message, Mismatch, Span, UndeclaredCodec
from dissectors.toolkit.fields.base import Values

_WORD = re.compile(rb"\w[\w./-]{0,%d}" % (LONGEST_NAME - 1))
_MARKS = (b":", b" ", b"|", b",", b";", b"")
_ID_SIZES = (1, 2, 4)


class Head(NamedTuple):
    """A binary id of `size` bytes or, if that is 0, a word and then the `mark`."""

    size: int = 0
    order: Literal["big", "little"] = "big"
    mark: bytes = b""

    def read(self, raw: bytes) -> tuple[str, int]:
        """The name, and where the value begins. Raises Mismatch."""
        if 0 < self.size <= len(raw):
            return str(int.from_bytes(raw[: self.size], self.order)), self.size
        if self.size or not (word := _WORD.match(raw)) or not raw.startswith(self.mark, word.end()):
            raise Mismatch
        return word[0].decode(), word.end() + len(self.mark)

    def write(self, name: str) -> bytes:
        if not self.size:
            if not _WORD.fullmatch(word := name.encode(errors="replace")):
                raise EncodeError(f"a type in this game is one word, not {name}")
            return word + self.mark
        if not (name.isdecimal() and len(name) < 20 and int(name) < 256**self.size):
            raise EncodeError(f"a type in this game is a number below {256**self.size:,}, not {name}")
        return int(name).to_bytes(self.size, self.order)


class HeadedCodec(UndeclaredCodec):
    style = None
    """The value has no name of its own, and so none of the styles of naming."""

    def __init__(self, body: type[ValueCodec], head: Head) -> None:
        self.body, self.head = body, head
        self.message = body.message
        self.protocol = body.protocol  # type: ignore[misc]
        self.textual = body.textual and not head.size

    def __reduce__(self) -> tuple[Any, ...]:
        return headed, (self.body, self.head)

    def read(self, raw: bytes) -> Message:
        """A body in another format is nobody's fault, since each type may have its own."""
        name, start = self.head.read(raw)
        if start == len(raw):
            return self.named(name, {}, raw)
        if (value := self._value(raw[start:])) is None:
            raise Mismatch
        return self.named(name, value if isinstance(value, dict) else {"args": value}, raw)

    def _value(self, data: bytes) -> dict[str, Any] | list[Any] | None:
        found = self.body.format.load(data)
        return found[0] if found and isinstance(found[0], dict | list) else None

    def write(self, type: str, fields: Values) -> bytes:
        is_positional = fields.keys() == {"args"} and isinstance(fields["args"], list)
        return self.head.write(type) + self.body.format.write(fields["args"] if is_positional else fields)

    def edit(self, message: Message, values: Values) -> bytes:
        raw, (_, start) = message.raw, self.head.read(message.raw)
        if start == len(raw):
            return self.write(message.type, values) if values else raw
        if isinstance(self._value(raw[start:]), dict):
            return raw[:start] + self.body.format.rewrite(raw[start:], values)
        if values.keys() != {"args"} or not isinstance(values["args"], list):
            raise EncodeError(f"this {message.type} is no map, and holds only the list args")
        return raw[:start] + self.body.format.rewrite(raw[start:], values["args"])

    def spans(self, message: Message) -> list[Span]:
        _, start = self.head.read(message.raw)
        spans, data = [Span("type", 0, 8 * start, message.type)], message.raw[start:]
        if isinstance(self._value(data), list):
            arguments = self.body.format.argument_spans(data, named=False)
            return spans + [span._replace(start=span.start + 8 * start) for span in arguments]
        return spans + (self.body.format.spans(data, offset=start) if data else [])


@lru_cache(maxsize=64)
def headed(body: type[ValueCodec], head: Head) -> HeadedCodec:
    return HeadedCodec(body, head)


def find_head(body: type[ValueCodec], raw: bytes) -> HeadedCodec | None:
    """The codec for a payload that is a head and then one map or array. A length is no head."""
    heads = [Head(mark=mark) for mark in _MARKS] if body.textual and _WORD.match(raw) else []
    opens = body.format.notation.opens
    for size in _ID_SIZES:
        if size >= len(raw) or not (opens(raw[size], "map") or opens(raw[size], "array")):
            continue
        # Ids are small, so the order that gives the smaller one is the likelier.
        is_little = int.from_bytes(raw[:size], "little") < int.from_bytes(raw[:size], "big")
        heads.append(Head(size, "little" if is_little else "big"))
    for head in heads:
        try:
            name, start = head.read(raw)
            if start < len(raw) and (opens(raw[start], "map") or opens(raw[start], "array")):
                headed(body, head).read(raw)
                return None if name in (str(len(raw)), str(len(raw) - start)) else headed(body, head)
        except Mismatch:
            continue
    return None
