"""Shrinking a failing case to the fewest messages, the fewest changes and the simplest values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from analyzer.fuzz.changes import Change, SetValue, Splice
from analyzer.fuzz.script import Case

HALVINGS = 10
"""A limit that takes more steps than this to find is only approached."""


class Shrinker:
    """`fails` says whether a case fails in the same way. `case` is always the smallest that has."""

    def __init__(self, case: Case, fails: Callable[[Case], bool]) -> None:
        self.case = case
        self._fails = fails
        self._passed: set[str] = set()

    def run(self) -> None:
        self._drop_lines()
        self._undo_changes()
        self.case = tuple(line.as_edits() for line in self.case)
        for at, line in enumerate(self.case):
            for number in range(len(line.changes)):
                self._simplify(at, number)
        self._drop_lines()

    def _try(self, case: Case) -> bool:
        key = repr([(line.action, line.conn, line.payload, line.changes) for line in case])
        if not case or key in self._passed:
            return False
        if self._fails(case):
            self.case = case
            return True
        self._passed.add(key)
        return False

    def _drop_lines(self) -> None:
        """Whole connections first, and then runs of lines that get ever shorter."""
        for conn in dict.fromkeys(line.conn for line in self.case):
            self._try(tuple(line for line in self.case if line.conn != conn))
        size = len(self.case)
        while size > 1:
            size = (size + 1) // 2
            places = [at for at, line in enumerate(self.case) if line.action != "open"]
            for stop in range(len(places), 0, -size):
                dropped = set(places[max(stop - size, 0) : stop])
                first = min(dropped)
                self._try(
                    tuple(
                        line._replace(is_own=False) if at > first else line
                        for at, line in enumerate(self.case)
                        if at not in dropped
                    )
                )

    def _undo_changes(self) -> None:
        for at in range(len(self.case)):
            for change in self.case[at].changes:
                self._try_changes(at, [one for one in self.case[at].changes if one is not change])

    def _try_changes(self, at: int, changes: list[Change]) -> bool:
        line = self.case[at].with_changes(changes)
        return line is not None and self._try((*self.case[:at], line, *self.case[at + 1 :]))

    def _simplify(self, at: int, number: int) -> None:
        changes = list(self.case[at].changes)
        change = changes[number]

        def fails_with(other: Change) -> bool:
            return self._try_changes(at, [*changes[:number], other, *changes[number + 1 :]])

        if isinstance(change, Splice) and len(change.data) > 20 and len(set(change.data)) == 1:
            _least(len(change.data), lambda size: fails_with(_resized(change, size)))
        elif isinstance(change, SetValue):
            _simplest(change.value, lambda value: fails_with(SetValue(change.path, value)))


def _resized(change: Splice, size: int) -> Splice:
    about = change.about.replace(f"{len(change.data):,} ×", f"{size:,} ×")
    return change._replace(data=change.data[:size], about=about)


def _simplest(value: Any, fails: Callable[[Any], bool]) -> None:
    if type(value) is int:
        sign = -1 if value < 0 else 1
        _least(abs(value), lambda size: fails(sign * size))
    elif isinstance(value, float):
        any(fails(simple) for simple in (0.0, 1.0, -1.0) if simple != value and value != 0)
    elif isinstance(value, str | bytes | list):
        plain = "A" * len(value) if isinstance(value, str) else value
        value = plain if plain != value and fails(plain) else value
        _least(len(value), lambda size: fails(value[:size]))


def _least(high: int, fails: Callable[[int], bool]) -> None:
    """Look for the least number that fails, given that `high` does: first its magnitude, and then itself."""
    if any(small < high and fails(small) for small in (0, 1)):
        return
    low = 1
    while high.bit_length() - low.bit_length() > 1:
        middle = 1 << (high.bit_length() + low.bit_length() - 1) // 2
        low, high = (low, middle) if fails(middle) else (middle, high)
    # A limit is often a power of two, or the very edge that was tried.
    for middle in (1 << high.bit_length() - 1 if high else 0, high - 1):
        if low < middle < high:
            low, high = (low, middle) if fails(middle) else (middle, high)
    for _ in range(HALVINGS):
        if high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fails(middle) else (middle, high)
