"""A line to type one of the languages in, with completion and the first mistake under it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence

from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical
from textual.message import Message
from textual.strip import Strip
from textual.widgets import Input, Label

from analyzer.languages.scanner import LanguageError
from analyzer.viewer import palette
from analyzer.viewer.panes.pane import Line, Pane, strip, wrap
from dissectors.toolkit import NetcordError

LAST_WORD = re.compile(r"[\w.-]*$")


def reason(error: NetcordError) -> str:
    return error.reason if isinstance(error, LanguageError) else str(error).partition("\n")[0]


class Hint(Pane):
    """A few lines of advice, or a mistake with a pointer to its column."""

    _line: Line = []
    _mistake = ""
    _column: int | None = None

    def advise(self, line: Line) -> None:
        self._line, self._mistake = line, ""
        self.sync()

    def object(self, mistake: str, column: int | None = None) -> None:
        self._mistake, self._column = mistake, column
        self.sync()

    def draw(self, width: int, height: int) -> list[Strip]:
        lines, red = [self._line], palette.LEVELS["error"]
        if self._mistake and self._column is not None and self._column < width:
            lines = [[(" " * self._column + "^", red)], [(f" {self._mistake}", red)]]
            if self._column + 2 + len(self._mistake) <= width:
                lines = [lines[0] + lines[1]]
        elif self._mistake:
            lines = [[(f" {line}", red)] for line in wrap(self._mistake, width - 1)]
        return [strip(line, width, palette.BAR) for line in (lines + [[]] * height)[:height]]


class Prompt(Vertical):
    """`check` raises at a mistake, and may return a remark. `complete` gives the last word's endings."""

    BINDINGS = [Binding("tab", "complete")]

    class Accepted(Message):
        def __init__(self, prompt: Prompt, text: str) -> None:
            super().__init__()
            self.prompt = prompt
            self.text = text

    def __init__(
        self,
        label: str,
        example: str,
        check: Callable[[str], str | None],
        complete: Callable[[str], Sequence[str]] = lambda text: (),
        *,
        value: str = "",
        id: str | None = None,
    ) -> None:
        super().__init__(id=id)
        self.input = Input(placeholder=example, compact=True, select_on_focus=False)
        self.input.cursor_blink = False
        self.hint = Hint()
        self._label = f" {label} "
        self._first_text = value
        self._check = check
        self._complete = complete
        self._cycle: tuple[str, Sequence[str], int] | None = None
        """While Tab goes round: the text that it left, the choices, and which one it took."""

    def compose(self) -> ComposeResult:
        with Horizontal():
            yield Label(self._label, markup=False)
            yield self.input
        yield self.hint

    def on_mount(self) -> None:
        self.set_text(self._first_text)

    def set_text(self, text: str) -> None:
        self.input.value = text
        self.input.cursor_position = len(text)

    def _before_cursor(self) -> str:
        return self.input.value[: self.input.cursor_position]

    def review(self, *, final: bool = False) -> bool:
        """Say what is wrong, or else what could follow. A word that is still being typed is no mistake."""
        text, before = self.input.value, self._before_cursor()
        cycling = self._cycle if self._cycle and self._cycle[0] == text else None
        choices = cycling[1] if cycling else self._complete(before)
        begun = last_word(before)
        try:
            remark = self._check(text)
        except NetcordError as error:
            position = error.position if isinstance(error, LanguageError) else None
            unfinished = bool(choices) and (position is None or position >= len(before) - len(begun))
            if final or not (unfinished or not text):
                fits = position is not None and len(text) < self.input.size.width
                self.hint.object(reason(error), len(self._label) + (position or 0) if fits else None)
                self.add_class("wrong")
                return False
            remark = None
        self.remove_class("wrong")
        if remark or not choices or (not cycling and [begun.lower()] == [one.lower() for one in choices]):
            self.hint.advise([(f" {remark or 'Enter accepts, and Esc goes back.'}", palette.DIM)])
        else:
            taken = cycling[2] if cycling else -1
            offered = [
                (f"  {choice}", palette.STRONG if index == taken else palette.DIM)
                for index, choice in enumerate(choices)
            ]
            self.hint.advise([(" Tab", palette.KEY), *offered[max(0, taken - 2) :]])
        return True

    def action_complete(self) -> None:
        """Take what all the choices share, and after that each in turn."""
        before, after = self._before_cursor(), self.input.value[self.input.cursor_position :]
        begun = last_word(before)
        if self._cycle and self._cycle[0] == self.input.value:
            choices, taken = self._cycle[1], (self._cycle[2] + 1) % len(self._cycle[1])
            begun = choices[self._cycle[2]]
        elif not (choices := self._complete(before)):
            self.screen.focus_next()
            return
        else:
            taken = 0
        shared = os.path.commonprefix(list(choices))  # noqa: RUF071 (they are no paths)
        goes_round = len(choices) > 1 and len(shared) <= len(begun)
        before = before[: len(before) - len(begun)] + (choices[taken] if goes_round else shared)
        self._cycle = (before + after, choices, taken) if goes_round else None
        self.input.value, self.input.cursor_position = before + after, len(before)

    def on_input_changed(self) -> None:
        self.review()

    def on_descendant_blur(self) -> None:
        self.remove_class("typing")

    def on_descendant_focus(self) -> None:
        self.add_class("typing")
        self.review()

    def on_input_submitted(self) -> None:
        if self.review(final=True):
            self.post_message(self.Accepted(self, self.input.value))


def last_word(text: str) -> str:
    word = LAST_WORD.search(text[-200:])
    return word[0] if word else ""
