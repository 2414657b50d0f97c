"""Looking for text among the listed events, a page at a time."""

from __future__ import annotations

from analyzer.languages.pasted import parse_hex
from analyzer.output.describe import one_line
from analyzer.sessions.events import Event
from analyzer.viewer.history import History


def wanted_bytes(text: str) -> bytes | None:
    return parse_hex(text) if text.lower().startswith("hex:") else None


class Search:
    """It starts beside `row`, goes round at the end, and looks at `row` itself last."""

    def __init__(self, history: History, text: str, row: int, direction: int) -> None:
        self.text = text
        self.found: int | None = None
        self._history = history
        self._wanted = text.casefold()
        self._bytes = wanted_bytes(text)
        self._direction = direction
        self._next = row + direction
        self._total = self._left = history.store.end - history.store.first

    @property
    def finished(self) -> bool:
        return self.found is not None or self._left <= 0

    @property
    def progress(self) -> float:
        return 1 - self._left / max(1, self._total)

    def step(self) -> None:
        store, is_listed = self._history.store, self._history.listing.lists
        if not store.first <= self._next < store.end:
            self._next = store.first if self._direction > 0 else store.end - 1
        start, events = store.page_at(self._next)
        while 0 <= self._next - start < len(events) and not self.finished:
            event = events[self._next - start]
            if is_listed(event) and self._is_in(event):
                self.found = self._next
            self._next += self._direction
            self._left -= 1

    def _is_in(self, event: Event) -> bool:
        if self._bytes:
            return self._bytes in event.raw
        texts = [one_line(event), *(f"{finding.rule} {finding.text}" for finding in event.findings)]
        if event.message is None:
            # The list shows only the start of such bytes.
            texts.append(event.raw.decode(errors="replace"))
        return any(self._wanted in text.casefold() for text in texts)
