"""Moving through one session at the pace at which it happened."""

from __future__ import annotations

from bisect import bisect_right

from analyzer.viewer.matches import SessionIndex
from analyzer.viewer.store import Store

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0)
LONGEST_SILENCE = 2.0
"""Seconds of the capture that playback waits for a message, before it skips to it."""


def row_at_time(store: Store, track: SessionIndex, time: float) -> int:
    """The session's last row up to that time, or else its first."""
    return track.rows[max(0, bisect_right(track.rows, time, key=lambda row: store[row].time) - 1)]


def row_after(track: SessionIndex, row: int, steps: int) -> int:
    """The row that many of the session's events later, or earlier, as far as it goes."""
    index = bisect_right(track.rows, row) - 1 + steps
    return track.rows[max(0, min(len(track.rows) - 1, index))]


class Playback:
    def __init__(self, store: Store) -> None:
        self.speed = 1.0
        self.is_playing = False
        self._store = store
        self._row = -1
        self._waited = 0.0
        """Capture time that has passed since `_row`."""

    def change_speed(self, steps: int) -> None:
        self.speed = SPEEDS[max(0, min(len(SPEEDS) - 1, SPEEDS.index(self.speed) + steps))]

    def advance(self, track: SessionIndex, row: int, seconds: float) -> int:
        """The row that is due, `seconds` of real time after the last call."""
        store = self._store
        row = track.row_at(row)
        self._waited = (self._waited if row == self._row else 0.0) + seconds * self.speed
        now = store[row].time + self._waited
        following = row_after(track, row, 1)
        if store[following].time <= now:
            # At least one step, since the times of a merged capture may be out of order.
            row = max(following, row_at_time(store, track, now))
            self._waited = max(0.0, min(LONGEST_SILENCE, now - store[row].time))
        elif self._waited > LONGEST_SILENCE:
            row, self._waited = following, 0.0
        self._row = row
        return row
