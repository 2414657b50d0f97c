"""Cutting a stream that has neither lengths nor delimiters, because each type implies its size.

The shortest write that begins with a type is likely to be one message. A rule for its size is right if,
in every other such write, what follows the message is the write's end or a known type.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from analyzer.learn.framing import Run
from analyzer.learn.parts import SampleMessage
from analyzer.learn.sorting import TypeField, find_type
from analyzer.learn.strings import Prefix

FARTHEST_COUNT = 64
LONGEST_FIXED = 128
TRIED_PIECES = 60
TRIED_BYTES = 1 << 17
MOST_TYPES = 96
SEGMENT = 1200
"""A write of this size or more may have been cut short by TCP."""
_COUNTS = [Prefix(1), Prefix(2, "little"), Prefix(2, "big")]


class SizeRule(NamedTuple):
    """`base` bytes, and `each` more for each that a count at `offset` counts, or a string from there."""

    base: int
    offset: int = 0
    prefix: Prefix | None = None
    each: int = 0
    strings: int = 0

    def size(self, data: bytes) -> int | None:
        if self.prefix:
            found = self.prefix.read(data, self.offset)
            return self.base + self.each * found[0] if found else None
        at = self.offset
        for _ in range(self.strings):
            if not (at := data.find(0, at) + 1):
                return None
        return self.base + at


class Sized(NamedTuple):
    field: TypeField | None
    messages: list[SampleMessage]
    share: float
    """The share of the bytes that are in messages whose size a rule gives."""


def cut_by_type(
    runs: Sequence[Run], offset: int | None = None, field: TypeField | None = None
) -> Sized | None:
    """The type's `offset`, or its whole `field`, may be known."""
    writes = [write for run in runs for write in _whole_writes(run)]
    size = min((len(write.raw) for write in writes), default=0)
    if size > 1 and not field and not any(len(write.raw) % size for write in writes):
        pieces = [
            one._replace(raw=one.raw[at : at + size]) for one in writes for at in range(0, len(one.raw), size)
        ]
        if not find_type(pieces, offset):
            return Sized(None, pieces, 1.0)
    fields = [field or find_type(writes, offset)]
    if offset is None and field is None:
        first = next((n for n in range(8) if len({write.raw[n : n + 1] for write in writes}) > 1), 0)
        if first == 1 and fields[0] != TypeField(first):
            # Every write may begin with the same type.
            fields.insert(0, TypeField(0))
        fields += [TypeField(first), TypeField(first, mask=0xF0), TypeField(first, mask=0xC0)]
    # Rare types tend to have rare sizes, or to come first.
    step = sum(len(write.raw) for write in writes) // TRIED_BYTES + 1
    rare = {(write.side, write.raw[:1], len(write.raw).bit_length()): write for write in reversed(writes)}
    tried = writes if step == 1 else [*writes[:64], *writes[64::step], *list(rare.values())[:256]]
    best: tuple[float, _Cutter] | None = None
    for one in dict.fromkeys(filter(None, fields)):
        if len({one.of(write.raw) for write in writes}) <= min(MOST_TYPES, len(writes) / 2 + 2):
            cutter = _Cutter(one, tried)
            sized = cutter.cut_all(tried)
            # Arbitrary bytes can be cut into tiny messages of many types.
            is_dust = len(cutter.rules) > 24 and sum(len(seen.raw) for seen in sized.messages) < 2.5 * len(
                sized.messages
            )
            is_likely = sized.share > 0.3 or len(cutter.lead) > 1 or one == fields[0]
            if is_likely and not is_dust and (best is None or sized.share > best[0] + 0.02):
                best = sized.share, cutter
            if best and best[0] > 0.98:
                break
    return best[1].cut_all(writes if best[0] > 0.9 else tried) if best else None


def _without_strays(
    cuts: Sequence[Sequence[SampleMessage]],
    messages: list[SampleMessage],
    field: TypeField,
    counts: Counter[bytes | None],
) -> list[SampleMessage]:
    """A write with a rare type in it may be cut wrongly, and its pieces must not spoil a frequent type."""
    doubtful = [cut for cut in cuts if any(counts[field.of(one.raw)] <= 2 for one in cut)]
    strays = {one for cut in doubtful for one in cut if counts[field.of(one.raw)] > 8}
    return [one for one in messages if one not in strays]


def cut_datagrams(runs: Sequence[Run], offset: int | None, *, is_known: bool) -> Sized | None:
    """Cut them only if many plainly hold several messages: of several types, which also come first."""
    writes = [write for run in runs for write in run.writes()]
    if not ((sized := cut_by_type(runs, offset)) and (field := sized.field)):
        return None
    # One long array may be cut into many pieces, so it is the datagrams that are counted.
    several = sum(count > 1 for count in Counter(one[1:] for one in sized.messages).values())
    firsts = Counter((one.side, field.of(one.raw)) for one in writes)
    later = Counter((one.side, field.of(one.raw)) for one in sized.messages) - firsts
    is_plain = several > len(writes) / 10 and sum(key in firsts and any(key[1] or b"") for key in later) > 1
    return (
        sized
        if is_known or (is_plain and sized.share > 0.9 and len(later.keys() - firsts.keys()) < 3)
        else None
    )


