"""Where one session's bytes go. It fills as the history is read, and follows live traffic."""

from __future__ import annotations

import time

from analyzer.analysis import bandwidth_table
from analyzer.analysis.bandwidth import Bandwidth, Record
from analyzer.analysis.bandwidth_table import Row
from analyzer.analysis.stats_text import sparkline
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.dialogs.dialog import TextDialog
from analyzer.viewer.matches import SessionIndex, session_of
from analyzer.viewer.panes.pane import Line, paragraph, strip
from analyzer.viewer.user_faults import exit_on_user_fault

SLICE_SECONDS = 0.03
DRAWING_SECONDS = 0.5
NAME_COLUMNS = 26
FIGURE_COLUMNS = 9
PARTS = 64
LEAST_SHARE = 0.005


class BandwidthDialog(TextDialog):
    DEFAULT_CLASSES = "large"

    def __init__(self, browser: Browser, session: int, track: SessionIndex) -> None:
        self._browser, self._session, self._track = browser, session, track
        self._filter = browser.filter
        self._bandwidth = Bandwidth()
        self._next = 0
        """The first row that hasn't been counted."""
        self._drawn = 0.0
        self._count_some()
        self._directions = self._record()
        matching = f" · {self._filter.text}" if self._filter.text else ""
        super().__init__(f"Bandwidth · session {session}{matching}", self._lines)

    def on_mount(self) -> None:
        self.set_interval(2 * SLICE_SECONDS, self._go_on)

    def _go_on(self) -> None:
        if not self._is_behind:
            return
        with exit_on_user_fault(self.app):
            self._count_some()
        if time.monotonic() - self._drawn > DRAWING_SECONDS or not self._is_behind:
            self._directions, self._drawn = self._record(), time.monotonic()
            self.text.sync()

    @property
    def _is_behind(self) -> bool:
        return self._track.rows[-1] >= max(self._next, self._browser.store.first)

    def _count_some(self) -> None:
        store, game = self._browser.store, self._session
        deadline = time.perf_counter() + SLICE_SECONDS
        while self._is_behind and time.perf_counter() < deadline:
            row = self._track.row_from(max(self._next, store.first))
            start, events = store.page_at(row)
            for event in events[row - start :]:
                if session_of(event) == game and self._filter.matches(event):
                    self._bandwidth.add(event)
            self._next = start + len(events)

    def _record(self) -> list[Record]:
        # The meters count every byte so far, so they say nothing about a part of the events.
        history = self._browser.history
        is_whole = not (self._filter.text or self._is_behind or history.store.first or history.has_skipped)
        return self._bandwidth.record(history.meters.get(self._session) if is_whole else None, PARTS)

    def _lines(self, width: int) -> list[Line]:
        directions = self._directions
        lines = paragraph("Counting…", width, palette.KEY) if self._is_behind else []
        if not directions:
            return lines or paragraph("No message of this session is listed.", width)
        for sentence in bandwidth_table.sentences(directions):
            lines += paragraph(sentence, width, palette.LEVELS["warning"])
        names = max(NAME_COLUMNS, width // 4)
        room = width - names - 4 * FIGURE_COLUMNS - 1
        lines.append([(" " * names + _figures(bandwidth_table.HEADINGS) + " over time", palette.DIM)])
        lines += [_line(row, names, room) for row in bandwidth_table.rows(directions, LEAST_SHARE)]
        return [*lines, [], *paragraph(bandwidth_table.peaks(directions), width, palette.DIM)]


def _figures(figures: tuple[str, ...]) -> str:
    return "".join(f"{figure:>{FIGURE_COLUMNS}}" for figure in figures)


def _line(row: Row, names: int, room: int) -> Line:
    colour = palette.SIDES[row.side]
    style = {"direction": colour, "type": palette.STRONG, "overhead": palette.DIM}.get(
        row.kind, palette.PLAIN
    )
    indent = " " * {"direction": 1, "field": 4}.get(row.kind, 2)
    name = strip([(indent + row.name, style)], names).text
    bars = sparkline(row.activity, room) if row.activity else ""
    return [(name, style), (_figures(row.figures), style), (f" {bars}", colour)]
