"""When one type of message was sent, summed up in bounded memory."""

from __future__ import annotations

import math
from collections import Counter

SLOTS = 512
"""Activity is counted in this many slots, whose width doubles whenever time outgrows them."""


class Rhythm:
    """Times are seconds since the session began."""

    def __init__(self) -> None:
        self.count = 0
        self.first = self.last = 0.0
        self.longest_silence: float | None = None
        self._sum = self._squares = 0.0
        self._intervals: Counter[float] = Counter()
        """To three digits, so that there can be only a few thousand different ones."""
        self._slots: Counter[int] = Counter()
        self._slot_seconds = 2.0**-16

    def add(self, time: float) -> None:
        # A capture's clock may step back.
        time = max(time, self.last)
        if self.count:
            self._add_interval(time - self.last)
        else:
            self.first = time
        self.count += 1
        self.last = time
        while time >= SLOTS * self._slot_seconds:
            self._widen()
        self._slots[int(time / self._slot_seconds)] += 1

    def merge(self, later: Rhythm) -> None:
        """Take in the same messages from another connection."""
        if later.first >= self.last or self.first >= later.last:
            self._add_interval(max(later.first - self.last, self.first - later.last))
        self.count += later.count
        self.first, self.last = min(self.first, later.first), max(self.last, later.last)
        self.longest_silence = max(self.longest_silence or 0.0, later.longest_silence or 0.0)
        self._sum += later._sum
        self._squares += later._squares
        self._intervals += later._intervals
        while self._slot_seconds != later._slot_seconds:
            (self if self._slot_seconds < later._slot_seconds else later)._widen()
        self._slots += later._slots

    @property
    def rate(self) -> float | None:
        """Messages a second, from the first to the last."""
        return (self.count - 1) / (self.last - self.first) if self.last > self.first else None

    @property
    def interval(self) -> float | None:
        """The median, taking messages that came together as one."""
        left = (self._intervals.total() - self._intervals[0.0]) / 2
        for interval, count in sorted(self._intervals.items()):
            if interval and (left := left - count) <= 0:
                return interval
        return None

    @property
    def jitter(self) -> float | None:
        """The standard deviation of the intervals."""
        if (count := self._intervals.total()) < 2:
            return None
        return math.sqrt(max(0.0, self._squares / count - (self._sum / count) ** 2))

    def activity(self, duration: float, parts: int) -> list[int]:
        """How many messages fall in each of so many equal parts of the session."""
        counts = [0] * parts
        for slot, count in self._slots.items():
            middle = min(max((slot + 0.5) * self._slot_seconds, self.first), self.last)
            counts[min(parts - 1, int(middle / duration * parts)) if duration else 0] += count
        return counts

    def _add_interval(self, interval: float) -> None:
        self._sum += interval
        self._squares += interval * interval
        self._intervals[float(f"{round(interval, 6):.3g}")] += 1
        if self.longest_silence is None or interval > self.longest_silence:
            self.longest_silence = interval

    def _widen(self) -> None:
        narrow, self._slots = self._slots, Counter()
        self._slot_seconds *= 2
        for slot, count in narrow.items():
            self._slots[slot // 2] += count
