"""Finding lists: runs of records, counted or to the end of the message."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import gcd, log2
from operator import eq
from typing import NamedTuple

from analyzer.learn.columns import arc
from analyzer.learn.strings import TextForm, forms, text_evidence
from dissectors.toolkit.dialects import ByteOrder

CONTROLS = bytes(range(32))
LONGEST_RECORD = 128
LONGEST_GAP = 32
"""How many bytes of a record may stand before, between or after its strings."""


class Cut(NamedTuple):
    """One way to cut a list out of each message. A run of plain bytes has no `records`."""

    records: list[list[bytes]]
    stops: list[int]
    evidence: float


def counted(
    rows: Sequence[bytes], starts: Sequence[int], counts: Sequence[int], *, exactly: bool = False
) -> Iterator[Cut]:
    """Records of one size, of which each row has its count. A size of 1 is a run of bytes.

    If they must explain the sizes of the rows `exactly`, nothing else may vary.
    """
    rooms = [len(row) - at for row, at in zip(rows, starts, strict=True)]
    most = min((room // count for room, count in zip(rooms, counts, strict=True) if count), default=0)
    if not most:
        return
    distinct = len(set(counts))
    if distinct == 1:
        size, count = most, counts[0]
        if len(set(rooms)) == 1 and size * count == rooms[0] and count > (1 if size > 5 else 2):
            cut = _cut(rows, starts, counts, size, 8.0)
            if count >= 32 if size == 1 else are_alike(cut.records, strictly=True):
                yield cut
        return

    def tails(size: int) -> list[int]:
        return [room - size * count for room, count in zip(rooms, counts, strict=True)]

    low, high = counts.index(min(counts)), counts.index(max(counts))
    size = (rooms[high] - rooms[low]) // (counts[high] - counts[low])
    if 0 < size <= most and len(set(tails(size))) == 1:
        # A flag that announces more fields is better read as that.
        yield _cut(rows, starts, counts, size, 16.0 if max(counts) > 1 else -8.0)
    elif distinct > 2 and len(rows) > 5 and not exactly:
        # Something else varies too, so the records themselves must show their size.
        spread = variance(rooms)
        sizes = [size for size in range(1, min(most, LONGEST_RECORD) + 1) if variance(tails(size)) < spread]
        for size in sorted(sizes, key=lambda size: -_repetition(rows, starts, counts, size))[:2]:
            if size > 1 and are_alike((cut := _cut(rows, starts, counts, size, 2.0)).records, strictly=True):
                yield cut
        if 1 in sizes and variance(tails(1)) < 0.8 * spread:
            yield _cut(rows, starts, counts, 1, 0.0)


def to_the_end(rows: Sequence[bytes], starts: Sequence[int]) -> Iterator[Cut]:
    """Records of one size that fill the rest of each row."""
    rooms = [len(row) - at for row, at in zip(rows, starts, strict=True)]
    common, distinct = gcd(*rooms), len(set(rooms))
    period = gcd(*(room - rooms[0] for room in rooms))
    for size in range(2, min(common, LONGEST_RECORD) + 1):
        if common % size or max(rooms) < (3 if distinct == 1 else 2) * size or (distinct == 1 and size < 5):
            continue
        if size < period:
            # Only every few records may end a row, but then the shorter distance repeats as well.
            repeats = [_repetition(rows, starts, [room // n for room in rooms], n) for n in (size, period)]
            if repeats[0] < 0.8 * repeats[1] or repeats[0] < 0.2:
                continue
        evidence = min((distinct - 1) * log2(size), 8.0)
        cut = _cut(rows, starts, [room // size for room in rooms], size, evidence)
        if are_alike(cut.records, strictly=evidence < 4 or size < period):
            yield cut
            return


def with_text(
    rows: Sequence[bytes], starts: Sequence[int], counts: Sequence[int] | None, order: ByteOrder
) -> Iterator[Cut]:
    """Records with one or two strings in them. With no `counts` they fill the rest of each row."""
    present = [i for i, row in enumerate(rows) if (counts[i] if counts else starts[i] < len(row))]
    some = [rows[index] for index in present[:24]]

    def strings(places: list[int]) -> Iterator[tuple[int, TextForm, list[int]]]:
        for gap in range(min(LONGEST_GAP, *(len(row) - at for row, at in zip(some, places, strict=True)))):
            if not (some[0][places[0] + gap : places[0] + gap + 6].translate(None, CONTROLS)):
                continue
            moved = [at + gap for at in places]
            for form in forms(order)[:9]:
                if (found := form.read_all(some, moved)) and text_evidence(found[0]) is not None:
                    yield gap, form, found[1]

    def shapes() -> Iterator[list[tuple[int, TextForm]]]:
        gap, form, stops = next(strings([starts[index] for index in present[:24]]), (0, None, []))
        if form:
            yield [(gap, form)]
            for second_gap, second, _ in strings(stops):
                yield [(gap, form), (second_gap, second)]
                return

    for shape in shapes() if some else ():
        for tail in range(LONGEST_GAP):
            cut = _walk(rows, starts, counts, shape, tail)
            numbers = {len(records) for records in cut.records} if cut else set()
            # Padding reads as a run of empty strings.
            is_padding = cut and not any(any(record) for records in cut.records for record in records[1:])
            if cut and not is_padding and (counts or len(numbers) > 1):
                yield cut
                return


def _walk(
    rows: Sequence[bytes],
    starts: Sequence[int],
    counts: Sequence[int] | None,
    shape: Sequence[tuple[int, TextForm]],
    tail: int,
) -> Cut | None:
    cut, left = Cut([], [], 16.0 if counts else 6.0), set()
    for index, (row, start) in enumerate(zip(rows, starts, strict=True)):
        records: list[bytes] = []
        at = start
        while len(records) < counts[index] if counts else at < len(row):
            stop = at
            for gap, form in shape:
                if not (found := form.read(row, stop + gap)):
                    return None
                stop = found[1]
            records.append(row[at : stop + tail])
            at = stop + tail
        left.add(len(row) - at)
        if at > len(row) or len(left) > 1:
            return None
        cut.records.append(records)
        cut.stops.append(at)
    return cut


def are_alike(lists: Sequence[Sequence[bytes]], *, strictly: bool) -> bool:
    """Whether first and last records look like the others. `strictly`, they must also show a pattern."""
    lists = [records for records in lists if len(records) > 1][:48]
    if not lists:
        return False
    size, patterned = len(lists[0][0]), 0
    if strictly:
        data = b"".join(b"".join(records[:16]) for records in lists[:8])
        # In an array of plain bytes, any distance repeats as well as this one.
        same = [
            sum(map(eq, data, data[lag:])) / max(len(data) - lag, 1) for lag in (size, size - 1, size + 1)
        ]
        if same[0] < min(same[1:]) + 0.12:
            return False
    for offset in range(size):
        columns = [bytes(record[offset] for record in records[:32]) for records in lists]
        for edge, others in ((0, slice(1, None)), (-1, slice(-1))):
            rest = b"".join(column[others] for column in columns)
            if len(rest) > 3 and (narrow := arc(rest)) < 32:
                strays = sum(arc({*set(rest), column[edge]}) > 2 * narrow + 24 for column in columns[:12])
                if strays > 0.5 * len(columns[:12]):
                    return False
        whole = b"".join(columns)
        # The top byte of a float or a signed number has two narrow ranges.
        patterned += arc({byte & 127 for byte in whole}, 128) < 24
    varied = len({record for records in lists for record in records}) > 1
    return not strictly or (varied and 5 * patterned >= size)


def _cut(
    rows: Sequence[bytes], starts: Sequence[int], counts: Sequence[int], size: int, evidence: float
) -> Cut:
    stops = [at + count * size for at, count in zip(starts, counts, strict=True)]
    places = zip(rows, starts, stops, strict=True)
    if size == 1:
        return Cut([], stops, evidence)
    records = [
        [row[i : i + size] for i in range(at, min(stop, at + 64 * size), size)] for row, at, stop in places
    ]
    return Cut(records, stops, evidence)


def _repetition(rows: Sequence[bytes], starts: Sequence[int], counts: Sequence[int], size: int) -> float:
    """The share of a list's bytes that equal the byte one record before."""
    same = total = 0
    for row, at, count in zip(rows[:32], starts, counts, strict=False):
        data = row[at : at + min(count, 8) * size]
        same += sum(map(eq, data, data[size:]))
        total += max(len(data) - size, 0)
    return same / (total + 8)


def variance(values: Sequence[int]) -> float:
    mean = sum(values) / len(values)
    return sum((value - mean) ** 2 for value in values)
