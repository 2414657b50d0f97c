"""Finding the field that says which type a message is.

It is the first field that tells much about the size of the message. Where all have one size, it is the
one that tells most about their other bytes.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from analyzer.learn.columns import description_bits, float_evidence
from analyzer.learn.parts import SampleMessage
from dissectors.toolkit import SIDES

FARTHEST_TYPE = 32
NEARBY = 12
MOST_TYPES = 160
ENOUGH = 12.0
"""The bits that a field must save to be taken for the type."""
_WORD = re.compile(rb"[A-Za-z](?:[a-z]{2}|[ -~]{3}|[a-z][\xc2-\xef])")
MASKS = (0x80, 0xC0, 0xE0, 0xF0, 0xF8, 0x07, 0x0F, 0x1F, 0x3F, 0x7F)


class TypeField(NamedTuple):
    offset: int
    width: int = 1
    mask: int = 0xFF
    """The bits that count, of a type that is part of one byte."""

    def of(self, raw: bytes) -> bytes | None:
        """The message's type, unless it is too short to have one."""
        value = raw[self.offset : self.offset + self.width]
        if len(value) < self.width:
            return None
        return value if self.mask == 0xFF else bytes([value[0] & self.mask])


def find_type(messages: Sequence[SampleMessage], offset: int | None = None) -> TypeField | None:
    """With an `offset`, only the field's width and mask are looked for."""
    sample = _stratified(messages)
    if offset is not None:
        return _adjusted(TypeField(offset), sample)
    sizes = sorted(len(one.raw) for one in messages)
    fields = [TypeField(at) for at in range(min(sizes[len(sizes) // 20], FARTHEST_TYPE))]
    parting = [field for field in fields[:NEARBY] if parts_sides(field, sample)]
    fields = [one for field in fields if (one := _narrowed(field, messages, sample))]
    gains = {field: size_gain(field, sample) for field in fields}
    if (best := max(gains.values(), default=0.0)) >= ENOUGH:
        # A length inside one type may tell more than the type does. A clock's high byte tells a little.
        least = {field: 0.5 if _is_slow(field, messages) else 0.06 for field in fields}
        chosen = next(field for field in fields if gains[field] >= max(least[field] * best, ENOUGH))
        # Where each side sends mostly one type, the type tells little that the side doesn't.
        if parting and parting[0].offset < chosen.offset and not sorts(chosen, parting[0], sample):
            chosen = parting[0]
        # Where several messages share a write, sizes say little.
        first = fields[0]
        if first.offset < chosen.offset and least[first] < 0.5 and not sorts(chosen, first, sample):
            chosen = (
                first
                if _content_gain(first, sample) > max(_content_gain(chosen, sample) / 2, ENOUGH)
                else chosen
            )
        for later in fields:
            # A channel or a flag may come first, and follows from the type.
            is_better = later.offset > chosen.offset and gains[later] > gains.get(chosen, 0) + ENOUGH
            if is_better and _determines(later, chosen, sample) and sorts(later, chosen, sample):
                chosen = later
        return _adjusted(chosen, sample)
    fields = [field for field in fields if not _is_in_float(field, sample)]
    gains = {field: _content_gain(field, sample) for field in fields}
    best = max(gains.values(), default=0.0)
    telling = [field for field in fields if gains[field] >= max(0.6 * best, 4 * ENOUGH)]
    return min(telling[:1] + parting[:1], default=None)


def size_gain(field: TypeField, sample: Sequence[SampleMessage]) -> float:
    """The bits that knowing the field saves in writing down each side's sizes."""

    def cost(groups: Iterable[list[SampleMessage]]) -> float:
        return sum(description_bits((len(one.raw) for one in group), 3) for group in groups)

    return cost(_groups(sample, None)) - cost(_groups(sample, field))


def _content_gain(field: TypeField, sample: Sequence[SampleMessage]) -> float:
    def cost(groups: Iterable[list[SampleMessage]]) -> float:
        places = range(field.offset + 1, field.offset + 17)
        return sum(
            description_bits((one.raw[at : at + 1] for one in group), 2) for group in groups for at in places
        )

    return cost(_groups(sample, None)) - cost(_groups(sample, field))


def _is_in_float(field: TypeField, sample: Sequence[SampleMessage]) -> bool:
    """The bytes of round floats have few values, and tell about each other."""
    for at in range(max(field.offset - 3, 0), field.offset + 1):
        words = [word for one in sample[:200] if len(word := one.raw[at : at + 4]) == 4]
        if words and any(
            (float_evidence(some) or 0) > 10 for some in (words, [word[::-1] for word in words])
        ):
            return True
    return False


def _groups(sample: Sequence[SampleMessage], field: TypeField | None) -> Iterable[list[SampleMessage]]:
    groups: defaultdict[Hashable, list[SampleMessage]] = defaultdict(list)
    for one in sample:
        groups[one.side, field and field.of(one.raw)].append(one)
    return groups.values()


def _stratified(messages: Sequence[SampleMessage]) -> list[SampleMessage]:
    """Some messages of each size, so that rare types count for as much as frequent ones."""
    strata: defaultdict[Hashable, list[SampleMessage]] = defaultdict(list)
    for one in messages:
        strata[one.side, len(one.raw)].append(one)
    each = max(600 // len(strata), 3) if len(strata) < 8 or len(strata) > 40 else 16
    kept = [one for group in strata.values() for one in group[:: -(-len(group) // each)]]
    return kept[:: len(kept) // 2000 + 1]


def _history(field: TypeField, messages: Sequence[SampleMessage]) -> tuple[Counter[int], list[int]]:
    """The values of its byte, and each step by which that changed in what one peer sent."""
    streams: defaultdict[Hashable, list[int]] = defaultdict(list)
    for one in messages if len(messages) < 6000 else [*messages[:3000], *messages[-3000:]]:
        streams[one.connection, one.side] += one.raw[field.offset : field.offset + 1]
    steps = [(new - old) % 256 for stream in streams.values() for old, new in pairwise(stream) if new != old]
    return Counter(value for stream in streams.values() for value in stream), steps


def _is_slow(field: TypeField, messages: Sequence[SampleMessage]) -> bool:
    steps = _history(field, messages)[1]
    return sum(step < 4 for step in steps) > 0.8 * len(steps)


def _narrowed(
    field: TypeField, messages: Sequence[SampleMessage], sample: Sequence[SampleMessage]
) -> TypeField | None:
    """The field, or some of its bits, unless it has too many values or counts the messages."""
    values, steps = _history(field, messages)
    if not steps or (len(values) > 8 and sum(step < 64 for step in steps) > 0.85 * len(steps)):
        return None
    if len(values) <= min(MOST_TYPES, values.total() / 2) and len(set(values.values())) > (len(values) > 8):
        return field
    masked = [field._replace(mask=mask) for mask in MASKS if mask.bit_count() <= 5]
    return max(masked, key=lambda one: size_gain(one, sample)) if field.offset < 2 else None


def parts_sides(field: TypeField, sample: Sequence[SampleMessage]) -> bool:
    """Whether it has a few values, hardly any of which both sides send, and is no token of one connection."""
    client, server = (Counter(field.of(one.raw) for one in sample if one.side == side) for side in SIDES)
    if not (
        client and server and (client & server).total() <= len(sample) / 20 and len(client | server) <= 24
    ):
        return False
    users = Counter(value for value, _ in {(field.of(one.raw), one.connection) for one in sample})
    connections = len({one.connection for one in sample})
    return all(max(users[value] for value in side) >= min(connections, 2) for side in (client, server))


def _determines(field: TypeField, other: TypeField, sample: Sequence[SampleMessage]) -> bool:
    return all(len({other.of(one.raw) for one in group}) == 1 for group in _groups(sample, field))


def _counts(field: TypeField, sample: Sequence[SampleMessage]) -> bool:
    """Whether the size rises in step with the field, as it does with a count."""
    points = {(value[-1], len(one.raw)) for one in sample if (value := field.of(one.raw))}
    lines = Counter(
        (each, size - each * value) for value, size in points for each in range(1, 65) if each * value <= size
    )
    return max(lines.values(), default=0) >= min(max(len(points) / 4, 4), len(points))


def _adjusted(field: TypeField, sample: Sequence[SampleMessage]) -> TypeField:
    """The type may be wider than its most telling byte, or only some bits of it."""
    if field.mask != 0xFF:
        return field

    def values(one: TypeField) -> set[bytes | None]:
        return {one.of(message.raw) for message in sample}

    word = TypeField(field.offset, 4)
    if all(value and value.replace(b"_", b"A").strip().isalpha() for value in values(word)):
        return word
    for pair in (TypeField(field.offset, 2), TypeField(field.offset - 1, 2)):
        if pair.offset >= 0 and None not in values(pair) and sorts(pair, field, sample, least=2):
            return pair
    gain, count = size_gain(field, sample), len(values(field))
    masked = [field._replace(mask=mask) for mask in MASKS]
    best = max(masked, key=lambda one: round(size_gain(one, sample), 3))
    mixed = [group for group in _groups(sample, best) if len({field.of(one.raw) for one in group}) > 1]
    is_better = size_gain(best, sample) > max(gain + 6, ENOUGH) and count >= 1.7 * len(values(best))
    return (
        best
        if is_better and len(mixed) > 1 and all(len({len(one.raw) for one in group}) <= 2 for group in mixed)
        else field
    )


def sorts(field: TypeField, outer: TypeField, sample: Sequence[SampleMessage], least: int = 1) -> bool:
    """Whether a field picks among layouts where the `outer` one is the same, and is no count or value."""
    selects = others = 0
    # A player's id tells the size of a message with the player's name in it.
    for group in _groups([one for one in sample if not _WORD.search(one.raw, outer.offset)], outer):
        subgroups = list(_groups(group, field))
        if len(subgroups) > 1:
            sizes = [len({len(one.raw) for one in subgroup}) for subgroup in subgroups if len(subgroup) > 1]
            is_telling = size_gain(field, group) > 3 and len(subgroups) <= 2 * sizes.count(1)
            last = field.offset + field.width - 1
            is_count = _counts(TypeField(field.offset if last == outer.offset else last), group)
            selects += is_telling and not is_count
            others += not is_telling or (is_count and len(subgroups) > 2)
    return selects >= least and selects > 2 * others
