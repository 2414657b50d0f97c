"""Chosen fields of each event, as CSV, tab-separated text or JSON."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from analyzer.languages.filters import parse_column, split_names
from analyzer.languages.formatting import format_value
from analyzer.languages.quoting import visible
from analyzer.languages.terms import Getter
from analyzer.languages.unchecked_names import NameWatch
from analyzer.languages.vocabulary import Vocabulary
from analyzer.output.describe import describe
from analyzer.sessions.events import Event

DEFAULT_COLUMNS = (
    "no", "time", "frame", "conn", "session", "protocol", "src", "dst", "from", "kind", "type",
    "fields", "raw", "findings",
)  # fmt: skip
_FORMULA_STARTS = ("=", "+", "-", "@")


class Columns:
    def __init__(self, names: Sequence[str], vocabulary: Vocabulary) -> None:
        self.names = split_names(names) or list(DEFAULT_COLUMNS)
        self.watches: list[NameWatch] = []
        self._getters = [_getter(name, vocabulary, self.watches) for name in self.names]

    def rows(self, events: Iterable[Event]) -> Iterator[list[Any]]:
        """An event that has none of the fields gives no row."""
        for event in events:
            values = [get(event) for get in self._getters]
            if any(value is not None for value in values):
                yield values

    def has_row(self, event: Event) -> bool:
        return any(get(event) is not None for get in self._getters)

    def header(self) -> str:
        return _csv([self.names])

    def csv(self, events: Iterable[Event]) -> str:
        return _csv([_spreadsheet_cell(value) for value in row] for row in self.rows(events))

    def tabbed(self, events: Iterable[Event]) -> str:
        return "".join("\t".join(map(_cell, row)) + "\n" for row in self.rows(events))


def _getter(name: str, vocabulary: Vocabulary, watches: list[NameWatch]) -> Getter:
    if name.lower() == "fields":
        return lambda event: " ".join(describe(event)[1]) if event.type else None
    if name.lower() == "findings":
        return lambda event: "; ".join(f"{f.level} {f.rule}: {f.text}" for f in event.findings) or None
    term, watch = parse_column(name, vocabulary)
    watches += [watch] if watch.is_needed else []
    if not term.several:
        return term.get
    spelling = {value: word for word, value in (term.constants or {}).items() if not isinstance(value, str)}
    return lambda event: [spelling.get(value, value) for value in term.get(event) or ()] or None


def _cell(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ",".join(map(_cell, value))
    if isinstance(value, str):
        return visible(value)
    return "" if value is None else value.hex() if isinstance(value, bytes) else format_value(value)


def _spreadsheet_cell(value: Any) -> str:
    """A spreadsheet would run text such as `=1+1`, and shows it as it is behind an apostrophe."""
    cell = _cell(value)
    return (
        f"'{cell}"
        if not isinstance(value, int | float) and cell.lstrip().startswith(_FORMULA_STARTS)
        else cell
    )


def _csv(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
