"""Pairing the entries of one direction in two runs, in one pass and with a bounded view ahead."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice

from analyzer.diff.transcript import Entry

LOOKAHEAD = 10_000
EVIDENCE = 8
"""How many pairs are tried to judge a way of going on."""
NEIGHBOURS = 4
"""A changed entry's counterpart is sought among this many of the next entries with its title."""


class _Window:
    """The entries that are next, and where each key and title comes among them."""

    def __init__(self, entries: Iterator[Entry], length: int) -> None:
        self.left = length
        self._entries = entries
        self._position = self._end = 0
        self._ahead: dict[int, Entry] = {}
        self._places: dict[int | str, deque[int]] = {}
        for _ in range(min(length, LOOKAHEAD + EVIDENCE)):
            self._load()

    def at(self, offset: int) -> Entry | None:
        return self._ahead.get(self._position + offset)

    def distance(self, key_or_title: int | str) -> int | None:
        places = self._places.get(key_or_title)
        return places[0] - self._position if places else None

    def likest(self, entry: Entry) -> int | None:
        """The distance to the neighbour that has most in common with `entry`. The nearest wins a tie."""
        places = islice(self._places.get(entry.title, ()), NEIGHBOURS)
        best = max(places, key=lambda place: _likeness(self._ahead[place], entry), default=None)
        return None if best is None else best - self._position

    def take(self) -> Entry:
        entry = self._ahead.pop(self._position)
        for name in (entry.key, entry.title):
            places = self._places[name]
            places.popleft()
            if not places:
                del self._places[name]
        self._position += 1
        self.left -= 1
        if self.left > len(self._ahead):
            self._load()
        return entry

    def _load(self) -> None:
        entry = self._ahead[self._end] = next(self._entries)
        for name in (entry.key, entry.title):
            self._places.setdefault(name, deque()).append(self._end)
        self._end += 1


def align(
    first: Iterator[Entry], first_length: int, second: Iterator[Entry], second_length: int
) -> Iterator[tuple[Entry | None, Entry | None]]:
    """Every entry once and in order: with its counterpart, which has the same title, or with None."""
    one, other = _Window(first, first_length), _Window(second, second_length)
    while (a := one.at(0)) and (b := other.at(0)):
        skips = (0, 0) if a.key == b.key else _best_skips(one, other, a, b)
        if skips == (0, 0):
            yield one.take(), other.take()
        for _ in range(skips[0]):
            yield one.take(), None
        for _ in range(skips[1]):
            yield None, other.take()
    while one.left:
        yield one.take(), None
    while other.left:
        yield None, other.take()


def _best_skips(one: _Window, other: _Window, a: Entry, b: Entry) -> tuple[int, int]:
    """How many entries of each run have no counterpart. (0, 0) takes `b` for a changed `a`."""
    choices = [(0, 0) if a.title == b.title else (1, 1)]
    choices += [(far, 0) for name in (b.key, b.title) if (far := one.distance(name))]
    choices += [(0, far) for name in (a.key, a.title) if (far := other.distance(name))]
    # Where a field differs throughout, no keys are equal, and only the other fields show a loss.
    if one.left != other.left:
        choices += [(far, 0)] if (far := one.likest(b)) else []
        choices += [(0, far)] if (far := other.likest(a)) else []
    if len(choices) == 1:
        return choices[0]
    return max(choices, key=lambda skips: _worth(one, other, *skips))


def _worth(one: _Window, other: _Window, i: int, j: int) -> tuple[float, int]:
    """How well the runs agree after skipping `i` and `j` entries, and how even that leaves their rests."""
    unevenness = abs((one.left - i) - (other.left - j))
    # Skipping what one run has too many of anyway is nearly free. Other skips must be made up for later,
    # and as values recur in a game, the further off a match is the more must agree after it.
    is_free = unevenness + i + j == abs(one.left - other.left)
    score = -0.05 * ((i + j) // 2).bit_length() if is_free else -0.8 * (i + j).bit_length()
    last = None
    # A changed pair is the price of not skipping, so the evidence for that begins after it.
    for offset in range(EVIDENCE) if i or j else range(1, EVIDENCE + 1):
        x, y = one.at(i + offset), other.at(j + offset)
        if x is None or y is None:
            score += x is y
        elif x.title == y.title:
            if x.key != y.key:
                score += 0.1 + 0.6 * _likeness(x, y)
            else:
                score += 1.0 if x.key != last or is_free else 0.3
            last = x.key
    return round(score, 2), -unevenness


def _likeness(a: Entry, b: Entry) -> float:
    """The share of their fields that are equal."""
    theirs = b.compared
    return sum(theirs.get(name) == value for name, value in a.compared.items()) / (len(a.compared) or 1)
