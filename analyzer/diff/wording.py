"""A comparison, in lines for a person."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, get_args

from analyzer.diff.comparison import Change, Comparison, Difference
from analyzer.diff.transcript import Entry, Transcript, TranscriptConnection
from analyzer.languages.formatting import format_fields, format_value
from analyzer.languages.json_form import differences
from analyzer.languages.quoting import visible
from analyzer.output.describe import describe_bytes
from analyzer.output.style import BOLD, DIM, GREEN, RED, Style, counted
from dissectors.toolkit import Field, Path, Side
from dissectors.toolkit.fields.editing import inner_field

CONTEXT = 3
LISTED_CONNECTIONS = 5
LONGEST_LINE = 400


def comparison_lines(comparison: Comparison, style: Style, noun: str = "difference") -> Iterator[str]:
    first, second = visible(comparison.first.name), visible(comparison.second.name)
    yield style.paint(f"--- {first}", RED)
    yield style.paint(f"+++ {second}", GREEN)
    for number, difference in enumerate(comparison.earliest):
        yield ""
        yield style.paint(f"{'next' if number else 'first'} {noun}: {_place(difference)}", BOLD)
        yield from _details(comparison, difference, style)
    yield ""
    total = comparison.changes.total() + len(comparison.dialects)
    yield style.paint(f"{counted(total, noun)}; {counted(comparison.same, 'message')} alike", BOLD)
    for side, title in dict.fromkeys(key[:2] for key, _ in comparison.changes.most_common()):
        counts = [(comparison.changes[side, title, change], change) for change in get_args(Change)]
        words = [f"{count:,} {change}" for count, change in counts if count]
        if title != "data" and (fields := comparison.fields[side, title]):
            words[0] += f" ({visible(', '.join(name for name, _ in fields.most_common(8)))})"
        yield f"  {side} {title}: {', '.join(words)}"
    for side, old, new in comparison.dialects:
        yield f"  {side} dialect: {new}, not {old}"
    for old_talk, new_talk in comparison.unpaired[:LISTED_CONNECTIONS]:
        yield f"  only in {first if old_talk else second}: {_talk_name(old_talk or new_talk)}"
    if (more := len(comparison.unpaired) - LISTED_CONNECTIONS) > 0:
        yield f"  and {counted(more, 'more connection')} in only one run"


def _talk_name(talk: TranscriptConnection | None) -> str:
    assert talk is not None
    if talk.protocol is None:
        return f"{talk.transport} connection {talk.conn}"
    return f"{talk.protocol.name} session {talk.session}, connection {talk.conn}"


def _place(difference: Difference) -> str:
    old, new = difference.talks
    other = f" (+++ {new.conn})" if old and new and old.conn != new.conn else ""
    return f"{_talk_name(old or new)}{other}, from the {difference.side}"


def _details(comparison: Comparison, difference: Difference, style: Style) -> Iterator[str]:
    talk = difference.talks[0] or difference.talks[1]
    assert talk is not None
    old, new, side = difference.old, difference.new, difference.side
    for sender, entry in comparison.before(difference, CONTEXT):
        run = comparison.first if old else comparison.second
        yield style.paint(_line(" ", run, talk, sender, entry), DIM)
    if old:
        yield style.paint(_line("-", comparison.first, talk, side, old), RED)
    if new:
        yield style.paint(_line("+", comparison.second, talk, side, new), GREEN)
    if old and new:
        yield f"  {_changes(difference, old, new, _declared(talk, old.title))[:LONGEST_LINE]}"
    else:
        run = comparison.first if old else comparison.second
        yield f"  this {difference.entry.title} is {difference.change}: it is only in {visible(run.name)}"


def _line(mark: str, run: Transcript, talk: TranscriptConnection, side: Side, entry: Entry) -> str:
    if entry.title == "data":
        words = describe_bytes(entry.fields["raw"])
    else:
        words = format_fields(entry.fields, _declared(talk, entry.title))
    said = " ".join([entry.title, *words])
    said = said if len(said) <= LONGEST_LINE else f"{said[:LONGEST_LINE]}..."
    return f"{mark} {f'#{entry.no}':>7} {entry.time - (run.start or 0):8.3f}  {side}  {said}"


def _changes(difference: Difference, old: Entry, new: Entry, declared: Mapping[str, Field[Any]]) -> str:
    if old.title == "data":
        a, b = old.fields["raw"], new.fields["raw"]
        at = next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
        return f"the bytes part at offset {at}"

    def value(entry: Entry, name: str) -> str:
        return format_value(entry.compared[name], declared.get(name)) if name in entry.compared else "absent"

    parts = []
    for name in difference.changed_fields():
        inner = list(differences(old.compared.get(name), new.compared.get(name), Path([name])))
        if inner and len(inner[0][0]) > 1:
            for path, was, now in inner:
                field = reduce(inner_field, path[1:], declared.get(name))
                parts.append(
                    f"{visible(str(path))} is {format_value(now, field)}, not {format_value(was, field)}"
                )
        else:
            parts.append(f"{visible(name)} is {value(new, name)}, not {value(old, name)}")
    parts += [f"only + breaks the rule {rule}" for rule in new.faults if rule not in old.faults]
    parts += [f"only - breaks the rule {rule}" for rule in old.faults if rule not in new.faults]
    return "; ".join(parts)


def _declared(talk: TranscriptConnection, title: str) -> Mapping[str, Field[Any]]:
    messages = talk.protocol.messages if talk.protocol else ()
    return next((message.declaration.visible for message in messages if message.type == title), {})
