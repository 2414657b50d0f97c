"""The timers of one proxy. Its driver keeps a single real timer, set to `Scheduler.due`."""

from __future__ import annotations

import heapq
import itertools
import typing
from collections.abc import Callable
from math import inf

STALE_ALARMS = 1024
"""The heap is cleared of replaced alarms when it has grown by about this many."""


class Timed(typing.Protocol):
    alarm: float
    """When `advance` will be called. Setting it to infinity cancels the call."""

    def advance(self, now: float) -> None: ...


class Scheduler:
    """Calls each `Timed` at its alarm, and `on_batch` when a batch of events is to be shown."""

    def __init__(self, on_batch: Callable[[float], None]) -> None:
        self.due = self.batch_due = inf
        self.on_due: Callable[[], None] = lambda: None
        """Called when `due` has become earlier."""
        self._on_batch = on_batch
        self._alarms: list[tuple[float, int, Timed]] = []
        self._most_alarms = STALE_ALARMS
        self._serial = itertools.count()

    def wake(self, timed: Timed, when: float) -> None:
        if when >= timed.alarm:
            return
        timed.alarm = when
        alarms = self._alarms
        heapq.heappush(alarms, (when, next(self._serial), timed))
        if len(alarms) > self._most_alarms:
            alarms[:] = sorted(entry for entry in alarms if entry[2].alarm == entry[0])
            self._most_alarms = STALE_ALARMS + 2 * len(alarms)
        if when < self.due:
            self.due = when
            self.on_due()

    def plan_batch(self, when: float) -> None:
        self.batch_due = min(self.batch_due, when)
        if when < self.due:
            self.due = when
            self.on_due()

    def advance(self, now: float) -> None:
        alarms = self._alarms
        self.due = -inf
        try:
            while alarms and alarms[0][0] <= now:
                when, _, timed = heapq.heappop(alarms)
                if timed.alarm == when:
                    timed.alarm = inf
                    timed.advance(now)
            if self.batch_due <= now:
                self._on_batch(now)
        finally:
            self.due = min(alarms[0][0] if alarms else inf, self.batch_due)
