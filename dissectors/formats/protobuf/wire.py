"""Protobuf's records, with the offsets that Google's library doesn't give."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dissectors.toolkit import Malformed, PastLimit
from dissectors.toolkit.fields.integers import varint_bytes
from dissectors.toolkit.formats.structured.items import MAX_DEPTH, MAX_ITEMS

VARINT, FIXED64, LENGTH, GROUP, GROUP_END, FIXED32 = range(6)
FIXED_SIZES = {FIXED32: 4, FIXED64: 8}
LARGEST_NUMBER = (1 << 29) - 1


class Record(NamedTuple):
    """One occurrence of a field. Its tag and any length lie between `start` and `body`."""

    number: int
    wire_type: int
    start: int
    body: int
    body_end: int
    stop: int
    """Only in a group is this past `body_end`."""


class Budget:
    """What the reading of one message has met, so that it stays within the limits."""

    __slots__ = ("items", "unknown")

    def __init__(self) -> None:
        self.items = 0
        self.unknown = 0
        """How many fields the schema lacks."""

    def spend(self, items: int, depth: int) -> None:
        self.items += items
        if self.items > MAX_ITEMS:
            raise PastLimit(f"it holds over {MAX_ITEMS:,} items")
        if depth >= MAX_DEPTH:
            raise PastLimit(f"it nests over {MAX_DEPTH} levels deep")


def read_varint(data: bytes, position: int) -> tuple[int, int]:
    """The number, and the offset after it."""
    value = 0
    for index, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value & (1 << 64) - 1, position + index + 1
    raise Malformed(f"the varint at byte {position} has no end")


def write_varint(value: int) -> bytes:
    """A negative number takes ten bytes."""
    return varint_bytes(value & (1 << 64) - 1)


def scan(data: bytes) -> list[Record]:
    """The records that make up a message. Raises Malformed."""
    records: list[Record] = []
    groups: list[tuple[int, int, int]] = []
    position, end = 0, len(data)
    while position < end:
        start, tag = position, data[position]
        tag, body = (tag, position + 1) if tag < 0x80 else read_varint(data, position)
        number, wire_type = tag >> 3, tag & 7
        if not 0 < number <= LARGEST_NUMBER or wire_type > FIXED32:
            raise Malformed(f"byte {start} begins no field: it gives number {number} and type {wire_type}")
        if wire_type == VARINT:
            position = body + 1 if body < end and data[body] < 0x80 else read_varint(data, body)[1]
        elif wire_type == LENGTH:
            size, body = (
                (data[body], body + 1) if body < end and data[body] < 0x80 else read_varint(data, body)
            )
            position = body + size
        else:
            position = body + FIXED_SIZES.get(wire_type, 0)
        if position > end:
            raise Malformed(f"field {number} goes on past the end of its message")
        if wire_type == GROUP:
            groups.append((number, start, body))
        elif wire_type == GROUP_END:
            if not groups or (opened := groups.pop())[0] != number:
                raise Malformed(f"group {number} ends at byte {start}, but wasn't begun")
            if not groups:
                records.append(Record(number, GROUP, opened[1], opened[2], start, position))
        elif not groups:
            records.append(Record(number, wire_type, start, body, position, position))
        if len(records) > MAX_ITEMS or len(groups) > MAX_DEPTH:
            Budget().spend(len(records), len(groups))
    if groups:
        raise Malformed(f"group {groups[-1][0]} has no end")
    return records


def by_number(records: Iterable[Record]) -> dict[int, list[Record]]:
    grouped: dict[int, list[Record]] = {}
    for record in records:
        grouped.setdefault(record.number, []).append(record)
    return grouped


def write_record(number: int, wire_type: int, body: bytes) -> bytes:
    length = write_varint(len(body)) if wire_type == LENGTH else b""
    end = write_varint(number << 3 | GROUP_END) if wire_type == GROUP else b""
    return write_varint(number << 3 | wire_type) + length + body + end


def splice(data: bytes, records: Sequence[Record], changes: dict[int, list[bytes]]) -> bytes:
    """The message with these fields' records replaced, one for one, where they stand.

    Further ones follow a field's last, and those of a new field go where its number belongs.
    """
    last = {record.number: record for record in records}
    added = sorted(changes.keys() - last.keys(), reverse=True)
    remaining = {number: iter(written) for number, written in changes.items()}
    parts: list[bytes] = []
    for record in records:
        while added and added[-1] < record.number:
            parts += remaining[added.pop()]
        if record.number not in remaining:
            parts.append(data[record.start : record.stop])
        elif record is last[record.number]:
            parts += remaining[record.number]
        else:
            parts.append(next(remaining[record.number], b""))
    return b"".join([*parts, *(part for number in reversed(added) for part in remaining[number])])
