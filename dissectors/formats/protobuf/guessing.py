"""Fields that no schema names: shown by number, each as the likeliest type for its bytes."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from dissectors.formats.protobuf.wire import (
    FIXED32,
    FIXED64,
    FIXED_SIZES,
    GROUP,
    LARGEST_NUMBER,
    LENGTH,
    VARINT,
    Budget,
    Record,
    by_number,
    read_varint,
    scan,
    splice,
    write_record,
    write_varint,
)
from dissectors.toolkit import EncodeError, Malformed, Span, brief
from dissectors.toolkit.fields.base import Values
from dissectors.toolkit.fields.layout import same_value
from dissectors.toolkit.formats.structured.items import MAX_DEPTH

_FLOATS = {FIXED32: struct.Struct("<f"), FIXED64: struct.Struct("<d")}
_LIKELY_NUMBERS = 2048
"""Field numbers below this take at most two bytes, and schemas seldom go further."""
_BLANKS = str.maketrans("\t\r\n", "   ")


def guess_fields(data: bytes, budget: Budget, depth: int = 0, records: list[Record] | None = None) -> Values:
    """A field that occurs more than once is a list."""
    records = scan(data) if records is None else records
    budget.spend(len(records), depth)
    fields: Values = {}
    for record in records:
        key, value = str(record.number), _guess(data, record, budget, depth)
        if key not in fields:
            fields[key] = value
        elif type(fields[key]) is list:
            fields[key].append(value)
        else:
            fields[key] = [fields[key], value]
    return fields


def _guess(data: bytes, record: Record, budget: Budget, depth: int) -> Any:
    if record.wire_type == VARINT:
        value = read_varint(data, record.body)[0]
        return value - (value >> 63 << 64)
    body = data[record.body : record.body_end]
    if record.wire_type in _FLOATS:
        (number,) = _FLOATS[record.wire_type].unpack(body)
        return number if number == 0 or _is_likely(number) else int.from_bytes(body, "little")
    if record.wire_type == GROUP:
        return guess_fields(body, budget, depth + 1)
    text = _text(body)
    if (inner := _inner_records(body, text)) is not None and depth + 1 < MAX_DEPTH // 2:
        return guess_fields(body, budget, depth + 1, inner)
    return body if text is None else text


def _is_likely(number: float) -> bool:
    return 1e-7 < abs(number) < 1e13


def _text(body: bytes) -> str | None:
    try:
        text = body.decode()
    except UnicodeError:
        return None
    return text if text.isprintable() or min(text.translate(_BLANKS)) >= " " else None


def _inner_records(body: bytes, text: str | None) -> list[Record] | None:
    """The records, if these bytes are likelier a message than text or other bytes."""
    if text and body[0] >= ord(" "):
        return None
    try:
        records = scan(body)
    except Malformed:
        return None
    return (
        records if all(one.number < _LIKELY_NUMBERS and one.wire_type != GROUP for one in records) else None
    )


def weigh_records(data: bytes, depth: int = 0) -> float:
    """Bits of evidence that these bytes were written by a protobuf library. Raises Malformed.

    Many short strings of bytes are valid by chance. Libraries write the shortest forms in the order of the
    numbers, and real messages hold text, floats and further messages.
    """
    evidence, previous = 0.0, 0
    for record in scan(data)[:32]:
        body = data[record.body : record.body_end]
        is_padded = record.wire_type == VARINT and len(body) > 1 and not body[-1]
        step, previous = record.number - previous, record.number
        if record.wire_type == GROUP or is_padded or (step < 0 and record.number > 15):
            return 0.0
        if 0 < step <= 3:
            evidence += 3.0
        elif 0 <= step < 32 and record.wire_type == LENGTH:
            evidence += 1.0
        else:
            evidence -= 2.0
        if record.wire_type in _FLOATS:
            evidence += 2.0 * _is_likely(_FLOATS[record.wire_type].unpack(body)[0])
        elif record.wire_type == LENGTH and body:
            text = _text(body)
            if depth < 3 and _inner_records(body, text) is not None:
                evidence += 6.0 + max(weigh_records(body, depth + 1), -6.0)
            elif text and body[0] >= ord(" ") and record.number < 4:
                # Any line of text parses as protobuf now and then, but never with one of these numbers.
                evidence += min(6.0 + 1.5 * len(text), 18.0)
    return evidence


def rewrite_guessed(data: bytes, old: Values, new: Values) -> bytes:
    records = scan(data)
    grouped = by_number(records)
    changes = {}
    for key in {**old, **new}:
        if old.get(key) is not new.get(key):
            number = field_number(key)
            changes[number] = write_guessed(data, number, grouped.get(number, []), old.get(key), new.get(key))
    return splice(data, records, changes)


def field_number(key: str) -> int:
    if not (key.isascii() and key.isdecimal() and len(key) < 10 and 0 < int(key) <= LARGEST_NUMBER):
        raise EncodeError(
            f"with no schema a field has a number, not a name such as {brief(key)}; add --load FILE.proto"
        )
    return int(key)


def write_guessed(data: bytes, number: int, records: list[Record], old: Any, new: Any) -> list[bytes]:
    """A field's records. Each keeps its wire type where the value allows it. None removes the field."""
    written = []
    olds, news = (one if isinstance(one, list) else [] if one is None else [one] for one in (old, new))
    for value, record, before in zip_longest(news, records[: len(news)], olds[: len(news)]):
        if record and same_value(before, value):
            written.append(data[record.start : record.stop])
            continue
        like = record or (records[-1] if records else None)
        wire_type = like.wire_type if like else None
        if isinstance(value, dict):
            if record and isinstance(before, dict):
                body = rewrite_guessed(data[record.body : record.body_end], before, value)
            else:
                body = rewrite_guessed(b"", {}, value)
            written.append(write_record(number, GROUP if wire_type == GROUP else LENGTH, body))
        else:
            written.append(
                write_record(number, *_scalar(value, wire_type, before if record else olds[-1:] and olds[-1]))
            )
    return written


