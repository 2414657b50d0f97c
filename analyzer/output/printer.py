"""Printing events in the chosen format, filtered and counted."""

from __future__ import annotations

import os
import re
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from analyzer.output.choices import Output
from analyzer.output.console import Progress, for_stdout, warn, write_data
from analyzer.output.folding import SAMPLE_SECONDS, FoldingTimeline
from analyzer.output.records import dump_lines, json_lines, spanned_record
from analyzer.output.style import Style
from analyzer.output.timeline import Timeline
from analyzer.sessions.events import Event
from analyzer.sessions.registry import Registry

if TYPE_CHECKING:
    from analyzer.languages.unchecked_names import NameWatch
    from analyzer.output.columns import Columns

BACKLOG_BYTES = 4 << 20
"""How much live output may wait for a slow reader."""
WRITING_INTERVAL = 0.02
"""Each time that the writing thread wakes, it takes the interpreter from the relay."""
CLOSING_PATIENCE = 2.0
"""Seconds for which a reader that takes nothing may keep a live command from ending."""


class Printer:
    """Writes to stdout, and waits for it: from a file nothing is ever dropped."""

    def __init__(self, output: Output, registry: Registry, chosen: object = None) -> None:
        self.matches: Callable[[Event], bool] | None = None
        self.watches: list[NameWatch] = []
        """What looks out for the names in the filter and the columns."""
        columns = None
        if output.filter or output.fields or output.format == "csv":
            # The filter language is slow to import.
            from analyzer.languages.filters import parse_filter
            from analyzer.languages.vocabulary import Vocabulary
            from analyzer.output.columns import Columns

            vocabulary = Vocabulary(registry, chosen)
            filter = parse_filter(output.filter, vocabulary)
            self.matches, self.watches = filter.matches if output.filter else None, [filter.names]
            if output.fields or output.format == "csv":
                columns = Columns(output.fields, vocabulary)
        self.shown = 0
        self.hidden = 0
        """How many routine controls the timeline has left out."""
        self.done = False
        """Whether `-c` has been reached."""
        self.broken = False
        """Whether stdout has been closed or has failed."""
        self._count = output.count
        self._has_row: Callable[[Event], bool] | None = None
        self._header = b""
        self._asked_for: set[str] | None = None
        """The filter's words, if routine controls are hidden. A filter that names one gets it."""
        self._folding: FoldingTimeline | None = None
        style = Style.of(sys.stdout, output.color)
        self._terminal = style.terminal
        self.timeline = Timeline(style, verbose=output.verbose, hex=output.hex)
        self._render: Callable[[list[Event]], bytes] = json_lines
        if columns:
            self._use_columns(columns, output.format)
        elif output.format == "timeline":
            words = set(re.findall(r"\w+", output.filter.upper()))
            self._asked_for = None if output.unfold or "CONTROL" in words else words
            # Whoever counts events or asks for the bytes wants to see each message.
            if style.terminal and not (output.unfold or output.verbose or output.hex or output.count):
                self._folding = FoldingTimeline(self.timeline)
            lines = (self._folding or self.timeline).render
            self._render = lambda events: _joined(lines(events))
        elif output.verbose:
            self._render = lambda events: dump_lines(map(spanned_record, events))

    def _use_columns(self, columns: Columns, format: str) -> None:
        self._has_row = columns.has_row
        self.watches += columns.watches
        if format == "csv":
            self._header = columns.header().encode()
            self._render = lambda events: columns.csv(events).encode()
        elif format == "jsonl":
            self._render = lambda events: dump_lines(
                dict(zip(columns.names, row, strict=True)) for row in columns.rows(events)
            )
        else:
            self._render = lambda events: for_stdout(columns.tabbed(events))

    def select(self, events: list[Event]) -> list[Event]:
        if events and self.timeline.start is None:
            self.timeline.start = events[0].time
        for watch in self.watches[1:]:
            for event in events:
                watch.see(event)
        if self.matches:
            events = list(filter(self.matches, events))
        if (asked := self._asked_for) is not None:
            self.hidden += len(events)
            events = [e for e in events if e.kind != "control" or not e.is_routine_control or e.type in asked]
            self.hidden -= len(events)
        if self._count is not None:
            events = list(filter(self._has_row, events))[: self._count - self.shown]
            self.done = self.shown + len(events) >= self._count
        self.shown += len(events)
        return events

    def show(self, events: list[Event]) -> None:
        if (events := self.select(events)) and not self.broken:
            self._put(self._render(events))

    def doubts(self) -> list[str]:
        """The names that never occurred."""
        return list(dict.fromkeys(doubt for watch in self.watches for doubt in watch.doubts()))

    def show_folded(self) -> None:
        self._put(_joined(self._folding.flush()) if self._folding else b"")

    def close(self) -> None:
        self.show_folded()

    def _put(self, data: bytes) -> None:
        data, self._header = self._header + data, b""
        if data:
            self._write(data)

    def _write(self, data: bytes) -> None:
        if self._terminal:
            Progress.clear()
        write_data(data)


