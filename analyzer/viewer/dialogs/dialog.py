"""The frame of every dialog, and the one that only shows text."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.content import Content
from textual.message import Message
from textual.screen import ModalScreen
from textual.strip import Strip

from analyzer.languages.quoting import visible
from analyzer.viewer import palette
from analyzer.viewer.panes.bars import Key, KeyBar
from analyzer.viewer.panes.pane import Line, ScrollingPane, strip


class Dialog(ModalScreen[None]):
    BINDINGS = [Binding("escape", "close")]
    HEADING = ""
    KEYS: Sequence[Key] = (Key("esc", "close", "close"),)

    def contents(self) -> ComposeResult:
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        with Vertical(id="frame") as frame:
            frame.border_title = Content(self.HEADING)
            yield from self.contents()
            yield KeyBar(lambda: self.KEYS, kept=1)

    async def sync(self) -> None:
        """The proxy's standing may have changed."""

    def action_close(self) -> None:
        if self.is_active:
            self.dismiss()


class TextPane(ScrollingPane):
    def __init__(self, lines: Callable[[int], list[Line]], top: int) -> None:
        super().__init__()
        self.top = top
        self._make_lines = lines
        self._lines: list[Line] = []

    def draw(self, width: int, height: int) -> list[Strip]:
        self._lines = self._make_lines(width - 1)
        return self.window(len(self._lines), width, height)

    def line(self, index: int, width: int) -> Strip:
        return strip(self._lines[index], width)


class TextDialog(Dialog):
    """`lines` gives the text for a width."""

    BINDINGS = [Binding("q,question_mark,l,b,v,enter", "close")]

    def __init__(self, heading: str, lines: Callable[[int], list[Line]], *, at_end: bool = False) -> None:
        super().__init__()
        self.HEADING = visible(heading)
        self.text = TextPane(lines, 1 << 30 if at_end else 0)
        if not self.has_class("large"):
            self.text.styles.height = max(3, len(lines(70)))

    def contents(self) -> ComposeResult:
        yield self.text


class Choices(ScrollingPane, can_focus=False):
    """A short list with a cursor, which a dialog's keys move while its prompt keeps the focus."""

    class Clicked(Message):
        def __init__(self, column: int) -> None:
            super().__init__()
            self.column = column

    def __init__(self, lines: Callable[[], list[Line]]) -> None:
        super().__init__()
        self.cursor = 0
        self._make_lines = lines
        self._lines: list[Line] = []
        self._revealed: int | None = None

    def draw(self, width: int, height: int) -> list[Strip]:
        self._lines = self._make_lines()
        self.cursor = max(0, min(len(self._lines) - 1, self.cursor))
        reveal, self._revealed = None if self.cursor == self._revealed else self.cursor, self.cursor
        return self.window(len(self._lines), width, height, reveal)

    def line(self, index: int, width: int) -> Strip:
        return strip(self._lines[index], width, palette.CURSOR if index == self.cursor else palette.ROW)

    def choose(self, index: int, column: int) -> None:
        self.action_move(index - self.cursor)
        self.post_message(self.Clicked(column))

    def action_move(self, lines: int) -> None:
        self.cursor = (self.cursor + lines) % max(1, len(self._lines))
        self.sync()
