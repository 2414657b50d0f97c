"""When one type of message was sent, summed up in bounded memory."""

from __future__ import annotations

import math
from collections import Counter

SLOTS = 512
"""Activity is counted in this many slots, whose width doubles whenever time outgrows them."""


class Slots:
    """An amount over time. Times are seconds since the session began."""

    __slots__ = ("_amounts", "_first", "_last", "_seconds", "total")

    def __init__(self) -> None:
        self.total: float = 0
        self._amounts: dict[int, float] = {}
        self._seconds = 2.0**-16
        self._first = self._last = 0.0

    def add(self, time: float, amount: float) -> None:
        """`time` must not step back."""
        if not self._amounts:
            self._first = time
        self._last = time
        while time >= SLOTS * self._seconds:
            self._widen()
        slot = int(time / self._seconds)
        self._amounts[slot] = self._amounts.get(slot, 0) + amount
        self.total += amount

    def merge(self, other: Slots) -> None:
        while self._seconds != other._seconds:
            (self if self._seconds < other._seconds else other)._widen()
        self._first, self._last = min(self._first, other._first), max(self._last, other._last)
        for slot, amount in other._amounts.items():
            self._amounts[slot] = self._amounts.get(slot, 0) + amount
        self.total += other.total

    def parts(self, duration: float, parts: int) -> list[float]:
        """How much falls in each of so many equal parts of the session."""
        amounts: list[float] = [0] * parts
        for slot, amount in self._amounts.items():
            middle = min(max((slot + 0.5) * self._seconds, self._first), self._last)
            amounts[min(parts - 1, int(middle / duration * parts)) if duration else 0] += amount
        return amounts

    def _widen(self) -> None:
        narrow, self._amounts = self._amounts, {}
        self._seconds *= 2
        for slot, amount in narrow.items():
            self._amounts[slot // 2] = self._amounts.get(slot // 2, 0) + amount


class Rhythm:
    """Times are seconds since the session began."""

    def __init__(self) -> None:
        self.count = 0
        self.first = self.last = 0.0
        self.longest_silence: float | None = None
        self._sum = self._squares = 0.0
        self._intervals: Counter[float] = Counter()
        """The intervals are rounded to three digits, so that there can be only a few thousand
        different ones."""
        self._slots = Slots()

    def add(self, time: float) -> None:
        # A capture's clock may step back.
        time = max(time, self.last)
        if self.count:
            self._add_interval(time - self.last)
        else:
            self.first = time
        self.count += 1
        self.last = time
        self._slots.add(time, 1)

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
        self._slots.merge(later._slots)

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
        return list(map(int, self._slots.parts(duration, parts)))

    def _add_interval(self, interval: float) -> None:
        self._sum += interval
        self._squares += interval * interval
        self._intervals[float(f"{round(interval, 6):.3g}")] += 1
        if self.longest_silence is None or interval > self.longest_silence:
            self.longest_silence = interval