class LivePrinter(Printer):
    """This printer never waits. A thread writes, and what a slow reader has no room for becomes a
    `skipped` event."""

    def __init__(self, output: Output, registry: Registry, chosen: object = None) -> None:
        super().__init__(output, registry, chosen)
        for watch in self.watches:
            watch.early_notice = warn
        self._tabular = bool(output.fields) or output.format == "csv"
        self._stdout = sys.stdout
        """The real stdout is kept, since a plugin's own printing is sent elsewhere."""
        self._skipped = 0
        self._last_skipped: Event | None = None
        self._last_shown = time.monotonic()
        self._queue: deque[bytes] = deque()
        self._queued = self._written = 0
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, name="netcord output", daemon=True)
        self._writer.start()

    def show(self, events: list[Event]) -> None:
        events = self.select(events)
        if self.broken:
            return
        if self._queued - self._written > (BACKLOG_BYTES // 2 if self._skipped else BACKLOG_BYTES):
            self._skipped += len(events)
            self._last_skipped = events[-1] if events else self._last_skipped
            return
        self._own_up()
        if events:
            self._last_shown = time.monotonic()
            self._put(self._render(events))
        elif time.monotonic() - self._last_shown > SAMPLE_SECONDS / 2:
            self.show_folded()

    def _own_up(self) -> None:
        last, count = self._last_skipped, self._skipped
        self._last_skipped, self._skipped = None, 0
        if last and self._tabular:
            warn(f"{count:,} events were skipped, as the output couldn't keep up")
        elif last:
            event = Event("skipped", last.time, last.frame, last.channel, last.peer, details={"count": count})
            event.no = last.no
            self._put(self._render([event]))

    def close(self) -> None:
        self._own_up()
        self.show_folded()
        self._closing.set()
        written = -1
        while self._writer.is_alive() and written != self._written:
            written = self._written
            self._writer.join(CLOSING_PATIENCE)
        if self._writer.is_alive():
            warn("the last of the output was left unwritten, as nothing is reading it")

    def _write(self, data: bytes) -> None:
        self._queued += len(data)
        self._queue.append(data)

    def _keep_writing(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(WRITING_INTERVAL)
            data = b"".join([self._queue.popleft() for _ in range(len(self._queue))])
            try:
                self._write_unbuffered(memoryview(data))
            except (OSError, ValueError, AttributeError) as error:
                self.broken = True
                if not isinstance(error, BrokenPipeError):
                    warn(f"the output has stopped: {error}")
                return

    def _write_unbuffered(self, data: memoryview) -> None:
        # A thread that is stuck inside sys.stdout would hold its lock and hang the interpreter's exit.
        descriptor = self._stdout.fileno()
        while data:
            size = os.write(descriptor, data[:65536])
            self._written += size
            data = data[size:]


def _joined(lines: list[str]) -> bytes:
    return for_stdout("\n".join([*lines, ""])) if lines else b""
