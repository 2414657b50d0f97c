"""Drafting a binary protocol: its envelope, the header that all types share, and each type's fields."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby, pairwise
from math import inf
from operator import or_
from typing import NamedTuple

from analyzer.learn.columns import is_round, joins
from analyzer.learn.framing import LengthRule, Lengths
from analyzer.learn.layout import LONG, find_layout, unknown
from analyzer.learn.parts import Call, Class, DraftField, DraftProtocol, SampleMessage
from analyzer.learn.roles import name_roles
from analyzer.learn.sorting import TypeField, find_type, parts_sides, size_gain, sorts
from analyzer.learn.wrapping import ORDERS, FoundChecksum, FoundCompression, find_checksum
from dissectors.toolkit import SIDES
from dissectors.toolkit.dialects import ByteOrder

ROWS = 160
"""About how many messages of a type are studied."""
RUN = 20
ROWS_FOR_ORDER = 40
TYPES_FOR_ORDER = 12
FEW = 3
"""With fewer messages of a type than this, integers can't be told apart."""
LONGEST_HEADER = 24
"""How many bytes after the type may be shared."""
ROUTINE_SHARE = 0.15


@dataclass
class Envelope:
    """How messages travel. Where a `Length` field can't say that, carriers take the framing off."""

    lengths: Lengths | None = None
    delimiter: bytes | None = None
    packing: FoundCompression | None = None
    is_text: bool = False
    closed: bool = False
    """Whether each message's own fields must say where it ends."""
    type_field: TypeField | None = None
    type_offset: int | None = None
    """Where the user says that the type is, counting any length before it."""
    order: ByteOrder | None = None

    @property
    def has_carriers(self) -> bool:
        return bool(
            self.packing or self.delimiter or self.is_text or (self.lengths and any(self.lengths.preamble))
        )

    def carriers(self, order: ByteOrder) -> Iterator[Call]:
        if self.delimiter:
            yield Call("Framing", end=self.delimiter)
        elif self.lengths and self.has_carriers:
            rule, (client, server) = self.lengths.rule_for(order), self.lengths.preamble
            preamble = client if client == server else (client, server)
            yield rule.call("Framing", order, offset=rule.offset or None, preamble=preamble or None)
        if self.packing:
            yield self.packing.call(order)


class _Family(NamedTuple):
    """Messages with one header. Their `raw` lacks the length and the checksum, which are in `fixed`."""

    prefix: str
    messages: list[SampleMessage]
    fixed: list[tuple[int, DraftField]]
    field: TypeField | None
    is_rough: bool = False
    """Whether the ends of the messages were guessed."""


def draft_binary(messages: Sequence[SampleMessage], envelope: Envelope) -> DraftProtocol:
    messages = sorted(messages, key=lambda one: (one.connection, one.side))
    magic, count = Counter(one.raw[:4] for one in messages).most_common(1)[0]
    has_strays = count > 0.9 * len(messages) and not (envelope.closed or envelope.lengths) and len(magic) == 4
    strays = [one for one in messages if has_strays and len(one.raw) < 4 and one.raw[:1] != magic[:1]]
    strays = strays if count + len(strays) == len(messages) else []
    messages = [one for one in messages if len(one.raw) >= 4] if strays else messages
    checksum = find_checksum([one.raw for one in messages])
    options = {order: list(_families(messages, envelope, checksum, order)) for order in ORDERS}
    forms = [checksum.form] if checksum else []

    def score(order: ByteOrder) -> float:
        length = [envelope.lengths.rule_for(order).form] if envelope.lengths else []
        votes = sum(12 for form in (*forms, *length) if form.width > 1 and form.order == order)
        return votes + sum(_order_score(family, order) for family in options[order])

    order = envelope.order or max(ORDERS, key=score)
    findings = [f"{order}-endian"]
    classes = [one for family in options[order] for one in _classes(family, order, envelope.closed, findings)]
    classes += _short(strays, [], options[order][0]._replace(prefix="Bare"))
    if checksum:
        findings.append(f"a checksum, {checksum.name}")
    settings: dict[str, object] = {"order": order}
    if envelope.closed:
        # With no length to check a count against, a wild one would keep the reader waiting.
        settings["max_message_size"] = 1 << max(14, 4 + max(len(one.raw) for one in messages).bit_length())
    if carriers := list(envelope.carriers(order)):
        settings["carriers"] = carriers
    return DraftProtocol(classes, settings, findings)


