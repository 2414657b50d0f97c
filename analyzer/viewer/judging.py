"""The verdict, which the worker reaches since only it has the sessions themselves."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from analyzer.analysis import wording
from analyzer.analysis.referee import Referee
from analyzer.analysis.verdict_text import OUTCOME_COLOURS, VerdictText
from analyzer.output.style import DIM, Style
from analyzer.output.timeline import Timeline
from analyzer.sessions.events import Event
from dissectors.toolkit import Protocol

WIDTH = 76
"""It fits the smallest screen."""


class Judge:
    def __init__(self, protocols: Iterable[Protocol]) -> None:
        self._referee = Referee(protocols)
        self._timeline = Timeline(Style(colour=True, width=WIDTH))

    def add(self, events: Sequence[Event]) -> None:
        if events and self._timeline.start is None:
            self._timeline.start = events[0].time
        self._referee.add(events)

    def lines(self, *, is_final: bool) -> list[str]:
        verdict, style = (self._referee if is_final else self._referee.copy()).verdict(), self._timeline.style
        if not verdict.messages:
            return list(style.paragraph(wording.NOTHING_TO_JUDGE))
        word = style.paint(verdict.outcome, OUTCOME_COLOURS.get(verdict.outcome, DIM))
        heading = style.paragraph(wording.totals(verdict), f"{word}{'' if is_final else ' so far'}: ", "  ")
        return [*heading, "", *VerdictText(self._timeline).sessions(verdict)]
