"""What waits to be delivered in one direction."""

from __future__ import annotations

from bisect import insort
from collections import deque
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from analyzer.transport.stream import Closing

PARCEL_OVERHEAD = 128
"""What a queued write counts for, besides its bytes."""


@dataclass(slots=True, eq=False)
class Parcel:
    """One write, or the end of the stream."""

    due: float
    """Infinite while it is held."""
    data: bytes | None
    ending: Closing | None = None


class ReleaseQueue:
    """Each parcel has its own time, so delays don't add up. If `ordered`, none overtakes another."""

    __slots__ = ("_ordered", "parcels", "size")

    def __init__(self, *, ordered: bool) -> None:
        self.parcels: deque[Parcel] = deque()
        self.size = 0
        self._ordered = ordered

    @property
    def due(self) -> float:
        return self.parcels[0].due if self.parcels else inf

    def put(self, parcel: Parcel) -> None:
        self.size += len(parcel.data or b"") + PARCEL_OVERHEAD
        if self._ordered or not self.parcels or self.parcels[-1].due <= parcel.due:
            self.parcels.append(parcel)
        else:
            insort(self.parcels, parcel, key=attrgetter("due"))

    def take(self, now: float) -> Parcel | None:
        if not self.parcels or self.parcels[0].due > now:
            return None
        parcel = self.parcels.popleft()
        self.size -= len(parcel.data or b"") + PARCEL_OVERHEAD
        return parcel

    def let_go(self, parcel: Parcel, data: bytes | None, now: float) -> None:
        """Make a held parcel due, with these bytes or with none."""
        self.size += len(data or b"") - len(parcel.data or b"")
        parcel.data, parcel.due = data, now
        if not self._ordered:
            self.parcels.remove(parcel)
            insort(self.parcels, parcel, key=attrgetter("due"))

    def clear(self) -> None:
        self.parcels.clear()
        self.size = 0
