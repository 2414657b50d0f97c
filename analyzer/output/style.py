"""Colour and width on a terminal, and plain text elsewhere.

Lines are built by hand because rich takes a hundred times longer to print one.
"""

from __future__ import annotations

import os
import re
import textwrap
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any

from analyzer.languages.quoting import visible

DIM, BOLD, RED, GREEN, YELLOW, MAGENTA, CYAN = "2", "1", "1;31", "32", "33", "35", "36"
LEVEL_COLOURS = {"error": RED, "warning": YELLOW, "note": DIM}
LEVEL_MARKS = {"error": "✗", "warning": "!", "note": "·"}
_GLUE = "\N{NO-BREAK SPACE}"
_ESCAPE = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class Style:
    colour: bool = False
    width: int | None = None
    """The terminal's width, or None if lines needn't fit anything."""
    terminal: bool = False

    @classmethod
    def of(cls, stream: IO[Any] | None, when: str = "auto") -> Style:
        terminal = stream is not None and stream.isatty()
        wanted = terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        columns = os.environ.get("COLUMNS", "")
        width = int(columns) if columns.isdecimal() else 0
        if stream is not None and terminal and not width:
            try:
                width = os.get_terminal_size(stream.fileno()).columns or 80
            except OSError:
                width = 80
        return cls(
            when == "always" or (when == "auto" and wanted), max(width, 40) if width else None, terminal
        )

    def paint(self, text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if self.colour and text and code else text

    def paragraph(self, text: str, first: str = "", rest: str | None = None, code: str = "") -> list[str]:
        """Prose as lines that fit, with `first` before the first and `rest` before the others."""
        rest = " " * cells(first) if rest is None else rest
        if self.width is None:
            return [first + self.paint(text.replace(_GLUE, " "), code)]
        room = max(self.width - max(cells(first), cells(rest)), 10)
        if cells(text) > len(text):
            room //= 2
        lines = [line.replace(_GLUE, " ") for line in textwrap.wrap(text, room, break_on_hyphens=False)] or [
            ""
        ]
        return [(rest if index else first) + self.paint(line, code) for index, line in enumerate(lines)]


def cells(text: str) -> int:
    """How many columns a text takes."""
    if "\x1b" in text:
        text = _ESCAPE.sub("", text)
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(one) in "WF" else not unicodedata.combining(one) for one in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(counts: Iterable[tuple[str, int]]) -> str:
    """Such as `7 BALL, 3 MISS`, for a paragraph, which keeps each count beside its name."""
    return ", ".join(
        _GLUE.join([f"{count:,}", *["of", "type"] * name.isdecimal(), visible(name)])
        for name, count in counts
    )