def _whole_writes(run: Run) -> Iterator[SampleMessage]:
    held = b""
    for write in run.writes():
        held += write.raw
        if len(write.raw) < SEGMENT or len(held) > 1 << 17:
            yield write._replace(raw=held)
            held = b""
    if held:
        yield write._replace(raw=held)


class _Cutter:
    def __init__(self, field: TypeField, writes: Sequence[SampleMessage]) -> None:
        self._field = field
        self.rules: dict[tuple[str, bytes | None], SizeRule | None] = {}
        self._known: set[tuple[str, bytes | None]] = {(write.side, field.of(write.raw)) for write in writes}
        self.lead = writes[0].raw[: field.offset]
        """What stands before the type, if that is always the same."""
        if any(not write.raw.startswith(self.lead) for write in writes):
            self.lead = b""
        if len(self.lead.strip(b"\0")) > 1:
            writes = list(self._split_at_lead(writes))
            self._known |= {(write.side, field.of(write.raw)) for write in writes}
        unique = list({(write.side, write.raw) for write in writes[:: len(writes) // 3000 + 1]})
        unique += {
            (write.side, field.of(write.raw), len(write.raw)): (write.side, write.raw) for write in writes
        }.values()
        # The second round knows the types that never begin a write.
        for _ in range(2):
            self._learn(sorted(set(unique)))

    def _split_at_lead(self, writes: Sequence[SampleMessage]) -> Iterator[SampleMessage]:
        """A magic number shows where messages begin. One before a type that occurs once may be chance."""
        pattern = re.compile(re.escape(self.lead))
        places = [[found.start() for found in pattern.finditer(write.raw)] for write in writes]
        heads = Counter(
            self._field.of(w.raw[at:][:64]) for w, own in zip(writes, places, strict=True) for at in own
        )
        greeted = set()
        for write, own in zip(writes, places, strict=True):
            is_sure = len(self.lead) > 2 or (write.connection, write.side) not in greeted
            greeted.add((write.connection, write.side))
            starts = [at for at in own if not at or is_sure or heads[self._field.of(write.raw[at:][:64])] > 1]
            yield from (write._replace(raw=write.raw[a:b]) for a, b in pairwise([*starts, len(write.raw)]))

    def _learn(self, pieces: list[tuple[str, bytes]]) -> None:
        settled: set[tuple[str, bytes | None]] = set()
        while len(settled) < MOST_TYPES:
            groups: defaultdict[tuple[str, bytes | None], set[bytes]] = defaultdict(set)
            for side, piece in pieces:
                groups[side, self._field.of(piece)].add(piece)
            if not (waiting := [key for key in groups if key not in settled and key[1] is not None]):
                return
            key = max(waiting, key=lambda one: len(groups[one]))
            settled.add(key)
            self._known.add(key)
            self.rules[key] = rule = self._best_rule(key[0], groups[key])
            some = sorted(groups[key])[:: len(groups[key]) // TRIED_PIECES + 1]
            if not rule or 2 * sum(self._fit(one, key[0], 64) < 0.98 for one in some) > len(some):
                self.rules[key] = self._with_follower(key, some) or rule
            pieces = [(side, rest) for side, piece in pieces if (rest := self._skip(piece, side, settled))]

    def _skip(self, piece: bytes, side: str, settled: set[tuple[str, bytes | None]]) -> bytes:
        while (key := (side, self._field.of(piece))) in settled:
            size = rule.size(piece) if (rule := self.rules[key]) else None
            piece = piece[size:] if size else b""
        return piece

    def _best_rule(self, side: str, group: set[bytes]) -> SizeRule | None:
        by_size = sorted(group, key=lambda piece: (len(piece), piece))
        pieces = by_size[:: len(by_size) // TRIED_PIECES + 1]
        best, best_score = None, 0.0
        for rule in self._rules(pieces):
            score, sizes = 0.0, set()
            for piece in pieces:
                size = rule.size(piece)
                if size is None or not self._field.offset < size <= len(piece):
                    break
                if len(self.lead) > 1 and not self.lead.startswith(piece[size : size + len(self.lead)]):
                    break
                sizes.add(size)
                score += self._fit(piece[size:], side)
            else:
                is_fixed = not (rule.prefix or rule.strings)
                score -= 0 if is_fixed else 0.5 if len(sizes) > 1 else len(pieces)
                if score > best_score + 1e-6:
                    best, best_score = rule, score
        is_enough = best_score >= (0.45 if best and best == SizeRule(best.base) else 0.65) * len(pieces)
        return best if is_enough else None

    def _with_follower(self, key: tuple[str, bytes | None], pieces: Sequence[bytes]) -> SizeRule | None:
        """A type may be followed by any number of messages of another, which never begins a write."""
        side, head = key[0], self._field.offset + 1
        for size in range(head, min(LONGEST_FIXED, *map(len, pieces)) + 1) if len(pieces) > 4 else ():
            rests = [piece[size:] for piece in pieces]
            new = {(side, self._field.of(rest)) for rest in rests if rest} - self._known
            if len(new) != 1 or not any((follower := new.pop())[1] or b""):
                continue
            self._known.add(follower)
            self.rules[key] = SizeRule(size)
            for own in range(head + 1, LONGEST_FIXED):
                self.rules[follower] = SizeRule(own)
                if all(self._fit(rest, side, 64) >= 0.98 for rest in rests):
                    return SizeRule(size)
            self._known.discard(follower)
            del self.rules[follower]
        return None

    def _fit(self, rest: bytes, side: str, most: int = 4) -> float:
        """How much the bytes after a message look like the end of a write, or like further messages."""
        # A zero, or a few bits, would often pass for a type by chance.
        is_marked = any(self.lead) or (self._field.mask == 0xFF and any(self._field.of(rest) or b""))
        for count in range(most):
            if not rest:
                return 1.0 if not count else 1.02 if is_marked else 0.98
            key = side, self._field.of(rest)
            if key not in self._known or not rest.startswith(self.lead):
                return 0.55 * bool(count)
            if not (rule := self.rules.get(key)):
                return 0.7 if count or any(key[1] or b"") else 0.4
            if not (size := rule.size(rest)) or size > len(rest):
                return 0.0
            rest = rest[size:]
        return 1.02 if is_marked else 0.98

    def _rules(self, pieces: Sequence[bytes]) -> Iterator[SizeRule]:
        shortest, head = len(pieces[0]), self._field.offset + 1
        yield SizeRule(shortest)
        # A single write proves little, so it is only split where the rest is a long, known message.
        yield from (
            SizeRule(size) for size in range(head, min(shortest - (1 if len(pieces) > 5 else 5), 256))
        )
        for offset in range(head, min(shortest, FARTHEST_COUNT)):
            for count in _COUNTS:
                points = [(found[0], len(piece)) for piece in pieces if (found := count.read(piece, offset))]
                if len(least := dict(sorted(points, reverse=True))) < 2 or any(
                    n > size for n, size in points
                ):
                    continue
                (low, small), *others = sorted(least.items())
                slopes = Counter((size - small) // (n - low) for n, size in others)
                for each in {1, *(slope for slope, _ in slopes.most_common(3))}:
                    bases = [size - each * n for n, size in points]
                    if each > 0 and min(bases) >= offset + count.width:
                        yield SizeRule(min(bases), offset, count, each)
        for strings in (1, 2, 3):
            # An earlier offset may work only until a number before the text has a zero in it.
            for offset in reversed(range(head, min(shortest, FARTHEST_COUNT))):
                rule = SizeRule(0, offset, strings=strings)
                ends = [(rule.size(piece), len(piece)) for piece in pieces]
                if all(size for size, _ in ends) and any(piece[offset] > 31 for piece in pieces):
                    yield rule._replace(base=min(total - (size or 0) for size, total in ends))

    def cut_all(self, writes: Sequence[SampleMessage]) -> Sized:
        field = self._field
        cuts = [[write._replace(raw=raw) for raw in self._cut(write.raw, write.side)] for write in writes]
        messages = [one for cut in cuts for one in cut if one.raw.startswith(self.lead)]
        tags = [field.of(one.raw) for one in messages]
        counts = Counter(tags)
        pairs = zip(messages, tags, strict=True)
        ruled = sum(len(one.raw) for one, tag in pairs if counts[tag] > 2 and self.rules.get((one.side, tag)))
        share = ruled / sum(len(write.raw) for write in writes)
        return Sized(field, _without_strays(cuts, messages, field, counts), share)

    def _cut(self, write: bytes, side: str) -> Iterator[bytes]:
        while write:
            rule = self.rules.get((side, self._field.of(write)))
            size = (rule and rule.size(write)) or self._until_known(write, side)
            yield write[:size]
            write = write[size:]

    def _until_known(self, write: bytes, side: str) -> int:
        """A message with no rule ends with its write, or where known messages fill the rest of that."""
        places = range(self._field.offset + 1, min(len(write) - (1 if any(self.lead) else 4), 2048))
        enough = 0.4 if len(self.lead.strip(b"\0")) > 1 else 0.98
        return next((at for at in places if self._fit(write[at:], side) >= enough), len(write))
