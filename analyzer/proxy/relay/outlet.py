"""The delivering half of one direction: it times and writes what the rules have decided."""

from __future__ import annotations

from math import inf

from analyzer.limits import MIB
from analyzer.proxy.relay.context import RelayContext
from analyzer.proxy.relay.release_queue import Parcel, ReleaseQueue
from analyzer.proxy.rules.transit import Decision
from analyzer.transport.stream import Closing

QUEUED_BYTES = 2 * MIB
REORDER_SECONDS = 0.5
PIECE_GAP = 0.002
"""Seconds between the pieces of a `split`, or the receiver would read them as one."""
SPLIT_SECONDS = 0.05
"""The most that all the pieces of one message take."""


class Outlet:
    """Delivers what `end` sends to the other end."""

    def __init__(self, relay: RelayContext, end: int, *, ordered: bool) -> None:
        self.queue = ReleaseQueue(ordered=ordered)
        self.overtaken: list[Parcel] = []
        """A message that waits to go after the next."""
        self.alarm = inf
        """When the switchboard will call `advance`."""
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
        if due <= now and not self.queue.parcels:
            self.write(data, now)
        else:
            self._put(Parcel(due, data), now)

    def send_specially(
        self, writes: list[bytes], decision: Decision, due: float, now: float
    ) -> Parcel | None:
        """Deliver a message that isn't just one write in its turn. Returns its parcel if it is held."""
        if decision.held:
            parcel = Parcel(inf, joined(writes))
            return parcel if not self.is_closing and self._put(parcel, now) else None
        pieces = writes
        if size := decision.piece_size:
            pieces = [write[at : at + size] for write in writes for at in range(0, len(write) or 1, size)]
        is_paced = decision.piece_size and self._relay.paces_pieces
        gap = min(PIECE_GAP, SPLIT_SECONDS / len(pieces)) if is_paced else 0.0
        if decision.reordered and not self.overtaken:
            self.overtaken = [Parcel(due + index * gap, piece) for index, piece in enumerate(pieces)]
            self._reorder_due = now + REORDER_SECONDS
            self._relay.scheduler.wake(self, self._reorder_due)
            return None
        for index, piece in enumerate(pieces):
            self.send(piece, due + index * gap, now)
        self.send_overtaken(due + len(pieces) * gap, now)
        return None

    def send_overtaken(self, due: float, now: float) -> None:
        parcels, self.overtaken, self._reorder_due = self.overtaken, [], inf
        for parcel in parcels:
            self.send(parcel.data or b"", max(due, parcel.due), now)

    def close(self, how: Closing, due: float, now: float) -> None:
        """After all that is queued."""
        self.send_overtaken(now, now)
        self.is_closing, self.is_closed = True, False
        self.queue.put(Parcel(due, None, how))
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
        while parcel := self.queue.take(now):
            if parcel.data is not None:
                self.write(parcel.data, now)
            elif parcel.ending:
                self.is_closed = not self.queue.parcels
                relay.deliver_ending(1 - self._end, parcel.ending, now)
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

    def _put(self, parcel: Parcel, now: float) -> bool:
        queue, relay = self.queue, self._relay
        if queue.size > QUEUED_BYTES:
            if relay.transport == "udp":
                relay.complain("too much is delayed or held, so datagrams are being dropped")
                return False
            self.regulate()
        queue.put(parcel)
        due = queue.parcels[0].due
        if due <= now:
            self.advance(now)
        elif due < self.alarm:
            relay.scheduler.wake(self, due)
        return True


def joined(writes: list[bytes]) -> bytes | None:
    """One write stays the same object, since it may say how it is to be sent."""
    return None if not writes else writes[0] if len(writes) == 1 else b"".join(writes)
