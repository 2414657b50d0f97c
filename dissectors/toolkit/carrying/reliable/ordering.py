"""Putting numbered pieces back in order, through loss, resends and a counter that wraps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from dissectors.toolkit.carrying.reliable.limits import MAX_EARLY_PIECES, PIECE_BYTES

T = TypeVar("T", bound=tuple[Any, ...])
"""An item is a tuple that begins with its bytes."""
LOOK_BACK = 256
"""In a capture that begins mid-game, this many pieces before the first may still come."""


def distance(number: int, base: int, bits: int) -> int:
    """How far a counter of so many bits is ahead of `base`. It is negative if it is behind."""
    half = 1 << bits - 1
    return (number - base + half) % (2 * half) - half


def _weight(item: tuple[Any, ...]) -> int:
    return 1 + len(item[0]) // PIECE_BYTES


class Ordering(Generic[T]):
    """One counter of one sender. Except in `unwrap`, numbers go on rising where the wire's wrap."""

    __slots__ = (
        "_acked",
        "_acked_below",
        "_early",
        "_followers",
        "_missed",
        "_missed_from",
        "_since",
        "bits",
        "held",
        "next",
    )

    def __init__(self, bits: int, first: int, *, from_start: bool) -> None:
        self.bits = bits
        self.next = first
        self.held = 0
        """How many items wait for an earlier one. A long one counts as several."""
        self._early: dict[int, T] = {}
        self._followers: dict[int, list[T]] = {}
        self._since = 0.0
        self._acked: set[int] = set()
        self._acked_below = first
        self._missed = 0 if from_start else (1 << LOOK_BACK) - 1
        """A bit for each number from `_missed_from` that was passed over, and is still new if it comes."""
        self._missed_from = first - LOOK_BACK

    def unwrap(self, number: int) -> int:
        return number if number == self.next else self.next + distance(number, self.next, self.bits)

    def is_new(self, number: int) -> bool:
        if number >= self.next:
            return number not in self._early
        return number >= self._missed_from and bool(self._missed >> number - self._missed_from & 1)

    def add(self, number: int, item: T, now: float) -> list[T]:
        """Take a new item, and give those whose turn has come."""
        if number < self.next:
            self._missed &= ~(1 << number - self._missed_from)
            return [item]
        if number > self.next:
            self._early[number] = item
            return self._hold(item, now)
        if not (self.held or self._acked):
            self.next += 1
            return [item]
        self._since = now
        return [item, *self._advance()]

    def is_due(self, number: int) -> bool:
        """Whether this is the next number, and nothing waits. Taking it is then only `next += 1`."""
        return number == self.next and not (self.held or self._acked)

    def follow(self, number: int, item: T, now: float) -> list[T]:
        """Take an item that has no number of its own, and whose turn is after that of `number`."""
        if number < self.next:
            return [item]
        self._followers.setdefault(number, []).append(item)
        return self._hold(item, now)

    def acknowledge(self, number: int, *, and_earlier: bool = False) -> None:
        """The receiver has this one. If we don't, the capture lacks it and no resend will come."""
        if and_earlier:
            self._acked_below = max(self._acked_below, number + 1)
        elif 0 <= number - self.next < MAX_EARLY_PIECES and number not in self._early:
            self._acked.add(number)

    def give_up(self, before: float, *, ended: bool = False) -> Iterator[list[T]]:
        """Pass over each hole that is acknowledged or dates from `before`, and give what waited behind it."""
        while self.held and (self._since <= before or self._is_acked(self.next)):
            stop = min(min(self._early, default=1 << 62), min(self._followers, default=1 << 62) + 1)
            if self._since > before:
                nearest = range(self.next, min(stop, self.next + MAX_EARLY_PIECES))
                stop = next((number for number in nearest if not self._is_acked(number)), stop)
            self._miss(max(self.next, stop - LOOK_BACK), stop)
            self._acked = {number for number in self._acked if number >= stop}
            self.next = stop - 1
            yield self._advance()
        if ended and self._is_acked(self.next):
            self._acked, self._acked_below = set(), self.next
            yield []

    def _miss(self, start: int, stop: int) -> None:
        oldest = max(self._missed_from, stop - MAX_EARLY_PIECES)
        self._missed = self._missed >> oldest - self._missed_from | (1 << stop - start) - 1 << start - oldest
        self._missed_from = oldest

    def _is_acked(self, number: int) -> bool:
        return number < self._acked_below or number in self._acked

    def _hold(self, item: T, now: float) -> list[T]:
        if not self.held:
            self._since = now
        self.held += _weight(item)
        return []

    def _advance(self) -> list[T]:
        items: list[T] = []
        while True:
            self._acked.discard(self.next)
            items += self._followers.pop(self.next, ())
            self.next += 1
            if self.next not in self._early:
                self.held -= sum(map(_weight, items))
                return items
            items.append(self._early.pop(self.next))
