"""A session's bandwidth as the rows and sentences that `stats`, the viewer and the report all show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from analyzer.analysis.bandwidth import Record
from analyzer.languages.quoting import visible
from analyzer.output.style import counted

HEADINGS = ("bytes", "per s", "share", "repeats")
NOTABLE_SHARE = 0.05
"""A field gets a sentence if its repeats are this much of the traffic."""
SENTENCES = 2
NAME_LENGTH = 80


class Row(NamedTuple):
    kind: Literal["direction", "type", "field", "overhead"]
    side: str
    name: str
    figures: tuple[str, str, str, str]
    """The row's figures, in the order of `HEADINGS`."""
    share: float = 0.0
    repeated: float = 0.0
    activity: Sequence[int] = ()


def sentences(directions: Sequence[Record]) -> Iterator[str]:
    """The fields that waste the most by saying the same again."""
    total = sum(one["bytes"] for one in directions)
    fields = [
        (field["bytes"] * (field["repeated"] or 0), field, kind)
        for direction in directions
        for kind in direction["types"]
        for field in kind["fields"]
    ]
    for waste, field, kind in sorted(fields, key=lambda one: -one[0])[:SENTENCES]:
        if waste >= NOTABLE_SHARE * total:
            if field["constant"]:
                habit = "never changed in a sample" if kind["sampled"] else "never changes"
            else:
                habit = f"{percent(field['repeated'])} of it repeats the value before"
            share = percent(field["bytes"] / total)
            yield f"{_name(field['name'])} in {_name(kind['type'])} is {share} of the traffic, and {habit}."


def peaks(directions: Sequence[Record]) -> str:
    sizes = " and ".join(f"{size_text(one['peak'])} from the {one['from']}" for one in directions)
    return f"The most in one second was {sizes}."


def rows(directions: Sequence[Record], least_share: float = 0.0) -> Iterator[Row]:
    """Shares are of both sides' messages. Types and fields below `least_share` are summed up."""
    total = sum(one["bytes"] for one in directions) or 1
    for direction in sorted(directions, key=lambda one: -one["bytes"]):
        yield from _direction_rows(direction, total, least_share * total)


def _direction_rows(direction: Record, total: int, least: float) -> Iterator[Row]:
    side, seconds = direction["from"], direction["seconds"]

    def row(kind: Literal["direction", "type", "field", "overhead"], name: str, entry: Record) -> Row:
        size, repeated = entry["bytes"], entry.get("repeated")
        share = 0.0 if kind == "overhead" else size / total
        figures = (
            size_text(size),
            size_text(size / seconds) if seconds else "-",
            percent(share) if share else "",
            "" if repeated is None else "always" if entry["constant"] else percent(repeated),
        )
        return Row(kind, side, name, figures, share, repeated or 0.0, entry.get("activity", ()))

    yield row("direction", "client → server" if side == "client" else "server → client", direction)
    types, other_types = _cut(direction["types"], least)
    for kind in types:
        yield row("type", _name(kind["type"]) + " (sampled)" * kind["sampled"], kind)
        fields, others = _cut(kind["fields"], least)
        yield from (row("field", _name(field["name"]), field) for field in fields)
        if fields and others:
            yield row("field", counted(len(others), "more field"), _sum(others))
    if other_types:
        yield row("type", counted(len(other_types), "more type" if types else "type"), _sum(other_types))
    if overhead := direction["overhead"]:
        layers, size = ", ".join(overhead["layers"]), overhead["layer_bytes"]
        if size:
            yield row("overhead", f"+ {layers}" if size > 0 else f"- saved by {layers}", {"bytes": abs(size)})
        yield row("overhead", "+ headers, at least", {"bytes": overhead["header_bytes"]})


def _cut(entries: list[Record], least: float) -> tuple[list[Record], list[Record]]:
    """The entries come largest first. A single small one is kept, as its sum would take a row too."""
    count = sum(one["bytes"] >= least for one in entries)
    return (entries, []) if count + 1 >= len(entries) and count else (entries[:count], entries[count:])


def _sum(entries: list[Record]) -> Record:
    return {"bytes": sum(one["bytes"] for one in entries)}


def _name(text: str) -> str:
    return visible(text if len(text) <= NAME_LENGTH else f"{text[:NAME_LENGTH]}…")


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5 or unit == "GB":
            break
        size /= 1000
    return (
        f"{size:.0f} {unit}"
        if size >= 99.95 or (unit == "B" and size >= 9.95)
        else f"{round(size, 1):g} {unit}"
    )
