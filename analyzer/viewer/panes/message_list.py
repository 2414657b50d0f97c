"""The message list: one event a line."""

from __future__ import annotations

from rich.style import Style
from textual.cache import LRUCache
from textual.strip import Strip

from analyzer.output.describe import describe, describe_changes
from analyzer.output.style import LEVEL_MARKS
from analyzer.sessions.events import Event
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.listing import Listing
from analyzer.viewer.panes.pane import Line, Moved, ScrollingPane, strip, wrap
from dissectors.toolkit.findings import LEVELS

WIDE = 70
"""Columns from which there is room for the number, the connection and the sender."""
NAMED = 56
ARROWS = {"client": "→", "server": "←"}


class MessageList(ScrollingPane):
    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser = browser
        self._listing: Listing | None = None
        self._forgotten = 0
        self._revealed: tuple[int, int] | None = None
        self._cursor = 0
        self._strips: LRUCache[tuple[int, int, int, int, Style], Strip] = LRUCache(512)

    def draw(self, width: int, height: int) -> list[Strip]:
        browser, listing = self.browser, self.browser.history.listing
        self.entitle(self._heading())
        if not listing:
            lines = [line for text in self._excuse() for line in wrap(text, width - 2)]
            return [strip([(f" {line}", palette.DIM)], width) for line in ["", *lines]]
        self._cursor = browser.line
        if listing is self._listing:
            self.top -= listing.forgotten - self._forgotten
        else:
            self.top, self._revealed = self._cursor - height // 2, None
        self._listing, self._forgotten = listing, listing.forgotten
        place = (self._cursor + listing.forgotten, height)
        reveal = self._cursor if place != self._revealed or browser.following else None
        if reveal is not None and not self.top - height < reveal < self.top + 2 * height:
            self.top = reveal - height // 2
        self._revealed = place
        return self.window(len(listing), width, height, reveal)

    def _heading(self) -> str:
        browser, listing = self.browser, self.browser.history.listing
        remarks = [browser.only.text.replace(" ==", "")] if browser.only else []
        remarks += ["folded"] if browser.folded else []
        if listing is not browser.history.everything:
            remarks.append(f"{len(listing):,} shown")
        return " · ".join(["Messages", *remarks])

    def _excuse(self) -> list[str]:
        browser = self.browser
        if browser.history.is_scanning or not (browser.intake.finished or browser.is_live):
            return ["Reading…"]
        if browser.store.end:
            doubts = [doubt[0].upper() + doubt[1:] for doubt in self.browser.filter.names.doubts()]
            return ["No event matches the filter. Press f to change it, or Esc to clear it.", *doubts]
        return ["Waiting for traffic…"] if browser.is_live else [*browser.intake.summary] or ["Nothing came."]

    def line(self, index: int, width: int) -> Strip:
        browser, listing = self.browser, self.browser.history.listing
        ground = self.cursor_ground if index == self._cursor else palette.ROW
        row, count, digits = listing.row(index), listing.count(index), max(4, len(str(browser.store.end)))
        key = (row, count, width, digits, ground)
        if key not in self._strips:
            event = browser.store[row]
            line = [*self._margin(event, width, digits), *_words(event, count, named=width >= NAMED)]
            self._strips[key] = strip(line, width, ground)
        return self._strips[key]

    def _margin(self, event: Event, width: int, digits: int) -> Line:
        side, levels = event.peer.side, {finding.level for finding in event.findings}
        worst = next((level for level in LEVELS if level in levels), None)
        mark = (
            (LEVEL_MARKS[worst], palette.LEVELS[worst])
            if worst
            else ("↳" if event.proxy else " ", palette.PROXY)
        )
        seconds = event.time - self.browser.history.start_time
        colour = palette.PROXY if event.injected else palette.SIDES[side]
        if width < WIDE:
            return [mark, (f"{seconds:6.2f} ", palette.DIM), (f"{ARROWS[side]} ", colour)]
        return [
            mark,
            (f"{event.no:{digits}} {seconds:8.3f} {event.channel.link.number:2} ", palette.DIM),
            (f"{ARROWS[side]} {'proxy' if event.injected else event.role or side:7.7} ", colour),
        ]

    def choose(self, index: int, column: int) -> None:
        self.browser.select_line(index)
        self.post_message(Moved())

    def scroll_lines(self, lines: int) -> None:
        if lines < 0:
            self.browser.pause()
        super().scroll_lines(lines)

    def action_move(self, lines: int) -> None:
        self._revealed = None
        self.choose(self.browser.line + lines, 0)

    def action_last(self) -> None:
        self._revealed = None
        self.browser.select_last()
        self.post_message(Moved())


def _words(event: Event, count: int, *, named: bool) -> Line:
    """A narrow list leaves the names of a message's fields to the tree."""
    title, words = describe(event, short=True)
    if count > 1:
        return [(f"⋯ {count:,} updates, to {title} {' '.join(words)}", palette.DIM)]
    line = [(title, _title_style(event))]
    if event.proxy:
        # Before the fields, which a narrow list cuts off.
        changes = " ".join([",".join(event.proxy.actions), *describe_changes(event, event.proxy)])
        line.append((f" ‹{changes}›", palette.PROXY))
    for word in words:
        name, equals, value = word.partition("=")
        if equals and name.isidentifier():
            line += [
                (f" {name}=" if named or not event.message else " ", palette.DIM),
                (value, palette.PLAIN),
            ]
        else:
            line.append((f" {word}", palette.DIM if word.startswith("#") else palette.PLAIN))
    return line + [(f"  {finding.text}", palette.LEVELS[finding.level]) for finding in event.findings]


def _title_style(event: Event) -> Style:
    protocol = event.channel.protocol
    if event.message is None or protocol is None:
        return palette.LEVELS["warning"] if event.kind in ("data", "gap", "skipped") else palette.STRONG
    return palette.TYPES[protocol.type_number(event.message) % len(palette.TYPES)]
