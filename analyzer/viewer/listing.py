"""Which rows the message list shows, and on which lines."""

from __future__ import annotations

import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from analyzer.languages.filters import Filter
from analyzer.sessions.events import Event


class Listing:
    """The rows that pass a filter, as far as they have been scanned. A line is a row, or a folded run."""

    def __init__(self, filter: Filter, *, folded: bool, start: int, has_upkeep: bool = False) -> None:
        """Unless it `has_upkeep`, it leaves out a carrier's routine controls that the filter doesn't name."""
        self.filter = filter
        self.hidden = 0
        """How many of those it has left out."""
        words = set(re.findall(r"\w+", filter.text.upper()))
        self._asked_for = None if has_upkeep or "CONTROL" in words else words
        self.folded = folded
        self.scanned = start
        """The next row to look at."""
        self.forgotten = 0
        """How many lines have gone from the top."""
        self.findings = array("q")
        self._firsts = array("q")
        self._lasts = array("q") if folded else self._firsts
        self._counts = array("q")
        self._in_run = False

    def __len__(self) -> int:
        return len(self._firsts)

    def lists(self, event: Event) -> bool:
        return bool(self.filter.matches(event)) and not self._hides(event)

    def _hides(self, event: Event) -> bool:
        return event.is_routine_control and self._asked_for is not None and event.type not in self._asked_for

    def scan(self, events: Sequence[Event]) -> None:
        """Take the events from row `scanned` on."""
        start, matches = self.scanned, self.filter.matches
        self.scanned += len(events)
        rows: Sequence[int] = range(start, self.scanned)
        if self.filter.text:
            rows = [row for row, event in zip(rows, events, strict=True) if matches(event)]
        if any(event.kind == "control" for event in events):
            self.hidden += len(rows)
            rows = [row for row in rows if not self._hides(events[row - start])]
            self.hidden -= len(rows)
        self.findings.extend([row for row in rows if events[row - start].findings])
        if not self.folded:
            self._firsts.extend(rows)
            return
        for row in rows:
            event = events[row - start]
            message = event.message
            routine = bool(
                message and message.is_routine() and not (event.findings or event.lapses or event.proxy)
            )
            if routine and self._in_run:
                self._lasts[-1] = row
                self._counts[-1] += 1
            else:
                self._firsts.append(row)
                self._lasts.append(row)
                self._counts.append(1)
            self._in_run = routine

    def row(self, line: int) -> int:
        """The row on a line, which for a run is its last row."""
        return self._lasts[line]

    def count(self, line: int) -> int:
        return self._counts[line] if self.folded else 1

    def line_at(self, row: int) -> int:
        """The line that holds a row, or else the one before it, or else the first."""
        return max(0, bisect_right(self._firsts, row) - 1)

    def covers(self, row: int) -> bool:
        line = self.line_at(row)
        return bool(self._firsts) and self._firsts[line] <= row <= self._lasts[line]

    def next_finding(self, row: int, direction: int) -> int | None:
        """The nearest one past `row`, going round at the ends."""
        if not self.findings:
            return None
        index = bisect_right(self.findings, row) if direction > 0 else bisect_left(self.findings, row) - 1
        return self.findings[index % len(self.findings)]

    def forget_before(self, row: int) -> None:
        gone = bisect_left(self._lasts, row)
        self.forgotten += gone
        del self._firsts[:gone], self.findings[: bisect_left(self.findings, row)]
        if self.folded:
            del self._lasts[:gone], self._counts[:gone]
        self._in_run = self._in_run and bool(self._firsts)
        self.scanned = max(self.scanned, row)
