"""Taking in what the worker sends."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence

from analyzer.viewer.history import History
from analyzer.viewer.worker import Worker
from dissectors.toolkit import NetcordError


class Intake:
    def __init__(self, worker: Worker, history: History, say: Callable[[str], None]) -> None:
        self.progress: float | None = None
        self.failure: str | None = None
        self.verdict: Sequence[str] | None = None
        self._worker = worker
        self._history = history
        self._say = say
        self._pages: deque[bytes] = deque()
        self._is_full = False

    @property
    def finished(self) -> bool:
        return self._is_full or (self._worker.finished and not self._pages)

    @property
    def summary(self) -> Sequence[str]:
        return self._worker.summary

    def ask_for_verdict(self) -> None:
        """Ask for a verdict on the traffic so far. The last one comes unasked."""
        if not self._worker.finished and not self._is_full:
            self._worker.ask_for_verdict()

    def step(self) -> bool:
        """Take one page or notice. False if there was none."""
        if self._is_full:
            return False
        if self._pages:
            try:
                self._history.add(self._pages.popleft())
            except NetcordError as error:
                self._is_full = True
                self._fail(str(error))
            return True
        if (delivery := self._worker.receive()) is None:
            return False
        self._pages += delivery.pages
        self._history.meters.update(delivery.meters)
        self.progress = self.progress if delivery.progress is None else delivery.progress
        self.verdict = delivery.verdict or self.verdict
        if delivery.notice:
            self._say(delivery.notice)
        if delivery.failure:
            self._fail(delivery.failure)
        return True

    def _fail(self, reason: str) -> None:
        self.failure = reason
        self._say(reason)
