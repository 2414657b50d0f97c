"""The fields of one type of message, from many messages of that type.

A place is how many bytes each message has left. At each place, every field that could stand there gets a
score, and leads to a later place. The layout is the path to the end with the best total. Each field costs
something, so a boundary needs evidence, and so does a field in bytes that might be anything.

Places that differ by the same number of bytes in every message share a `_Track`, along which the bytes
form columns. Text, varints and lists lead from one track to another.
"""

from __future__ import annotations

import copy
import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, zip_longest
from math import inf, log2
from typing import NamedTuple

from analyzer.learn import records
from analyzer.learn.columns import (
    are_random,
    best_lag,
    description_bits,
    float_evidence,
    is_noise,
    joins,
    looks_signed,
    signed,
)
from analyzer.learn.parts import Call, DraftField
from analyzer.learn.strings import Prefix, as_text, forms, padded, prefixes, text_evidence
from analyzer.learn.wrapping import compressed_at
from dissectors.toolkit.dialects import ByteOrder
from dissectors.toolkit.inflating import METHODS

FIELD = 3.0
"""What a field costs."""
WIDTHS = {1: 0.0, 2: 0.0, 4: 0.2, 8: 6.5}
"""The widths of integers, and what each costs besides."""
UNEXPLAINED = 12.0
"""The cost of leaving bytes whose number varies."""
HORIZON = 192
"""How many bytes along one track are searched."""
LONG = 96
"""From this many bytes on, the rest of a message may be one array."""
LONGEST_LEAD = 48
"""How many bytes of a track may stand before a list that has no count."""
WORK = 120_000
"""About how many times a row may be looked at for one type."""
MOST_TRACKS = 24
MOST_RECORDS = 192
LONGEST_DISTANCE = 8
"""How many bytes may stand between a count and what it counts."""


class ScoredLayout(NamedTuple):
    score: float
    parts: list[DraftField]


class _Move(NamedTuple):
    """One or more fields, which are only made if they are chosen, and the place after them."""

    score: float
    parts: Callable[[], list[DraftField]]
    track: _Track | None = None
    """None if the message ends here, or if the score is -inf."""
    left: int = 0


@dataclass
class _Budget:
    """The work that is left for one type. Once it is spent, only numbers are looked for."""

    work: int = WORK


def find_layout(
    rows: Sequence[bytes], order: ByteOrder, *, closed: bool = False, depth: int = 0
) -> ScoredLayout:
    """A `closed` layout says by itself where the message ends. If there is none, the score is -inf.

    At a `depth` of 2 there are no lists.
    """
    return _Search(rows, order, closed, depth, _Budget()).layout()


def integer(values: Sequence[int], width: int) -> DraftField:
    bits = 8 * width
    if looks_signed(values, bits):
        return DraftField(
            "int", Call("Int", bits=bits), [signed(value, 1 << bits) for value in values], width
        )
    return DraftField("uint", Call("UInt", bits=bits), values, width)


def unknown(values: Sequence[bytes], size: int | None = None, note: str = "") -> DraftField:
    return DraftField("unknown", Call("Bytes", size=size), values, size, note=note)


class _Search:
    def __init__(
        self, rows: Sequence[bytes], order: ByteOrder, closed: bool, depth: int, budget: _Budget
    ) -> None:
        self.rows = rows
        self.order = order
        self.closed = closed
        self.depth = depth
        self.budget = budget
        self.lag = best_lag(rows)
        self._tracks: dict[tuple[int, ...], _Track] = {}
        self._layouts: dict[tuple[tuple[bytes, ...], bool], ScoredLayout] = {}

    def layout(self) -> ScoredLayout:
        track, left = self.place([0] * len(self.rows))
        assert track is not None
        move, parts = track.best(left), []
        score = move.score
        while score > -inf:
            parts += copy.deepcopy(move.parts())
            if move.track is None:
                break
            move = move.track.best(move.left)
        return ScoredLayout(score, parts)

    def place(self, starts: Sequence[int]) -> tuple[_Track | None, int]:
        rooms = [len(row) - at for row, at in zip(self.rows, starts, strict=True)]
        left = min(rooms)
        key = tuple(room - left for room in rooms)
        if key not in self._tracks and (len(self._tracks) < MOST_TRACKS or not any(key)):
            self._tracks[key] = _Track(self, key)
        return self._tracks.get(key), left

    def inner(self, rows: Sequence[bytes], *, closed: bool = True) -> ScoredLayout:
        if (key := (tuple(rows), closed)) not in self._layouts:
            self._layouts[key] = _Search(rows, self.order, closed, self.depth + 1, self.budget).layout()
        return self._layouts[key]


