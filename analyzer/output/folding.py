"""Folding runs of routine updates, so that a game at 100 Hz can be read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable

from analyzer.output.style import DIM, listed
from analyzer.output.timeline import Timeline
from analyzer.sessions.events import Event

SAMPLE_SECONDS = 1.0
"""Each kind of update is still shown this often."""
REMEMBERED_KINDS = 4096


class FoldingTimeline:
    """Updates fold only with their like: a new finding or a new interference is always shown."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._shown_at: dict[Hashable, float] = {}
        self._first: Event | None = None
        self._types: Counter[str] = Counter()
        self._remarks: Counter[str] = Counter()

    def render(self, events: Iterable[Event]) -> list[str]:
        lines: list[str] = []
        for event in events:
            if not self._fold(event):
                lines += self.flush()
                lines += self._timeline.render([event])
        return lines

    def _fold(self, event: Event) -> bool:
        message = event.message
        if message is None or not message.is_routine():
            return False
        actions = event.proxy.actions if event.proxy else ()
        kind = (
            event.channel.link.number,
            event.peer.side,
            message.type,
            *actions,
            *(f.rule for f in event.findings),
        )
        if abs(event.time - self._shown_at.get(kind, float("-inf"))) >= SAMPLE_SECONDS:
            if len(self._shown_at) >= REMEMBERED_KINDS:
                self._shown_at.clear()
            self._shown_at[kind] = event.time
            return False
        self._first = self._first or event
        self._types[message.type] += 1
        self._remarks.update(f"with {name}" for name in {*actions, *(f.rule for f in event.findings)})
        return True

    def flush(self) -> list[str]:
        """The line for what has been folded since the last one."""
        first, total = self._first, self._types.total()
        if first is None:
            return []
        kinds = listed([*self._types.items(), *self._remarks.items()])
        self._first = None
        self._types.clear()
        self._remarks.clear()
        if total == 1:
            return self._timeline.render([first])
        return self._timeline.style.paragraph(f"⋯ folded {kinds}", " " * 12, " " * 14, DIM)
