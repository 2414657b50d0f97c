"""The message list: one event a line."""

from __future__ import annotations

from rich.style import Style
from textual.cache import LRUCache
from textual.strip import Strip

from analyzer.output.describe import describe, describe_actions, describe_changes
from analyzer.output.style import LEVEL_MARKS
from analyzer.sessions.events import Event
from analyzer.viewer import palette
from analyzer.viewer.browser import Browser
from analyzer.viewer.listing import Listing
from analyzer.viewer.panes.pane import Line, Moved, ScrollingPane, strip, width_of, wrap
from dissectors.toolkit.findings import LEVELS

WIDE = 110
"""Columns from which there is room for the event's number, the connection and the sender."""
NAMED = 56
SIDEWAYS_STEP = 20
ARROWS = {"client": "→", "server": "←"}


class MessageList(ScrollingPane):
    header_lines = 1

    def __init__(self, browser: Browser) -> None:
        super().__init__()
        self.browser = browser
        self._listing: Listing | None = None
        self._forgotten = 0
        self._revealed: tuple[int, int] | None = None
        self._cursor = 0
        self._shift = 0
        """How many characters of each event's text have been scrolled out to the left."""
        self._strips: LRUCache[tuple[object, ...], Strip] = LRUCache(512)

    def draw(self, width: int, height: int) -> list[Strip]:
        browser, listing = self.browser, self.browser.history.listing
        self.entitle(self._heading())
        if not listing:
            lines = [line for text in self._excuse() for line in wrap(text, width - 2)]
            return [strip([(f" {line}", palette.DIM)], width) for line in ["", *lines]]
        self._cursor, height = browser.line, max(1, height - 1)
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
        titles = self._columns(width - 1, "event", "frame", "time", "delta", "conn")
        header = f" {titles}{'  sender  ' if width - 1 >= WIDE else '  '}message"
        return [
            strip([(header, palette.DIM)], width, palette.BAR),
            *self.window(len(listing), width, height, reveal),
        ]

    def _heading(self) -> str:
        browser, listing = self.browser, self.browser.history.listing
        remarks = [browser.only.text.replace(" ==", "")] if browser.only else []
        remarks += ["folded"] if browser.folded else []
        if listing is not browser.history.everything:
            remarks.append(f"{len(listing):,} shown")
        remarks += [f"U shows {listing.hidden:,} routine controls"] if listing.hidden else []
        remarks += [f"scrolled {self._shift} right"] if self._shift else []
        return " · ".join(["Messages", *remarks])

    def _excuse(self) -> list[str]:
        browser = self.browser
        if browser.waiting:
            return [browser.waiting]
        if browser.store.end:
            doubts = [doubt[0].upper() + doubt[1:] for doubt in self.browser.filter.names.doubts()]
            return ["No event matches the filter. Press f to change it, or Esc to clear it.", *doubts]
        return [*browser.intake.summary] or ["Nothing came."]

    def line(self, index: int, width: int) -> Strip:
        browser, listing = self.browser, self.browser.history.listing
        ground = self.cursor_ground if index == self._cursor else palette.ROW
        row, count = listing.row(index), listing.count(index)
        before = listing.row(index - 1) if index else None
        key = (row, before, count, width, self._digits, self._shift, ground)
        if key not in self._strips:
            event = browser.store[row]
            delta = None if before is None else event.time - browser.store[before].time
            words = _shifted(_words(event, count, named=width >= NAMED), self._shift)
            self._strips[key] = strip([*self._margin(event, delta, width), *words], width, ground)
        return self._strips[key]

    @property
    def _digits(self) -> int:
        store = self.browser.store
        return max(5, len(str(max(store.end, self.browser.history.last_frame))))

    def _columns(self, width: int, no: object, frame: object, time: str, delta: str, conn: object) -> str:
        common = f"{frame:>{self._digits}} {time:>7} {delta:>6} "
        return f"{no:>{self._digits}} {common}{conn:>4} " if width >= WIDE else common

    def _margin(self, event: Event, delta: float | None, width: int) -> Line:
        side, levels = event.peer.side, {finding.level for finding in event.findings}
        worst = next((level for level in LEVELS if level in levels), None)
        mark = (
            (LEVEL_MARKS[worst], palette.LEVELS[worst])
            if worst
            else ("↳" if event.proxy else " ", palette.PROXY)
        )
        seconds = event.time - self.browser.history.start_time
        colour = palette.PROXY if event.is_invented else palette.SIDES[side]
        figures = self._columns(
            width, event.no, event.frame, _fitted(seconds, 7), _fitted(delta, 6), event.channel.link.number
        )
        sender = f"{'proxy' if event.is_invented else event.role or side:7.7} " if width >= WIDE else ""
        return [mark, (figures, palette.DIM), (f"{ARROWS[side]} {sender}", colour)]

    def scroll_sideways(self, steps: int) -> None:
        """No further than the end of the longest line in sight."""
        store, listing = self.browser.store, self.browser.history.listing
        lines = range(self.top, min(len(listing), self.top + self.size.height))
        longest = max((width_of(_words(store[listing.row(at)], 1, named=True)) for at in lines), default=0)
        last = max(0, longest - 1) // SIDEWAYS_STEP * SIDEWAYS_STEP
        self._shift = max(0, min(last, self._shift + steps * SIDEWAYS_STEP))
        self.sync()

    def on_mouse_scroll_right(self) -> None:
        self.scroll_sideways(1)

    def on_mouse_scroll_left(self) -> None:
        self.scroll_sideways(-1)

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


def _fitted(seconds: float | None, columns: int) -> str:
    """The number with as many decimals as fit, up to three."""
    texts = [] if seconds is None else [f"{seconds:.{digits}f}" for digits in (3, 2, 1, 0)]
    return next((text for text in texts if len(text) <= columns), f"{seconds:.0e}" if texts else "")


def _shifted(line: Line, shift: int) -> Line:
    rest: Line = [("…", palette.DIM)] if shift else []
    for text, style in line:
        rest.append((text[shift:], style))
        shift = max(0, shift - len(text))
    return rest


def _words(event: Event, count: int, *, named: bool) -> Line:
    """A narrow list leaves the names of a message's fields to the tree."""
    title, words = describe(event, short=True)
    if count > 1:
        return [(f"⋯ {count:,} updates, to {title} {' '.join(words)}", palette.DIM)]
    line = [(title, _title_style(event))]
    # Findings and changes come before the fields, which a narrow list cuts off.
    line += [(f" {LEVEL_MARKS[one.level]} {one.text} ", palette.LEVELS[one.level]) for one in event.findings]
    if event.proxy:
        changes = " ".join([",".join(describe_actions(event.proxy)), *describe_changes(event, event.proxy)])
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
    return line


def _title_style(event: Event) -> Style:
    protocol = event.channel.protocol
    if event.message is None or protocol is None:
        return palette.LEVELS["warning"] if event.kind in ("data", "gap", "skipped") else palette.STRONG
    return palette.TYPES[protocol.type_number(event.message) % len(palette.TYPES)]
