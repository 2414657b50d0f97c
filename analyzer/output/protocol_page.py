"""What `netcord protocols` prints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from analyzer.bundled_files import bundled_folder
from analyzer.output import reference
from analyzer.output.reference import Table
from analyzer.output.style import BOLD, CYAN, DIM, LEVEL_COLOURS, Style
from dissectors.toolkit import Message, Protocol, Rule
from dissectors.toolkit.schema import Schema


def overview(protocols: Iterable[Protocol], style: Style) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [
        (one.name, reference.carriers(one), reference.first_line(one.__doc__)) for one in protocols
    ]
    return _table(Table((), rows), style, "")


def protocol_page(protocol: Protocol, layer_rules: Iterable[Rule], style: Style) -> Iterator[str]:
    """`layer_rules` are those of the carrier of the same name, if there is one."""
    yield f"{style.paint(protocol.name, BOLD)}: {reference.carriers(protocol)}"
    yield from style.paragraph(reference.first_line(protocol.__doc__))
    for message in protocol.messages:
        yield ""
        yield from message_section(protocol, message, style)
    if isinstance(protocol, Schema):
        yield from _heading(f"Messages, in {protocol.format}", style)
        for message in (one for same in protocol.listed.values() for one in same):
            fields = ", ".join(message.declaration.visible) or "no fields"
            sender = message.declaration.sender or "either side"
            yield from style.paragraph(f"{message.__name__}, from {sender}: {fields}", "  ", "      ")
    if (dialects := reference.dialect_table(protocol)).rows:
        yield from _heading(
            f"Dialects, found by content or forced with -o {dialects.headings[0]}=NAME", style
        )
        yield from _table(Table((), [(name, text) for name, _, text in dialects.rows]), style)
    yield from _heading("Rules", style)
    yield from rule_list(protocol.all_rules(), style, protocol)
    yield from rule_list(layer_rules, style)
    if protocol.unjudged:
        yield from _heading("Requirements that can't be judged from the wire", style)
        for text in protocol.unjudged:
            yield from style.paragraph(text, "  - ")
    folder = bundled_folder("captures") / protocol.name
    if samples := [path.name for path in sorted(folder.glob("*.pcap*"))]:
        yield from _heading("Sample captures", style)
        yield from style.paragraph(f"{', '.join(samples)}, in", "  ")
        yield f"  {folder}"


def rule_list(rules: Iterable[Rule], style: Style, protocol: Protocol | None = None) -> Iterator[str]:
    for name, level, section, summary in reference.rule_table(rules, protocol).rows:
        cited = style.paint(f"  {section if '§' in section else f'§ {section}'}", DIM) if section else ""
        yield f"  {style.paint(name, CYAN)}  {style.paint(level, LEVEL_COLOURS[level])}{cited}"
        yield from style.paragraph(summary, "      ")


def message_section(protocol: Protocol, message: type[Message], style: Style) -> Iterator[str]:
    dialect = protocol.fixed_dialect or protocol.dialects[0]
    yield from style.paragraph(
        reference.traits(message, dialect), style.paint(message.type, BOLD) + "  ", code=DIM
    )
    if message.declaration.doc:
        yield from style.paragraph(reference.first_line(message.declaration.doc), "  ")
    yield from (f"  {line}" for line in reference.diagram(message, dialect))
    yield from _table(reference.field_table(message), style)


def _heading(text: str, style: Style) -> list[str]:
    return ["", *style.paragraph(text, code=BOLD)]


def _table(table: Table, style: Style, indent: str = "  ") -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    for name, *middle, prose in table.rows:
        cells = [style.paint(name.ljust(widths[0]), CYAN), *map(str.ljust, middle, widths[1:])]
        yield from (line.rstrip() for line in style.paragraph(prose, f"{indent}{'  '.join(cells)}  "))
