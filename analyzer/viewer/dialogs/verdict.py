"""What `check` says of the traffic so far."""

from __future__ import annotations

from rich.text import Text

from analyzer.viewer import palette
from analyzer.viewer.dialogs.dialog import TextDialog
from analyzer.viewer.intake import Intake
from analyzer.viewer.panes.pane import Line, paragraph

POLL_SECONDS = 0.1


class VerdictDialog(TextDialog):
    DEFAULT_CLASSES = "large"

    def __init__(self, intake: Intake) -> None:
        super().__init__("Verdict", self._lines)
        self._intake = intake
        self._shown: object = None
        self._styled: list[Line] = []
        intake.ask_for_verdict()

    def on_mount(self) -> None:
        self.set_interval(POLL_SECONDS, self.text.sync)

    def _lines(self, width: int) -> list[Line]:
        if (verdict := self._intake.verdict) is None:
            return paragraph("There is no verdict." if self._intake.finished else "Judging…", width)
        if verdict is not self._shown:
            self._shown, self._styled = verdict, list(map(self._line, verdict))
        return self._styled

    def _line(self, painted: str) -> Line:
        """Text from the wire has been made visible, so every escape is one of our own colours."""
        if "\x1b" not in painted:
            return [(f" {painted}", palette.PLAIN)]
        parts = Text.from_ansi(f" {painted}").render(self.app.console)
        return [(text, palette.PLAIN + style if style else palette.PLAIN) for text, style, _ in parts]
