"""The reliable pieces of one direction that the receiver hasn't acknowledged."""

from __future__ import annotations

from collections import deque
from math import inf

from dissectors.toolkit.carrying.delivery import Delivery
from dissectors.toolkit.carrying.reliable.limits import MAX_UNACKNOWLEDGED, TIMEOUT
from dissectors.toolkit.carrying.reliable.recent import keep_latest

Key = tuple[int, int]
"""A counter, such as a channel's, and the piece's number as it is on the wire."""

FIRST_WAIT = 0.2
LEAST_WAIT = 0.03
LONGEST_BACKOFF = 0.5
WINDOW = 64
"""No more pieces than this are in flight, so that a long message doesn't overrun the receiver's socket."""
MOST_SENDINGS = 64


class SentPiece:
    __slots__ = ("data", "due", "key", "sendings", "since")

    def __init__(self, key: Key, data: bytes) -> None:
        self.key = key
        self.data = data
        self.sendings: dict[int, float] = {}
        """When it was sent, by stamp."""
        self.since = self.due = inf


class ResendQueue:
    """The reader fills it while datagrams pass untouched, and the writer afterwards.

    So a writer that begins in the middle of a connection resends whatever is still on its way.
    """

    def __init__(self, delivery: Delivery) -> None:
        self.due = inf
        """Nothing needs sending before this time."""
        self.window = WINDOW
        self.flying: dict[Key, SentPiece] = {}
        self.queued: deque[SentPiece] = deque()
        self._successors: dict[Key, SentPiece] = {}
        self._delivery = delivery
        self._round_trip = FIRST_WAIT
        self._deviation = 0.0

    def __len__(self) -> int:
        return len(self.flying) + len(self.queued) + len(self._successors)

    def queue(self, key: Key, data: bytes, now: float, after: Key | None = None) -> None:
        """With `after`, the piece is sent only when that one has been acknowledged."""
        if after:
            self._successors[after] = SentPiece(key, data)
            return
        self.queued.append(SentPiece(key, data))
        if len(self.flying) < self.window:
            self.due = min(self.due, now)

    def saw(self, key: Key, data: bytes, stamp: int, now: float) -> None:
        """A new piece has passed on its way to the receiver."""
        flying = self.flying
        if key not in flying:
            if len(flying) >= MAX_UNACKNOWLEDGED:
                keep_latest(flying, MAX_UNACKNOWLEDGED)
            piece = flying[key] = SentPiece(key, data)
            self.sent(piece, stamp, now)

    def sent(self, piece: SentPiece, stamp: int, now: float) -> None:
        wait, sendings = self._round_trip + 4.0 * self._deviation, piece.sendings
        if wait < LEAST_WAIT:
            wait = LEAST_WAIT
        if sendings:
            wait = min(wait * 1.5 ** len(sendings), max(LONGEST_BACKOFF, 2 * wait))
            if len(sendings) < MOST_SENDINGS:
                sendings.setdefault(stamp, now)
        else:
            piece.since = sendings[stamp] = now
        piece.due = due = now + wait
        if due < self.due:
            self.due = due

    def acknowledge(self, key: Key, stamp: int | None, now: float) -> None:
        """The stamp says which sending arrived, and so how long it took and how many were lost before it."""
        piece = self.flying.pop(key, None)
        if piece is None:
            return
        sendings, delivery = piece.sendings, self._delivery
        if stamp in sendings:
            took = now - sendings[stamp]
            if took < 0.0:
                took = 0.0
            if delivery.round_trips:
                error = took - self._round_trip
                self._deviation += (abs(error) - self._deviation) * 0.25
                self._round_trip += error * 0.125
            else:
                self._round_trip, self._deviation = took, took * 0.375
            delivery.add_round_trip(took)
            if len(sendings) > 1:
                delivery.lost += list(sendings).index(stamp)
        if self._successors and key in self._successors:
            self.queued.appendleft(self._successors.pop(key))
        if self.queued:
            self.due = now
        elif not self.flying:
            self.due = inf

    def hurry(self, key: Key, stamp: int, now: float) -> None:
        """The receiver says that it missed this sending."""
        if (piece := self.flying.get(key)) and stamp == next(reversed(piece.sendings), None):
            piece.due = self.due = now

    def take(self, now: float) -> list[SentPiece]:
        """What is to be sent now. The caller reports each one to `sent`."""
        pieces = []
        self.due = inf
        for piece in self.flying.values():
            if piece.due <= now:
                pieces.append(piece)
            elif piece.due < self.due:
                self.due = piece.due
        while self.queued and len(self.flying) < self.window:
            piece = self.queued.popleft()
            self.flying[piece.key] = piece
            pieces.append(piece)
        return pieces

    def has_timed_out(self, now: float) -> bool:
        return bool(self.flying) and now - next(iter(self.flying.values())).since > TIMEOUT

    def clear(self) -> None:
        self.flying.clear()
        self.queued.clear()
        self._successors.clear()
        self.due = inf