class _Track:
    """The places at which each row has its `extras` more bytes left than the shortest."""

    def __init__(self, search: _Search, extras: tuple[int, ...]) -> None:
        self._search = search
        self._rows = search.rows
        self._extras = extras
        self._varies = any(extras)
        self._ends = [len(row) - extra for row, extra in zip(search.rows, extras, strict=True)]
        self._best: dict[int, _Move] = {}
        self._columns: dict[int, bytes] = {}
        self._joins: dict[int, float] = {}
        self._credits: dict[int, float] = {}
        self._costs: list[float] | None = None
        self._entry = self._floor = -1

    def best(self, left: int) -> _Move:
        """The first move of the best path from a place, with the score of the whole path."""
        if self._entry < 0:
            self._entry, self._floor = left, max(left - HORIZON, 0)
        if left not in self._best:
            places = range(left, max(min(self._floor, left), left - HORIZON) - 1, -1)
            # The nearer places are looked at first, since the budget may not last for all.
            moves = {place: list(self._moves(place)) for place in places if place not in self._best}
            self._best |= dict.fromkeys(moves, _Move(-inf, list))
            for move in (move for own in moves.values() for move in own):
                if move.track and move.track is not self:
                    move.track.best(move.left)
            for place, own in reversed(moves.items()):
                totals = [one.score + (one.track.best(one.left).score if one.track else 0) for one in own]
                if totals:
                    self._best[place] = own[totals.index(max(totals))]._replace(score=max(totals))
        return self._best[left]

    def _moves(self, left: int) -> Iterator[_Move]:
        starts, search = [end - left for end in self._ends], self._search
        search.budget.work -= len(starts) + 24
        yield from self._endings(left, starts)
        if left > self._floor:
            yield from self._numbers(left, starts)
        if left > self._floor and search.budget.work > 0:
            yield from self._texts(left, starts)
            if self._varies and max(self._column(left)) > 127:
                yield from self._varint(starts)
            if search.depth < 2 and self._entry - left <= 2 * LONGEST_LEAD:
                yield from self._counted(left, starts)

    def _then(self, score: float, parts: Callable[[], list[DraftField]], stops: Sequence[int] | int) -> _Move:
        track, left = (self, stops) if isinstance(stops, int) else self._search.place(stops)
        return _Move(score if track else -inf, parts, track, left)

    def _column(self, left: int) -> bytes:
        if left not in self._columns:
            self._columns[left] = bytes(
                row[end - left] for row, end in zip(self._rows, self._ends, strict=True)
            )
        return self._columns[left]

    def _slices(self, starts: Sequence[int], size: int | None = None) -> list[bytes]:
        return [row[at : size and at + size] for row, at in zip(self._rows, starts, strict=True)]

    # Numbers

    def _join(self, left: int) -> float:
        """The evidence that the byte here and the next are of one integer."""
        if left not in self._joins:
            pair = self._column(left), self._column(left - 1)
            low, high = pair if self._search.order == "little" else pair[::-1]
            self._joins[left] = joins(low, high, self._search.lag)
        return self._joins[left]

    def _numbers(self, left: int, starts: Sequence[int]) -> Iterator[_Move]:
        order = self._search.order
        noise = next((n for n in range(min(left, HORIZON)) if not is_noise(self._column(left - n))), left)
        if len(set(self._rows)) < 3:
            noise = 0
        for width, cost in WIDTHS.items():
            if width > left:
                break
            words = self._slices(starts, width)
            values = [int.from_bytes(word, order) for word in words]
            score = sum(self._join(left - index) for index in range(width - 1)) - FIELD - cost
            if width > 2:
                score += _clock_evidence(values, width) + (2 + 4 * (width == 8)) * are_random(words)
                words = words if order == "big" else [word[::-1] for word in words]
                if (evidence := float_evidence(words)) is not None:
                    yield self._then(evidence - FIELD, partial(_float, words), left - width)
            yield self._then(score, partial(_integers, values, width), left - width)
        for size in {noise, 16, 20, 32}:
            if 12 <= size <= noise and not (self._varies and noise == left):
                part = unknown(self._slices(starts, size), size, "looks random")
                yield self._then(size / 8 - FIELD, [part].copy, left - size)

    def _varint(self, starts: Sequence[int]) -> Iterator[_Move]:
        """A varint shows only where its width varies, and explains why the size of the message does."""
        if read := _read_all(Prefix(0), self._rows, starts):
            values, stops = read
            rooms = [len(row) - stop for row, stop in zip(self._rows, stops, strict=True)]
            share = records.variance(rooms) / records.variance(self._extras)
            widths = {stop - at for at, stop in zip(starts, stops, strict=True)}
            is_short = len(widths) > 1 and max(widths) - min(widths) <= 2
            text = is_short and share >= 0.93 and forms(self._search.order)[0].read_all(self._rows, stops)
            if share < (0.93 if is_short else 0.6) or (text and text_evidence(text[0]) is not None):
                yield self._then(-FIELD - 1, [DraftField("varint", Call("VarUInt"), values)].copy, stops)

    # Text and lists

    def _has_letters(self, left: int) -> bool:
        return left <= 0 or bool(self._column(left).translate(None, records.CONTROLS))

    def _texts(self, left: int, starts: Sequence[int]) -> Iterator[_Move]:
        for form in forms(self._search.order):
            width = (form.prefix.width or 1) if form.prefix else 0
            if not (self._has_letters(left - width - (form.encoding == "utf-16-be")) and width <= left):
                continue
            if width and not any(any(self._column(left - index)) for index in range(width)):
                continue
            if (read := form.read_all(self._rows, starts)) and (score := text_evidence(read[0])) is not None:
                part = DraftField("text", form.call(), read[0])
                yield self._then(score + form.evidence - FIELD, [part].copy, read[1])
        for score, call, texts, size in padded(self._rows, starts) if self._has_letters(left) else ():
            yield self._then(
                score - FIELD, [DraftField("text", call, texts, size)].copy, [at + size for at in starts]
            )

    def _counted(self, left: int, starts: Sequence[int]) -> Iterator[_Move]:
        rows, search = self._rows, self._search
        for prefix in prefixes(search.order):
            if not (read := _read_all(prefix, rows, starts, fitting=True)) or not any(read[0]):
                continue
            counts, bodies = read
            if not prefix.width and max(counts) < 128:
                continue
            bonus = 1.6 * max(prefix.width - 1, 0) - FIELD
            for cut in (*records.counted(rows, bodies, counts), *self._with_text(bodies, counts)):
                score, part = self._list(cut, bodies, left - prefix.width)
                part.call.options["count" if cut.records else "length"] = prefix.call()
                yield self._then(score + bonus, [part].copy, cut.stops)
            if prefix.width and len(set(counts)) > 2:
                yield from self._counted_later(
                    left - prefix.width, integer(counts, prefix.width), bodies, bonus
                )

    def _counted_later(
        self, left: int, count: DraftField, starts: Sequence[int], bonus: float
    ) -> Iterator[_Move]:
        """A count that other fields follow before its items do. It must explain the size exactly."""
        for distance in range(1, min(left, LONGEST_DISTANCE) + 1):
            bodies = [at + distance for at in starts]
            for cut in records.counted(self._rows, bodies, count.values, exactly=True):
                between = self._search.inner(self._slices(starts, distance))
                score, part = self._list(cut, bodies, left - distance)
                part.counter = replace(count, stem="count" if cut.records else "size")
                parts = [part.counter, *between.parts, part]
                yield self._then(score + bonus + between.score - FIELD - 4, parts.copy, cut.stops)

    def _with_text(self, starts: Sequence[int], counts: Sequence[int] | None) -> Iterator[records.Cut]:
        if self._varies or (counts and len(set(counts)) == 1 and counts[0] > 1):
            yield from records.with_text(self._rows, starts, counts, self._search.order)

    def _list(self, cut: records.Cut, starts: Sequence[int], left: int) -> tuple[float, DraftField]:
        if not cut.records:
            values = [row[at:stop] for row, at, stop in zip(self._rows, starts, cut.stops, strict=True)]
            if compressed := _compressed(values):
                return 24 + 2.5 * min(*map(len, values), HORIZON), compressed
            texts = [text for value in values if (text := as_text(value)) is not None]
            if len(texts) == len(values) and (score := text_evidence(texts)) is not None:
                return score, DraftField("text", Call("Text"), texts)
            return cut.evidence + 1.2 * min(*map(len, values), left - self._floor), unknown(values)
        # The same item of successive messages is the likeliest to move smoothly.
        pooled = [record for nth in zip_longest(*cut.records) for record in nth if record]
        if len(pooled) > (most := min(max(len(starts), 48), MOST_RECORDS)):
            blocks = [pooled[at : at + 24] for at in range(0, len(pooled), 24)]
            pooled = [one for block in blocks[:: -(-len(pooled) // most)] for one in block]
        item = self._search.inner(pooled)
        counts = [len(one) for one in cut.records]
        # As many items as other paths would have to read as fields of their own.
        least = min(*counts, HORIZON / len(pooled[0]))
        score = cut.evidence + least * (item.score + 1.5) + max(min(0.4 * item.score, 6.0), -3.0)
        part = DraftField("items", Call("List"), counts, members=item.parts, item_score=item.score)
        return (-inf if item.score == -inf else score), part

    # The rest of the message

    def _endings(self, left: int, starts: Sequence[int]) -> Iterator[_Move]:
        search, rests = self._search, self._slices(starts)
        if not (left or self._varies):
            yield _Move(0.0, list)
            return
        size = None if self._varies else left
        if size and (size >= LONG or left <= self._floor):
            yield _Move(self._credit(left) - FIELD, [unknown(rests, size)].copy)
        if self._varies and not search.closed:
            yield _Move(self._credit(left) - UNEXPLAINED, [unknown(rests)].copy)
        is_early = self._entry - left <= LONGEST_LEAD and search.budget.work > 0
        if search.depth < 2 and is_early and not (self._varies and search.closed):
            for cut in (*records.to_the_end(self._rows, starts), *self._with_text(starts, None)):
                score, part = self._list(cut, starts, left)
                if size and search.closed:
                    part.call.options["count"] = size // len(cut.records[0][0])
                if not size or any(member.stem != "float" for member in part.members):
                    yield _Move(score - FIELD, [part].copy)
        if search.closed:
            return
        if compressed := _compressed(rests):
            yield _Move(16 + 2.5 * min(left, HORIZON), [compressed].copy)
        if as_text(rests[0]) is not None:
            texts = [text for rest in rests if (text := as_text(rest)) is not None]
            if len(texts) == len(rests) and (evidence := text_evidence(texts)) is not None:
                yield _Move(evidence - FIELD - 4 * bool(size), [DraftField("text", Call("Text"), texts)].copy)
        if not left and len(set(self._extras)) <= 3 and search.depth < 3:
            tail = search.inner([rest for rest in rests if rest], closed=False)
            yield _Move(max(min(tail.score, 4.0), -4.0) - 6, partial(_optional, tail.parts))
        yield from self._grid(left, starts)

    def _grid(self, left: int, starts: Sequence[int]) -> Iterator[_Move]:
        """A width, a height, and as many cells."""
        for width in (1, 2, 4):
            if left < 2 * width + 16:
                return
            sides: tuple[list[int], list[int]] = ([], [])
            for row, at in zip(self._rows, starts, strict=True):
                for index, side in enumerate(sides):
                    side.append(int.from_bytes(row[at + index * width :][:width], self._search.order))
                if (
                    min(sides[0][-1], sides[1][-1]) < 2
                    or sides[0][-1] * sides[1][-1] != len(row) - at - 2 * width
                ):
                    break
            else:
                cells = DraftField("cells", Call("Bytes"), self._slices([at + 2 * width for at in starts]))
                parts = [
                    *(DraftField("side", Call("UInt", bits=8 * width), side, width) for side in sides),
                    cells,
                ]
                yield _Move(12 + 1.2 * (left - self._floor), parts.copy)

    def _credit(self, left: int) -> float:
        """The score for taking the bytes from here on as one run, which is low if some stand out from it."""
        if left <= self._floor:
            return 0.0
        if self._costs is None:
            counts = Counter(b"".join(row[len(row) // 3 :][:2048] for row in set(self._rows)))
            self._costs = [log2((counts.total() + 64) / (counts[byte] + 0.25)) for byte in range(256)]
        if left not in self._credits:
            column = dict(zip(self._rows, self._column(left), strict=True)).values()
            stands_out = sum(self._costs[byte] for byte in column) > description_bits(column, 8) + 1
            own = -3.5 if stands_out else 1.0 if left >= LONG else -0.3
            self._credits[left] = own + self._credit(left - 1)
        return self._credits[left]


def _read_all(
    prefix: Prefix, rows: Sequence[bytes], starts: Sequence[int], *, fitting: bool = False
) -> tuple[list[int], list[int]] | None:
    """Each row's value, and where it ends. If it must be `fitting`, that many bytes follow it at least."""
    values, stops = [], []
    for row, at in zip(rows, starts, strict=True):
        if not (found := prefix.read(row, at)) or (fitting and sum(found) > len(row)):
            return None
        values.append(found[0])
        stops.append(found[1])
    return values, stops


def _compressed(values: Sequence[bytes]) -> DraftField | None:
    for name, method in METHODS.items():
        if all(value.startswith(method.magic) for value in values) and any(
            compressed_at(values[0], range(1))
        ):
            return DraftField("compressed", Call("Bytes"), values, note=f"{name} data")
    return None


def _clock_evidence(values: Sequence[int], width: int) -> float:
    """The high bytes of a clock hardly move, so only the whole number shows that they belong to it."""
    low, high = min(values), max(values)
    if any(1.2e9 * unit < low <= high < min(2.2e9 * unit, low + 1e6 * unit) for unit in (1, 1e3, 1e6, 1e9)):
        return 14.0 if width == 8 else 4.0 * (low < high)
    steps = [new - old for old, new in pairwise(values) if new != old]
    rises = sum(0 < step < 1 << 14 for step in steps)
    is_fine = len({value & 255 for value in values}) > 4 and len({value >> 8 for value in values}) > 1
    return 4.0 if width == 4 and is_fine and rises >= max(0.85 * len(steps), 4) else 0.0


def _integers(values: Sequence[int], width: int) -> list[DraftField]:
    return [integer(values, width)]


def _optional(parts: list[DraftField]) -> list[DraftField]:
    parts = copy.deepcopy(parts)
    for part in parts:
        part.call.options["optional"] = True
    return parts


def _float(words: Sequence[bytes]) -> list[DraftField]:
    size = len(words[0])
    values = [struct.unpack(">f" if size == 4 else ">d", word)[0] for word in words]
    return [DraftField("float", Call("Float", bits=8 * size, finite=True), values, size)]
