"""A message field by field with its bits, and bytes as a hex dump."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from analyzer.languages.formatting import format_value
from analyzer.languages.quoting import visible
from dissectors.toolkit import Message, Span, Tag, UInt

SHOWN_BYTES = 8


class TreeRow(NamedTuple):
    span: Span
    bits: str
    """The field's bits as Wireshark draws them, `.... ..10 0000 0000`, or in hex for whole bytes."""
    text: str
    """`x: 512`, safe to print."""
    note: str
    """The field's unit and description."""


def tree_rows(message: Message) -> list[TreeRow]:
    return [
        TreeRow(span, shown_bits(message.raw, span), _text(message, span), _note(span))
        for span in message.spans()
    ]


def shown_bits(raw: bytes, span: Span) -> str:
    first, last = span.start // 8, -(-(span.start + span.bits) // 8)
    if (span.start % 8 == 0 and span.bits % 8 == 0) or last - first > SHOWN_BYTES:
        more = " .." if last - first > SHOWN_BYTES else ""
        return raw[first : min(last, first + SHOWN_BYTES - bool(more))].hex(" ") + more
    digits = "".join(f"{byte:08b}" for byte in raw[first:last])
    offset = span.start % 8
    shown = ("." * offset + digits[offset : offset + span.bits]).ljust(len(digits), ".")
    return " ".join(shown[at : at + 4] for at in range(0, len(shown), 4))


def _text(message: Message, span: Span) -> str:
    name, field = visible(span.name), span.field
    if isinstance(span.value, dict) or span.value is None:
        return name
    value = format_value(span.value, field)
    if isinstance(field, UInt) and type(span.value) is int:
        if isinstance(field, Tag) and not (field.visible or span.depth or name == "padding"):
            value = message.type
        if value != str(span.value):
            value = f"{span.value} ({value})"
    return f"{name}: {value}"


def _note(span: Span) -> str:
    return "; ".join(filter(None, (span.field.unit, span.field.doc))) if span.field else ""


def hex_dump(data: bytes, row: int = 16) -> Iterator[str]:
    for offset in range(0, len(data), row):
        chunk = data[offset : offset + row]
        text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in chunk)
        yield f"{offset:04x}  {chunk.hex(' '):{3 * row - 1}}  {text}"
