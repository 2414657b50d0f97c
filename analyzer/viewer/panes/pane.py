"""What the panes stand on: lines of styled text, of which only those in sight are ever made."""

from __future__ import annotations

from collections.abc import Iterable

from rich.cells import cell_len, chop_cells
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.binding import Binding
from textual.content import Content
from textual.strip import Strip
from textual.widget import Widget

from analyzer.languages.quoting import visible
from analyzer.viewer import palette
from analyzer.viewer.user_faults import exit_on_user_fault

Line = list[tuple[str, Style]]
WHEEL_LINES = 3


def width_of(line: Line) -> int:
    return sum(cell_len(text) for text, _ in line)


def strip(line: Iterable[tuple[str, Style]], width: int, ground: Style = palette.ROW) -> Strip:
    """All text reaches the screen through here, so none can be taken for markup or an escape."""
    segments, used = [], 0
    for text, style in line:
        segments.append(Segment(visible(text[: 2 * width + 1]), ground + style))
        used += segments[-1].cell_length
        if used > width:
            cut = Strip(segments, used).crop(0, max(0, width - 1))
            return Strip([*cut, Segment("…", ground + palette.DIM)], width)
    return Strip([*segments, Segment(" " * (width - used), ground)], width)


def wrap(text: str, width: int) -> list[str]:
    lines = [""]
    for word in visible(text).split(" "):
        for part in chop_cells(word, max(2, width)):
            if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(part) > width:
                lines.append("")
            lines[-1] += f" {part}" if lines[-1] else part
    return lines


def paragraph(text: str, width: int, style: Style = palette.PLAIN, indent: int = 1) -> list[Line]:
    return [[(" " * indent + line, style)] for line in wrap(text, width - indent)]


class Pane(Widget):
    """`sync` is called after anything may have changed. It redraws only the lines that differ."""

    ALLOW_SELECT = False
    _drawn: list[Strip] = []
    _title = ""

    def draw(self, width: int, height: int) -> list[Strip]:
        raise NotImplementedError

    def sync(self) -> None:
        width, height = self.size
        if not (width and height):
            return
        old = self._drawn
        with exit_on_user_fault(self.app):
            self._drawn = self.draw(width, height)
        if len(old) != len(self._drawn):
            self.refresh()
        elif changed := [y for y, line in enumerate(self._drawn) if line != old[y]]:
            self.refresh(*(self.size.region.from_corners(0, y, width, y + 1) for y in changed))

    def entitle(self, title: str) -> None:
        if title != self._title:
            self._title = title
            self.border_title = Content(visible(title))

    def render_line(self, y: int) -> Strip:
        if y < len(self._drawn):
            return self._drawn[y].adjust_cell_length(self.size.width, palette.ROW)
        return Strip.blank(self.size.width, palette.ROW)

    def on_resize(self) -> None:
        self.sync()

    def watch_has_focus(self, _has_focus: bool) -> None:
        super().watch_has_focus(_has_focus)
        self.sync()


class ScrollingPane(Pane, can_focus=True):
    """It has a scrollbar of its own, as Textual's lays the screen out anew whenever a line is added."""

    BINDINGS = [
        Binding("up,k", "move(-1)"),
        Binding("down,j", "move(1)"),
        Binding("pageup", "page(-1)"),
        Binding("pagedown", "page(1)"),
        Binding("home", "first"),
        Binding("end", "last"),
    ]
    header_lines = 0
    top = 0
    _count = 0
    _room = 1

    def line(self, index: int, width: int) -> Strip:
        raise NotImplementedError

    def choose(self, index: int, column: int) -> None:
        """A line was clicked."""

    def window(self, count: int, width: int, height: int, reveal: int | None = None) -> list[Strip]:
        """The lines in sight, scrolled as little as will show line `reveal`."""
        self._count, self._room = count, height
        if reveal is not None:
            margin = min(2, (height - 1) // 4)
            self.top = max(reveal + margin - height + 1, min(self.top, reveal - margin))
        self.top = max(0, min(self.top, count - height))
        thumb = range(0)
        if count > height:
            size = max(1, height * height // count)
            start = round(self.top / (count - height) * (height - size))
            thumb = range(start, start + size)
        lines = [self.line(index, width - 1) for index in range(self.top, min(count, self.top + height))]
        lines += [strip((), width - 1)] * (height - len(lines))
        return [
            Strip([*line, Segment("▐" if y in thumb else " ", palette.ROW + palette.DIM)], width)
            for y, line in enumerate(lines)
        ]

    def scroll_lines(self, lines: int) -> None:
        self.top += lines
        self.sync()

    def action_move(self, lines: int) -> None:
        self.scroll_lines(lines)

    def action_page(self, pages: int) -> None:
        self.action_move(pages * max(1, self._room - 1))

    def action_first(self) -> None:
        self.action_move(-self._count)

    def action_last(self) -> None:
        self.action_move(self._count)

    def on_mouse_scroll_down(self) -> None:
        self.scroll_lines(WHEEL_LINES)

    def on_mouse_scroll_up(self) -> None:
        self.scroll_lines(-WHEEL_LINES)

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if (place := event.get_content_offset(self)) is None:
            return
        if not 0 <= (y := place.y - self.header_lines) < self._room:
            return
        if place.x == self.size.width - 1 and self._count > self._room:
            self.capture_mouse()
            self._drag(y)
        elif self.top + y < self._count:
            self.choose(self.top + y, place.x)

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self.app.mouse_captured is self:
            self._drag(event.get_content_offset_capture(self).y - self.header_lines)

    def on_mouse_up(self) -> None:
        self.release_mouse()

    def _drag(self, y: int) -> None:
        self.scroll_lines(round(y / max(1, self._room - 1) * (self._count - self._room)) - self.top)

    @property
    def cursor_ground(self) -> Style:
        return palette.CURSOR if self.has_focus else palette.IDLE_CURSOR


class Moved(events.Event):
    """A pane has changed what the others should show."""