def _scalar(value: Any, wire_type: int | None, old: Any) -> tuple[int, bytes]:
    if isinstance(value, str | bytes):
        return LENGTH, value.encode() if isinstance(value, str) else value
    if not isinstance(value, int | float):
        raise EncodeError(f"a protobuf field can't hold {brief(value)}")
    if wire_type not in (VARINT, *_FLOATS):
        wire_type, old = FIXED32 if isinstance(value, float) else VARINT, value
    try:
        if wire_type != VARINT and isinstance(old, float):
            return wire_type, _FLOATS[wire_type].pack(value)
        size = FIXED_SIZES.get(wire_type, 8)
        if value != int(value):
            raise EncodeError(f"this field holds whole numbers, not {value}")
        fixed = int(value).to_bytes(size, "little", signed=value < 0)
    except (OverflowError, ValueError):
        raise EncodeError(f"{brief(value)} doesn't fit in this field") from None
    return wire_type, write_varint(int(value)) if wire_type == VARINT else fixed


def record_spans(
    data: bytes, record: Record, name: str, value: Any, offset: int, depth: int, inner: Iterator[Span] | None
) -> Iterator[Span]:
    """A record's tag, length and value. For a message, `inner` gives the spans of what it holds."""

    def span(label: str, start: int, stop: int, value: Any) -> Span:
        return Span(label, 8 * (offset + start), 8 * (stop - start), value, None, depth)

    tag_end = read_varint(data, record.start)[1]
    yield span(f"{name} tag", record.start, tag_end, record.number)
    if record.wire_type == LENGTH:
        yield span(f"{name} length", tag_end, record.body, record.body_end - record.body)
    yield span(name, record.body, record.body_end, value)
    yield from inner or ()
    if record.wire_type == GROUP:
        yield span(f"{name} end tag", record.body_end, record.stop, record.number)


def guessed_spans(data: bytes, records: list[Record], offset: int, depth: int) -> Iterator[Span]:
    for record in records:
        value, body = _guess(data, record, Budget(), depth), data[record.body : record.body_end]
        inner = (
            guessed_spans(body, scan(body), offset + record.body, depth + 1) if type(value) is dict else None
        )
        yield from record_spans(data, record, str(record.number), value, offset, depth, inner)
