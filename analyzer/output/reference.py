"""A protocol's declarations as tables and bit diagrams, for `netcord protocols` and the manual."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from analyzer.languages.field_names import innermost
from dissectors.toolkit import (
    BinaryCodec,
    Bytes,
    Dialect,
    Field,
    Float,
    Group,
    Message,
    Protocol,
    Rule,
    Tag,
    Text,
    UInt,
)
from dissectors.toolkit.fields.block import Block

ROW_BITS = 32
LONGEST_DRAWN = 16
"""A field of more bytes than this is drawn like one of variable size."""


class Table(NamedTuple):
    """The first column holds names, and the last prose."""

    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


class Cell(NamedTuple):
    name: str
    bits: int | None
    """The width in bits, or None if it varies."""


def first_line(doc: str | None) -> str:
    return " ".join((doc or "").strip().partition("\n\n")[0].split())


def carriers(protocol: Protocol) -> str:
    return ", ".join(f"{name} {port}" if port else name for name, port in protocol.transports.items())


def traits(message: type[Message], dialect: Dialect) -> str:
    """Who sends a message, how long it is and how often it comes."""
    declaration = message.declaration
    parts = [f"from the {declaration.sender}" if declaration.sender else "from either side"]
    sizes = [cell.bits for cell in _cells(message, dialect)]
    if sizes and None not in sizes:
        size = sum(filter(None, sizes)) // 8
        parts.append(f"{size} byte{'s' * (size != 1)}")
    return ", ".join(filter(None, [*parts, declaration.pace]))


def field_table(message: type[Message]) -> Table:
    return Table(("field", "type", "meaning"), list(_field_rows(message.declaration.fields, "")))


def _field_rows(fields: Iterable[Field[Any]], above: str) -> Iterator[tuple[str, ...]]:
    for field in fields:
        inner = innermost(field)
        names = ", ".join(f"{number} {name}" for number, name in inner.names.items())
        only_names = names and not (isinstance(inner, UInt) and inner.range)
        presence = "optional" if field.optional else "only in some" if field.when else ""
        notes = (field.doc, "" if only_names else inner.accepted(), names, field.unit, presence)
        yield above + field.name, field.describe(), "; ".join(filter(None, notes))
        if isinstance(inner, Group):
            yield from _field_rows(inner.members, f"{above}{field.name}.")


def rule_table(rules: Iterable[Rule], protocol: Protocol | None = None) -> Table:
    rows: list[tuple[str, ...]] = [
        (protocol.rule_name(rule) if protocol else rule.name, rule.level, rule.section, rule.summary)
        for rule in rules
    ]
    return Table(("rule", "level", "section", "requirement"), rows)


def dialect_table(protocol: Protocol) -> Table:
    rows: list[tuple[str, ...]] = [
        (one.name, f"{one.rule.level} {protocol.rule_name(one.rule)}" if one.rule else "", one.summary)
        for one in protocol.dialects
        if one.name
    ]
    return Table((f"{protocol.name}.{protocol.dialect_option}", "finding", "the peer sends"), rows)


def diagram(message: type[Message], dialect: Dialect) -> list[str]:
    """The bits of a binary message, as an RFC draws them. Nothing for other formats."""
    rows = _rows(_cells(message, dialect))
    if not rows:
        return []
    widths = [sum(bits for _, bits in row) for row in rows]
    lines = [" " + "".join(f"{bit:<16}" for bit in range(0, widths[0], 8)).rstrip()]
    for row, above, width in zip(rows, [0, *widths], widths, strict=False):
        lines.append("+-" * max(above, width) + "+")
        lines.append("|" + "".join(f"{name[: 2 * bits - 1]:^{2 * bits - 1}}|" for name, bits in row))
    return [*lines, "+-" * widths[-1] + "+"]


def _rows(cells: list[Cell]) -> list[list[tuple[str, int]]]:
    rows: list[list[tuple[str, int]]] = []
    room = 0
    for name, bits in cells:
        if bits is None or bits > 8 * LONGEST_DRAWN:
            rows.append([(f"{name} ..." if bits is None else f"{name} ({bits // 8} bytes)", ROW_BITS)])
            room = 0
            continue
        left = bits
        while left:
            if not room:
                rows.append([])
                room = ROW_BITS
            part = min(left, room)
            rows[-1].append((name, part))
            left, room = left - part, room - part
    return rows


def _cells(message: type[Message], dialect: Dialect) -> list[Cell]:
    codec = message.codec_for(dialect)
    if not isinstance(codec, BinaryCodec):
        return []
    cells: list[Cell] = []

    def align(alignment: int) -> None:
        sizes = [cell.bits for cell in cells]
        if None not in sizes and (bits := -sum(filter(None, sizes)) % (8 * alignment)):
            cells.append(Cell("padding", bits))

    for step, alignment in codec.layout.steps:
        align(alignment)
        if isinstance(step, Block):
            runs = [
                (start, _label(field, bits), bits)
                for field, shift, mask in step.slots
                for start, bits in step.positions(shift, mask.bit_length())
            ]
            cells += [Cell(name, bits) for _, name, bits in sorted(runs)]
        else:
            cells.append(Cell(step.name, _fixed_bits(step)))
    align(codec.layout.alignment)
    return cells


def _label(field: UInt, bits: int) -> str:
    """A narrow tag has no room for its name, and its bits say more."""
    if isinstance(field, Tag) and not field.visible and bits == field.bits and bits <= 8:
        return " ".join(f"{field.default:0{bits}b}")
    return field.name


def _fixed_bits(field: Field[Any]) -> int | None:
    form = getattr(field, "form", field)
    if field.optional or field.when:
        return None
    if isinstance(form, Float) or (isinstance(form, UInt) and form.packs):
        return form.bits
    return 8 * form.size if isinstance(form, Text | Bytes) and form.size else None
