"""Judging how often updates come, without blaming their sender for the network."""

from __future__ import annotations

SLOW_RUN = 6
"""How many long waits in a row make a slow sender. One stall is followed by a bunch, which ends the run."""
EVEN = 1.35
"""Waits within this ratio of each other come from a timer, not from chance losses."""
FIRST_CREDIT, MOST_CREDIT = 100.0, 500.0
"""How many updates may come ahead of the fastest pace: at the start, and after a stall."""


class Pace:
    """Watches one kind of update from one peer. `shortest` and `longest` are tolerated intervals.

    Where updates are `lossy`, as on UDP, only even waits make a slow sender.
    """

    __slots__ = ("_credit", "_has_complained", "_last", "_longest", "_lossy", "_shortest", "_waits")

    def __init__(self, shortest: float, longest: float, *, lossy: bool = False) -> None:
        self._shortest, self._longest, self._lossy = shortest, longest, lossy
        self._last: float | None = None
        self._waits: list[float] = []
        self._credit = FIRST_CREDIT
        self._has_complained = False

    def rest(self) -> None:
        """No update is due for now, or some are missing from the capture."""
        self._last = None

    def update(self, time: float) -> str | None:
        """Note an update. Returns what is wrong with the pace, such as "every 200 ms", but only once."""
        last, self._last = self._last, time
        if last is None or self._has_complained:
            return None
        wait = time - last
        if wait > self._longest:
            waits = self._waits = [*self._waits[1 - SLOW_RUN :], wait]
            if len(waits) == SLOW_RUN and not (self._lossy and max(waits) > EVEN * min(waits)):
                self._has_complained = True
                return f"every {1000 * sum(waits) / SLOW_RUN:.0f} ms"
        elif self._waits:
            self._waits = []
        # Updates that share a packet say nothing about when they were made.
        if wait > 0.0 and self._shortest:
            credit = self._credit + wait / self._shortest - 1.0
            self._credit = credit if credit < MOST_CREDIT else MOST_CREDIT
            if credit < 0.0:
                self._has_complained = True
                return f"more than {1 / self._shortest:.0f} times a second"
        return None