def _families(
    messages: Sequence[SampleMessage], envelope: Envelope, checksum: FoundChecksum | None, order: ByteOrder
) -> Iterator[_Family]:
    """One family, unless the two sides have their types in different places."""
    length = envelope.lengths.rule_for(order) if envelope.lengths else None
    given = envelope.type_offset
    if length and given is not None and given > length.offset:
        given -= length.form.width or 1
    plain, fixed = _without_fixed(messages, None if envelope.has_carriers else length, checksum, order)
    if checksum and checksum.offset is not None and given is not None and given > fixed[-1][0]:
        given -= checksum.form.width
    field = envelope.type_field if envelope.type_field and not checksum else find_type(plain, given)
    by_side = [[one for one in plain if one.side == side] for side in SIDES]
    if field and given is None and not envelope.closed and min(map(len, by_side)) >= 20:
        own = [find_type(side) or field for side in by_side]
        nothing = TypeField(0, 0)
        if (
            own[0].offset != own[1].offset
            and not parts_sides(field, plain[:: len(plain) // 2000 + 1])
            and any(
                size_gain(field, side[:2000]) < 0.15 * size_gain(one, side[:2000])
                and sorts(one, nothing, side[:2000])
                for one, side in zip(own, by_side, strict=True)
            )
        ):
            for name, side, one in zip(SIDES, by_side, own, strict=True):
                yield _Family(name.title(), side, [(at, replace(part)) for at, part in fixed], one)
            return
    yield _Family("", plain, fixed, field, envelope.closed)


def _without_fixed(
    messages: Sequence[SampleMessage],
    length: LengthRule | None,
    checksum: FoundChecksum | None,
    order: ByteOrder,
) -> tuple[list[SampleMessage], list[tuple[int, DraftField]]]:
    """Take the length and the checksum out. Each is placed by the other bytes before it, or -1 if last."""
    fixed: list[tuple[int, DraftField]] = []
    rows = [one.raw for one in messages]
    length_at = length.offset if length else 0
    if checksum:
        at, size = checksum.offset, checksum.form.width
        rows = [row[:-size] if at is None else row[:at] + row[at + size :] for row in rows]
        if at is not None and length:
            at, length_at = (
                (at, length_at - size) if at < length_at else (at - (length.form.width or 1), length_at)
            )
        fixed.append((-1 if at is None else at, DraftField("checksum", checksum.call(order), exact=True)))
    if length:
        rows = [length._replace(offset=length_at).without_length(row) for row in rows]
        is_second = checksum and checksum.offset is not None and checksum.offset < length.offset
        fixed.insert(
            bool(is_second), (length_at, DraftField("length", length.call("Length", order), exact=True))
        )
    return [one._replace(raw=row) for one, row in zip(messages, rows, strict=True)], fixed


def _by_type(
    messages: Iterable[SampleMessage], field: TypeField | None
) -> dict[bytes | None, list[SampleMessage]]:
    types: defaultdict[bytes | None, list[SampleMessage]] = defaultdict(list)
    for one in messages:
        types[field.of(one.raw) if field else b""].append(one)
    return types


def _sample(messages: Sequence[SampleMessage], count: int) -> list[SampleMessage]:
    """Runs of successive messages from all over the capture, and a message of each size."""
    if len(messages) <= count:
        return list(messages)
    # Even steps could fall at the same point of each connection, so these follow the golden ratio.
    places = [int(n * 0.618034 % 1 * (len(messages) - RUN)) for n in range(count // RUN + count // 10)]
    chosen = {at + index for at in places[: count // RUN] for index in range(RUN)} | {*places}
    sizes = list({len(one.raw): index for index, one in enumerate(messages)}.values())
    chosen.update(sizes[:: len(sizes) // count + 1])
    chosen.update(index for index, one in enumerate(messages) if one.is_misfit)
    # A high byte may be zero in all but a few.
    heads = [int.from_bytes(one.raw[:64], "little") for one in messages]
    varied = reduce(or_, (heads[index] ^ heads[0] for index in chosen if index < len(heads)))
    for index, head in enumerate(heads):
        if (head ^ heads[0]) & ~varied and len(chosen) < 3 * count:
            chosen.add(index)
            varied |= head ^ heads[0]
    return [messages[index] for index in sorted(chosen) if index < len(messages)]


def _order_score(family: _Family, order: ByteOrder) -> float:
    field = family.field and _widened(family, order)
    start = field.offset + field.width if field else 0
    groups = sorted(_by_type(family.messages, field).items(), key=lambda item: -len(item[1]))
    score = 0.0
    for tag, group in groups[:TYPES_FOR_ORDER]:
        if tag is not None:
            rows = [one.raw[start:] for one in _sample(group, ROWS_FOR_ORDER)[: 2 * ROWS_FOR_ORDER]]
            layout = find_layout(rows, order)
            score += (layout.score + sum(part.item_score for part in layout.parts)) * min(len(group) / 9, 1)
    if field and field.offset:
        heads = [one.raw[: field.offset] for one in _sample(family.messages, ROWS) if field.of(one.raw)]
        score += 2 * find_layout(heads, order, closed=True).score
    # A zero beside the type is part of it in one order, and would count for the other in every type.
    return score + (1.5 * min(len(groups), TYPES_FOR_ORDER) * (field.width - 1) if field else 0)


def _widened(family: _Family, order: ByteOrder) -> TypeField:
    """The type with its high bytes, which are zero or follow from the low one."""
    field = family.field
    assert field is not None
    if field.width > 1 or field.mask != 0xFF:
        return field
    rows = [one.raw for one in family.messages if field.of(one.raw)]
    types = Counter(row[field.offset] for row in rows)
    if family.is_rough:
        # Some may have been cut wrongly, so only the frequent types' usual bytes count.
        types = Counter({value: count for value, count in types.items() if count > 8}) or types
    for width in (4, 2):
        wide = TypeField(field.offset if order == "little" else field.offset + 1 - width, width)
        if wide.offset < 0 or any(wide.offset < at < wide.offset + width for at, _ in family.fixed):
            continue
        counts = Counter((row[field.offset], wide.of(row)) for row in rows if row[field.offset] in types)
        values = {value for (low, value), n in counts.items() if not family.is_rough or 10 * n > types[low]}
        if None not in values and len(values) == len(types) > 1:
            highs = {int.from_bytes(value or b"", order) >> 8 for value in values}
            if highs == {0} or (width == 2 and len(types) > 4 and 1 < len(highs) <= len(types) / 2):
                return wide
    return field


def _classes(family: _Family, order: ByteOrder, closed: bool, findings: list[str]) -> Iterator[Class]:
    field = family.field and _widened(family, order)
    start = max([0, *(at for at, _ in family.fixed), field.offset + field.width if field else 0])
    whole = [one for one in family.messages if len(one.raw) >= start]
    size = start + _shared_after(whole, field, start, order) if field else max(start, _magic_size(whole))
    header = header_parts(whole, family.fixed, field, size, order) if whole else []
    base = "Message"
    if any(part.stem != "kind" for part in header):
        base = f"{family.prefix}Packet"
        yield Class(base, "Message", header, "What every message has.")
    known = [part.stem for part in header if part.stem in ("magic", "sequence", "ack", "clock")]
    before = [part.call.arguments[0] for at, part in family.fixed if field and 0 <= at <= field.offset]
    offset = field and field.offset + sum(form.options.get("bits", 8) // 8 for form in before)
    findings.append(f"the type at offset {offset}" if field else "no type field")
    findings += [f"a header with {', '.join(dict.fromkeys(known))}"] if known else []
    for tag, group in sorted(_by_type(whole, field).items()):
        assert tag is not None
        for prefix, own, parts in _layouts(group, field, size, order, closed):
            if field:
                parts[:0] = [_tag(tag, field, order)]
                if field.mask != 0xFF:
                    parts[:] = _with_spare_bits(parts, own, field, order, is_last=size == field.offset + 1)
            if parts or header:
                yield _message(
                    f"{family.prefix or prefix}{_type_name(tag, field, order)}", base, parts, own, family
                )
    lead = [part for at, part in family.fixed if at == 0 and part.stem == "length"]
    if not closed and len(lead) == len(family.fixed):
        yield from _short([one for one in family.messages if len(one.raw) < start], lead, family)


def _short(messages: Sequence[SampleMessage], lead: Sequence[DraftField], family: _Family) -> Iterator[Class]:
    """These are too short for the header, as a keep-alive may be."""
    for size, same in groupby(sorted(messages, key=lambda one: len(one.raw)), lambda one: len(one.raw)):
        group = list(same)
        if parts := [*lead, *[unknown([one.raw for one in group], size)] * bool(size)]:
            yield _message(f"{family.prefix}Short{size}", "Message", parts, group, family)


def _message(
    name: str, base: str, parts: list[DraftField], messages: Sequence[SampleMessage], family: _Family
) -> Class:
    sides, sizes = {one.side for one in messages}, {len(one.raw) for one in messages}
    options: dict[str, object] = {"sender": sides.pop()} if len(sides) == 1 else {}
    if len(messages) > max(ROUTINE_SHARE * len(family.messages), 30):
        options["routine"] = True
    doubt = (
        " That is too few to be sure of its fields." if len(messages) < 9 and max(sizes) and parts[1:] else ""
    )
    return Class(name, base, parts, f"{len(messages):,} seen.{doubt}", options, is_message=True)


def _type_name(tag: bytes, field: TypeField | None, order: ByteOrder) -> str:
    if field is None:
        return "Payload"
    if re.fullmatch(rb"[A-Z][A-Z_]{2}[A-Z ]|[a-z]{4}", tag):
        return f"Type{tag.decode().strip().title()}"
    return f"Type{_tag(tag, field, order).values[0]}"


def _tag(tag: bytes, field: TypeField, order: ByteOrder) -> DraftField:
    if field.width == 4 and tag[:3].isalpha():
        return DraftField("kind", Call("Tag", tag), [int.from_bytes(tag)], 4, exact=True)
    bits = 8 * field.width if field.mask == 0xFF else field.mask.bit_count()
    value = int.from_bytes(tag, order) // (field.mask & -field.mask)
    return DraftField(
        "kind", Call("Tag", value, bits=None if bits == 8 else bits), [value], field.width, exact=True
    )


def _with_spare_bits(
    parts: list[DraftField],
    messages: Sequence[SampleMessage],
    field: TypeField,
    order: ByteOrder,
    *,
    is_last: bool,
) -> list[DraftField]:
    """Give the other bits of the type's byte a field, or make them the top of the integer after them."""
    spare, messages = 0xFF ^ field.mask, _sample(messages, ROWS)
    values = [(one.raw[field.offset] & spare) // (spare & -spare) for one in messages]
    bits = DraftField("bits", Call("UInt", bits=spare.bit_count()), values, exact=True)
    tag, *body = parts
    if (
        is_last
        and order == "big"
        and spare & 1
        and body
        and body[0].size == 1
        and len(body[0].values) == len(values)
    ):
        low = bytes(value & 255 for value in body[0].values)
        if joins(low, bytes(values), 1) > 0 and "optional" not in body[0].call.options:
            bits.values = [top << 8 | bottom for top, bottom in zip(values, low, strict=True)]
            bits.call.options["bits"] += 8
            del body[0]
    return [tag, bits, *body] if spare & 1 else [bits, tag, *body]


def _layouts(
    group: list[SampleMessage], field: TypeField | None, start: int, order: ByteOrder, closed: bool
) -> Iterator[tuple[str, list[SampleMessage], list[DraftField]]]:
    """The type's fields, or each side's if the two use one number for different messages."""

    def study(messages: list[SampleMessage]) -> tuple[float, list[SampleMessage], list[DraftField]]:
        sample = _sample(messages, ROWS)
        rows = [one.raw[start:] for one in sample]
        score, parts = find_layout(rows, order, closed=closed)
        for count in (24, 9, 5, 3) if score == -inf else ():
            # Some may have been cut wrongly, and those are likelier to be very short or long.
            shorter = sorted(sample, key=lambda one: len(one.raw))[
                len(sample) // 8 : len(sample) * 3 // 4 + 1
            ]
            sample = shorter[:: len(shorter) // count + 1]
            score, parts = find_layout([one.raw[start:] for one in sample], order, closed=closed)
            if score > -inf:
                break
        if score > -inf and any(one.is_misfit > 1 for one in sample) and not closed:
            parts = [unknown(rows)]
        name_roles(parts, sample)
        return score, messages, list(_cautious(parts, sample, closed))

    score, _, parts = study(group)
    sides = [[one for one in group if one.side == side] for side in SIDES]
    if all(sides):
        apart = [study(side) for side in sides]
        outlines = [[(part.call.function[-3:], part.size) for part in one[2]] for one in apart]
        sizes = [{len(one.raw) for one in side} for side in sides]
        is_apart = sizes[0].isdisjoint(sizes[1]) and max(map(len, sizes)) == 1
        gain = sum(one[0] * len(one[1]) for one in apart) / len(group) - score
        if outlines[0] != outlines[1] and (is_apart or gain > (5 if min(map(len, sides)) >= FEW else 10)):
            yield from (
                (side.title(), *one[1:]) for side, one in zip(SIDES, apart, strict=True) if one[0] > -inf
            )
            return
    if score > -inf:
        yield "", group, parts


def _cautious(
    parts: Sequence[DraftField], sample: Sequence[SampleMessage], closed: bool
) -> Iterator[DraftField]:
    """Turn integers back into bytes where nothing shows their boundaries."""
    counters = [part.counter for part in parts]

    def is_doubtful(part: DraftField) -> bool:
        if "optional" in part.call.options or any(part is one for one in counters) or not part.size:
            return False
        is_number = part.stem in ("uint", "int")
        if len(sample) < FEW or len(values := set(part.values)) > 2:
            return is_number and len(sample) < FEW
        if part.stem == "float":
            return not any(is_round(abs(value), part.size) for value in values)
        return is_number and all(abs(value) > 256**part.size // 32 for value in values)

    for doubtful, same in groupby(parts, is_doubtful):
        run = list(same)
        size = sum(part.size or 0 for part in run)
        if doubtful and size > (2 if len(sample) < FEW else 11):
            yield unknown([], size)
            continue
        for part in run:
            if part is parts[-1] and part.stem == "unknown" and (part.size or 0) >= LONG and not closed:
                # An array that large may have another size in the next game.
                part.size, part.call = None, Call("Bytes", optional=part.call.options.get("optional"))
            yield part


# The header


def _magic_size(messages: Sequence[SampleMessage]) -> int:
    heads = {one.raw[:8] for one in messages}
    first, last = min(heads, default=b""), max(heads, default=b"")
    return next(
        (at for at, (a, b) in enumerate(zip(first, last, strict=False)) if a != b or not first[0]), len(first)
    )


def header_parts(
    messages: Sequence[SampleMessage],
    fixed: Sequence[tuple[int, DraftField]],
    field: TypeField | None,
    size: int,
    order: ByteOrder,
) -> list[DraftField]:
    sample = _sample(messages, 2 * ROWS)
    magic = min(
        _magic_size(messages), field.offset if field else size, *(at for at, _ in fixed if at > 0), size
    )
    if magic > 4 and not messages[0].raw[:magic].isalpha():
        # The rest may be this connection's token.
        magic = 4
    if order == "big":
        magic = len(messages[0].raw[:magic].rstrip(b"\0"))
    typed = (field.offset, field.offset + field.width) if field else ()
    cuts = sorted({0, magic, size, *typed, *(at for at, _ in fixed if at >= 0)})
    parts: list[DraftField] = []
    for start, stop in pairwise([*cuts, size]):
        parts += [part for at, part in fixed if at == start]
        rows = [one.raw[start:stop] for one in sample]
        if field and start == field.offset:
            spare = 0xFF ^ field.mask
            kind = DraftField(
                "kind", Call("UInt", bits=8 * field.width - spare.bit_count()), size=field.width, exact=True
            )
            bits = [DraftField("bits", Call("UInt", bits=spare.bit_count()), exact=True)] if spare else []
            parts += [kind, *bits] if spare & 1 else [*bits, kind]
        elif stop == magic > start:
            parts.append(_magic(rows[0], len({one.connection for one in messages})))
        elif stop > start:
            parts += find_layout(rows, order, closed=True, depth=2).parts
    name_roles(parts, sample)
    return parts + [part for at, part in fixed if at < 0]


def _magic(value: bytes, connections: int) -> DraftField:
    if connections > 1 or len(value) <= 2 or value[:3].isalpha():
        return DraftField("magic", Call("Tag", value), size=len(value), exact=True)
    return unknown([value], len(value), "a magic number, or this connection's token")


def _shared_after(messages: Sequence[SampleMessage], field: TypeField, start: int, order: ByteOrder) -> int:
    """How many bytes after the type belong to the header: they carry on from one type to the next."""
    room = min([LONGEST_HEADER, *(len(one.raw) - start for one in messages)])
    sample = _sample(messages, 2 * ROWS)
    if room <= 0 or len(_by_type(messages, field)) < 2:
        return 0
    changes = [
        (old.raw[start:], new.raw[start:], field.of(new.raw))
        for old, new in pairwise(messages)
        if old[1:3] == new[1:3]
        and field.of(old.raw) != field.of(new.raw)
        and not (old.is_misfit or new.is_misfit)
    ][:2000]
    if len(changes) < 6:
        return 0
    shared = at = 0
    for part in find_layout(
        [one.raw[start : start + room] for one in sample], order, closed=True, depth=2
    ).parts:
        if not (size := part.size):
            break
        steps: defaultdict[bytes | None, list[int]] = defaultdict(list)
        for old, new, tag in changes:
            before, after = (int.from_bytes(raw[at : at + size], order) for raw in (old, new))
            steps[tag].append((after - before) % (1 << 8 * size))
        at += size
        reach = {1: 8, 2: 1 << 12}.get(size, 1 << 8 * size - 8)
        carries_on = all(sum(step < reach for step in one) >= 0.8 * len(one) for one in steps.values())
        if carries_on and (len(set(part.values)) > 8 or (size > 1 and min(part.values) > 255)):
            shared = at
        elif at - shared > 4:
            break
    return shared
