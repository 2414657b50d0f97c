"""The queues in which forwarded bytes wait until they are due."""

from __future__ import annotations

from bisect import insort
from collections import deque
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from analyzer.limits import MIB
from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.rules.transit import Decision
from analyzer.transport.stream import Closing

ENTRY_OVERHEAD = 128
"""What a queued write counts for, besides its bytes."""


@dataclass(slots=True, eq=False)
class QueueEntry:
    """One write, or the end of the stream."""

    due: float
    """When it is to be written, which is never while it is held."""
    data: bytes | None
    ending: Closing | None = None


class DelayQueue:
    """Each entry has its own time, so delays don't add up. If `ordered`, none overtakes another."""

    __slots__ = ("_ordered", "entries", "size")

    def __init__(self, *, ordered: bool) -> None:
        self.entries: deque[QueueEntry] = deque()
        self.size = 0
        self._ordered = ordered

    @property
    def due(self) -> float:
        return self.entries[0].due if self.entries else inf

    def put(self, entry: QueueEntry) -> None:
        self.size += len(entry.data or b"") + ENTRY_OVERHEAD
        if self._ordered or not self.entries or self.entries[-1].due <= entry.due:
            self.entries.append(entry)
        else:
            insort(self.entries, entry, key=attrgetter("due"))

    def take(self, now: float) -> QueueEntry | None:
        if not self.entries or self.entries[0].due > now:
            return None
        entry = self.entries.popleft()
        self.size -= len(entry.data or b"") + ENTRY_OVERHEAD
        return entry

    def let_go(self, entry: QueueEntry, data: bytes | None, now: float) -> None:
        """Make a held entry due, with these bytes or with none."""
        self.size += len(data or b"") - len(entry.data or b"")
        entry.data, entry.due = data, now
        if not self._ordered:
            self.entries.remove(entry)
            insort(self.entries, entry, key=attrgetter("due"))

    def clear(self) -> None:
        self.entries.clear()
        self.size = 0


QUEUED_BYTES = 2 * MIB
REORDER_SECONDS = 0.5
PIECE_GAP = 0.002
"""Seconds between the pieces of a `split`, or the receiver would read them as one."""
SPLIT_SECONDS = 0.05
"""The most that all the pieces of one message take."""


class OutputQueue:
    """Delivers what `end` sends to the other end."""

    def __init__(self, relay: RelayContext, end: int, *, ordered: bool) -> None:
        self.queue = DelayQueue(ordered=ordered)
        self.overtaken: list[QueueEntry] = []
        """A message that waits to go after the next."""
        self.alarm = inf
        """When the core will call `advance`."""
        self.is_closing = False
        self.is_closed = False
        self.is_blocked = False
        """Whether the receiver has stopped taking bytes."""
        self._relay = relay
        self._end = end
        self._reorder_due = inf
        self._is_paused = False

    @property
    def is_full(self) -> bool:
        return self.is_blocked or self.queue.size > QUEUED_BYTES

    def write(self, data: bytes, now: float) -> None:
        self._relay.ends.write(1 - self._end, data)

    def send(self, data: bytes, due: float, now: float) -> None:
        if self.is_closing:
            return
        if due <= now and not self.queue.entries:
            self.write(data, now)
        else:
            self._put(QueueEntry(due, data), now)

    def send_specially(
        self, writes: list[bytes], decision: Decision, due: float, now: float
    ) -> QueueEntry | None:
        """Deliver a message that isn't just one write in its turn. Returns its entry if it is held."""
        if decision.held:
            entry = QueueEntry(inf, joined(writes))
            return entry if not self.is_closing and self._put(entry, now) else None
        pieces = writes
        if size := decision.piece_size:
            pieces = [write[at : at + size] for write in writes for at in range(0, len(write) or 1, size)]
        is_paced = decision.piece_size and self._relay.paces_pieces
        gap = min(PIECE_GAP, SPLIT_SECONDS / len(pieces)) if is_paced else 0.0
        if decision.reordered and not self.overtaken:
            self.overtaken = [QueueEntry(due + index * gap, piece) for index, piece in enumerate(pieces)]
            self._reorder_due = now + REORDER_SECONDS
            self._relay.scheduler.wake(self, self._reorder_due)
            return None
        for index, piece in enumerate(pieces):
            self.send(piece, due + index * gap, now)
        self.send_overtaken(due + len(pieces) * gap, now)
        return None

    def send_overtaken(self, due: float, now: float) -> None:
        entries, self.overtaken, self._reorder_due = self.overtaken, [], inf
        for entry in entries:
            self.send(entry.data or b"", max(due, entry.due), now)

    def close(self, how: Closing, due: float, now: float) -> None:
        """Close the direction, after all that is queued."""
        self.send_overtaken(now, now)
        self.is_closing, self.is_closed = True, False
        self.queue.put(QueueEntry(due, None, how))
        self.advance(now)

    def abandon(self) -> None:
        """The receiver has gone."""
        self.queue.clear()
        self.overtaken = []
        self.is_closing = self.is_closed = True

    def advance(self, now: float) -> None:
        relay = self._relay
        if self._reorder_due <= now:
            self.send_overtaken(now, now)
        while entry := self.queue.take(now):
            if entry.data is not None:
                self.write(entry.data, now)
            elif entry.ending:
                self.is_closed = not self.queue.entries
                relay.deliver_ending(1 - self._end, entry.ending, now)
        relay.scheduler.wake(self, min(self.queue.due, self._reorder_due))
        if self._is_paused:
            self.regulate()

    def regulate(self) -> None:
        """Have the sender read only while there is room for what it sends."""
        crowded = self.is_blocked or self.queue.size > (
            QUEUED_BYTES // 2 if self._is_paused else QUEUED_BYTES
        )
        if crowded != self._is_paused and self._relay.transport == "tcp" and not self._relay.is_over:
            self._is_paused = crowded
            self._relay.ends.pause(self._end, crowded)

    def _put(self, entry: QueueEntry, now: float) -> bool:
        queue, relay = self.queue, self._relay
        if queue.size > QUEUED_BYTES:
            if relay.transport == "udp":
                relay.complain("too much is delayed or held, so datagrams are being dropped")
                return False
            self.regulate()
        queue.put(entry)
        due = queue.entries[0].due
        if due <= now:
            self.advance(now)
        elif due < self.alarm:
            relay.scheduler.wake(self, due)
        return True


def joined(writes: list[bytes]) -> bytes | None:
    """One write stays the same object, since it may say how it is to be sent."""
    return None if not writes else writes[0] if len(writes) == 1 else b"".join(writes)
